"""MATLAB files, versions 4 to 7.3. Axes of length 1 are dropped, since MATLAB has no arrays of fewer than two."""

import io
import math
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import numpy as np

from autofocus_solver.errors import JobError, refusal, shown
from autofocus_solver.formats.reading import Reading, translating
from autofocus_solver.formats.variables.tree import Records, Tree, Variable, unreadable
from autofocus_solver.runtime.arrays import Array

_KIND = "a MATLAB file"
_HEADER_BYTES, _COMPRESSED = 128, 15
_OPTION = "future.infer_string"
_GROUPS = ("struct", "table", "timetable")


@cache
def _library() -> Any:
    """mat-io sets an option of pandas as it loads, which is the user's to set, and which newer pandas warns of."""
    import pandas

    with warnings.catch_warnings(action="ignore"), pandas.option_context(_OPTION, pandas.get_option(_OPTION)):
        return import_module("matio")


class MatlabFile:
    def __init__(self, path: Path, reading: Reading) -> None:
        import h5py

        self._path, self._reading, self._bytes_read = path, reading, 0
        with path.open("rb") as file:
            if file.read(19).startswith((b"# Created by Octave", b"Octave-1-")):
                raise refusal(shown(path.name), "is in Octave's own format: save it with save -v7 FILE.mat")
        self._is_hdf5 = h5py.is_hdf5(path)
        self._plain = self._as_plain_hdf5() if self._is_hdf5 else {}
        matio = _library()
        with translating(path, _KIND):
            self._classes = {name: each for name, each in matio.whosmat(path).items() if not name.startswith("__")}
            self._sizes = {} if self._is_hdf5 else dict(zip(self._classes, _element_sizes(path), strict=False))
            self._objects_bytes = 0 if self._is_hdf5 else sum(list(_element_sizes(path))[len(self._classes) :])

    def _as_plain_hdf5(self) -> Tree:
        from autofocus_solver.formats.variables.hdf5 import Hdf5File

        return Hdf5File(self._path, self._reading, is_matlab=True).members()

    def members(self) -> Tree:
        return {
            name: Variable(
                partial(self._read, name, kind or "variable"),
                shape=() if kind in ("char", *_GROUPS) else tuple(int(length) for length in shape if length != 1),
                is_group=kind in _GROUPS,
                is_numeric=any(word in (kind or "") for word in ("double", "single", "int", "sparse")) and all(shape),
            )
            for name, (shape, kind) in self._classes.items()
        }

    def _read(self, name: str, kind: str) -> Any:
        from scipy.io import loadmat

        with translating(self._path, _KIND):
            size = self._packed_size(name)
        if size is None:
            return self._plain[name]
        self._bytes_read += max(size, 8 * math.prod(map(int, self._classes[name][0])))
        self._reading.admit(self._path.name, self._bytes_read + self._objects_bytes)
        # Only mat-io reads strings and tables, and only SciPy reads all the text that SciPy writes.
        readers = [_library().load_from_mat] + [loadmat] * (not self._is_hdf5 and not kind.endswith("table"))
        for read in readers[:: 1 if self._objects_bytes else -1]:
            with suppress(JobError), translating(self._path, _KIND):
                return _simplified(read(self._path, variable_names=[name])[name])
        if kind.endswith("table"):
            raise refusal("", f"{shown(name)} is a MATLAB {kind}, which cannot be read: save its columns as arrays")
        if self._is_hdf5:  # field by field, so that one odd field costs only itself
            return self._plain[name]
        raise refusal(shown(self._path.name), f"its {kind} {shown(name)} is damaged, or of a kind that cannot be read")

    def _packed_size(self, name: str) -> int | None:
        """None for a variable of version 7.3 that is plain arrays throughout, and so can be read piece by piece."""
        import h5py

        if not self._is_hdf5:
            return self._sizes.get(name, 0)

        def datasets(node: Any) -> list[Any]:
            found = [node]
            if isinstance(node, h5py.Group):
                node.visititems(lambda _, inner: found.append(inner))
            return [each for each in found if isinstance(each, h5py.Dataset)]

        with h5py.File(self._path) as file:
            own = datasets(file[name])
            is_plain = not any(each.dtype.kind == "O" or "MATLAB_object_decode" in each.attrs for each in own)
            if is_plain and self._classes[name][1] != "sparse":
                return None
            own += datasets(file["#refs#"]) if "#refs#" in file else []  # where cells and objects keep their contents
            return sum(each.nbytes for each in own)


def _element_sizes(path: Path) -> Iterator[int]:
    """What each variable of a version 5 file says that it unpacks to. Version 4 is never packed."""
    with path.open("rb") as file:
        header, end = file.read(_HEADER_BYTES), path.stat().st_size
        order: Literal["little", "big"] = "little" if header.endswith(b"IM") else "big"
        while b"\0" not in header[:4] and (tag := file.read(8)):
            size, start = int.from_bytes(tag[4:], order), file.tell()
            if start + size > end:
                raise EOFError
            if int.from_bytes(tag[:4], order) == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(size, 1024)), 8)
            yield int.from_bytes(tag[4:], order)
            file.seek(start + size)


def _simplified(value: Any) -> Any:
    """Structs and tables as mappings, cell arrays as lists, text as text, and times as seconds."""
    if hasattr(value, "columns"):
        table = value if value.index.dtype.kind in "iuO" else value.reset_index()
        return {str(name): _simplified(column.to_numpy()) for name, column in table.items()}
    if isinstance(value, str):
        return str(value)
    if type(value) is not np.ndarray and not isinstance(value, np.generic):
        if getattr(value, "size", 1) == 0:
            return np.zeros(0)
        kind = getattr(value, "classname", None) or type(value).__name__
        return unreadable(f"it is a MATLAB {shown(kind)}, which cannot be read: save it as a plain array")
    array: Any = np.asarray(value).squeeze()
    if not array.size:
        return np.zeros(0)
    if names := array.dtype.names:
        if array.ndim:
            return Records({name: [_simplified(item) for item in array[name].ravel("F")] for name in names})
        return {name: _simplified(array[name].item()) for name in names}
    if array.dtype.kind == "O":
        return [_simplified(item) for item in array] if array.ndim else _simplified(array.item())
    return array.tolist() if array.dtype.kind in "UT" or (not array.ndim and array.dtype.kind not in "mM") else array


def write_mat(arrays: Mapping[str, Any]) -> bytes:
    """Version 5, which every MATLAB and Octave reads. Vectors are columns, and lists of words are cell arrays."""
    from scipy.io import savemat

    def stored(value: Any) -> Any:
        is_words = isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.ndim
        return value.astype(object) if is_words else value

    buffer = io.BytesIO()
    savemat(buffer, {name: stored(value) for name, value in arrays.items()}, oned_as="column", do_compression=True)
    return buffer.getvalue()


def read_written_mat(path: Path, shapes: Mapping[str, str]) -> dict[str, Array]:
    """What `write_mat` was given. MATLAB gives everything two axes or more; `shapes` has a letter for each true one."""
    from scipy.io import loadmat

    arrays = {}
    with translating(path, _KIND):
        for name, value in loadmat(path).items():
            if name.startswith("__"):
                continue
            if value.dtype.kind == "O":
                value = np.array(["".join(cell.ravel()) for cell in value.ravel()], str)
            elif value.dtype.kind == "U":
                value = np.array("".join(value.ravel()))
            elif not shapes.get(name) and value.size == 1:
                value = value.reshape(())
            elif len(shapes.get(name, "")) < 2 and (value.shape[1] == 1 or not value.size):
                value = value.ravel()
            arrays[name] = value
    return arrays
