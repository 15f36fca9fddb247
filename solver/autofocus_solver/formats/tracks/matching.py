"""Which fix of a track belongs to which row: by order, by trace number, or in time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Track
from autofocus_solver.formats.tracks import attitude, clocks, paths
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.map_frame import to_local
from autofocus_solver.schema.values import real_field

_LONG_GAP = 5  # times the usual interval between fixes


@dataclass(frozen=True)
class Rows:
    """What is known of the M rows that need a position."""

    stops: Array  # [M] the file's pulse, trace or frame that each comes from
    stop_count: int  # in the whole file
    times_s: Array | None
    times_are_relative: bool  # they count from the track's first fix, and not by its clock
    times_are_chosen: bool  # the user gave them, or an offset for them


def in_metres(track: Track, origin: Any, reading: Reading) -> Track:
    """In a level frame with z up. For a geodetic track that is east, north and up at `origin`, if the job has one."""
    name, places = shown(track.name), track.places
    if track.is_geodetic:  # loggers write zeros until they have a fix
        places = np.where(
            places[:, :2].any(axis=1, keepdims=True) | (np.abs(places[:, :2]) < 1e-2).all(), places, np.nan
        )
    if not (is_known := np.asarray(np.isfinite(places).all(axis=1))).any():
        raise refusal(name, "holds no valid position")
    if not track.is_geodetic:
        if np.abs(places[is_known]).max() > 1e12:
            raise refusal(name, "holds a position that is over 1e12 m away")
        if reading.option("up") != "y":
            return track
        if places.shape[1] != 3:
            raise refusal(name, "has only two coordinates, so --up y has no meaning")
        reading.note(f"{name}: x, y and z are its X, -Z and Y")
        ends: list[Any] = [None if end is None else end[:, [0, 2, 1]] * (1, -1, 1) for end in (places, track.receivers)]
        turned = None if track.attitudes is None else attitude.reframed(track.attitudes, attitude.Y_UP_TO_Z_UP)
        return replace(track, places=ends[0], receivers=ends[1], attitudes=turned)
    if any((np.abs(end) > (90, 360, 1e8)).any() for end in (places, track.receivers) if end is not None):
        raise refusal(name, "holds a latitude beyond 90 degrees, or a longitude or height beyond reason")
    if origin is None:
        is_own = track.origin_wgs84 is not None
        origin, source = (track.origin_wgs84, f"that of {name}") if is_own else (places[is_known][0], "the first fix")
        reading.note(f"The map origin is {source}: {origin[0]:.8f}, {origin[1]:.8f}, {origin[2]:.3f} m")
    origin = real_field("geometry.origin_wgs84", origin, (1,), "[latitude, longitude, height]")
    if len(origin) != 3 or abs(origin[0]) > 90:
        raise refusal("geometry.origin_wgs84", "must be [latitude, longitude, height], with the latitude within 90")
    receivers = None if track.receivers is None else to_local(track.receivers, origin)
    track = replace(track, places=to_local(places, origin), receivers=receivers, is_geodetic=False, origin_wgs84=origin)
    return _without_stale_fixes(track, is_known, reading)


def _without_stale_fixes(track: Track, is_known: Array, reading: Reading) -> Track:
    """A logger that is faster than its receiver repeats the last fix."""
    if track.listing or track.receivers is not None or (keys := ascending_keys(track, is_known)) is None:
        return track
    if reading.options.distance == "traces" or (fresh := paths.freshened(track.places[is_known], keys)) is None:
        return track
    reading.doubt(f"{shown(track.name)}: most fixes repeat the one before, so the track is drawn between its changes.")
    places = track.places.copy()
    places[is_known] = fresh
    return replace(track, places=places)


def ascending_keys(track: Track, is_known: Array) -> Array | None:
    """The known fixes' trace numbers or times, if each is later than the last."""
    choices = [keys[is_known] for keys in (track.trace_numbers, track.times_s) if keys is not None]
    return next((keys for keys in choices if (np.abs(keys) < 1e15).all() and (np.diff(keys) > 1e-9).all()), None)


def can_match(track: Track, rows: Rows) -> bool:
    has_times = track.times_s is not None and rows.times_s is not None
    return has_times or track.trace_numbers is not None or len(track.places) in (rows.stop_count, len(set(rows.stops)))


def at_rows(track: Track, rows: Rows, reading: Reading) -> Track:
    """A track with one fix for each row."""
    name, count, picked = shown(track.name), len(track.places), np.unique(rows.stops)
    has_times = track.times_s is not None and rows.times_s is not None
    if rows.times_are_chosen and has_times:
        return _in_time(track, rows, reading)
    steps = np.ones(0) if track.trace_numbers is None else np.diff(track.trace_numbers)
    if track.trace_numbers is not None and (count != rows.stop_count or ((steps != 1).any() and steps.all())):
        reading.note(f"{name}: positions are interpolated between the traces that its fixes belong to")
        return _between(track, track.trace_numbers, rows.stops.astype(float), reading, "trace numbers")
    if count in (rows.stop_count, len(picked)):
        reading.note(f"{name}: its {count} positions are matched to the data by order")
        index = rows.stops if count == rows.stop_count else np.searchsorted(picked, rows.stops)
        lost = np.flatnonzero(np.isnan(track.places[index]).any(axis=1))
        if track.gaps or not len(lost):  # a table's rows need not follow a path, as a log's do
            return _picked(track, index)
        reading.doubt(
            f"{name} has no measured fix for rows {listed(lost)}, whose positions are put on a straight line."
        )
        return _between(track, np.arange(count, dtype=float), index.astype(float), reading, "places in the log")
    if has_times:
        return _in_time(track, rows, reading)
    if track.name == "the raster":
        advice = "NX times NY must be that number"
    elif track.times_s is None:
        advice = (
            "To interpolate, it needs a column of times (--column time=HEADING), each a number or with hh:mm:ss, "
            "or of trace numbers (--column trace=HEADING)"
        )
    else:
        advice = "To interpolate in time, give the rows' times: --row-interval SECONDS, or --var times_s=NAME"
    raise refusal(name, f"has {count:,} positions, but the data was measured at {rows.stop_count:,}. {advice}")


def _picked(track: Track, index: Array) -> Track:
    arrays = {
        name: getattr(track, name) for name in ("places", "receivers", "times_s", "attitudes", "bounds_m", "grades")
    }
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
    times = rows.times_s + (offset or 0.0)
    times = times + known.min() if rows.times_are_relative else clocks.on_the_clock_of(track, known, times, reading)
    clocks.require_seconds(track, known, times)
    if rows.times_are_relative and offset is None:
        reading.doubt(f"The radar is taken to have started at the first fix of {name}. If not, give --time-offset.")
    slack = float(np.median(np.abs(np.diff(known)))) / 2
    spans = [f"{each.min():.3f} to {each.max():.3f} s" for each in (times, known)]
    if times.min() < known.min() - slack or times.max() > known.max() + slack:
        advice = "Shift them with --time-offset SECONDS, or read fewer with --rows START:STOP"
        raise refusal(name, f"runs from {spans[1]}, but the rows were measured from {spans[0]}. {advice}")
    reading.note(f"{name}: positions are interpolated at the rows' times, {spans[0]} by its clock")
    return _between(track, track.times_s, times, reading, "times")


def _between(track: Track, keys: Array, wanted: Array, reading: Reading, things: str) -> Track:
    good = _in_order(track, keys, reading, things)
    name, known, steps = shown(track.name), keys[good], np.diff(keys[good])
    below = np.clip(np.searchsorted(known, wanted, "right") - 1, 0, len(good) - 2)
    share, before, after = (wanted - known[below]) / steps[below], good[below], good[below + 1]
    if (is_outside := (share < -0.5) | (share > 1.5)).any():
        reading.doubt(
            f"{name} does not reach rows {listed(np.flatnonzero(is_outside))}, whose positions are extrapolated."
        )
    is_in_gap = (steps[below] > _LONG_GAP * np.median(steps)) & (share % 1 != 0)
    if len(in_gaps := np.flatnonzero(is_in_gap)):
        reading.doubt(f"{name} has long gaps at rows {listed(in_gaps)}, whose positions are put on a straight line.")

    def linear(values: Array) -> Array:
        return values[before] + share[:, None] * (values[after] - values[before])

    nearest, places = np.where(share > 0.5, after, before), linear(track.places)
    found = _picked(track, nearest)
    if track.bounds_m is not None:  # a row is as good as the worse of its fixes, and worse where some were lost
        is_first_worse = (track.bounds_m[before] > track.bounds_m[after]) & (share < 1 - 1e-6)
        worse = _picked(track, np.where(is_first_worse | (np.abs(share) < 1e-6), before, after))
        lost = np.cumsum(np.isnan(track.places).any(axis=1))
        is_bridged = is_outside | is_in_gap | (lost[before] != lost[after])
        stray = is_bridged * np.linalg.norm(places - found.places, axis=1) / 2
        found = replace(found, bounds_m=worse.bounds_m + stray, grades=worse.grades)
    return replace(
        found,
        places=places,
        receivers=None if track.receivers is None else linear(track.receivers),
        attitudes=None if track.attitudes is None else attitude.interpolated(track.attitudes[good], known, wanted),
    )


def _in_order(track: Track, keys: Array, reading: Reading, things: str) -> Array:
    """The whole fixes, each with a later key than the last."""
    name = shown(track.name)
    parts = [each for each in (keys[:, None], track.places, track.receivers, track.attitudes) if each is not None]
    good = np.flatnonzero(np.isfinite(np.hstack(parts)).all(axis=1))
    if (np.diff(keys[good]) < 0).all():  # newest first, as a filter that ran backwards writes them
        good = good[::-1]
    if (steps := np.diff(keys[good])).min(initial=0) < 0:
        raise refusal(
            name, f"its {things} run backwards at fix {good[1 + (steps < 0).argmax()] + 1}: were two logs joined?"
        )
    if len(twins := good[1:][(steps == 0) & np.diff(track.places[good], axis=0).any(axis=1)]):
        reading.doubt(
            f"{name}: fixes {listed(twins + 1)} repeat the {things} of others at another place, and are left out. "
            "Does it hold two bodies, or is its clock too coarse?"
        )
    good = good[np.diff(keys[good], prepend=-np.inf) > 0]
    if len(good) < 2:
        raise refusal(name, f"has fewer than two valid fixes at different {things}, so nothing can be interpolated")
    return good
