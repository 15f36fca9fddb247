"""SEG-Y, through segyio.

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
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.map_frame import to_local

_SAMPLE_FORMATS = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
_FASTEST_SOUND = 2e4  # metres a second
_DEGREES_PER = {2: 1 / 3600, 3: 1.0}  # by the code of the coordinates' unit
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
        names += ["TraceIdentificationCode", "TRACE_SAMPLE_INTERVAL"]
        heads = {name: file.attributes(getattr(field, name))[picked].astype(float) for name in names}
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
    recording = line_recording(
        Traces(path, samples, rows, count, interval_s, _line(path, heads, metres, reading), zero), reading
    )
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


def _line(path: Path, heads: dict[str, Any], metres: float, reading: Reading) -> Line:
    ends = [
        _scaled(np.column_stack([heads[f"{end}X"], heads[f"{end}Y"]]), heads["SourceGroupScalar"][:, None])
        for end in ("Source", "Group", "CDP_")
    ]
    is_given = [bool(end.any()) for end in ends]
    if not any(is_given):
        return Line(None, separation_m=np.abs(heads["offset"]) * metres)
    ends = ends[:2] if all(is_given[:2]) else [ends[is_given.index(True)]] * 2
    unit = int(heads["CoordinateUnits"][0])
    if unit in _DEGREES_PER:
        places = [np.pad(end[:, ::-1] * _DEGREES_PER[unit], ((0, 0), (0, 1))) for end in ends]
        if all(np.abs(each[:, 0]).max() <= 90 for each in places):
            ends = [to_local(each, places[0][0])[:, :2] / metres for each in places]
        else:
            unit = -1
    if unit not in (0, 1, *_DEGREES_PER):
        reading.doubt(f"{shown(path.name)}: its coordinates are in a form that is not read.")
        return Line(None)
    middle, apart = (ends[0] + ends[1]) / 2 * metres, (ends[1] - ends[0]) * metres
    if not np.ptp(middle, axis=0).any() and len(middle) > 1:
        return Line(None)
    if not np.ptp(middle[:, 1]) and unit in (0, 1):  # a line along x keeps its own coordinates
        along, separation = middle[:, 0], apart[:, 0] if apart[:, 0].any() else np.abs(apart[:, 1])
    else:
        along = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(middle, axis=0), axis=1))]
        separation = np.linalg.norm(apart, axis=1) * np.where(apart @ (middle[-1] - middle[0]) < 0, -1, 1)
    heights = [heads[name] for name in ("SourceSurfaceElevation", "ReceiverGroupElevation") if heads[name].any()]
    level = _scaled(np.mean(heights, axis=0), heads["ElevationScalar"]) * metres if heights else None
    if not apart.any() and heads["offset"].any():
        reading.leave(
            f"{shown(path.name)}: its offset of {heads['offset'][0]:g} is not used, since source and group coincide."
        )
    return Line(along, level, separation)
