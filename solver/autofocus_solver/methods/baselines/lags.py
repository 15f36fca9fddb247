"""Matched-filter outputs over a run of path lags."""

from functools import cached_property

import numpy as np

from autofocus_solver.operators.profiles import RangeCompression, phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.runtime.arrays import Array


class Lags:
    """Lags to either side of zero, `per_cell` of them in each resolution cell. Profiles are at baseband."""

    def __init__(self, acquisition: Acquisition, reach_m: float, per_cell: int = 4) -> None:
        self.pitch_m = acquisition.path_resolution_m / per_cell
        self.centre = int(np.ceil(reach_m / self.pitch_m))
        self.paths_m = self.pitch_m * np.arange(-self.centre, self.centre + 1)
        self.carrier = 2 * np.pi / acquisition.wavelength_m
        self._offsets = acquisition.wavenumbers - self.carrier
        self._compression = RangeCompression(self._offsets, 0.0, self.pitch_m, len(self.paths_m))

    @cached_property
    def ramps(self) -> Array:
        """The spectrum `[T, F]` that undoes each lag."""
        return phase_ramps(self.paths_m, self._offsets)

    def profiles(self, spectra: Array) -> Array:
        """`[M, T]`: an echo delayed by a lag peaks there."""
        return self._compression.samples(spectra, np.full(len(spectra), self.paths_m[0]))

    def refined(self, power: Array, index: Array) -> Array:
        """The lag `[M]` of the top of the parabola through each row's `power` `[M, T]` at `index` and beside it."""
        rows = np.arange(len(power))
        before, at, after = (power[rows, np.clip(index + step, 0, 2 * self.centre)] for step in (-1, 0, 1))
        bend = 2 * at - before - after
        offset = np.divide(after - before, 2 * bend, out=np.zeros(len(power)), where=bend > 0)
        return self.paths_m[index] + self.pitch_m * np.clip(offset, -1, 1)
