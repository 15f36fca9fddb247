"""What follows from a job's geometry and band alone: the grid, the resolution, the paths to the region."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.physics.grid import DEFAULT_ERROR_DB, Grid
from autofocus_solver.physics.propagation import beam_vectors, path_bounds
from autofocus_solver.physics.terrain import box_around, draped
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.medium import medium_parts
from autofocus_solver.prepare.terrain import terrain_of
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields

_DEFAULT_ERROR_WAVELENGTHS = 4
KERNEL_MARGIN_PIXELS = 3
_FEWEST_PIXELS = 32  # across a region that is only a few resolution cells wide


@dataclass(frozen=True)
class Layout:
    stated: Acquisition  # with a flat pulse and unit gains
    places: Array  # [F] of the job: where each of its frequencies stands in `stated`
    grid: Grid
    resolution_m: Array  # along x, y (and z, for a volume) at the region's centre; infinite where nothing resolves
    nearest_path_m: Array  # [M] no path over the region is shorter; the reference is not subtracted
    farthest_path_m: Array  # [M]
    largest_error_m: float
    kernel_reach: int  # pixels from a kernel's centre to its edge

    @classmethod
    def of(cls, job: JobFields) -> Layout:
        stated, places = _acquisition(job)
        (low, high), terrain = job.image.corners(), terrain_of(job.image)
        resolution = stated.resolution_m(draped((low + high) / 2, terrain))[: 3 if job.image.is_volume else 2]
        given = job.image.pixel_m or _default_pixel(_shortest_wavelength_m(stated, low, high), resolution, high - low)
        pixel = min(given) if isinstance(given, tuple) else given
        x, y, z = (*given, pixel)[:3] if isinstance(given, tuple) else (pixel,) * 3
        nx, ny, nz = (round(span / pitch) + 1 for span, pitch in zip((high - low).tolist(), (x, y, z), strict=True))
        origin = float(low[0]), float(low[1]), float(low[2])
        grid = Grid(
            origin,
            (nz, ny, nx),
            pixel,
            job.image.is_volume,
            (x / pixel, y / pixel, z / pixel),
            terrain,
            job.image.max_error_db or DEFAULT_ERROR_DB,
        )

        paths = path_bounds(stated.states, *box_around(low, high, terrain))
        nearest, farthest = (bound + stated.reference_path_m for bound in paths)

        solver = job.solver
        largest = float(np.max(position_bounds_m(job, stated)))
        if solver.max_receiver_error_m is not None:
            largest = max(largest, float(np.max(solver.max_receiver_error_m)))
        reach = solver.kernel_size // 2 if solver.kernel_size else math.ceil(largest / pixel) + KERNEL_MARGIN_PIXELS
        return cls(stated, places, grid, resolution, nearest, farthest, largest, reach)

    @property
    def range_resolution_m(self) -> float:
        return self.stated.wave_speed / (2 * float(np.ptp(self.stated.frequencies_hz)))

    @cached_property
    def unambiguous_range_m(self) -> float:
        """The one-way distance after which echoes repeat. For uneven frequencies, that of their typical step."""
        return self.stated.path_period_m / 2

    @property
    def region_range_m(self) -> tuple[float, float]:
        """The nearest and the farthest that the region lies from any row, one way."""
        return float(self.nearest_path_m.min()) / 2, float(self.farthest_path_m.max()) / 2

    @property
    def range_depth_m(self) -> float:
        """The one-way depth of the region, from the row that sees it deepest."""
        return min(
            float((self.farthest_path_m - self.nearest_path_m).max()) / 2,
            self.diagonal_m * float(self.stated.indices.max()),
        )

    @property
    def diagonal_m(self) -> float:
        return math.hypot(
            *(pitch * (count - 1) for pitch, count in zip(self.grid.pitch_m, self.grid.shape[::-1], strict=True))
        )

    @property
    def aperture_m(self) -> float:
        """The diagonal of the box that holds all antennas."""
        return float(np.linalg.norm(np.ptp(np.vstack([self.stated.transmitters, self.stated.receivers]), axis=0)))


def position_bounds_m(job: JobFields, stated: Acquisition) -> float | Array:
    """`solver.max_position_error_m`, or its default."""
    bounds = job.solver.max_position_error_m
    return _DEFAULT_ERROR_WAVELENGTHS * stated.wavelength_m if bounds is None else bounds


def _acquisition(job: JobFields) -> tuple[Acquisition, Array]:
    geometry = job.geometry
    rows, transmitters = len(geometry.transmitters), in_space(geometry.transmitters)
    receivers = in_space(geometry.transmitters if geometry.receivers is None else geometry.receivers)
    reference = np.zeros(rows) + geometry.reference_path_m - job.preprocess.cable_delay_s * geometry.speed
    frequencies, places = spectra.distinct(spectra.frequencies(job))
    pulse, gains = np.ones(len(frequencies), complex), np.ones(rows, complex)
    beams = None
    if geometry.boresight is not None and geometry.beamwidth_deg:
        looks = [each for each in (geometry.boresight, geometry.receiver_boresight) if each is not None]
        ends = [beam_vectors(np.broadcast_to(in_space(each), (rows, 3)), geometry.beamwidth_deg) for each in looks]
        beams = ends[0] if np.array_equal(ends[0], ends[-1]) else np.hstack(ends)
    medium = medium_parts(job)
    return Acquisition(
        transmitters, receivers, reference, frequencies, geometry.speed, pulse, gains, beams, medium
    ), places


def _shortest_wavelength_m(stated: Acquisition, low: Array, high: Array) -> float:
    """At the middle of the band, in the slower of the media at the region's centre and at its far side."""
    return stated.wavelength_m / float(
        stated.index_at(np.array([(low + high) / 2, np.where(stated.normal > 0, high, low)])).max()
    )


def _default_pixel(wavelength_m: float, resolution: Array, spans: Array) -> float:
    """Two pixels to the finest resolution cell, rounded down to two digits, but no finer than the paper's pitch.

    A region only a few wavelengths wide gets half the paper's pitch: it costs little, and the picture gains.
    """
    quarter_wave, coarsest = wavelength_m / 4, float(spans.max()) / _FEWEST_PIXELS
    if coarsest < quarter_wave:
        return quarter_wave / 2
    pixel = min(float(resolution.min()) / 2, coarsest)
    digits = 1 - math.floor(math.log10(pixel))
    return max(round(math.floor(pixel * 10**digits) / 10**digits, digits), quarter_wave)
