"""HDF5 files, and with them NetCDF-4. Groups are mappings, and attributes are variables too."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.reading import Reading, translating
from autofocus_solver.formats.variables.tree import Tree, Variable, unreadable
from autofocus_solver.schema.pairs import is_pair, joined_pairs

_DEEPEST = 32  # groups. Finding a name takes as long as it is deep
_BOOKKEEPING = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS")


class Hdf5File:
    """`is_matlab`: axes are reversed, text is numbers, and attributes are MATLAB's own."""

    def __init__(self, path: Path, reading: Reading, is_matlab: bool = False) -> None:
        self._path, self._reading, self._is_matlab = path, reading, is_matlab
        self._bytes_read = 0
        if reading.is_upload:
            with self._translating(), h5py.File(path) as file:
                if cause := file.visititems_links(partial(_objection, file)):
                    raise refusal(shown(path.name), cause)

    def _translating(self) -> Any:
        return translating(self._path, "a MATLAB file" if self._is_matlab else "an HDF5 file")

    def members(self, group: str = "/") -> Tree:
        with self._translating(), h5py.File(self._path) as file:
            node = file[group]
            names = [name for name in node if not isinstance(node.get(name, getlink=True), h5py.ExternalLink)]
            return self._attributes(node) | {name: self._variable(node.get(name)) for name in names}

    def _attributes(self, node: Any) -> dict[str, Any]:
        attributes = {}
        for name in () if self._is_matlab else node.attrs:
            with suppress(OSError, TypeError, ValueError):  # of a type that NumPy lacks
                if name not in _BOOKKEEPING and not name.startswith(("_NC", "_Netcdf")):
                    attributes[name] = node.attrs[name]
        return attributes

    def _variable(self, node: Any) -> Variable:
        if isinstance(node, h5py.Group):
            return Variable(partial(self.members, node.name), is_group=True)
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return unreadable("it holds no data")
        kind = node.attrs.get("MATLAB_class", b"double") if self._is_matlab else b""
        if self._is_matlab and (node.attrs.get("MATLAB_object_decode") or node.dtype.kind == "O"):
            return unreadable(f"it is a MATLAB {shown(np.bytes_(kind).decode(errors='replace'))}, which cannot be read")
        try:
            is_table = bool(node.dtype.names) and not is_pair(node.dtype)
        except (TypeError, ValueError):
            return unreadable("it is of a type that NumPy lacks")
        is_numeric = not is_table and node.dtype.kind in "iufcV" and kind != b"char"
        shape = tuple(length for length in node.shape[::-1] if length != 1) if self._is_matlab else node.shape
        return Variable(
            partial(self._read, node.name),
            () if kind == b"char" else shape,
            is_table,
            is_numeric,
            self._attributes(node),
        )

    def _read(self, name: str) -> Any:
        with self._translating(), h5py.File(self._path) as file:
            node = file[name]
            self._bytes_read += max(node.nbytes, 8 * node.size)
            self._reading.admit(self._path.name, self._bytes_read)
            value = np.asarray(node.asstr(errors="replace")[()] if h5py.check_string_dtype(node.dtype) else node[()])
            value = joined_pairs(value)
            if value.dtype.names:
                return {field: value[field] for field in value.dtype.names}
            if not self._is_matlab:
                return _unpacked(value, node.attrs)
            if node.attrs.get("MATLAB_empty"):
                return None
            if node.attrs.get("MATLAB_class") != b"char":
                return value.T.squeeze()
            lines = np.atleast_2d(value.T.squeeze()).astype("<u2")
            texts = [line.tobytes().decode("utf-16-le", "replace") for line in lines.reshape(-1, lines.shape[-1])]
            return texts[0] if len(texts) == 1 else texts


def _unpacked(value: Any, attributes: Any) -> Any:
    """NetCDF's way to keep reals as integers, and to mark those that are missing."""
    if value.dtype.kind not in "iuf":
        return value
    if "_FillValue" in attributes and (is_missing := value == np.ravel(attributes["_FillValue"])[0]).any():
        value = np.where(is_missing, np.nan, value)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = (float(np.ravel(attributes.get(*each))[0]) for each in (("scale_factor", 1), ("add_offset", 0)))
        value = value * np.float64(scale) + offset
    return value


def _objection(file: Any, name: str, link: Any) -> str | None:
    if name.count("/") > _DEEPEST:
        return f"its groups are nested more than {_DEEPEST} deep"
    if isinstance(link, h5py.HardLink):
        is_outside = isinstance(node := file[name], h5py.Dataset) and bool(node.external or node.is_virtual)
    else:
        is_outside = not isinstance(link, h5py.SoftLink)
    return "keeps data in other files: save it as one" if is_outside else None
