"""Which fix of a track belongs to which row: by order, by trace number, or in time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Track
from autofocus_solver.formats.tracks import attitude
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.map_frame import to_local
from autofocus_solver.schema.values import real_field

_DAY_S = 86400
_LONG_GAP = 5  # times the usual interval between fixes


@dataclass(frozen=True)
class Rows:
    """What is known of the M rows that need a position."""

    stops: Array  # [M] the file's pulse, trace or frame that each comes from
    stop_count: int  # in the whole file
    times_s: Array | None
    times_are_relative: bool  # they count from the track's first fix, and not by its clock
    times_are_chosen: bool  # the user gave them, or an offset for them


def in_metres(track: Track, reading: Reading) -> Track:
    """In a level frame with z up, which for a geodetic track is east, north and up at the origin."""
    is_known = np.isfinite(track.places).all(axis=1)
    if not is_known.any():
        raise refusal(shown(track.name), "holds no valid position")
    if not track.is_geodetic:
        if np.abs(track.places[is_known]).max() > 1e12:
            raise refusal(shown(track.name), "holds a position that is over 1e12 m away")
        if reading.option("up") != "y":
            return track
        if track.places.shape[1] != 3:
            raise refusal(shown(track.name), "has only two coordinates, so --up y has no meaning")
        reading.note(f"{shown(track.name)}: x, y and z are its X, -Z and Y")
        ends = [None if end is None else end[:, [0, 2, 1]] * (1, -1, 1) for end in (track.places, track.receivers)]
        turned = None if track.attitudes is None else attitude.composed(attitude.Y_UP_TO_Z_UP, track.attitudes)
        return replace(track, places=ends[0], receivers=ends[1], attitudes=turned)  # type: ignore[arg-type]
    if any((np.abs(end) > (90, 360, 1e8)).any() for end in (track.places, track.receivers) if end is not None):
        raise refusal(shown(track.name), "holds a latitude beyond 90 degrees, or a longitude or height beyond reason")
    origin = reading.leaves.get("origin_wgs84")
    if origin is None:
        origin = track.places[is_known.argmax()]
        reading.note(f"The map origin is the first fix: {origin[0]:.8f}, {origin[1]:.8f}, {origin[2]:.3f} m")
    origin = real_field("geometry.origin_wgs84", origin, (1,), "[latitude, longitude, height]")
    if len(origin) != 3 or abs(origin[0]) > 90:
        raise refusal("geometry.origin_wgs84", "must be [latitude, longitude, height], with the latitude within 90")
    receivers = None if track.receivers is None else to_local(track.receivers, origin)
    places = to_local(track.places, origin)
    return replace(track, places=places, receivers=receivers, is_geodetic=False, origin_wgs84=origin)


def can_match(track: Track, rows: Rows) -> bool:
    has_times = track.times_s is not None and rows.times_s is not None
    return has_times or track.trace_numbers is not None or len(track.places) in (rows.stop_count, len(set(rows.stops)))


def at_rows(track: Track, rows: Rows, reading: Reading) -> Track:
    """A track with one fix for each row."""
    name, count, picked = shown(track.name), len(track.places), np.unique(rows.stops)
    has_times = track.times_s is not None and rows.times_s is not None
    if rows.times_are_chosen and has_times:
        return _in_time(track, rows, reading)
    if track.trace_numbers is not None and (
        count != rows.stop_count or np.diff(track.trace_numbers).max(initial=1) > 1
    ):
        reading.note(f"{name}: positions are interpolated between the traces that its fixes belong to")
        return _between(track, track.trace_numbers, rows.stops.astype(float), reading, "trace numbers")
    if count in (rows.stop_count, len(picked)):
        reading.note(f"{name}: its {count} positions are matched to the data by order")
        return _picked(track, rows.stops if count == rows.stop_count else np.searchsorted(picked, rows.stops))
    if has_times:
        return _in_time(track, rows, reading)
    if track.times_s is None:
        advice = "To interpolate, it needs a column of times (--column time=HEADING), each a number or with hh:mm:ss"
    else:
        advice = "To interpolate in time, give the rows' times: --row-interval SECONDS, or --var times_s=NAME"
    raise refusal(name, f"has {count:,} positions, but the data was measured at {rows.stop_count:,}. {advice}")


def _picked(track: Track, index: Array) -> Track:
    arrays = {name: getattr(track, name) for name in ("places", "receivers", "times_s", "attitudes")}
    picked: dict[str, Any] = {name: values[index] for name, values in arrays.items() if values is not None}
    return replace(
        track,
        **picked,
        leaves={leaf: values[index] for leaf, values in track.leaves.items()},
        gaps={row: track.gaps[at] for row, at in enumerate(index.tolist()) if at in track.gaps},
    )


def _in_time(track: Track, rows: Rows, reading: Reading) -> Track:
    assert track.times_s is not None and rows.times_s is not None
    name, offset = shown(track.name), reading.option("time_offset_s")
    known = track.times_s[np.isfinite(track.times_s) & np.isfinite(track.places).all(axis=1)]
    if len(known) < 2:
        raise refusal(name, "has fewer than two fixes with a time, so nothing can be interpolated")
    times = rows.times_s + (offset or 0.0) + np.nanmin(track.times_s) * rows.times_are_relative
    if min(known[0], times[0]) < 2 * _DAY_S and max(known[0], times[0]) > 1e8:  # one of the clocks has no date
        times = times + _DAY_S * np.round((known[0] - times[0]) / _DAY_S)
    if rows.times_are_relative and offset is None:
        reading.doubt(f"The radar is taken to have started at the first fix of {name}. If not, give --time-offset.")
    slack = float(np.median(np.abs(np.diff(known)))) / 2
    spans = [f"{each.min():.3f} to {each.max():.3f} s" for each in (times, known)]
    if times.min() < known.min() - slack or times.max() > known.max() + slack:
        advice = "Shift them with --time-offset SECONDS, or read fewer with --rows START:STOP"
        raise refusal(name, f"runs from {spans[1]}, but the rows were measured from {spans[0]}. {advice}")
    reading.note(f"{name}: positions are interpolated at the rows' times, {spans[0]} by its clock")
    return replace(_between(track, track.times_s, times, reading, "times"), times_s=times)


def _between(track: Track, keys: Array, wanted: Array, reading: Reading, things: str) -> Track:
    name = shown(track.name)
    parts = [each for each in (keys[:, None], track.places, track.receivers, track.attitudes) if each is not None]
    good = np.flatnonzero(np.isfinite(np.hstack(parts)).all(axis=1))
    if (np.diff(keys[good]) < 0).any():
        at = good[1 + (np.diff(keys[good]) < 0).argmax()]
        raise refusal(name, f"its {things} run backwards at fix {at + 1}: were two logs joined?")
    good = good[np.diff(keys[good], prepend=-np.inf) > 0]
    if len(good) < 2:
        raise refusal(name, f"has fewer than two valid fixes at different {things}, so nothing can be interpolated")
    known, steps = keys[good], np.diff(keys[good])
    below = np.clip(np.searchsorted(known, wanted, "right") - 1, 0, len(good) - 2)
    share = (wanted - known[below]) / steps[below]
    if len(outside := np.flatnonzero((share < -0.5) | (share > 1.5))):
        reading.doubt(f"{name} does not reach rows {listed(outside)}, whose positions are extrapolated.")
    if len(in_gaps := np.flatnonzero((steps[below] > _LONG_GAP * np.median(steps)) & (share % 1 != 0))):
        reading.doubt(f"{name} has long gaps at rows {listed(in_gaps)}, whose positions are put on a straight line.")

    def linear(values: Array) -> Array:
        return values[good[below]] + share[:, None] * (values[good[below + 1]] - values[good[below]])

    return replace(
        _picked(track, good[below + (share > 0.5)]),
        places=linear(track.places),
        receivers=None if track.receivers is None else linear(track.receivers),
        times_s=None if track.times_s is None else linear(track.times_s[:, None])[:, 0],
        attitudes=None if track.attitudes is None else attitude.interpolated(track.attitudes[good], known, wanted),
    )
