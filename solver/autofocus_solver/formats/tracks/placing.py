"""A recording's rows get their positions: from a track, from a raster, or along a ground-penetrating line."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, listed, refusal, shown
from autofocus_solver.formats.catalogue import FORMATS, recognise
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import POSITIONS, Line, Recording, Track
from autofocus_solver.formats.tracks.matching import Rows, at_rows, can_match, in_metres
from autofocus_solver.formats.tracks.offsets import channel_offsets, moved
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema import values


def read_track(path: Path, reading: Reading) -> Track:
    kind = recognise(path, "positions")
    if kind is None and (other := recognise(path, "data")) and other.name in ("mat", "hdf5"):
        advice = "name them with --var transmitters=NAME if the measurements are there too, or save them as CSV or .npy"
        raise refusal(shown(path.name), f"holds variables, which --positions does not read: {advice}")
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


def placed(recording: Recording, track: Track | None, reading: Reading) -> dict[str, Any]:
    """The recording's leaves with positions. `track` replaces any that it has."""
    leaves, options = dict(recording.leaves), reading.options
    track = track or recording.track or _own_track(leaves, recording, reading)
    if track is None and recording.line is None:
        return leaves
    if any(reading.leaves.get(leaf) is not None for leaf in ("transmitters", "transmitters_wgs84")):
        if options.positions or options.raster:
            reading.doubt("The transmitters that were set replace the positions that were read.")
        return leaves
    if (replaced := [leaf for leaf in POSITIONS if leaves.pop(leaf, None) is not None]) and track and track.name:
        reading.leave(f"The file's {' and '.join(replaced)} are replaced by the positions of {shown(track.name)}.")
    offsets = channel_offsets(recording.board, bool(options.raster and options.raster[1] > 1), reading)
    rows = _rows(recording, offsets.shape[1], reading)
    track = track and in_metres(track, reading)
    if track is None or (recording.line and not np.ndim(reading.leaves.get("z_m", 0))):
        return leaves | _on_the_line(recording.line or Line(None), track, rows, offsets, reading)
    track = moved(at_rows(track, rows, reading), offsets, reading)
    _require_positions(track, reading)
    found = {"transmitters": track.places, "receivers": track.receivers, "origin_wgs84": track.origin_wgs84}
    times = rows.times_s
    if times is not None:
        found["times_s"] = times
    return leaves | dict(track.leaves) | {leaf: value for leaf, value in found.items() if value is not None}


def _own_track(leaves: dict[str, Any], recording: Recording, reading: Reading) -> Track | None:
    """The file's own positions, where an option is to move them. A single stop of a MIMO radar needs none."""
    options = reading.options
    if leaves.get("transmitters") is not None and (options.lever_arm_m or options.antennas or options.up):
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


def _on_the_line(line: Line, track: Track | None, rows: Rows, offsets: Array, reading: Reading) -> dict[str, Any]:
    """The line unrolled: x is the distance along it, and y the height."""
    along, heights = line.along_m, line.heights_m
    if track is not None:
        along, heights = _profile(track, along, rows, offsets, reading)
    if along is None:
        advice = "Give --positions FILE, or an even spacing as --raster TRACES 1 STEP 0"
        raise refusal("", f"the line was recorded by time, and does not say where its traces are. {advice}")
    middle = np.column_stack([along, np.zeros(len(along)) if heights is None else heights])
    half = np.outer(np.broadcast_to(line.separation_m, len(along)) / 2, [1.0, 0.0])
    level = "level at y = 0" if heights is None else f"at heights y = {heights.min():.6g} to {heights.max():.6g} m"
    reading.note(f"The line runs from x = {along[0]:.6g} to {along[-1]:.6g} m, {level}; depth is towards negative y")
    return {"transmitters": middle - half} | ({"receivers": middle + half} if half.any() else {})


def _profile(track: Track, along: Array | None, rows: Rows, offsets: Array, reading: Reading) -> tuple[Array, Array]:
    """Each trace's distance and height. A table of two columns gives just those; any other track is a path."""
    is_profile, name = track.places.shape[1] == 2, shown(track.name)
    if can_match(track, rows) or along is None:
        track = moved(at_rows(track, rows, reading), offsets, reading)
        _require_positions(track, reading)
        if is_profile:
            return track.places[:, 0], track.places[:, 1]
        return _distances(track.places) if along is None else along, track.places[:, 2]
    places = track.places[np.isfinite(track.places).all(axis=1)]
    known = places[:, 0] if is_profile else _distances(places)
    if len(known) < 2 or (np.diff(known) < 0).any() or known[-1] == known[0]:
        raise refusal(
            name, f"has {len(places)} positions for {rows.stop_count} traces, and its distances do not ascend"
        )
    if not is_profile:
        if len(rows.stops) < rows.stop_count:
            raise refusal(name, "is matched to the line by its two ends, so it cannot go with --rows")
        length = abs(along[-1] - along[0])
        if abs(known[-1] - length) > 0.1 * length:
            reading.doubt(f"{name} is {known[-1]:.4g} m long, but the line is {length:.4g} m. It is fitted end to end.")
        along_track = np.abs(along - along[0]) * known[-1] / (length or 1.0)
        reading.note(f"{name}: its heights are spread over the line, from end to end")
        return along, np.interp(along_track, known, places[:, 2])
    if along.min() < known[0] - np.diff(known).max() or along.max() > known[-1] + np.diff(known).max():
        reading.doubt(f"{name} covers only {known[0]:.6g} to {known[-1]:.6g} m of the line, which is level beyond.")
    reading.note(f"{name}: its heights are interpolated at each trace's distance")
    return along, np.interp(along, known, places[:, 1])


def _distances(places: Array) -> Array:
    return np.r_[0.0, np.cumsum(np.nan_to_num(np.linalg.norm(np.diff(places[:, :2], axis=0), axis=1)))]
