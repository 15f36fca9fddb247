"""Jobs and results from the files on a user's disk. Each reader's library loads only when its format is met."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats import matlab
from autofocus_solver.formats.json_text import read_json
from autofocus_solver.formats.npz import read_npz
from autofocus_solver.formats.positions import read_positions
from autofocus_solver.formats.text import decode
from autofocus_solver.formats.variables import leaves_of
from autofocus_solver.limits import DEFAULT_LIMITS, Limits
from autofocus_solver.pipeline.job import Job
from autofocus_solver.pipeline.result import Result
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.slips import far_antennas
from autofocus_solver.schema.leaves import overridden
from autofocus_solver.schema.result import SHAPES

_SIGNATURES = {b"PK": "npz", b"MATLAB": "mat", b"\x89HDF": "hdf5", b"\x93NUMPY": "npy"}
_ENDINGS = {".json": "json", ".npz": "npz", ".mat": "mat", ".h5": "hdf5", ".hdf5": "hdf5"}


def _kind(path: Path) -> str:
    """By the file's first bytes, since a name can mislead; failing that, by its name."""
    with path.open("rb") as file:
        head = file.read(256)
    by_name = "json" if decode(head).lstrip().startswith("{") else _ENDINGS.get(path.suffix.lower(), "other")
    return next((kind for signature, kind in _SIGNATURES.items() if head.startswith(signature)), by_name)


def load_job(
    path: str | Path,
    *,
    variables: Mapping[str, str] | None = None,
    limits: Limits | None = DEFAULT_LIMITS,
    **leaves: Any,
) -> Job:
    """A job from a JSON, .npz, MATLAB or HDF5 file.

    `variables` gives the file's own name for a leaf: `{"measurements": "scan.S21.T"}`. Other keywords are leaves,
    which add to the file's or replace them.
    """
    path = Path(path)
    if path.is_dir():
        raise refusal(shown(path.name), "is a folder: convert a scan to a job first")
    kind = _kind(path)
    if kind == "other":
        advice = "To make one from an analyser's files, use autofocus convert on their folder"
        raise refusal(shown(path.name), f"is not a job (.npz, .json, .mat or HDF5). {advice}")
    if kind == "npy":
        raise refusal(shown(path.name), "is a single array: a job is an .npz of several, written by numpy.savez")
    if kind == "json":
        if variables:
            raise refusal(shown(path.name), "is JSON, whose fields have fixed names: variables cannot be named")
        return Job.from_json(overridden(read_json(path.read_bytes(), limits), leaves), limits=limits)
    read = {"npz": read_npz, "mat": matlab.read_mat, "hdf5": matlab.read_hdf5}[kind]
    tree: Mapping[str, Any] = read(path, limits)
    if "kernels" in tree and "measurements" not in tree and not variables:
        raise refusal(shown(path.name), "is a result, not a job")
    is_plain_job = kind == "npz" and not variables and "measurements" in tree
    found = tree if is_plain_job else leaves_of(tree, variables or {})
    return Job._from_leaves({**found, **leaves}, limits)


def load_scan(
    folder: str | Path,
    positions: str | Path,
    *,
    parameter: str | None = None,
    background: str | Path | None = None,
    position_unit: str | None = None,
    limits: Limits | None = DEFAULT_LIMITS,
    **leaves: Any,
) -> Job:
    """A job from a folder with one Touchstone or CSV file for each position, and a table of the positions.

    `parameter` chooses among a file's traces: "S21". `background` is the empty scene, as one file or a folder like
    the scan's. `position_unit` is that of columns whose heading names none. Other keywords are leaves; `x_m` and
    `y_m` are needed. Files that the table does not list are left out, with a Python warning.
    """
    from autofocus_solver.formats.scan import read_scan

    table = read_positions(Path(positions), position_unit)
    scan = read_scan(Path(folder), table, parameter, None if background is None else Path(background))
    found = {"transmitters": table.transmitters, "receivers": table.receivers, **vars(scan)}
    job = Job._from_leaves(found | leaves, limits)
    layout = Layout.of(job)
    distance = np.median(layout.nearest_path_m) / 2
    if not table.unit_is_stated and far_antennas(job, layout) and distance > 20 * layout.unambiguous_range_m:
        cause = f"read as metres, the positions lie {distance:.4g} m from the region. Are they millimetres?"
        raise refusal(shown(Path(positions).name), f"{cause} Put the unit in the header, as in x_mm or x_m")
    return job


def load_result(path: str | Path) -> Result:
    """A result that was saved as .npz or .mat."""
    path = Path(path)
    kind = _kind(path)
    if kind not in ("npz", "mat"):
        raise refusal(shown(path.name), "is not a whole result: only .npz and .mat hold the images")
    if kind == "mat":
        return Result._from_arrays(matlab.read_written_mat(path, SHAPES))
    return Result.from_npz(path)
