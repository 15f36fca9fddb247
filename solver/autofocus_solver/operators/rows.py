"""Every row's range profile over a grid: what the operators on images and on kernels share."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from autofocus_solver.operators.profiles import RangeCompression
from autofocus_solver.operators.projection import Sampling
from autofocus_solver.operators.tiles import Tiling
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.propagation import path_bounds
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.vectors import CELL

STAGE = "backprojecting"
_CELLS_IN_CACHE = 1 << 14  # half a megabyte of profiles: what one thread works on at a time


class RowProfiles:
    """Where each row's profile lies, and the way between measurements and profiles, pulse and gains included."""

    def __init__(self, acquisition: Acquisition, grid: Grid) -> None:
        self.tiling = Tiling(grid, acquisition.wave_speed / acquisition.frequencies_hz[-1])
        self.states, self.beams = acquisition.states, acquisition.beams_or_zeros
        shortest, longest = path_bounds(self.states, *self.tiling.box_m)
        self._first_m = shortest - grid.pixel_m  # so that rounding takes no pixel off the profile's start
        self._compression = RangeCompression.over(
            acquisition.wavenumbers, np.max(longest - self._first_m) + grid.pixel_m
        )
        self.states[:, DELAY] -= self._first_m
        self._weights, self._weight_unit = in_single_precision(acquisition.weights)
        self.shape = self._weights.shape
        self.sampling = Sampling(
            1 / self._compression.step_m, self._compression.carrier / (2 * np.pi), self._compression.cells
        )

    def geometry(self, rows: slice) -> tuple[Array, Array, Sampling]:
        """What `gather` and `scatter` need to know of those rows."""
        return self.states[rows], self.beams[rows], self.sampling

    def blocks(self, start: int, stop: int, cells: int = _CELLS_IN_CACHE) -> list[slice]:
        """The rows from `start` to `stop`, in blocks whose profiles hold about so many cells."""
        count = max(1, cells // self._compression.cells)
        return [slice(first, min(first + count, stop)) for first in range(start, stop, count)]

    def zeros(self, rows: slice) -> Array:
        return np.zeros((rows.stop - rows.start, self._compression.cells, CELL), np.float32)

    def matched(self, measurements: Array) -> tuple[Array, float]:
        """The measurements times the conjugate of pulse and gains, as complex64 spectra and their unit."""
        spectra, unit = in_single_precision(np.reshape(measurements, self.shape))
        spectra *= self._weights.conj()
        return spectra, unit * self._weight_unit

    def compress(self, spectra: Array, rows: slice, profiles: Array) -> None:
        self._compression.compress(spectra[rows], self._first_m[rows], profiles)

    def expand(self, profiles: Array, rows: slice, unit: float, measurements: Array) -> None:
        """Fill those rows of `measurements`: the adjoint of `matched` and `compress`."""
        measurements[rows] = self._compression.expand(profiles, self._first_m[rows]) * self._weights[rows]
        measurements[rows] *= unit * self._weight_unit


class Scaled(NamedTuple):
    """Complex64 values and their unit, chosen so that no unit of the user's overflows or underflows."""

    values: Array
    unit: float


def in_single_precision(values: Array) -> Scaled:
    values = np.ascontiguousarray(values, np.complex64 if values.dtype == np.complex64 else complex)
    parts = values.view(values.real.dtype)
    unit = float(max(parts.max(initial=0), -parts.min(initial=0))) or 1.0
    single = np.empty(values.shape, np.complex64)
    np.multiply(parts, np.float64(1 / unit), out=single.view(np.float32), casting="same_kind")
    return Scaled(single, unit)


def summed(terms: Iterable[Scaled]) -> Scaled:
    """In the largest of their units. It overwrites them."""
    others = iter(terms)
    total, unit = next(others)
    for values, its_unit in others:
        if not values.any():  # the unit of zeros says nothing
            continue
        if not total.any():
            total, unit = values, its_unit
            continue
        if its_unit > unit:
            total, unit, values, its_unit = values, its_unit, total, unit
        values *= np.float32(its_unit / unit)
        total += values
    return Scaled(total, unit)
