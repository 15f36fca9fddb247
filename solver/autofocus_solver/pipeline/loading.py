"""Jobs and results from the files on a user's disk. Each reader's library loads only when its format is met."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.catalogue import recognise
from autofocus_solver.formats.options import ReadOptions
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.text import read_text
from autofocus_solver.formats.variables.matlab import read_written_mat
from autofocus_solver.limits import DEFAULT_LIMITS, Limits
from autofocus_solver.pipeline.calibration import Calibration
from autofocus_solver.pipeline.converting import read_job
from autofocus_solver.pipeline.job import Job
from autofocus_solver.pipeline.result import Result
from autofocus_solver.schema.result import SHAPES


def load_job(
    path: str | Path | Sequence[str | Path],
    *,
    variables: Mapping[str, str] | None = None,
    channel: str | int | None = None,
    rows: slice | range | str | None = None,
    profile: str | Path | None = None,
    parameter: str | None = None,
    sweep: int | Literal["mean", "all"] | None = None,
    notation: Literal["ri", "ma", "db", "ma-rad", "db-rad"] | None = None,
    columns: Mapping[str, str | int] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    positions: str | Path | None = None,
    position_unit: str | None = None,
    track: str | int | None = None,
    up: Literal["y", "z"] | None = None,
    lever_arm_m: Sequence[float] | None = None,
    time_offset_s: float | None = None,
    row_interval_s: float | None = None,
    raster: tuple[int, int, float, float] | None = None,
    back_and_forth: bool = False,
    antennas: str | Path | None = None,
    distance: Literal["traces", "header", "track"] | None = None,
    limits: Limits | None = DEFAULT_LIMITS,
    **leaves: Any,
) -> Job:
    """A job from a file in any format that `autofocus convert` reads, or from several that are to be joined.

    Each keyword is the option of `convert` that has its name: `variables={"measurements": "scan.S21.T"}` is `--var`,
    and `columns={"x": "Easting"}` is `--column`. Other keywords are leaves, which add to the file's or replace them;
    `background` may also be the path of a like file. What may have been misread gives a Python warning, and
    `check(job)` tells what became of each column and variable.
    """
    options = {name: value for name, value in locals().items() if name in ReadOptions.model_fields}
    if isinstance(leaves.get("background"), str | PathLike):
        options["background"] = leaves.pop("background")
    paths = [Path(path)] if isinstance(path, str | PathLike) else [Path(each) for each in path]
    if not paths:
        raise refusal("", "no file is given")
    if paths[0].is_dir() and not (positions or raster):
        raise refusal(shown(paths[0].name), "is a folder: convert a scan to a job first, or give its positions")
    reading = Reading(ReadOptions.of(options), leaves, limits)
    try:
        return read_job(paths, reading)
    finally:
        for doubt in reading.doubts:
            warnings.warn(doubt, stacklevel=2)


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
    """A job from a folder with one Touchstone, CITI or CSV file for each position, and a file of the positions.

    `parameter` chooses among a file's traces: "S21". `background` is the empty scene, as one file or a folder like
    the scan's. `position_unit` is that of columns whose heading names none. Other keywords are those of `load_job`;
    `x_m` and `y_m` are needed. Files that the table does not list are left out, with a Python warning.
    """
    next(Path(folder).iterdir(), None)  # for its error, if this is no folder
    options: dict[str, Any] = {"positions": positions, "parameter": parameter, "position_unit": position_unit}
    options |= {"background": background} if background else {}
    return load_job(folder, limits=limits, **options, **leaves)


def load_result(path: str | Path) -> Result:
    """A result that was saved as .npz or .mat."""
    path = Path(path)
    kind = recognise(path, "data")
    if kind is None or kind.name not in ("npz", "mat"):
        raise refusal(shown(path.name), "is not a whole result: only .npz and .mat hold the images")
    return Result._from_arrays(read_written_mat(path, SHAPES)) if kind.name == "mat" else Result.from_npz(path)


def load_calibration(path: str | Path) -> Calibration:
    """A calibration that was saved, or that of a result that was saved as .npz or .mat."""
    kind = recognise(Path(path), "data")
    if kind is not None and kind.name in ("npz", "mat"):
        return load_result(path).calibration
    return Calibration.from_json(read_text(Path(path)))
