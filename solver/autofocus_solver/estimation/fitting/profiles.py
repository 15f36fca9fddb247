"""Range profiles: each row matched-filtered once, so that all later work is table look-ups by path length.

Tables are at baseband: the echo at lag `q` (see `lags`) is `table(q) * exp(1j * carrier * q)`.
"""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.fitting.lags import lag_limits
from autofocus_solver.operators.nufft import Nufft
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import in_batches

_ROWS_A_BATCH = 48
_EDGE_PHASE_STEP = 0.5  # radians a sample at the band's edge: cubic interpolation is then good to -55 dB


class Profiles(NamedTuple):
    tables: Array  # [M, L] complex64
    response: Array  # [3, 2L - 1]: a unit echo's own table about its peak, weighted by (k - carrier) ** (0, 1, 2)
    antennas: Array  # [M, 7]: stated transmitter, receiver, and minus the round trip at which the table starts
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
        return self._replace(tables=self.tables[index], antennas=self.antennas[index])

    def scale(self, factors: Array) -> None:
        self.tables.view(np.float32)[...] *= factors[:, None].astype(np.float32)


def region_samples(grid: Grid, count: int = 5) -> Array:
    """A few points `[N, 3]` that cover the region, corners included."""
    axes = [np.linspace(*ends, count if ends[1] > ends[0] else 1) for ends in zip(grid.low_m, grid.high_m, strict=True)]
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)


def range_profiles(measurements: Array, acquisition: Acquisition, grid: Grid, reach_m: float) -> Profiles:
    """Profiles of complex64 rows over the region's paths and `reach_m` either side, matched to the unit-norm pulse."""
    pulse = acquisition.pulse / np.linalg.norm(acquisition.pulse)
    power, wavenumbers = np.abs(pulse) ** 2, acquisition.wavenumbers
    carrier = float(power @ wavenumbers)
    offsets = wavenumbers - carrier
    bandwidth = float(np.sqrt(power @ offsets**2))
    step = _EDGE_PHASE_STEP / max(np.abs(offsets[power > 1e-3 * power.max()]).max(), 0.01 * carrier)

    antennas = np.column_stack([acquisition.transmitters, acquisition.receivers, -acquisition.reference_path_m])
    shortest, longest = lag_limits(np.ascontiguousarray(antennas), region_samples(grid, 9))
    depth = (longest - shortest).max()
    margin = reach_m + 12 * step + 0.02 * depth
    count = int((depth + 2 * margin) / step) + 2
    starts = (shortest + longest - step * (count - 1)) / 2
    nufft = Nufft(offsets * step / (2 * np.pi), count)
    to_middle = phase_ramps(np.array([count // 2 * step]), offsets)
    tables, ahead = np.empty((len(starts), count), np.complex64), np.empty((3, count), np.complex64)
    matched = (pulse.conj() * to_middle).astype(np.complex64)

    def compress(rows: slice) -> None:
        nufft.sample(measurements[rows] * matched * phase_ramps(starts[rows], wavenumbers), tables[rows])

    in_batches(compress, len(tables), _ROWS_A_BATCH)
    nufft.sample((power * offsets ** np.arange(3)[:, None] * to_middle).astype(np.complex64), ahead)
    response = np.hstack([ahead[:, :0:-1].conj(), ahead])
    antennas[:, 6] -= starts
    return Profiles(tables, response, antennas, float(step), carrier, bandwidth)
