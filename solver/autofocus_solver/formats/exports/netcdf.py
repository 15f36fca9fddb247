"""A result with named axes and units: as NetCDF-4, and as an xarray Dataset."""

from typing import Any

import numpy as np
import xarray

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
_UNITS = {"_m_s": "m s-1", "_m": "m", "_hz": "Hz", "_s": "s", "_rad": "rad", "transmitters": "m", "receivers": "m"}
_UNITS |= {"speed": "m s-1", "speeds": "m s-1", "speeds_sd": "m s-1"}
_AS_COORDINATES = ("x_m", "y_m", "z_m", "frequencies_hz")
_ON_THE_MAP = (("latitude", "degrees_north"), ("longitude", "degrees_east"), ("height", "m"))


def dataset(result: ResultFields) -> xarray.Dataset:
    arrays, is_volume = result._arrays(), result.image.ndim == 3
    coordinates: dict[str, Any] = {"z": ((), result.z_m, {"units": "m"})}
    for name, centres in zip("xyz", result.axes, strict=False):
        coordinates[name] = (name, centres, {"units": "m", "axis": name.upper()})
    coordinates["frequency"] = ("frequency", result.frequencies_hz, {"units": "Hz"})
    pitch = arrays.get("kernel_pixel_m", result.pixel_m)
    for name, width in zip(("shift_x", "shift_y", "shift_z"), np.shape(arrays.get("kernels", ()))[:0:-1], strict=False):
        coordinates[name] = (name, pitch * (np.arange(width) - width // 2), {"units": "m"})

    variables, attributes = dict[str, Any](), dict[str, Any]()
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
            variables[name] = (names, array.astype(np.int8) if array.dtype == bool else array, unit | about)
    for name, places in on_the_map(result).items():
        whose = name.partition("_")[0].removesuffix("s")
        for (part, word), values in zip(_ON_THE_MAP, places.T, strict=True):
            variables[f"{whose}_{part}"] = ("target" if whose == "target" else "row", values, {"units": word})
    return xarray.Dataset(variables, coordinates, attributes)


def netcdf(result: ResultFields, kind: str = "image") -> bytes:
    """NetCDF has no complex numbers, so each complex array is two variables, NAME_real and NAME_imag."""
    data = dataset(result)
    for name, values in list(data.items()):
        if values.dtype.kind == "c":
            data = data.drop_vars([name]).assign({f"{name}_real": values.real, f"{name}_imag": values.imag})
    encoding: dict[Any, Any] = {name: {"_FillValue": None} for name in data.variables}
    encoding.get("kernels", {}).update(zlib=True, complevel=1)
    return bytes(data.to_netcdf(engine="h5netcdf", encoding=encoding))
