"""A result on the map: its image as GeoTIFF, and its targets and antennas as GeoJSON.

The GeoTIFF's keys are written here, and checked against GDAL in the tests. rasterio would write them for 107 MB of
installation, where tifffile takes 2 MB.
"""

import io
import json
from dataclasses import asdict
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from autofocus_solver.errors import refusal
from autofocus_solver.formats.exports.tables import target_figures
from autofocus_solver.formats.text import fit_for_xml
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.document import is_vertical_slice, on_the_map
from autofocus_solver.schema.map_frame import to_local, to_wgs84
from autofocus_solver.schema.result import ResultFields

_PIXEL_SCALE, _TIEPOINT, _KEY_DIRECTORY, _DOUBLES, _GDAL_METADATA = 33550, 33922, 34735, 34736, 42112
_USER_DEFINED = 32767
_GEO_KEYS = {  # of OGC GeoTIFF 1.1
    1024: 1,  # the model is a projection
    1025: 1,  # a pixel is an area
    2048: 4326,  # on WGS 84
    3072: _USER_DEFINED,
    3074: _USER_DEFINED,
    3075: 21,  # orthographic: the ellipsoid seen from straight above the origin, which is what east and north are
    3076: 9001,  # in metres
}
_FALSE_EASTING, _FALSE_NORTHING, _CENTRE_LONGITUDE, _CENTRE_LATITUDE = 3082, 3083, 3088, 3089


def _origin(result: ResultFields, title: str) -> Array:
    if result.origin_wgs84 is None:
        raise refusal("geometry.origin_wgs84", f"{title} needs a map origin, and the job had none")
    if is_vertical_slice(result):
        cause = f"this is a vertical slice, and {title} would lay its depth out as north or south"
        raise refusal("format", f"{cause}: save it as NetCDF, VTK, CSV or a picture")
    return result.origin_wgs84


def geotiff(result: ResultFields, kind: str = "image") -> bytes:
    """A plane's bands are magnitude and phase, or the coherence alone. A volume has a band for each layer, from the
    lowest: its magnitude, or an interferogram's phase."""
    from tifffile import imwrite

    origin, image = _origin(result, "GeoTIFF"), getattr(result, kind)
    if kind == "coherence" and image.ndim == 2:
        bands, names = image[None], [kind]
    elif image.ndim == 2:
        bands, names = np.array([np.abs(image), np.angle(image)]), ["magnitude", "phase_rad"]
    else:
        part = {"coherence": "coherence", "interferogram": "phase_rad"}.get(kind, "magnitude")
        bands = np.angle(image) if kind == "interferogram" else np.abs(image)
        names = [f"{part} at z = {height:.6g} m" for height in result.axes[2]]
    # Verticals spread with height, so a map of the ellipsoid shows a plane above it a little smaller.
    (left, right), (bottom, top) = np.array([result.x_m, result.y_m]) + np.outer(result.pitch_m[:2], (-0.5, 0.5))
    middle, height = [(left + right) / 2, (bottom + top) / 2], float(np.mean(result.z_m))
    edges = np.array(
        [[left, middle[1], height], [right, middle[1], height], [middle[0], bottom, height], [middle[0], top, height]]
    )
    mapped = to_local(to_wgs84(edges, origin) * (1, 1, 0), origin * (1, 1, 0))
    (left, right), (bottom, top) = mapped[:2, 0], mapped[2:, 1]

    doubles = {_FALSE_EASTING: 0.0, _FALSE_NORTHING: 0.0, _CENTRE_LONGITUDE: origin[1], _CENTRE_LATITUDE: origin[0]}
    keys = [(key, 0, 1, value) for key, value in _GEO_KEYS.items()] + [
        (key, _DOUBLES, 1, at) for at, key in enumerate(doubles)
    ]
    directory = np.ravel([(1, 1, 0, len(keys)), *keys]).tolist()
    about = _about(result, kind) | ({"provenance": result.provenance.to_json()} if result.provenance else {})
    # GDAL unescapes an item's text twice.
    items = [f'<Item name="{name}">{escape(escape(str(value)))}</Item>' for name, value in about.items()]
    items += [
        f'<Item name="DESCRIPTION" sample="{at}" role="description">{name}</Item>' for at, name in enumerate(names)
    ]
    tags: list[Any] = [
        (_PIXEL_SCALE, "d", 3, ((right - left) / image.shape[-1], (top - bottom) / image.shape[-2], 0.0)),
        (_TIEPOINT, "d", 6, (0.0, 0.0, 0.0, left, top, 0.0)),
        (_KEY_DIRECTORY, "H", len(directory), directory),
        (_DOUBLES, "d", len(doubles), [float(value) for value in doubles.values()]),
        (_GDAL_METADATA, "s", 0, fit_for_xml(f"<GDALMetadata>{''.join(items)}</GDALMetadata>").encode()),
    ]
    buffer, layout = io.BytesIO(), dict[str, Any]({"planarconfig": "separate"} if len(bands) > 1 else {})
    imwrite(
        buffer, bands[:, ::-1].astype(np.float32), photometric="minisblack", metadata=None, extratags=tags, **layout
    )
    return buffer.getvalue()


def _about(result: ResultFields, kind: str | None = None) -> dict[str, Any]:
    about = {
        "job_name": result.name,
        "method": result.method,
        "focused": result.focused,
        "verdict": result.verdict,
        "kind": kind,
        "reimaged": result.reimaged or None,
        "provenance": result.provenance and asdict(result.provenance),
    }
    return {name: value for name, value in about.items() if value is not None}


def geojson(result: ResultFields, kind: str = "image") -> bytes:
    """A point for each target and for each row's antennas, as longitude, latitude and ellipsoidal height."""
    _origin(result, "GeoJSON")
    mapped, features = on_the_map(result), []
    is_monostatic = np.array_equal(result.transmitters, result.receivers)
    groups = {
        "target": ("target_positions", target_figures(result)),
        "antenna" if is_monostatic else "transmitter": ("transmitters", {}),
    }
    for what, (field, figures) in (groups if is_monostatic else groups | {"receiver": ("receivers", {})}).items():
        local = result.target_positions_m if what == "target" else getattr(result, field)
        for at, (latitude, longitude, height) in enumerate(mapped[f"{field}_wgs84"].tolist()):
            properties = {"kind": what, "index": at} | dict(
                zip(("x_m", "y_m", "z_m"), local[at].tolist(), strict=False)
            )
            properties |= {
                name: values[at].item() if np.isfinite(values[at]) else None for name, values in figures.items()
            }
            point = {"type": "Point", "coordinates": [longitude, latitude, height]}
            features.append(
                {
                    "type": "Feature",
                    "geometry": point,
                    "properties": properties | {"focused": result.focused, "verdict": result.verdict},
                }
            )
    return json.dumps(
        {"type": "FeatureCollection", **_about(result), "warnings": result.warnings, "features": features}
    ).encode()
