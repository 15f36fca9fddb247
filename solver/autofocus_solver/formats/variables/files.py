"""The readers of files that hold a job, or named arrays that make one."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.json_text import read_json
from autofocus_solver.formats.npz import npz_contents, read_npy, read_npz
from autofocus_solver.formats.reading import Reading, only_file
from autofocus_solver.formats.recording import Recording
from autofocus_solver.formats.text import decode
from autofocus_solver.formats.variables.gotcha import is_gotcha, read_gotcha
from autofocus_solver.formats.variables.leaves import leaves_of
from autofocus_solver.formats.variables.matlab import MatlabFile
from autofocus_solver.formats.variables.tree import Tree, Variable
from autofocus_solver.schema.pairs import is_pair
from autofocus_solver.schema.sections import PER_ROW, POSITIONS, SECTIONS


def read_json_job(paths: list[Path], reading: Reading) -> Recording:
    path = only_file(paths)
    if reading.options.variables:
        raise refusal(shown(path.name), "is JSON, whose fields have fixed names: variables cannot be named")
    data = path.read_bytes()
    # An editor may have saved it in a code page. Beside sound UTF-8, though, a bad byte is damage.
    is_code_page = not data.isascii() and data.decode(errors="ignore").isascii()
    document = read_json(decode(data) if is_code_page else data, reading.limits)
    is_sound = isinstance(document, dict) and all(isinstance(document.get(name, {}), dict) for name in SECTIONS)
    options = reading.options
    if not is_sound or not (options.positions or options.raster or options.lever_arm_m or options.antennas):
        return Recording({}, document=document)
    leaves = {name: value for name, value in document.items() if name not in SECTIONS}
    return Recording(leaves | {leaf: value for name in SECTIONS for leaf, value in document.get(name, {}).items()})


def read_npz_job(paths: list[Path], reading: Reading) -> Recording:
    path = only_file(paths)
    contents = npz_contents(path)
    if "[Content_Types].xml" in contents:
        raise refusal(shown(path.name), "is a workbook, which can give --positions but no measurements")
    if not reading.options.variables and len(contents.get("measurements", ((0,) * 3,))[0]) < 3:
        return _some_rows(path, read_npz(path, reading.limits), reading)
    sizes: list[int] = []

    def read(name: str) -> Any:
        array = read_npz(path, reading.limits, [name])[name]
        sizes.append(array.nbytes)
        reading.admit(path.name, sum(sizes))
        return _by_field(array)

    tree = {
        name: Variable(partial(read, name), shape, bool(dtype.names) and not is_pair(dtype), dtype.kind in "iufcV")
        for name, (shape, dtype) in contents.items()
    }
    return _from_tree(path, tree, reading)


def read_npy_job(paths: list[Path], reading: Reading) -> Recording:
    """The array is called `data`, and is the measurements unless an expression says otherwise."""
    path, options = only_file(paths), reading.options
    if not (options.variables or options.positions or options.raster or reading.leaves.keys() & {*POSITIONS}):
        advice = "give its --positions or --raster, or save all of a job's arrays with numpy.savez"
        raise refusal(shown(path.name), f"is a single array: {advice}")
    reading.admit(path.name, path.stat().st_size)
    variables = {"measurements": "data"} | (reading.option("variables") or {})
    return _some_rows(path, leaves_of({"data": _by_field(read_npy(path))}, variables, reading), reading)


def read_hdf5_job(paths: list[Path], reading: Reading) -> Recording:
    from autofocus_solver.formats.variables.hdf5 import Hdf5File

    path = only_file(paths)
    return _from_tree(path, Hdf5File(path, reading).members(), reading)


def read_mat_job(paths: list[Path], reading: Reading) -> Recording:
    tree = MatlabFile(paths[0], reading).members()
    if not reading.options.variables and is_gotcha(tree):
        return read_gotcha(
            [(paths[0], tree), *((path, MatlabFile(path, reading).members()) for path in paths[1:])], reading
        )
    return _from_tree(only_file(paths), tree, reading)


def _by_field(array: Any) -> Any:
    names = array.dtype.names
    return {name: array[name] for name in names} if names and not is_pair(array.dtype) else array


def _from_tree(path: Path, tree: Tree, reading: Reading) -> Recording:
    variables = reading.option("variables") or {}
    if "backprojection" in tree and "measurements" not in tree and not variables:
        raise refusal(shown(path.name), "is a result, not a job")
    return _some_rows(path, leaves_of(tree, variables, reading), reading)


def _some_rows(path: Path, leaves: dict[str, Any], reading: Reading) -> Recording:
    data = leaves.get("measurements")
    if reading.options.rows is None or reading.options.antennas or not isinstance(data, np.ndarray) or data.ndim != 2:
        return Recording(leaves)
    rows = reading.pick_rows(path.name, len(data), "rows")
    picked = {
        leaf: np.asarray(value)[rows]
        for leaf, value in leaves.items()
        if (leaf in PER_ROW and np.shape(value)[:1] == data.shape[:1])
        or (leaf in ("background", "boresight", "receiver_boresight") and np.shape(value)[:-1] == data.shape[:1])
    }
    if leaves.get("missing_rows") is not None:
        picked["missing_rows"] = np.flatnonzero(np.isin(rows, leaves["missing_rows"]))
    return Recording(leaves | picked, rows, len(data))
