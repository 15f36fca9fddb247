"""MATLAB files, versions 5 to 7.3, and plain HDF5 files, as nested mappings of arrays."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, refusal, shown
from autofocus_solver.limits import Limits
from autofocus_solver.runtime.arrays import Array

_DEEPEST = 16  # groups; an HDF5 link can lead back to its own parent


@contextmanager
def _translating(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except JobError:
        raise
    except Exception as error:  # the readers share no error type
        raise refusal(shown(path.name), f"is not {kind} file that can be read, or was cut short") from error


def read_mat(path: Path, limits: Limits | None) -> dict[str, Any]:
    """Structs become mappings. Axes of length 1 are dropped, since MATLAB has no arrays of fewer than two."""
    import h5py
    from pymatreader import read_mat as read_any_version

    with _translating(path, "a MATLAB"):
        if not h5py.is_hdf5(path):
            variables = read_any_version(path)
        else:
            with h5py.File(path) as file:
                _check_size(path, file, limits)
                try:
                    variables = read_any_version(path)
                except ValueError:  # pymatreader fails on complex integers, which is how converters deliver I and Q
                    variables = _contents(file, is_matlab=True)
    return {name: value for name, value in variables.items() if not name.startswith(("__", "#"))}


def read_hdf5(path: Path, limits: Limits | None) -> dict[str, Any]:
    """Groups become mappings, and their attributes are variables too."""
    import h5py

    with _translating(path, "an HDF5"), h5py.File(path) as file:
        _check_size(path, file, limits)
        return _contents(file, is_matlab=False)


def _contents(node: Any, is_matlab: bool, depth: int = 0) -> Any:
    import h5py

    if isinstance(node, h5py.Dataset):
        value = _from_dataset(node.asstr()[()] if h5py.check_string_dtype(node.dtype) else node[()])
        if not is_matlab:
            return value
        if node.attrs.get("MATLAB_empty"):
            return None
        is_text = node.attrs.get("MATLAB_class") == b"char"
        return "".join(map(chr, value.ravel())) if is_text else value.T.squeeze()
    if not isinstance(node, h5py.Group) or depth > _DEEPEST:
        return None
    names = [name for name in node if not isinstance(node.get(name, getlink=True), h5py.ExternalLink)]
    attributes = {} if is_matlab else dict(node.attrs)
    return attributes | {name: _contents(node.get(name), is_matlab, depth + 1) for name in names}


def _from_dataset(value: Any) -> Any:
    """h5py itself reads a pair named r and i as complex; other writers name the parts differently."""
    parts = list(getattr(getattr(value, "dtype", None), "names", None) or ())
    if [part.lower() for part in parts] in (["real", "imag"], ["re", "im"]):
        return value[parts[0]] + 1j * value[parts[1]]
    return value


def _check_size(path: Path, file: Any, limits: Limits | None) -> None:
    if limits:
        sizes: list[int] = []
        file.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
        limits.enforce("unpacked_bytes", sum(sizes), shown(path.name), f"unpacks to {sum(sizes):,} bytes")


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
    with _translating(path, "a MATLAB"):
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
