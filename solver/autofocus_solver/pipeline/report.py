"""What was understood of a job, and what looks wrong with it before it is solved."""

from typing import Annotated

import numpy as np
from pydantic import WithJsonSchema

from autofocus_solver.pipeline.cost import estimate
from autofocus_solver.pipeline.display import Readable, with_prefix
from autofocus_solver.pipeline.job import Job
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.antennas import error_model
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.warnings import job_warnings

# Described as a plain list, since tools that read OpenAPI stumble over tuples.
Extent = Annotated[tuple[float, float], WithJsonSchema({"type": "array", "items": {"type": "number"}})]


class JobReport(Readable):
    """What `check` found. `str()` gives it as lines to read."""

    method: str
    rows: int
    missing_rows: list[int]
    unknown_positions: int  # rows, or with `per_antenna` antennas, that may move
    monostatic: bool
    frequencies: int  # distinct
    repeated_frequencies: int  # further columns, which are averaged with those
    start_hz: float
    stop_hz: float
    evenly_spaced: bool
    pulse_known: bool
    wavelength_m: float
    range_resolution_m: float
    resolution_m: list[float | None]  # along x, y (and z) at the region's centre; None where nothing resolves
    unambiguous_range_m: float
    region_range_m: Extent  # nearest and farthest, one way
    pixels: list[int]  # along x, y (and z)
    pixel_m: float
    max_position_error_m: float
    preprocess: list[str]
    memory_bytes: float
    work_s: float  # on one core
    warnings: list[str]
    antennas_m: list[Extent]  # their extent along x, y and z
    region_m: list[Extent]  # the same; a plane's z is its height twice
    origin_wgs84: list[float] | None
    read_as: list[str]  # what each column and variable of the job's files became

    def lines(self) -> list[tuple[str, str]]:
        """The figures as (heading, text), without the warnings."""
        missing = f", {len(self.missing_rows)} missing" if self.missing_rows else ""
        spacing = "evenly" if self.evenly_spaced else "unevenly"
        cells = " x ".join(with_prefix(cell, "m") if cell else "none" for cell in self.resolution_m)
        bound = self.max_position_error_m
        error = f"{with_prefix(bound, 'm')} ({bound / self.wavelength_m:.2g} wavelengths)"
        repeats = f"; {self.repeated_frequencies} repeats averaged" * bool(self.repeated_frequencies)
        band = f"{with_prefix(self.start_hz, 'Hz')} to {with_prefix(self.stop_hz, 'Hz')}"
        origin = [("Map origin", "{:.8f}, {:.8f}, {:.3f} m".format(*self.origin_wgs84))] if self.origin_wgs84 else []
        return [
            *(("Read", note) for note in self.read_as),
            ("Rows", f"{self.rows}, {'monostatic' if self.monostatic else 'bistatic'}{missing}"),
            (
                "Antennas",
                ", ".join(f"{axis} {_span(*ends)}" for axis, ends in zip("xyz", self.antennas_m, strict=True)),
            ),
            *origin,
            ("Band", f"{band}, {self.frequencies} {spacing} spaced{repeats}"),
            ("Pulse", "given" if self.pulse_known else "unknown"),
            ("Centre wavelength", with_prefix(self.wavelength_m, "m")),
            ("Resolution", f"{with_prefix(self.range_resolution_m, 'm')} in range; {cells} at the region's centre"),
            ("Unambiguous range", with_prefix(self.unambiguous_range_m, "m")),
            ("Range to the region", " to ".join(with_prefix(end, "m") for end in self.region_range_m)),
            ("Region", self._region()),
            ("Grid", f"{' x '.join(map(str, self.pixels))} pixels of {with_prefix(self.pixel_m, 'm')}"),
            ("Position errors", f"{self.unknown_positions} unknown, up to {error}"),
            ("Preprocessing", ", ".join(self.preprocess) or "none"),
            ("Method", self.method),
            ("Estimated memory", with_prefix(self.memory_bytes, "B", 2)),
            ("Estimated time", f"up to {float(f'{self.work_s:.2g}'):g} s on one core"),
        ]

    def _region(self) -> str:
        x, y, z = (_span(*ends) for ends in self.region_m)
        return f"x {x}, y {y}, " + (f"z {z}" if len(self.pixels) == 3 else f"the plane z = {z}")


def _span(low: float, high: float) -> str:
    return f"{low:.8g} m" if low == high else f"{round(low, 6):.10g} to {round(high, 6):.10g} m"


def check(job: Job) -> JobReport:
    """The band, resolution, grid, estimated cost and warnings of a job, without solving it."""
    layout = Layout.of(job)
    stated, grid, cost = layout.stated, layout.grid, estimate(job, layout)
    steps, ends = np.diff(stated.frequencies_hz), np.vstack([stated.transmitters, stated.receivers])
    return JobReport(
        method=job.solver.method,
        rows=len(job.measurements),
        missing_rows=np.flatnonzero(~spectra.live_rows(job)).tolist(),
        unknown_positions=int(np.count_nonzero(error_model(job, layout).bounds_m)),
        monostatic=stated.is_monostatic,
        frequencies=len(stated.frequencies_hz),
        repeated_frequencies=len(layout.places) - len(stated.frequencies_hz),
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
        warnings=[*job._warnings, *job_warnings(job, layout)],
        antennas_m=list(zip(ends.min(axis=0), ends.max(axis=0), strict=True)),
        region_m=list(zip(*job.image.corners(), strict=True)),
        origin_wgs84=None if job.geometry.origin_wgs84 is None else job.geometry.origin_wgs84.tolist(),
        read_as=list(job._notes),
    )
