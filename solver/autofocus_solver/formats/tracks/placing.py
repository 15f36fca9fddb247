"""A recording's rows get their positions: from a track, from a raster, or along a ground-penetrating line."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, listed, refusal, shown
from autofocus_solver.formats.catalogue import FORMATS, recognise, refuse_by_name
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Line, Recording, Track
from autofocus_solver.formats.tracks.clocks import from_bare_numbers
from autofocus_solver.formats.tracks.columns import meaning
from autofocus_solver.formats.tracks.lines import is_track_preferred, no_distances, path_at_rows, unrolled
from autofocus_solver.formats.tracks.matching import Rows, at_rows, in_metres
from autofocus_solver.formats.tracks.offsets import channel_offsets, course, moved
from autofocus_solver.formats.tracks.paths import distances
from autofocus_solver.formats.tracks.quality import row_bounds
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values
from autofocus_solver.schema.sections import POSITIONS


def read_track(path: Path, reading: Reading) -> Track:
    kind = recognise(path, "positions")
    if kind is None and (other := recognise(path, "data")) and other.name in ("mat", "hdf5"):
        advice = "name them with --var transmitters=NAME if the measurements are there too, or save them as CSV or .npy"
        raise refusal(shown(path.name), f"holds variables, which --positions does not read: {advice}")
    if kind is None:
        refuse_by_name(path)
    elif kind.name in ("rtklib", "ulog2csv") and any(map(meaning, reading.options.columns or ())):
        kind = None  # the user says what its columns hold
    return (kind or FORMATS["csv"]).handler("positions")(path, reading)


def chosen_track(reading: Reading) -> Track | None:
    """The positions that the options give."""
    path, raster = reading.option("positions"), reading.option("raster")
    if path and raster:
        raise refusal("", "give --positions or --raster, not both")
    return read_track(path, reading) if path else _raster(raster, reading) if raster else None


def _raster(raster: tuple[int, int, float, float], reading: Reading) -> Track:
    """Centred on the origin, line after line along x."""
    across, up, step_x, step_y = raster
    if reading.limits:
        reading.limits.enforce("rows", across * up, "raster", f"has {across * up:,} stops", "")
    if (across > 1 and not step_x) or (up > 1 and not step_y):
        raise refusal("raster", "has a step of 0")
    if up > 1 and reading.leaves.get("z_m") is None:
        raise refusal("raster", "lies in the plane z = 0: give the scene's distance from it with --z or --z-range")
    x, y = np.meshgrid((np.arange(across) - (across - 1) / 2) * step_x, (np.arange(up) - (up - 1) / 2) * step_y)
    if is_winding := reading.option("back_and_forth"):
        x[1::2] = x[1::2, ::-1]
    way = "back and forth" if is_winding else "all one way"
    reading.note(f"Raster: {across} by {up} stops, first along x, {way}, from ({x[0, 0]:.6g}, {y[0, 0]:.6g}) m")
    return Track("the raster", np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)][: 2 + (up > 1)]))


def placed(recording: Recording, track: Track | None, reading: Reading) -> tuple[dict[str, Any], Array | None]:
    """The recording's leaves with positions, and the bounds that their quality gives. `track` replaces any others."""
    leaves, options, line = dict(recording.leaves), reading.options, recording.line
    track = track or _own_track(leaves, recording, reading)
    if track is None and line is None:
        return leaves, None
    if any(reading.leaves.get(leaf) is not None for leaf in ("transmitters", "transmitters_wgs84")):
        if options.positions or options.raster:
            reading.doubt("The transmitters that were set replace the positions that were read.")
        return leaves, None
    if (replaced := [leaf for leaf in POSITIONS if leaves.pop(leaf, None) is not None]) and track and track.name:
        reading.leave(f"The file's {' and '.join(replaced)} are replaced by the positions of {shown(track.name)}.")
    offsets = channel_offsets(recording.board, bool(options.raster and options.raster[1] > 1), reading)
    rows = _rows(recording, 1 if line else offsets.shape[1], reading)
    origin = (leaves | dict(reading.leaves)).get("origin_wgs84")  # the file's region is measured from the file's own
    if track:
        track = in_metres(track, origin, reading)
    elif line:
        track = _fixes_beside(line, rows, origin, reading)
    if track is None or (line and not np.ndim(reading.leaves.get("z_m", 0))):
        assert line is not None
        track = unrolled(line, track, rows, offsets, reading)
        times = rows.times_s if options.row_interval_s else None
    else:
        if line and offsets.shape[1] > 1:
            raise refusal("antennas", "must give one transmitter and one receiver, since one channel is read")
        track, times = moved(at_rows(track, rows, reading), offsets, reading), rows.times_s
        track = _apart(track, line) if line and not options.antennas else track
    _require_positions(track, reading)
    found = {"transmitters": track.places, "receivers": track.receivers, "origin_wgs84": track.origin_wgs84}
    found = {leaf: value for leaf, value in (found | {"times_s": times}).items() if value is not None}
    return leaves | dict(track.leaves) | found, row_bounds(track, reading)


def _fixes_beside(line: Line, rows: Rows, origin: Any, reading: Reading) -> Track | None:
    """Over a few metres a wheel is far more exact than a plain GPS, so they stand in only where there was none."""
    if line.fixes is None:
        return None
    trial = Reading(reading.options, reading.leaves, reading.limits)  # nothing is told of fixes that are not used
    try:
        track = in_metres(read_track(line.fixes, trial), origin, trial)
        if line.along_m is not None:
            track = path_at_rows(track, rows, trial)
    except JobError as error:
        if line.along_m is None or reading.options.distance == "track":
            raise no_distances(f"the fixes beside it cannot be used ({error})") from None
        reading.leave(f"The fixes beside the line are not used ({error}).")
        return None
    if line.along_m is None or is_track_preferred(line, track, distances(track.places)[-1], reading):
        return in_metres(read_track(line.fixes, reading), origin, reading)
    reading.leave(f"{shown(line.fixes.name)} is not used. For its heights, give it as --positions.")
    return None


def _apart(track: Track, line: Line) -> Track:
    """A line's two antennas, one behind the other along its path."""
    if not np.any(line.separation_m) or track.receivers is not None or (headings := course(track.places)) is None:
        return track
    forward = np.column_stack([np.sin(headings), np.cos(headings), 0 * headings])[:, : track.places.shape[1]]
    half = forward * np.reshape(line.separation_m, (-1, 1)) / 2
    return replace(track, places=track.places - half, receivers=track.places + half)


def _own_track(leaves: dict[str, Any], recording: Recording, reading: Reading) -> Track | None:
    """The file's own positions, where an option is to move them. A single stop of a MIMO radar needs none."""
    options = reading.options
    if leaves.get("transmitters") is not None and (options.needs_attitude or options.up):
        ends = [
            values.real_field(f"geometry.{end}", leaves[end], (2,), "[M][2] or [M][3]")
            for end in ("transmitters", "receivers")
            if leaves.get(end) is not None
        ]
        if ends[0].shape == ends[-1].shape and ends[0].shape[1] in (2, 3):
            return Track("", ends[0], ends[1] if len(ends) > 1 else None)
    if recording.board is None or not reading.leaves.keys().isdisjoint(POSITIONS):
        return None
    if recording.stops is None or len(recording.stops) > 1:
        advice = "Give --positions FILE or --raster NX NY DX DY; for a radar that stood still, read one with --rows 0:1"
        raise refusal("", f"the capture does not say where its {recording.stop_count:,} stops were. {advice}")
    return Track("the origin", np.zeros((1, 2)))


def _rows(recording: Recording, channels: int, reading: Reading) -> Rows:
    leaves = recording.leaves | dict(reading.leaves)
    data = leaves.get("measurements")
    if data is None:
        raise refusal("measurements", "is required: name it with --var measurements=NAME")
    count = len(np.atleast_1d(data.get("real", ())) if isinstance(data, dict) else np.atleast_2d(data))
    if count % channels:
        raise refusal("measurements", f"has {count} rows, which is no multiple of the {channels} channels")
    picked = range(count // channels) if recording.stops is None else recording.stops
    stops = np.repeat(picked, channels)[:count] if len(picked) * channels == count else np.arange(count) // channels
    times, is_relative = leaves.get("times_s"), False
    is_chosen = times is not None or reading.options.time_offset_s is not None
    if times is not None:
        times = values.real_field("geometry.times_s", times, (1,), "a list with one for each row")
        if len(times) != count:
            raise refusal("geometry.times_s", f"has {len(times)} items but there are {count} rows")
        times = from_bare_numbers(times, "The rows' times", reading)
    elif interval := reading.option("row_interval_s"):
        times, is_relative, is_chosen = stops * interval, True, True
    else:
        times, is_relative = recording.times_s, True
    return Rows(stops, recording.stop_count or len(picked), times, is_relative, is_chosen)


def _require_positions(track: Track, reading: Reading) -> None:
    ends = np.hstack([end for end in (track.places, track.receivers) if end is not None])
    lost = np.flatnonzero(~np.isfinite(ends).all(axis=1)).tolist()
    missing = missing_rows(reading)
    if needed := [row for row in lost if row not in missing]:
        fault = (track.gaps.get(needed[0]) or refusal(shown(track.name), f"has no fix for row {needed[0]}")).faults[0]
        advice = f"; to do without such rows, give --set missing_rows=[{listed(lost, 20).replace(' ', '')}]"
        raise JobError([replace(fault, cause=fault.cause + advice)])


def missing_rows(reading: Reading) -> set[float]:
    try:
        return set(values.numbers(reading.leaves.get("missing_rows", ())).ravel().tolist())
    except JobError:
        return set()  # validation says what is wrong with them
