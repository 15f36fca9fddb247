"""Where on the Earth a job's frame lies. x, y and z run east, north and up from the origin, along straight lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ConfigDict, Field, field_validator, model_validator

from autofocus_solver.errors import dimensions, refusal
from autofocus_solver.physics.acquisition import in_space
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.section import Section

# What may be given in the map's terms, and the field that it becomes. A job keeps only the second.
LOCAL_FIELD = {"transmitters_wgs84": "transmitters", "receivers_wgs84": "receivers", "heading_deg": "boresight"}
_LONGEST_REACH_M = 1e8  # from the origin: past the geostationary orbit


def to_local(places_wgs84: Array, origin_wgs84: Array) -> Array:
    """Latitude, longitude and height `[N, 3]` as east, north and up."""
    from pymap3d import geodetic2enu

    return np.column_stack(geodetic2enu(*places_wgs84.T, *origin_wgs84))


def from_earth_centred(places_ecef: Array, origin_wgs84: Array) -> Array:
    from pymap3d import ecef2enu

    return np.column_stack(ecef2enu(*places_ecef.astype(float).T, *origin_wgs84))


def to_wgs84(places_m: Array, origin_wgs84: Array) -> Array:
    """East, north and perhaps up, `[N, 2]` or `[N, 3]`, as latitude, longitude and height."""
    from pymap3d import enu2geodetic

    if not len(places_m):
        return np.zeros((0, 3))
    return np.column_stack(enu2geodetic(*in_space(places_m).T, *origin_wgs84))


def turned_to_origin(directions: Array, places_wgs84: Array, origin_wgs84: Array) -> Array:
    """Directions `[N, 3]` in each place's own east, north and up, in the origin's. They part by a degree in 111 km."""
    from pymap3d import enu2uvw, uvw2enu

    return np.column_stack(uvw2enu(*enu2uvw(*directions.T, *places_wgs84.T[:2]), *origin_wgs84[:2]))


def _either_frame(schema: dict[str, Any]) -> None:
    if "transmitters" in schema.get("required", ()):
        schema["required"].remove("transmitters")
        schema["anyOf"] = [{"required": ["transmitters"]}, {"required": ["transmitters_wgs84"]}]


class MapFrame(Section):
    model_config = ConfigDict(json_schema_extra=_either_frame)

    origin_wgs84: values.Vector | None = Field(
        default=None,
        description="Latitude and longitude in degrees and ellipsoidal height in metres of the origin. "
        "x, y and z are then east, north and up. Default: the first of transmitters_wgs84, if that is given.",
    )
    transmitters_wgs84: values.Positions | None = Field(
        default=None, description="[M][3]: latitude, longitude and ellipsoidal height, in place of transmitters."
    )
    receivers_wgs84: values.Positions | None = Field(default=None, description="The same, in place of receivers.")
    heading_deg: values.PerRow | None = Field(
        default=None, description="Where the antennas look, clockwise from true north, in place of boresight."
    )
    elevation_deg: values.PerRow | None = Field(
        default=None, description="With heading_deg: how far above the horizon they look. Default: 0."
    )

    @field_validator("origin_wgs84")
    @classmethod
    def _is_on_the_earth(cls, origin: Array | None) -> Array | None:
        return None if origin is None else _places("", origin, rank=1)

    @model_validator(mode="before")
    @classmethod
    def _in_the_local_frame(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or all(given.get(name) is None for name in (*LOCAL_FIELD, "elevation_deg")):
            return given
        fields = {name: value for name, value in given.items() if value is not None}
        for name, local in LOCAL_FIELD.items():
            if name in fields and local in fields:
                raise refusal(name, f"cannot be given together with {local}: they say the same in two frames")
        ends = {name: _places(name, fields.pop(name), 2) for name in tuple(LOCAL_FIELD)[:2] if name in fields}
        origin = _places("origin_wgs84", fields["origin_wgs84"], 1) if "origin_wgs84" in fields else None
        for name, places in ends.items():
            if origin is None and name != "transmitters_wgs84":
                raise refusal("origin_wgs84", f"is required, to put {name} in the frame of the transmitters")
            fields["origin_wgs84"] = origin = places[0] if origin is None else origin
            fields[LOCAL_FIELD[name]] = to_local(places, origin)
        if "heading_deg" in fields:
            looks = _looks(fields.pop("heading_deg"), fields.pop("elevation_deg", 0.0))
            fields["boresight"] = _in_frame(looks, fields.get("transmitters"), origin)
        elif "elevation_deg" in fields:
            raise refusal("elevation_deg", "has a meaning only with heading_deg")
        return fields


def _places(name: str, value: Any, rank: int) -> Array:
    form = "[latitude, longitude, height]" + " for each row" * (rank == 2)
    places = values.real_field(name, value, (rank,), form)
    if places.shape[-1] != 3:
        raise refusal(name, f"must be {form}, not {dimensions(places.shape)}")
    cause = f"must be {form}, with the latitude first and from -90 to 90 degrees, and the height in metres"
    values.require(np.asarray((np.abs(places) <= (90, 360, _LONGEST_REACH_M)).all(axis=-1)), cause, name)
    return places


def _looks(heading_deg: Any, elevation_deg: Any) -> Array:
    """Unit vectors east, north and up: `[3]`, or `[M, 3]`."""
    wanted = "a number, or a list with one for each row"
    heading = np.radians(values.real_field("heading_deg", heading_deg, (0, 1), wanted))
    elevation = np.radians(values.real_field("elevation_deg", elevation_deg, (0, 1), wanted))
    values.require(np.abs(elevation) <= np.pi / 2, "must be from -90 to 90", "elevation_deg")
    if heading.ndim and elevation.ndim and len(heading) != len(elevation):
        raise refusal("elevation_deg", f"has {len(elevation)} items but heading_deg has {len(heading)}")
    level = np.cos(elevation)
    return np.stack(np.broadcast_arrays(level * np.sin(heading), level * np.cos(heading), np.sin(elevation)), axis=-1)


def _in_frame(looks: Array, transmitters: Any, origin: Array | None) -> Array:
    """With no origin, north is along y everywhere."""
    if transmitters is None:
        return looks  # validation asks for them
    places = values.real_field("transmitters", transmitters, (2,), "[M][2] or [M][3]")
    if looks.ndim == 2 and len(looks) != len(places):
        raise refusal("heading_deg", f"has {len(looks)} items but there are {len(places)} transmitters")
    is_flat = places.shape[1] == 2 and not looks[..., 2].any()
    if origin is not None and places.shape[1] in (2, 3) and np.abs(places).max() < _LONGEST_REACH_M:
        looks = turned_to_origin(np.broadcast_to(looks, (len(places), 3)), to_wgs84(places, origin), origin)
    return looks[..., :2] if is_flat else looks
