"""What was understood of a job, and what looks wrong with it before it is solved."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from autofocus_solver.pipeline.cost import estimate
from autofocus_solver.pipeline.job import Job
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.antennas import error_model
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.warnings import job_warnings


class JobReport(BaseModel):
    """What `check` found. `str()` gives it as lines to read."""

    model_config = ConfigDict(frozen=True)

    method: str
    rows: int
    missing_rows: list[int]
    unknown_positions: int  # rows, or with `per_antenna` antennas, that may move
    monostatic: bool
    frequencies: int  # distinct
    start_hz: float
    stop_hz: float
    evenly_spaced: bool
    pulse_known: bool
    wavelength_m: float
    range_resolution_m: float
    resolution_m: list[float | None]  # along x, y (and z) at the region's centre; None where nothing resolves
    unambiguous_range_m: float
    region_range_m: tuple[float, float]  # nearest and farthest, one way
    pixels: list[int]  # along x, y (and z)
    pixel_m: float
    max_position_error_m: float
    preprocess: list[str]
    memory_bytes: float
    work_s: float  # on one core
    warnings: list[str]

    def lines(self) -> list[tuple[str, str]]:
        """The figures as (heading, text), without the warnings."""
        missing = f", {len(self.missing_rows)} missing" if self.missing_rows else ""
        spacing = "evenly" if self.evenly_spaced else "unevenly"
        cells = " x ".join(_si(cell, "m") if cell else "none" for cell in self.resolution_m)
        error = (
            f"{_si(self.max_position_error_m, 'm')} ({self.max_position_error_m / self.wavelength_m:.2g} wavelengths)"
        )
        return [
            ("Rows", f"{self.rows}, {'monostatic' if self.monostatic else 'bistatic'}{missing}"),
            ("Band", f"{_si(self.start_hz, 'Hz')} to {_si(self.stop_hz, 'Hz')}, {self.frequencies} {spacing} spaced"),
            ("Pulse", "given" if self.pulse_known else "unknown"),
            ("Centre wavelength", _si(self.wavelength_m, "m")),
            ("Resolution", f"{_si(self.range_resolution_m, 'm')} in range; {cells} at the region's centre"),
            ("Unambiguous range", _si(self.unambiguous_range_m, "m")),
            ("Range to the region", " to ".join(_si(end, "m") for end in self.region_range_m)),
            ("Grid", f"{' x '.join(map(str, self.pixels))} pixels of {_si(self.pixel_m, 'm')}"),
            ("Position errors", f"{self.unknown_positions} unknown, up to {error}"),
            ("Preprocessing", ", ".join(self.preprocess) or "none"),
            ("Method", self.method),
            ("Estimated memory", _si(self.memory_bytes, "B", 2)),
            ("Estimated time", f"{float(f'{self.work_s:.1g}'):g} s on one core"),
        ]

    def __str__(self) -> str:
        lines = [*self.lines(), *(("Warning", warning) for warning in self.warnings)]
        return "\n".join(f"{heading:<21}{text}" for heading, text in lines)


def _si(value: float, unit: str, digits: int = 4) -> str:
    power = int(np.clip(np.floor(np.log10(value) / 3), -2, 4)) if value > 0 else 0
    return f"{float(f'{value / 1000**power:.{digits}g}'):g} {('µ', 'm', '', 'k', 'M', 'G', 'T')[power + 2]}{unit}"


def check(job: Job) -> JobReport:
    """The band, resolution, grid, estimated cost and warnings of a job, without solving it."""
    layout = Layout.of(job)
    stated, grid, cost = layout.stated, layout.grid, estimate(job, layout)
    steps = np.diff(stated.frequencies_hz)
    return JobReport(
        method=job.solver.method,
        rows=len(job.measurements),
        missing_rows=np.flatnonzero(~spectra.live_rows(job)).tolist(),
        unknown_positions=int(np.count_nonzero(error_model(job, layout).bounds_m)),
        monostatic=stated.is_monostatic,
        frequencies=len(stated.frequencies_hz),
        start_hz=stated.frequencies_hz[0],
        stop_hz=stated.frequencies_hz[-1],
        evenly_spaced=bool(np.ptp(steps) <= 1e-3 * steps.mean()),
        pulse_known=job.band.pulse is not None,
        wavelength_m=stated.wavelength_m,
        range_resolution_m=layout.range_resolution_m,
        resolution_m=[cell if np.isfinite(cell) else None for cell in layout.resolution_m.tolist()],
        unambiguous_range_m=layout.unambiguous_range_m,
        region_range_m=layout.region_range_m,
        pixels=list(grid.shape[::-1][: grid.dimensions]),
        pixel_m=grid.pixel_m,
        max_position_error_m=layout.largest_error_m,
        preprocess=list(job.preprocess.given()),
        memory_bytes=cost.memory_bytes,
        work_s=cost.work_s,
        warnings=job_warnings(job, layout),
    )
