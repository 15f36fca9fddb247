"""One position's measurement, as a network analyser saves it."""

from bisect import bisect
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autofocus_solver.errors import listed, refusal, shown
from autofocus_solver.formats.text import line_refusal
from autofocus_solver.runtime.arrays import Array

HERTZ_PER = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
MAGNITUDE_ONLY = "holds magnitudes only, and focusing needs phase: export real and imaginary parts, or dB and angle"


@dataclass(frozen=True)
class Sweep:
    path: Path
    frequencies_hz: Array  # [F], in the file's order
    traces: dict[str, Array]  # [F] complex, by name: S11, S21, ...
    lines: list[int]  # where each frequency stands in the file

    def refuse_restarts(self, repeated_headers: list[int]) -> None:
        """A sweep that starts again under its header is another trace or position, not repeats to be averaged."""
        for line in repeated_headers:
            after = bisect(self.lines, line)
            if 0 < after < len(self.lines) and self.frequencies_hz[after] == self.frequencies_hz[0]:
                raise line_refusal(self.path, line, "a second sweep follows the first: save each in a file of its own")

    def trace(self, parameter: str | None, usual: str | None = None) -> tuple[str, Array]:
        """The name and values of the trace asked for; failing that, of the only one with data, or the `usual` one."""
        name = shown(self.path.name)
        names = {trace.casefold(): trace for trace in self.traces}
        listing = listed((trace or "an unnamed trace" for trace in self.traces), 16)
        if parameter is None:
            filled = [trace for trace, values in self.traces.items() if values.any()] or list(self.traces)[:1]
            parameter = filled[0] if len(filled) == 1 else usual if usual in filled else None
        if parameter is None:
            raise refusal(name, f"holds {listing}: choose the parameter to image (--parameter)")
        if parameter.casefold() not in names and list(names) != [""]:
            raise refusal(name, f"has no parameter {shown(parameter)}, only {listing}")
        chosen = names.get(parameter.casefold(), "")
        values = self.traces[chosen]
        if not (finite := np.isfinite(values)).all():
            raise refusal(name, f"line {self.lines[finite.argmin()]}: {shown(chosen)} is not a finite number")
        if not values.any():
            raise refusal(name, f"{shown(chosen or 'the trace')} is all zero")
        if not values.imag.any():
            raise refusal(name, f"{shown(chosen)} {MAGNITUDE_ONLY}".strip())
        return chosen, values
