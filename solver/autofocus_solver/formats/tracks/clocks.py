"""Times have a unit and a scale. A track keeps its own clock, and the rows' times are brought onto it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Track
from autofocus_solver.runtime.arrays import Array

DAY_S, WEEK_S = 86400, 7 * 86400
GPS_EPOCH_S = 315_964_800  # 6 January 1980 in Unix time
# The months at whose start UTC fell another second behind GPS time, by the IERS's list of leap seconds.
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS_S = np.array(_LEAP_MONTHS.split(), "datetime64[s]").astype(float)
_DATED_S = 1e8  # a larger count of seconds has an epoch
_CLOCK = re.compile(r"(.*[ T])?(\d\d?):([0-5]\d):([0-6]\d(?:[.,]\d+)?)\s*([ap]m)?\s*(?:Z|UTC|GMT)?", re.IGNORECASE)


def unix_s(moment: datetime) -> float:
    """One that names no zone is in UTC."""
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def from_text(cells: Sequence[str], epoch_s: float = 0.0) -> Array:
    """Dates and times, as seconds from `epoch_s`; or times of day. Anything else is a `ValueError`."""
    cells = [cell.replace("/", "-") for cell in cells]
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        with suppress(ValueError):
            return np.array([unix_s(datetime.fromisoformat(cell)) for cell in cells]) - epoch_s
    # 01/02/2024 has two readings, so such a date only tells when the day changes.
    dates, seconds = zip(*map(_date_and_time_of_day, cells), strict=True)
    days = np.cumsum([0, *(today != before for before, today in pairwise(dates))])
    return np.asarray(seconds + DAY_S * days) if any(dates) else np.unwrap(seconds, period=DAY_S)


def _date_and_time_of_day(cell: str) -> tuple[str, float]:
    if not (found := _CLOCK.fullmatch(cell)):
        raise ValueError(cell)
    date, hour, minute, second, half = found.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    return date, 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))


def from_bare_numbers(times: Array, subject: str, reading: Reading) -> Array:
    """Seconds, unless the numbers show that they count smaller units from an epoch, or are hhmmss."""
    known = times[np.isfinite(times)]
    for unit, size in (("milli", 1e3), ("micro", 1e6), ("nano", 1e9)) if len(known) else ():
        if 5e8 < np.median(known) / size < 5e9:
            reading.note(f"{subject} are too large for seconds, and are read as {unit}seconds")
            return times / size
    if len(known) > 2 and known.min() >= 0 and known.max() < 240_000 and (known % 100 < 60).all():
        seconds = times // 10_000 * 3600 + times // 100 % 100 * 60 + times % 100
        if np.diff(known).max() > 40 and (np.abs(np.diff(seconds[np.isfinite(times)])) < 10).all():
            reading.note(f"{subject} skip from 59 to 100, and are read as hhmmss")
            return seconds
    return times


def on_the_clock_of(track: Track, known: Array, times: Array, reading: Reading) -> Array:
    """The rows' `times`, which are by the clock of the fixes at `known`, or are Unix time."""
    name, clock, first = shown(track.name), track.clock, known.min()
    is_dated = times[0] > _DATED_S
    if is_dated and clock.start_unix_s is not None:
        reading.note(f"{name}: its clock started at the Unix time {clock.start_unix_s:.3f} s")
        return times - clock.start_unix_s
    if is_dated and clock.scale == "elapsed":
        advice = "Give them by its clock, or shift them with --time-offset SECONDS"
        raise refusal(name, f"counts from its own start and holds no date, but the rows have Unix times. {advice}")
    if is_dated and clock.scale == "gps" and abs(times[0] - GPS_EPOCH_S - first) < abs(times[0] - first):
        leaps = np.searchsorted(_LEAPS_S, times, "right")
        reading.note(f"{name} keeps GPS time, which is {leaps[0]} s ahead of the rows' Unix times, and is allowed for")
        times = times - GPS_EPOCH_S + leaps
    if clock.scale != "elapsed" and min(first, times[0]) < WEEK_S + DAY_S and max(first, times[0]) > _DATED_S:
        times = times + DAY_S * np.round((first - times[0]) / DAY_S)  # one of them counts within a day or a week
    return times


def require_seconds(track: Track, known: Array, times: Array) -> None:
    """Milliseconds that are taken for seconds make a track a thousand times as long as the scan that it covers."""
    step = np.median(np.abs(np.diff(known)))
    if not track.clock.unit_is_stated and step >= 2 and 0 < 900 * np.ptp(times) < np.ptp(known):
        finding = f"its times have no unit and are {step:g} apart, but all rows were measured in {np.ptp(times):.4g} s"
        raise refusal(shown(track.name), f"{finding}. Say which, as in --column time_ms=HEADING, time_us or time_s")
