"""A result with named axes and units: as NetCDF-4, and as an xarray Dataset."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from autofocus_solver.formats.reading import optional_library
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.document import on_the_map
from autofocus_solver.schema.result import FORMS, ResultFields

# By the letters of a field's shape.
_DIMENSIONS = {
    **{"X": "x", "Y": "y", "Z": "z", "x": "shift_x", "y": "shift_y", "z": "shift_z"},
    **{"M": "row", "F": "frequency", "K": "target", "D": "axis", "T": "target_axis", "H": "iteration"},
    "N": "node",
    "B": "boundary",
    "A": "normal_axis",
}
_UNITS = {"_m": "m", "_hz": "Hz", "_s": "s", "_rad": "rad", "transmitters": "m", "receivers": "m"}
_UNITS |= {"speed": "m s-1", "speeds": "m s-1", "speeds_sd": "m s-1"}
_AS_COORDINATES = ("x_m", "y_m", "z_m", "frequencies_hz")
_ON_THE_MAP = (("latitude", "degrees_north"), ("longitude", "degrees_east"), ("height", "m"))


@dataclass(frozen=True)
class _Variable:
    dimensions: tuple[str, ...]
    values: Array
    attributes: dict[str, str]


def _described(result: ResultFields) -> tuple[dict[str, _Variable], dict[str, _Variable], dict[str, Any]]:
    """Coordinates, variables and attributes."""
    arrays, is_volume = result._arrays(), result.image.ndim == 3
    coordinates = {
        name: _Variable((name,), centres, {"units": "m", "axis": name.upper()})
        for name, centres in zip("xyz", result.axes, strict=False)
    }
    coordinates.setdefault("z", _Variable((), result.z_m, {"units": "m"}))
    coordinates["frequency"] = _Variable(("frequency",), result.frequencies_hz, {"units": "Hz"})
    pitch = arrays.get("kernel_pixel_m", result.pixel_m)
    for name, width in zip(("shift_x", "shift_y", "shift_z"), np.shape(arrays.get("kernels", ()))[:0:-1], strict=False):
        coordinates[name] = _Variable((name,), pitch * (np.arange(width) - width // 2), {"units": "m"})

    variables, attributes = {}, dict[str, Any]()
    for name, value in arrays.items():
        array, form = np.asarray(value), FORMS.get(name)
        if name in _AS_COORDINATES:
            continue
        if array.dtype.kind == "U":
            attributes[name] = "\n".join(np.atleast_1d(array).tolist())
        elif not array.ndim or name == "origin_wgs84":
            attributes[name] = array.astype(np.int8)[()] if array.dtype == bool else array[()]
        else:
            shapes = [shape for shape in form[:2] if shape and len(shape) == array.ndim] if form else []
            letters = shapes[-1 if is_volume else 0] if shapes else "?" * array.ndim
            names = tuple(_DIMENSIONS.get(letter, f"{name}_{at}") for at, letter in enumerate(letters))
            unit = next(({"units": unit} for ending, unit in _UNITS.items() if name.endswith(ending)), {})
            about = {"long_name": form.about} if form and form.about else {}
            variables[name] = _Variable(names, array.astype(np.int8) if array.dtype == bool else array, unit | about)
    for name, places in on_the_map(result).items():
        whose = name.partition("_")[0].removesuffix("s")
        for (part, word), values in zip(_ON_THE_MAP, places.T, strict=True):
            variables[f"{whose}_{part}"] = _Variable(
                ("target" if whose == "target" else "row",), values, {"units": word}
            )
    return coordinates, variables, attributes


def dataset(result: ResultFields) -> Any:
    xarray = optional_library("xarray", "xarray", "to_xarray")
    coordinates, variables, attributes = _described(result)
    return xarray.Dataset(
        *(
            {name: (each.dimensions, each.values, each.attributes) for name, each in part.items()}
            for part in (variables, coordinates)
        ),
        attrs=attributes,
    )


def netcdf(result: ResultFields, kind: str = "image") -> bytes:
    """NetCDF has no complex numbers, so each complex array is two variables, NAME_real and NAME_imag."""
    import h5netcdf

    coordinates, variables, attributes = _described(result)
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for name, each in (coordinates | variables).items():
            for dimension, length in zip(each.dimensions, each.values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = length
            is_complex = np.iscomplexobj(each.values)
            parts = (
                {f"{name}_real": each.values.real, f"{name}_imag": each.values.imag}
                if is_complex
                else {name: each.values}
            )
            for part, values in parts.items():
                packing = {"compression": "gzip", "compression_opts": 1} if name == "kernels" else {}
                stored = file.create_variable(
                    part, each.dimensions, values.dtype, values if values.size else None, **packing
                )
                stored.attrs.update(each.attributes | ({"coordinates": "z"} if each.dimensions == ("y", "x") else {}))
        file.attrs.update(attributes)
    return buffer.getvalue()
