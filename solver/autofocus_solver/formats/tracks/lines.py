"""A ground-penetrating line, unrolled: x is the distance along it, and y the height."""

from dataclasses import replace

import numpy as np

from autofocus_solver.errors import JobError, refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Line, Track
from autofocus_solver.formats.tracks import paths
from autofocus_solver.formats.tracks.matching import Rows, ascending_keys, at_rows, can_match
from autofocus_solver.formats.tracks.offsets import moved
from autofocus_solver.runtime.arrays import Array

_NO_OFFSETS = np.zeros((2, 1, 3))
_PLAIN_GPS_M = 10.0  # how far fixes of unknown quality may wander


def no_distances(cause: str) -> JobError:
    advice = "Give --positions FILE, or an even spacing as --raster TRACES 1 STEP 0"
    return refusal("", f"the line does not say where its traces are: {cause}. {advice}")


def unrolled(line: Line, track: Track | None, rows: Rows, offsets: Array, reading: Reading) -> Track:
    """Each trace's antennas. `offsets` are those of `--antennas`."""
    along, heights = line.along_m, line.heights_m
    if track is not None:
        track = _profile(track, line, rows, reading)
        along, heights = track.places.T
    if along is None:
        raise no_distances(line.lack)
    middle = np.column_stack([along, np.zeros(len(along)) if heights is None else heights])
    level = "level at y = 0" if heights is None else f"at heights y = {heights.min():.6g} to {heights.max():.6g} m"
    reading.note(f"The line runs from x = {along[0]:.6g} to {along[-1]:.6g} m, {level}; depth is towards negative y")
    if not reading.options.antennas:
        offsets = np.multiply.outer(np.outer([-0.5, 0.5], line.separation_m), [1.0, 0.0, 0.0])
    elif offsets.shape[1] > 1 or offsets[..., 2].any():
        cause = "a line is a vertical slice with one transmitter and one receiver"
        raise refusal(shown(reading.options.antennas.name), f"{cause}: give their x along it, their y up, and no z")
    else:
        reading.note("The antennas' x is added along the line and their y upwards, in place of the file's separation")
    sending, hearing = middle + offsets[..., :2]
    receivers = None if np.array_equal(sending, hearing, True) else hearing
    return replace(track or Track("", middle), places=sending, receivers=receivers, origin_wgs84=None)


def _profile(track: Track, line: Line, rows: Rows, reading: Reading) -> Track:
    """Each trace's distance and height. A table of two columns gives just those; any other track is a path."""
    along, name = line.along_m, shown(track.name)
    is_matched = can_match(track, rows) or along is None
    if track.places.shape[1] == 2 and is_matched:
        track = moved(at_rows(track, rows, reading), _NO_OFFSETS, reading)
        if track.places.shape[1] != 2 or track.receivers is not None:
            raise refusal(name, "places a vertical slice, which has no z and takes its receivers from --antennas")
        return track
    if is_matched:
        track = path_at_rows(track, rows, reading)
        distances = paths.distances(track.places)
        walked = np.where(np.isnan(track.places[:, 0]), np.nan, distances)
        if along is None or is_track_preferred(line, track, distances[-1], reading):
            return replace(track, places=np.column_stack([walked, track.places[:, 2]]))
        return replace(track, places=np.column_stack([along, track.places[:, 2]]), bounds_m=None)
    assert along is not None
    is_profile = track.places.shape[1] == 2
    places = (track if is_profile else _steadied(track, reading)).places
    places = places[np.isfinite(places).all(axis=1)]
    known = places[:, 0] if is_profile else paths.distances(places)
    if len(known) < 2 or (np.diff(known) < 0).any() or known[-1] == known[0]:
        cause = f"has {len(places)} positions for {rows.stop_count} traces, and its distances do not ascend"
        raise refusal(name, cause)
    if is_profile:
        if along.min() < known[0] - np.diff(known).max() or along.max() > known[-1] + np.diff(known).max():
            reading.doubt(f"{name} covers only {known[0]:.6g} to {known[-1]:.6g} m of the line, which is level beyond.")
        reading.note(f"{name}: its heights are interpolated at each trace's distance")
        return Track(track.name, np.column_stack([along, np.interp(along, known, places[:, 1])]))
    if len(rows.stops) < rows.stop_count:
        raise refusal(name, "is matched to the line by its two ends, so it cannot go with --rows")
    reading.note(f"{name}: its heights are spread over the line, from end to end")
    walked = np.abs(along - along[0]) * known[-1] / (abs(along[-1] - along[0]) or 1.0)
    along = walked if is_track_preferred(line, track, known[-1], reading) else along
    return Track(track.name, np.column_stack([along, np.interp(walked, known, places[:, 2])]))


def path_at_rows(track: Track, rows: Rows, reading: Reading) -> Track:
    return moved(at_rows(_steadied(track, reading), rows, reading), _NO_OFFSETS, reading)


def _steadied(track: Track, reading: Reading) -> Track:
    is_known, places = np.asarray(np.isfinite(track.places).all(axis=1)), track.places.copy()
    if (keys := ascending_keys(track, is_known)) is None:
        keys = np.flatnonzero(is_known).astype(float)
    places[is_known] = steady_path(places[is_known], keys, shown(track.name), reading)
    return replace(track, places=places)


def steady_path(places: Array, keys: Array, name: str, reading: Reading, resolution_m: float = 0.0) -> Array:
    """Places in metres, `[N, 2]` or `[N, 3]`, without what would lengthen the line or make it advance in jerks."""
    steady = paths.freshened(places, keys)
    if steady is not None and reading.option("distance") == "traces":
        return places
    if steady is not None:
        reading.doubt(
            f"{name}: most places repeat the one before, so the traces are spread between their changes. If the radar "
            "did stand at each, give --distance traces."
        )
    steady = (places if steady is None else steady).copy()
    steady[:, :2] = paths.steadied(steady[:, :2], keys, resolution_m)
    summed, length = paths.distances(places)[-1], paths.distances(steady)[-1]
    if summed > 1.01 * length:
        reading.note(f"{name}: its steps sum to {summed:.4g} m, but the path through their noise is {length:.4g} m")
    return steady


def is_track_preferred(line: Line, track: Track, walked_m: float, reading: Reading) -> bool:
    """Whether the track gives the distances, where the file has some too. If the two disagree, the user is told."""
    assert line.along_m is not None
    if wanted := reading.option("distance"):
        return bool(wanted == "track")
    length = float(np.abs(np.diff(line.along_m)).sum())
    bounds = np.zeros(0) if track.bounds_m is None else track.bounds_m[np.isfinite(track.bounds_m)]
    slack = float(np.median(bounds)) if len(bounds) else _PLAIN_GPS_M * (track.origin_wgs84 is not None)
    if abs(walked_m - length) <= 0.1 * length + slack:
        return False
    # A wheel slips, but not by half: such a file holds a count of traces, whatever it calls them.
    is_far_off = bool(reading.options.positions) and walked_m > slack and not length / 2 < walked_m < 2 * length
    is_preferred = is_far_off or (line.is_nominal and track.trace_numbers is not None and walked_m > 0)
    used, other = ("the first", "traces") if is_preferred else ("the second", "track")
    reading.doubt(
        f"{shown(track.name)} makes the line {walked_m:.4g} m long, but its traces' own distances make it "
        f"{length:.4g} m. The distances follow {used}; for the other, give --distance {other}."
    )
    return is_preferred
