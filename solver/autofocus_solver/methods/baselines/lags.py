"""Matched-filter outputs over a run of path lags."""

import numpy as np

from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.runtime.arrays import Array


def path_resolution_m(acquisition: Acquisition) -> float:
    """The path that the band resolves; for a single frequency, its wavelength."""
    return float(2 * np.pi / (np.ptp(acquisition.wavenumbers) or acquisition.wavenumbers[0]))


class Lags:
    """Lags to either side of zero, `per_cell` of them in each resolution cell. Profiles are at baseband."""

    def __init__(self, acquisition: Acquisition, reach_m: float, per_cell: int = 4) -> None:
        self.pitch_m = path_resolution_m(acquisition) / per_cell
        self.centre = int(np.ceil(reach_m / self.pitch_m))
        self.paths_m = self.pitch_m * np.arange(-self.centre, self.centre + 1)
        self.carrier = 2 * np.pi / acquisition.wavelength_m
        self.ramps = phase_ramps(self.paths_m, acquisition.wavenumbers - self.carrier)  # [T, F]

    def profiles(self, spectra: Array) -> Array:
        """`[M, T]`: an echo delayed by a lag peaks there."""
        return spectra.astype(np.complex64) @ self.ramps.T

    def refined(self, power: Array, index: Array) -> Array:
        """The lag `[M]` of the top of the parabola through each row's `power` `[M, T]` at `index` and beside it."""
        rows = np.arange(len(power))
        before, at, after = (power[rows, np.clip(index + step, 0, 2 * self.centre)] for step in (-1, 0, 1))
        bend = 2 * at - before - after
        offset = np.divide(after - before, 2 * bend, out=np.zeros(len(power)), where=bend > 0)
        return self.paths_m[index] + self.pitch_m * np.clip(offset, -1, 1)
