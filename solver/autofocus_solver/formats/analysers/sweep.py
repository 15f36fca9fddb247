"""One position's measurement, as a network analyser or an oscilloscope saves it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from autofocus_solver.errors import JobError, listed, refusal, shown
from autofocus_solver.formats.text import line_refusal
from autofocus_solver.runtime.arrays import Array

MAGNITUDE_ONLY = "holds magnitudes only, and focusing needs phase: export real and imaginary parts, or dB and angle"
CHOOSE_SWEEP = "choose one with --sweep 1 or --sweep 2, or average them with --sweep mean"
_WRAPPED_RADIANS = np.pi * 1.005


@dataclass(frozen=True)
class Trace:
    """One file can look odd by chance, so `ambiguity` and `oddity` count only where all files of a scan have them."""

    axis: Array  # [F] hertz, or seconds, in the file's order
    values: Array  # [F]
    lines: list[int]  # where each stands in the file
    source: str  # how it was read, which must be the same in all files
    ambiguity: JobError | None = None
    oddity: str | None = None
    is_decibel_guess: bool | None = None  # for a magnitude with no unit: what it was taken for

    def part(self, rows: slice) -> "Trace":
        return replace(self, axis=self.axis[rows], values=self.values[rows], lines=self.lines[rows])


@dataclass(frozen=True)
class Sweep:
    path: Path
    traces: dict[str, Callable[[], Trace]]  # by name: S11, S21, ... Each is read only if it is asked for
    repeated_headers: list[int]  # their lines
    in_time: bool = False
    idle_columns: tuple[str, ...] = ()  # that hold numbers, and belong to no trace
    is_block_chosen: bool = False  # `--sweep` has been spent on choosing among the file's blocks

    def name_of(self, parameter: str | None, usual: str | None = None) -> str:
        """The trace asked for; failing that, the only one with data, or the `usual` one."""
        listing = listed((trace or "an unnamed trace" for trace in self.traces), 16)
        if parameter is None:
            filled = [name for name in self.traces if len(self.traces) == 1 or self._holds_data(name)]
            filled = filled or list(self.traces)[:1]
            if len(filled) == 1 or usual in filled:
                return filled[0] if len(filled) == 1 else str(usual)
            raise refusal(shown(self.path.name), f"holds {listing}: choose the parameter to image (--parameter)")
        wanted = parameter.casefold()
        found = [name for name in self.traces if name.casefold() == wanted or list(self.traces) == [""]]
        found = found or [name for name in self.traces if wanted in name.casefold().split("_")]
        if len(found) != 1:
            raise refusal(
                shown(self.path.name), f"has no {'one ' * bool(found)}parameter {shown(parameter)}, only {listing}"
            )
        return found[0]

    def _holds_data(self, name: str) -> bool:
        try:
            return bool(self.traces[name]().values.any())
        except JobError:
            return True

    def trace(self, name: str, sweep: str | None = None) -> Trace:
        """`sweep` chooses among several that follow each other."""
        file = shown(self.path.name)
        trace = self._one_sweep(self.traces[name](), None if self.is_block_chosen else sweep)
        if not (finite := np.isfinite(trace.values)).all():
            raise refusal(file, f"line {trace.lines[finite.argmin()]}: {shown(name)} is not a finite number")
        if not (usable := np.isfinite(trace.axis) & ((trace.axis >= 0) | self.in_time)).all():
            raise refusal(file, f"line {trace.lines[usable.argmin()]}: the frequency is negative or not a number")
        if not trace.values.any():
            raise refusal(file, f"{shown(name or 'the trace')} is all zero")
        if not self.in_time and not trace.values.imag.any():
            raise refusal(file, f"{shown(name)} {MAGNITUDE_ONLY}".strip())
        return trace

    def _one_sweep(self, trace: Trace, sweep: str | None) -> Trace:
        """A sweep that starts again is a repeat to be averaged, unless a header or its level says that it is not."""
        is_start = (trace.axis == trace.axis[0]) & (np.diff(trace.axis, prepend=np.nan) != 0)
        starts = [*(np.flatnonzero(is_start[:-1]).tolist() or [0]), len(trace.axis)]
        parts = [trace.part(slice(*ends)) for ends in pairwise(starts)]
        if sweep not in (None, "mean"):
            if sweep not in [str(number + 1) for number in range(len(parts))]:
                raise refusal(
                    shown(self.path.name), f"holds {len(parts)} sweep(s), so --sweep must be 1 to that, or mean"
                )
            return parts[int(sweep or 0) - 1]
        if sweep is None and len(parts) > 1:
            for header in self.repeated_headers:
                if any(one.lines[-1] < header < next_.lines[0] for one, next_ in pairwise(parts)):
                    raise line_refusal(self.path, header, f"a second sweep follows the first: {CHOOSE_SWEEP}")
            with np.errstate(all="ignore"):
                levels = [np.abs(part.values).mean() for part in parts]
            if self.in_time or max(levels) > 1.5 * min(levels):
                cause = f"a second sweep follows the first, and is no repeat of it: {CHOOSE_SWEEP}"
                return replace(trace, ambiguity=line_refusal(self.path, parts[1].lines[0], cause))
        return trace


def oddity_of(notation: str, first: Array, second: Array) -> str | None:
    """What the two parts of a trace seem to be, where that contradicts their notation: ri, ma, db, ma-rad or db-rad."""
    largest = np.abs(second).max()
    if len(first) < 4 or not np.isfinite(largest):
        return None
    is_angle = 90 < largest <= 360 and np.abs(np.diff(second)).max() > 90
    if notation == "ri":
        if is_angle and largest <= 180.001 and (first < 0).all():
            return "db"
        return "ma" if is_angle and largest <= 180.001 and (first >= 0).all() and first.max() < 10 else None
    if notation.endswith("rad"):
        return notation[:2] if is_angle else None
    if notation == "db" and max(largest, np.abs(first).max()) <= 1.05 and first.min() < 0 < first.max():
        return "ri"
    return (
        f"{notation}-rad"
        if 0 < largest <= _WRAPPED_RADIANS or (second.min() >= 0 and 0 < largest <= 2 * np.pi)
        else None
    )


NOTATIONS = {
    "ri": "real and imaginary parts",
    "ma": "magnitude and degrees",
    "db": "dB and degrees",
    "ma-rad": "magnitude and radians",
    "db-rad": "dB and radians",
}


def decoded(notation: str, first: Array, second: Array) -> Array:
    with np.errstate(all="ignore"):
        if notation == "ri":
            return np.asarray(first + 1j * second)
        size = 10 ** (first / 20) if notation.startswith("db") else first
        return np.asarray(size * np.exp(1j * (second if notation.endswith("rad") else np.radians(second))))


def noted_trace(axis: Array, first: Array, second: Array, lines: list[int], stated: str, chosen: str | None) -> Trace:
    """A trace whose file states one notation, unless the user has chosen another."""
    notation, seeming = chosen or stated, None if chosen else oddity_of(stated, first, second)
    oddity = seeming and (
        f"The files say that they hold {NOTATIONS[stated]}, but the numbers look like {NOTATIONS[seeming]}. "
        f"If so, give --notation {seeming}."
    )
    return Trace(axis, decoded(notation, first, second), lines, NOTATIONS[notation], oddity=oddity)
