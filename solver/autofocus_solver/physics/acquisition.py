"""Everything that maps a scene to measurements.

M rows, F frequencies, K targets. Units are SI. Positions are `[.., 3]` float64, with 2-D antennas at height 0.

    path[m, k] = |tx_m - l_k| + |rx_m - l_k| - reference_path_m[m]
    y[m, f]    = row_gains[m] * pulse[f] * sum_k a_k * exp(-2j*pi*f * path[m, k] / wave_speed)
"""

from dataclasses import dataclass

import numpy as np

from autofocus_solver.runtime.arrays import Array


@dataclass(frozen=True)
class Acquisition:
    """Everything that maps a scene to measurements: the paper's operators `A_m`."""

    transmitters: Array  # [M, 3]
    receivers: Array  # [M, 3]
    reference_path_m: Array  # [M]
    frequencies_hz: Array  # [F], ascending and distinct, evenly spaced or not
    wave_speed: float
    pulse: Array  # [F] complex
    row_gains: Array  # complex, [M] or, for a correction per frequency, [M, F]

    @property
    def wavenumbers(self) -> Array:
        """Radians of phase per metre of path, `[F]`."""
        return 2 * np.pi * self.frequencies_hz / self.wave_speed

    @property
    def wavelength_m(self) -> float:
        """At the middle of the band."""
        return float(2 * self.wave_speed / (self.frequencies_hz[0] + self.frequencies_hz[-1]))

    @property
    def is_monostatic(self) -> bool:
        return bool(np.array_equal(self.transmitters, self.receivers))

    @property
    def weights(self) -> Array:
        """Pulse times gain, `[M, F]`."""
        return self.row_gains.reshape(len(self.transmitters), -1) * self.pulse

    def paths(self, points: Array) -> Array:
        """Path `[M, K]` over each of the points `[K, 3]`, less the reference."""
        out, back = (np.linalg.norm(ends[:, None] - points, axis=-1) for ends in (self.transmitters, self.receivers))
        return out + back - self.reference_path_m[:, None]


def resolution_m(acquisition: Acquisition, point: Array) -> Array:
    """Along x, y and z: a full turn of phase over the spread of spatial frequencies that reach `point`."""
    directions = np.zeros_like(acquisition.transmitters)
    for end in (acquisition.transmitters, acquisition.receivers):
        distance = np.linalg.norm(point - end, axis=1, keepdims=True)
        directions += (point - end) / np.where(distance > 0, distance, 1)
    spread = np.ptp(np.vstack([wavenumber * directions for wavenumber in acquisition.wavenumbers[[0, -1]]]), axis=0)
    with np.errstate(divide="ignore", over="ignore"):
        return 2 * np.pi / spread
