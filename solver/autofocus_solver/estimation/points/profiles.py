"""Range profiles: each row matched-filtered once, so that all later work is table look-ups by path.

A *lag* q is a path counted from the start of the row's table. The echo there is `table(q) * exp(1j * carrier * q)`.
"""

from typing import NamedTuple

import numpy as np

from autofocus_solver.operators.profiles import RangeCompression
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.propagation import Paths, path_bounds
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.runtime.arrays import Array

_EDGE_PHASE_STEP = 0.5  # radians a sample at the band's edge: cubic interpolation is then good to -55 dB


class Profiles(NamedTuple):
    tables: Array  # [M, L] complex64
    response: Array  # [3, 2L - 1]: a unit echo's own table about its peak, weighted by (k - carrier) ** (0, 1, 2)
    states: Array  # [M, E] as stated, with a delay that makes their paths lags
    beams: Array  # [M, 3]
    step: float  # of lag, m
    carrier: float  # the pulse's mean wavenumber, rad/m
    bandwidth: float  # the standard deviation of its wavenumbers, rad/m

    @property
    def wavelength(self) -> float:
        return 2 * np.pi / self.carrier

    @property
    def cell(self) -> float:
        """The length of path over which noise is correlated: one resolution cell."""
        return float(np.sqrt(12) ** -1 * 2 * np.pi / max(self.bandwidth, 1e-3 * self.carrier))

    def rows(self, index: Array | slice) -> "Profiles":
        return self._replace(tables=self.tables[index], states=self.states[index], beams=self.beams[index])

    def trace(self, errors: Array | float, points: Array) -> Paths:
        """The lags of `points`, with their slopes and beam gains, for rows with these errors."""
        return trace(self.states + errors, self.beams, points)

    def scale(self, factors: Array) -> None:
        self.tables.view(np.float32)[...] *= factors[:, None].astype(np.float32)


def range_profiles(measurements: Array, acquisition: Acquisition, grid: Grid, reach_m: float) -> Profiles:
    """Profiles of complex64 rows over the region's paths and `reach_m` either side, matched to the unit-norm pulse."""
    pulse = acquisition.pulse / np.linalg.norm(acquisition.pulse)
    power, wavenumbers, states = np.abs(pulse) ** 2, acquisition.wavenumbers, acquisition.states
    carrier = float(power @ wavenumbers)
    offsets = wavenumbers - carrier
    step = _EDGE_PHASE_STEP / max(np.abs(offsets[power > 1e-3 * power.max()]).max(), 0.01 * carrier)

    shortest, longest = path_bounds(states, *grid.box_m)
    count = int((1.04 * (longest - shortest).max() + 2 * reach_m) / step) + 26
    starts = (shortest + longest - step * (count - 1)) / 2
    states[:, DELAY] -= starts
    compression = RangeCompression(wavenumbers, carrier, step, count)
    tables = compression.samples(measurements * pulse.conj().astype(np.complex64), starts)
    ahead = compression.samples(power * offsets ** np.arange(3)[:, None] + 0j, np.zeros(3))
    response, bandwidth = np.hstack([ahead[:, :0:-1].conj(), ahead]), float(np.sqrt(power @ offsets**2))
    return Profiles(tables, response, states, acquisition.beams_or_zeros, float(step), carrier, bandwidth)
