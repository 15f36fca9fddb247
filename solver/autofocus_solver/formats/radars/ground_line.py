"""What all ground-penetrating formats share: time zero, the band and the wave speed, where a file leaves them open."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.reading import Reading, companion
from autofocus_solver.formats.recording import Line, Recording
from autofocus_solver.formats.text import read_text
from autofocus_solver.formats.tracks.offsets import channel_offsets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.geometry import LIGHT_SPEED

_USUAL_SPEED = 1e8  # metres a second: the 0.1 m/ns that the instruments start from
_BAND_FLOOR = 10 ** (-20 / 10)  # of the strongest frequency's power
_MOST_TRACES = 500  # for estimates


@dataclass(frozen=True)
class Traces:
    path: Path
    samples: Array  # [M, N]
    rows: range
    count: int  # in the file
    interval_s: float
    line: Line
    time_zero_s: float | None = None  # after the first sample
    wave_speed: float | None = None
    seconds_apart: float | None = None  # for a line that was recorded by time
    fixes_ending: str | None = None  # of the file beside it that may hold GPS fixes


class Header:
    """The `NAME = value` or `NAME: value` lines of the text file beside a line's samples."""

    def __init__(self, path: Path, ending: str) -> None:
        if (found := companion(path, ending)) is None:
            raise refusal(shown(path.name), f"needs its header, {shown(path.stem)}{ending}, in the same folder")
        self.name = shown(found.name)
        lines = (re.split("[=:]", line, maxsplit=1) for line in read_text(found).split("\n"))
        self.fields = {
            " ".join(parts[0].upper().strip('"').split()): parts[1].strip('" \t') for parts in lines if len(parts) == 2
        }

    def number(self, field: str, default: float | None = None, above: float = -math.inf) -> float:
        if field not in self.fields and default is not None:
            return default
        try:
            value = float(self.fields[field].replace(",", ".").replace("\u2212", "-"))
        except (KeyError, ValueError):
            value = math.nan
        if not above < value < 1e12 or value < -1e12:
            wanted = "a number" + f" above {above:g}" * (above > -math.inf)
            raise refusal(self.name, f'{field} must be {wanted}, not "{shown(self.fields.get(field, ""))}"')
        return value


def read_records(
    path: Path, offset: int, record: np.dtype, reading: Reading, stated: int | None = None
) -> tuple[Array, range, int]:
    """The records that `--rows` picks, which they are, and how many there are. `stated` is the header's count."""
    count, rest = divmod(max(path.stat().st_size - offset, 0), record.itemsize)
    if (rest or stated not in (None, count)) and count and reading.options.rows is None:
        lack = f"ends {rest} bytes into a trace" if rest else f"holds {count:,} traces, but its header says {stated:,}"
        cause = f"{lack}: it was cut short, or its header is wrong. To read the whole traces, give --rows 0:{count}"
        raise refusal(shown(path.name), cause)
    rows = reading.pick_rows(path.name, count, "traces", samples=record["samples"].shape[-1])
    return np.array(np.memmap(path, record, "r", offset, count)[rows.start : rows.stop : rows.step]), rows, count


def line_recording(traces: Traces, reading: Reading) -> Recording:
    given, name, samples = reading.leaves, shown(traces.path.name), traces.samples.astype(np.float32)
    if samples.shape[1] < 8 or not np.isfinite(samples).all() or np.abs(samples).max() > 1e25:
        raise refusal(name, "its traces have fewer than 8 samples, or samples that are not finite numbers")
    rate = given.get("sample_rate_hz")
    interval = 1 / rate if isinstance(rate, int | float) and 1e-30 < rate < 1e30 else traces.interval_s
    if not 1e-15 < interval < 1e3:
        raise refusal(name, f"its samples are {interval:g} s apart: give the rate with --set sample_rate_hz=HERTZ")
    reading.note(f"{name}: {len(samples)} traces of {samples.shape[1]} samples, {interval * 1e9:.6g} ns apart")
    leaves: dict[str, Any] = {"measurements": samples, "sample_rate_hz": 1 / interval}
    some = samples[:: 1 + len(samples) // _MOST_TRACES].astype(float)
    some -= np.median(some, axis=1, keepdims=True)
    if "start_time_s" not in given:
        leaves["start_time_s"] = -_time_zero(traces, some, interval, reading)
    if "frequencies_hz" not in given:
        leaves["start_hz"], leaves["stop_hz"] = _band(some, interval)
        if not given.keys() >= {"start_hz", "stop_hz"}:
            reading.note("The band is where the traces' spectrum is within 20 dB of its peak")
    if not given.keys() & {"wave_speed", "permittivity", "layer_speeds", "layer_permittivities"}:
        leaves["wave_speed"] = speed = traces.wave_speed or _USUAL_SPEED
        source = "what was set on the instrument" if traces.wave_speed else "a guess, since the file gives none"
        reading.doubt(
            f"The wave speed of {speed / 1e9:.3g} m/ns is {source}. Give the ground's with --set wave_speed=M_PER_S."
        )
    times = None if traces.seconds_apart is None else np.array(traces.rows) * traces.seconds_apart
    fixes = companion(traces.path, traces.fixes_ending) if traces.fixes_ending else None
    return Recording(leaves, traces.rows, traces.count, times, replace(traces.line, fixes=fixes))


def _time_zero(traces: Traces, some: Array, interval: float, reading: Reading) -> float:
    stated, direct = traces.time_zero_s, _direct_wave_s(traces, some, interval, reading)
    advice = "If that is wrong, give the first sample's time with --set start_time_s=SECONDS."
    if stated is not None and stated < 0 and direct is not None:
        # By SEG-Y's standard a positive delay starts the trace late, which would cut off the direct wave.
        finding = f"The header starts the traces {-stated * 1e9:.4g} ns after time zero, yet they show a direct wave"
        if abs(direct + stated) < -stated / 3:
            reading.doubt(f"{finding} about as long after their start. So that is taken as time zero. {advice}")
            return -stated
        reading.doubt(
            f"{finding}, which then comes {(direct - stated) * 1e9:.4g} ns late. The header is used. {advice}"
        )
    if stated is not None:
        reading.note(f"Time zero is {stated * 1e9:.4g} ns after the first sample, as the header says")
        return stated
    if direct is None:
        reading.doubt(f"The file gives no time zero and shows no direct wave, so the first sample is taken. {advice}")
        return 0.0
    finding = f"the direct wave's peak sets it, {direct * 1e9:.4g} ns after the first sample"
    reading.doubt(f"The file gives no time zero, so {finding}. {advice}")
    return direct


def _direct_wave_s(traces: Traces, some: Array, interval: float, reading: Reading) -> float | None:
    """When it left the transmitter, after the first sample."""
    envelope = _envelope(np.median(some, axis=0))  # what all traces share
    first = int((envelope >= envelope.max() / 2).argmax())
    peak = first + int(np.r_[np.diff(envelope[first:]) < 0, True].argmax())
    if envelope.max() <= np.median(_envelope(some).max(axis=1)) / 2 or peak > len(envelope) / 2:
        return None
    separation = np.median(np.abs(traces.line.separation_m))
    if reading.options.antennas and "transmitters" not in reading.leaves:
        separation = np.linalg.norm(np.diff(channel_offsets(None, False, reading)[:, 0], axis=0))
    return peak * interval - float(separation) / LIGHT_SPEED


def _envelope(traces: Array) -> Array:
    count = traces.shape[-1]
    return np.abs(np.fft.ifft(2 * np.fft.rfft(traces, 2 * count), 2 * count))[..., :count]


def _band(some: Array, interval: float) -> tuple[float, float]:
    """Around the spectrum's peak, short of the slow drift ("wow") at its lowest frequencies."""
    power = np.mean(np.abs(np.fft.rfft(some - some.mean(axis=1, keepdims=True))) ** 2, axis=0)
    width = 1 + 2 * (len(power) // 200)
    power = np.convolve(power, np.ones(width), "same")
    peak = int(np.argmax(power * np.arange(len(power))))  # the weight keeps the drift from winning
    is_weak = power < _BAND_FLOOR * power[peak]
    low = max(np.flatnonzero(is_weak[:peak]).max(initial=0) + 1, peak // 4, 1)
    high = min(peak + int(np.r_[is_weak[peak:], True].argmax()) - 1, 3 * peak, len(power) - 2)
    step = 1 / (interval * some.shape[1])
    low = min(low, len(power) - 3)
    return float(low * step), float(max(high, low + 1) * step)
