"""SEG-Y, revisions 0 to 2 of the Society of Exploration Geophysicists' standard, through segyio.

Its fields of time hold whole microseconds and milliseconds, too coarse for a radar. Ground-penetrating programs
therefore write picoseconds in the sample interval, and nanoseconds or picoseconds in the delay.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.radars.ground_line import Traces, line_recording
from autofocus_solver.formats.reading import Reading, only_file, optional_library, translating
from autofocus_solver.formats.recording import Line, Recording
from autofocus_solver.formats.tracks.lines import steady_path
from autofocus_solver.formats.tracks.paths import distances
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.map_frame import to_local

_SAMPLE_FORMATS = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
_FASTEST_SOUND = 2e4  # metres a second
_ARC_SECONDS, _DEGREES, _DMS = 2, 3, 4  # codes of the coordinates' unit
_FARTHEST_M, _HIGHEST_M = 1e8, 1e5  # of any map grid, with its zone's number in front
_DEAD, _FEET = 2, 2


def read_segy(paths: list[Path], reading: Reading) -> Recording:
    path = only_file(paths)
    segyio = optional_library("segyio", "segy", "reading SEG-Y")
    with path.open("rb") as raw:
        head = raw.read(3600)
    order = next((each for each in ("big", "little") if int.from_bytes(head[3224:3226], each) in _SAMPLE_FORMATS), None)
    if order is None:
        raise refusal(shown(path.name), "is not a SEG-Y file, or its samples are of an unknown type")
    with translating(path, "a SEG-Y file"), segyio.open(str(path), ignore_geometry=True, endian=order) as file:
        count, field = file.tracecount, segyio.TraceField
        rows = reading.pick_rows(path.name, count, "traces", samples=len(file.samples))
        picked = slice(rows.start, rows.stop, rows.step)
        names = [name for name in vars(field) if name.startswith(("Source", "Group", "CDP_", "Receiver"))]
        names += ["ElevationScalar", "CoordinateUnits", "offset", "DelayRecordingTime", "ScalarTraceHeader"]
        names += ["TraceIdentificationCode", "TRACE_SAMPLE_INTERVAL", "TraceNumber"]
        heads = {name: file.attributes(getattr(field, name))[picked].astype(float) for name in names}
        start = 3600 + 3200 * file.ext_headers
        samples = np.atleast_2d(file.trace.raw[picked])
        interval = (file.bin[segyio.BinField.Interval] or heads["TRACE_SAMPLE_INTERVAL"][0]) % 2**16
        metres = 0.3048 if file.bin[segyio.BinField.MeasurementSystem] == _FEET else 1.0

    speed = reading.leaves.get("wave_speed")
    is_sound = isinstance(speed, int | float) and speed < _FASTEST_SOUND
    exact_us = np.frombuffer(head, ">f8" if order == "big" else "<f8", 1, 3272).item() if head[3500] >= 2 else 0.0
    interval_s = exact_us * 1e-6 if exact_us > 0 else interval * (1e-6 if is_sound else 1e-12)
    if not exact_us > 0 and "sample_rate_hz" not in reading.leaves:
        unit = "microseconds" if is_sound else "picoseconds"
        reading.note(f"{shown(path.name)}: the sample interval, {interval:g}, is taken as {unit}")
    zero = _time_zero(path, heads, interval_s * samples.shape[1], is_sound, reading)
    _tell_of_channels(path, heads["TraceNumber"], count, reading)
    line = _zond_line(path, start, count, order, rows, reading) if _may_be_floats(heads) else None
    line = line or _line(path, heads, metres, rows, reading)
    recording = line_recording(Traces(path, samples, rows, count, interval_s, line, zero), reading)
    dead = np.flatnonzero(heads["TraceIdentificationCode"] == _DEAD)
    return replace(recording, leaves=recording.leaves | {"missing_rows": dead if len(dead) else None})


def _scaled(values: Array, scalars: Array) -> Array:
    """A negative scalar divides."""
    return values * np.where(scalars > 0, scalars, 1) / np.where(scalars < 0, -scalars, 1)


def _time_zero(path: Path, heads: dict[str, Array], window_s: float, is_sound: bool, reading: Reading) -> float | None:
    delays = _scaled(heads["DelayRecordingTime"], heads["ScalarTraceHeader"])
    if np.ptp(delays):
        raise refusal(shown(path.name), "its traces start at different times: read a part with --rows START:STOP")
    if is_sound or not delays[0]:
        return -delays[0] * 1e-3 if is_sound else None
    unit, size = ("nano", 1e-9) if abs(delays[0]) * 1e-9 < window_s else ("pico", 1e-12)
    if "start_time_s" not in reading.leaves:
        reading.doubt(
            f"The recording delay, {delays[0]:g}, is taken as {unit}seconds. If not, give --set start_time_s=SECONDS."
        )
    return float(-delays[0] * size)


def _tell_of_channels(path: Path, numbers: Array, count: int, reading: Reading) -> None:
    channels = len(np.unique(numbers))
    if 1 < channels <= len(numbers) / 2 and np.array_equal(numbers[channels:], numbers[:-channels]):
        reading.doubt(
            f"{shown(path.name)} holds {channels} channels in turn, which are read as one line. For the first alone, "
            f"give --rows 0:{count}:{channels}."
        )


def _may_be_floats(heads: dict[str, Array]) -> bool:
    """The bits of any float from 0.001 up make an integer of this size."""
    return bool(np.abs(heads["SourceY"]).max() > 9e8)


def _zond_line(path: Path, start: int, count: int, order: str, rows: range, reading: Reading) -> Line | None:
    """Zond radars write ddmm.mmmm as floats in the source's fields, and again as doubles in bytes 183 to 198."""
    mark = ">" if order == "big" else "<"
    layout: Any = {"names": ["height", "coarse", "fine"], "formats": [f"{mark}f4", f"{mark}2f4", f"{mark}2f8"]}
    layout |= {"offsets": [40, 72, 182], "itemsize": (path.stat().st_size - start) // count}
    heads = np.memmap(path, np.dtype(layout), "r", start, count)[rows.start : rows.stop : rows.step]
    with np.errstate(all="ignore"):
        fine, heights = np.array(heads["fine"], float), np.array(heads["height"], float)
        if not (np.allclose(heads["coarse"], fine, 1e-6, 0) and (np.abs(fine) <= (18000, 9000)).all()):
            return None
    if not fine.any(axis=1).all():
        return Line(None, lack="some of its traces have no GPS fix")
    reading.note(f"{shown(path.name)}: its coordinates are read as Zond's, and heights count from the first fix")
    places = _from_degrees(np.trunc(fine / 100) + np.fmod(fine, 100) / 60)
    along = distances(steady_path(places, np.array(rows, float), shown(path.name), reading))
    return Line(along if along[-1] else None, heights - heights[0] if (np.abs(heights) < _HIGHEST_M).all() else None)


def _from_degrees(places: Array, origin: Array | None = None) -> Array:
    """Longitudes and latitudes as metres east and north of the first."""
    level = np.pad(np.vstack([places[0] if origin is None else origin, places])[:, ::-1], ((0, 0), (0, 1)))
    return to_local(level[1:], level[0])[:, :2]


def _line(path: Path, heads: dict[str, Any], metres: float, rows: range, reading: Reading) -> Line:
    name, scalars, unit = shown(path.name), heads["SourceGroupScalar"][:, None], int(heads["CoordinateUnits"][0])
    ends = [
        _scaled(np.column_stack([heads[f"{end}X"], heads[f"{end}Y"]]), scalars) for end in ("Source", "Group", "CDP_")
    ]
    is_given = [bool(end.any()) for end in ends]
    if not any(is_given):
        return Line(None, separation_m=np.abs(heads["offset"]) * metres, lack="its traces have no coordinates")
    ends = ends[:2] if all(is_given[:2]) else [ends[is_given.index(True)]] * 2
    resolution = float(_scaled(np.ones(1), scalars[0])[0])
    if unit == _DMS:
        ends = [np.trunc(end / 1e4) * 3600 + np.trunc(np.fmod(end, 1e4) / 100) * 60 + np.fmod(end, 100) for end in ends]
    per_degree = {_ARC_SECONDS: 3600, _DMS: 3600, _DEGREES: 1}.get(unit)
    most = np.multiply((360, 90), per_degree) if per_degree else _FARTHEST_M
    if unit not in range(5) or (np.abs(ends) > most).any():
        return Line(None, lack="its coordinates are no place on Earth as SEG-Y's integers, and may be floats")
    if per_degree:
        if not ends[0].any(axis=1).all():
            return Line(None, lack="some of its traces have no GPS fix")
        ends = [_from_degrees(end / per_degree, ends[0][0] / per_degree) for end in ends]
        resolution = resolution * 111e3 / per_degree
    else:
        ends, resolution = [end * metres for end in ends], resolution * metres
    middle, apart = (ends[0] + ends[1]) / 2, ends[1] - ends[0]
    if not np.ptp(middle, axis=0).any() and len(middle) > 1:
        return Line(None, lack="all its traces have the same coordinates")
    is_along_x = not np.ptp(middle[:, 1]) and not per_degree  # such a line keeps its own coordinates
    if not (is_along_x and np.ptp(apart[:, 0]) > 2 * resolution):  # a gather's midpoints follow no path
        middle = steady_path(middle, np.array(rows, float), name, reading, resolution)
    if is_along_x:
        along, separation = middle[:, 0], apart[:, 0] if apart[:, 0].any() else np.abs(apart[:, 1])
    else:
        along = distances(middle)
        separation = np.linalg.norm(apart, axis=1) * np.where(apart @ (middle[-1] - middle[0]) < 0, -1, 1)
    heights = [heads[field] for field in ("SourceSurfaceElevation", "ReceiverGroupElevation") if heads[field].any()]
    level = _scaled(np.mean(heights, axis=0), heads["ElevationScalar"]) * metres if heights else None
    if level is not None and np.abs(level).max() > _HIGHEST_M:
        reading.doubt(f"{name}: its elevations reach {np.abs(level).max():.3g} m, so they are not used.")
        level = None
    if not apart.any() and heads["offset"].any():
        reading.leave(f"{name}: its offset of {heads['offset'][0]:g} is not used, since source and group coincide.")
    return Line(along, level, separation)
