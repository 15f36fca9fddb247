"""From files to a job: read the recording, give its rows their positions, add the user's leaves, and validate."""

import math
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, dimensions, listed, refusal, shown
from autofocus_solver.formats.analysers import headings
from autofocus_solver.formats.analysers.scan import read_scan
from autofocus_solver.formats.catalogue import by_ending, formats_for, recognise, refuse_by_name
from autofocus_solver.formats.options import PATH_OPTIONS
from autofocus_solver.formats.reading import Reading, in_meant_order, only_file
from autofocus_solver.formats.recording import Recording, Track
from autofocus_solver.formats.tracks import columns
from autofocus_solver.formats.tracks.placing import chosen_track, missing_rows, placed
from autofocus_solver.pipeline.job import Job
from autofocus_solver.pipeline.provenance import note_source
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.slips import far_antennas
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.leaves import changed, overridden


def read_job(paths: list[Path], reading: Reading, labels: Mapping[str, str] | None = None) -> Job:
    """`labels` add to the job's. The account of the reading stays with the job, for `check`."""
    for role in reading.options.columns or ():
        if not columns.is_role(role) and not headings.is_role(role):
            roles = (
                "x, y, z, rx_x, lat, lon, time, file, ignore; or frequency_hz, real, imag, db, linear, degrees, radians"
            )
            raise refusal("columns", f'"{shown(role)}" is not what a column can hold, such as {roles}')
    for path in paths:
        path.stat()  # a mistyped folder should not be taken for a file
    track = chosen_track(reading)
    if paths[0].is_dir():
        if track is None:
            raise refusal(shown(paths[0].name), "is a folder of sweeps, which needs --positions FILE or --raster")
        recording = read_scan(only_file(paths), track, missing_rows(reading), reading)
    else:
        recording = _with_background(_read_file(in_meant_order(paths, reading), reading), reading)
    bounds = None
    if recording.document is not None or (not recording.leaves and track is None):
        reading.require_options_used(paths[0].name)
        job = Job.from_json(overridden(recording.document, reading.leaves), limits=reading.limits)
    else:
        leaves, bounds = placed(recording, track, reading)
        reading.require_options_used(paths[0].name)
        job = _validated(changed(leaves, reading.leaves), reading)
    if recording.line and not reading.leaves.keys() & {"count", "frequencies_hz"}:
        job = _without_ghosts(job, reading)
    if recording.line:
        _check_the_depth(job, reading)
    if track and "transmitters" not in reading.leaves:
        _check_the_frame(job, track, reading)
    if bounds is not None and job.solver.max_position_error_m is None:
        job = _bounded(job, bounds, reading)
    if labels:
        job = job.replace(limits=reading.limits, labels=job.labels | dict(labels))
    job._notes, job._warnings = tuple(reading.notes), tuple(reading.warnings)
    if _is_the_only_input(paths, recording, reading):
        note_source(job, paths[0])
    return job


def _is_the_only_input(paths: list[Path], recording: Recording, reading: Reading) -> bool:
    if len(paths) > 1 or paths[0].is_dir() or reading.is_upload or (recording.line and recording.line.fixes):
        return False
    kind = recognise(paths[0], "data")
    return not (kind and kind.companion) and not any(getattr(reading.options, option) for option in PATH_OPTIONS)


def _validated(leaves: dict[str, Any], reading: Reading) -> Job:
    try:
        return Job._from_leaves(leaves, reading.limits)
    except JobError as error:
        advice = "; --var transposes a variable as NAME.T" * bool(reading.options.variables)
        faults = (replace(each, cause=each.cause + advice * ("transposed" in each.cause)) for each in error.faults)
        raise JobError(faults) from None


def _read_file(paths: list[Path], reading: Reading) -> Recording:
    path, kind = paths[0], recognise(paths[0], "data")
    if kind is None or kind.name == "npz":
        _refuse_archive(path)
        refuse_by_name(path)
    if kind is None:
        raise refusal(shown(path.name), _why_it_is_no_data(path, reading))
    if reading.is_upload and kind.companion:
        cause = f"{kind.title} needs its {kind.companion} file too: make a job of the two with autofocus convert"
        raise refusal(shown(path.name), cause)
    return kind.handler("data")(paths, reading)


def _refuse_archive(path: Path) -> None:
    """A zip file of recordings, such as a Sensors & Software project, begins as NumPy's archives do."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        return  # NumPy's reader says what is wrong with it
    if names and not any(name.endswith(".npy") or name == "[Content_Types].xml" for name in names):
        held = listed([name for name in names if by_ending(name, "data", "sweep")] or names, 4)
        raise refusal(shown(path.name), f"is a zip archive that holds {held}: unpack it, and convert what it holds")


def _why_it_is_no_data(path: Path, reading: Reading) -> str:
    for kind in formats_for("data"):
        if kind.companion and path.suffix.lower() == kind.companion.lower():
            return f"only describes a recording ({kind.title}): give autofocus convert the {kind.endings[0]} file"
    if recognise(path, "sweep") or reading.options.parameter:
        advice = "If it is one position's sweep, use autofocus convert for a folder of them, with --positions"
    elif track := recognise(path, "positions"):
        return f"holds positions ({track.title}) and no echoes: give it to autofocus convert as --positions"
    else:
        advice = (
            f"autofocus convert reads {'; '.join(each.title for each in formats_for('data'))}; or a folder of sweeps"
        )
    return f"is not a job, nor a radar's file in a known format. {advice}"


def _with_background(recording: Recording, reading: Reading) -> Recording:
    """The empty scene in a file like the data's. One with other stops is averaged over them."""
    data = recording.leaves.get("measurements")
    if not isinstance(data, np.ndarray) or (path := reading.option("background")) is None:
        return recording
    options = reading.options.model_copy(update={"rows": None})
    empty = _read_file([path], Reading(options, reading.leaves, reading.limits))
    rows: Any = empty.leaves.get("measurements")
    if not isinstance(rows, np.ndarray) or rows.ndim != 2 or rows.shape[1:] != data.shape[1:]:
        raise refusal(shown(path.name), f"holds no measurements like the data's, which are {dimensions(data.shape)}")
    for leaf in ("frequencies_hz", "sample_rate_hz", "sweep_slope_hz_per_s"):
        mine, theirs = (np.ravel(each.leaves.get(leaf, 0)) for each in (recording, empty))
        if mine.dtype.kind in "iuf" and (mine.shape != theirs.shape or not np.allclose(mine, theirs, rtol=1e-6)):
            raise refusal(shown(path.name), f"cannot be the background, since its {leaf} is not the data's")
    channels = len(recording.board.pairs) if recording.board else 1
    stops: Array = rows.reshape(-1, channels, rows.shape[1])
    if len(stops) == (recording.stop_count or len(data)):
        background = stops[slice(None) if recording.stops is None else recording.stops].reshape(data.shape)
        reading.note(f"{shown(path.name)} is the background, row by row")
    else:
        background = np.tile(stops.mean(axis=0), (len(data) // channels if channels > 1 else 1, 1))
        reading.note(f"{shown(path.name)} is the background, averaged over its {len(stops)} stops")
    return replace(recording, leaves=recording.leaves | {"background": background})


def _without_ghosts(job: Job, reading: Reading) -> Job:
    """A line is far longer than its traces are deep, and at their own Fourier bins range would repeat along it."""
    layout = Layout.of(job)
    bins = layout.stated.frequencies_hz
    finer = math.ceil(layout.region_range_m[1] / layout.unambiguous_range_m)
    finer = min(finer, (4 * job.measurements.shape[1] - 1) // (len(bins) - 1))
    if finer < 2:
        return job
    reading.note(f"Frequencies are {finer} times closer than the traces' own, so that range does not repeat")
    return job.replace(limits=reading.limits, start_hz=bins[0], stop_hz=bins[-1], count=finer * (len(bins) - 1) + 1)


def _check_the_depth(job: Job, reading: Reading) -> None:
    """A file's elevations put the line at its height above the sea, where a region below y = 0 misses it."""
    steps, heights = job.preprocess, job.geometry.transmitters[:, -1]
    reach = (
        job.geometry.speed * (steps.start_time_s + job.measurements.shape[1] / (steps.sample_rate_hz or math.inf)) / 2
    )
    if 0 < reach < (nearest := Layout.of(job).region_range_m[0]):
        reading.doubt(
            f"The traces reach {reach:.3g} m, but the region lies {nearest:.4g} m from the line, whose height is "
            f"{heights.min():.6g} to {heights.max():.6g} m."
        )


def _bounded(job: Job, bounds_m: Array, reading: Reading) -> Job:
    """The fixes' quality as the rows' error bounds. One number stands for bounds that are much alike."""
    layout = Layout.of(job)
    bounds = np.minimum(bounds_m, max(layout.largest_error_m, layout.diagonal_m / 2))
    for choice in [bounds] * bool(bounds.max() > 1.5 * bounds.min()) + [float(bounds.max())]:
        with suppress(JobError):  # the method may take no bound for each row, or the job may grow too large
            job = job.replace(limits=reading.limits, max_position_error_m=choice)
            span = " to ".join(dict.fromkeys(f"{each:.2g}" for each in (np.min(choice), np.max(choice))))
            reading.note(f"The fixes' quality sets the rows' max_position_error_m: {span} m")
            return job
    reading.doubt(
        f"By their quality the fixes may be {bounds_m.max():.2g} m off, which is too far to search. The bound stays "
        f"{layout.largest_error_m:.2g} m: give another with --set max_position_error_m=METRES."
    )
    return job


def _check_the_frame(job: Job, track: Track, reading: Reading) -> None:
    """Positions that make sense only in another unit, or from another origin."""
    layout, name = Layout.of(job), shown(track.name)
    distance = np.median(layout.nearest_path_m) / 2
    is_far = far_antennas(job, layout) is not None and distance > 20 * layout.unambiguous_range_m
    if is_far and track.is_map_grid:
        low, high = layout.stated.transmitters.min(axis=0), layout.stated.transmitters.max(axis=0)
        span = f"x = {low[0]:.10g} to {high[0]:.10g} and y = {low[1]:.10g} to {high[1]:.10g} m"
        raise refusal(name, f"its Easting and Northing columns give {span}: give --x and --y on the same map grid")
    advice = "Give --position-unit, or put the unit in the header, as in x_mm or x_m"
    if is_far and not track.unit_is_stated:
        cause = f"read as metres, the positions lie {distance:.4g} m from the region. Are they millimetres?"
        raise refusal(name, f"{cause} {advice}")
    if not track.unit_is_stated and layout.aperture_m > 20 * layout.diagonal_m:
        finding = (
            f"read as metres the antennas span {layout.aperture_m:.3g} m, for a region of {layout.diagonal_m:.3g} m"
        )
        reading.doubt(f"{name} states no unit, and {finding}. Are they centimetres or inches? {advice}.")
