"""Everything that maps a scene to measurements.

M rows, F frequencies, K targets. Units are SI. Positions are `[.., 3]` float64, with 2-D antennas at height 0.

    y[m, f] = row_gains[m] * pulse[f] * sum_k beam_gains[m, k] * a_k * exp(-2j*pi*f * path[m, k] / wave_speed)

`propagation` gives the paths and the beam gains.
"""

from dataclasses import dataclass, replace

import numpy as np

from autofocus_solver.physics import propagation
from autofocus_solver.physics.row_state import (
    DELAY,
    INDEX,
    NORMAL,
    RECEIVER,
    TRANSMITTER,
    boundaries,
    indices,
    position,
)
from autofocus_solver.physics.track import Sweep
from autofocus_solver.runtime.arrays import Array


@dataclass(frozen=True)
class Acquisition:
    """Everything that maps a scene to measurements: the paper's operators `A_m`."""

    transmitters: Array  # [M, 3]
    receivers: Array  # [M, 3]
    reference_path_m: Array  # [M]
    frequencies_hz: Array  # [F], ascending and distinct, evenly spaced or not
    wave_speed: float  # as stated at the antennas. It turns times into paths, and is never corrected: `medium` is
    pulse: Array  # [F] complex
    row_gains: Array  # complex, [M] or, for a correction per frequency, [M, F]
    beams: Array | None = None  # [M, 3], or [M, 6] where receivers look elsewhere; see `propagation.beams_at`
    medium: tuple[float, ...] = (1.0,)  # the parts of every row's state from `INDEX` on
    sweep: Sweep | None = None  # where the antennas move while a row is sampled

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
    def phase_centres(self) -> Array:
        """Midway between each row's transmitter and receiver, `[M, 3]`."""
        return (self.transmitters + self.receivers) / 2

    @property
    def weights(self) -> Array:
        """Pulse times gain, `[M, F]`."""
        return self.row_gains.reshape(len(self.transmitters), -1) * self.pulse

    @property
    def path_period_m(self) -> float:
        """The path over which echoes repeat, at the usual step between frequencies."""
        return float(2 * np.pi / np.median(np.diff(self.wavenumbers)))

    @property
    def path_resolution_m(self) -> float:
        """The path that the band resolves; for a single frequency, its wavelength."""
        return float(2 * np.pi / (np.ptp(self.wavenumbers) or self.wavenumbers[0]))

    @property
    def state_size(self) -> int:
        return INDEX + len(self.medium)

    @property
    def indices(self) -> Array:
        """`wave_speed` over the speed in each medium, the antennas' first."""
        return np.array([self.medium[part - INDEX] for part in indices(self.state_size)])

    @property
    def speeds(self) -> Array:
        return self.wave_speed / self.indices

    @property
    def interfaces_m(self) -> Array:
        return np.array([self.medium[part - INDEX] for part in boundaries(self.state_size)])

    @property
    def normal(self) -> Array:
        """Of the layers, or zero if there are none."""
        return np.array(self.medium[position(NORMAL - INDEX)] or (0.0, 0.0, 0.0))

    def index_at(self, points: Array) -> Array:
        return self.indices[np.searchsorted(self.interfaces_m, points @ self.normal)]

    @property
    def states(self) -> Array:
        """`[M, E]`; see `row_state`."""
        states = np.empty((len(self.transmitters), self.state_size))
        states[:, position(TRANSMITTER)], states[:, position(RECEIVER)] = self.transmitters, self.receivers
        states[:, DELAY], states[:, INDEX:] = -self.reference_path_m, self.medium
        return states

    @property
    def beams_or_zeros(self) -> Array:
        return np.zeros((len(self.transmitters), 3)) if self.beams is None else np.ascontiguousarray(self.beams)

    def with_errors(self, errors: Array) -> "Acquisition":
        """With each row's state changed by its error, `[M, E]`. The first row's speaks for the medium."""
        return replace(
            self,
            transmitters=self.transmitters + errors[:, position(TRANSMITTER)],
            receivers=self.receivers + errors[:, position(RECEIVER)],
            reference_path_m=self.reference_path_m - errors[:, DELAY],
            medium=tuple((self.medium + errors[0, INDEX:]).tolist()),
        )

    def rows(self, index: Array | slice) -> "Acquisition":
        names = ("transmitters", "receivers", "reference_path_m", "row_gains", "beams")
        parts = {name: values[index] for name in names if (values := getattr(self, name)) is not None}
        return replace(self, **parts, sweep=self.sweep and self.sweep.rows(index))

    def paths(self, points: Array) -> Array:
        """Path `[M, K]` over each of the points `[K, 3]`, less the reference."""
        return propagation.path_lengths(self.states, points)

    def trace(self, points: Array) -> propagation.Paths:
        return propagation.trace(self.states, self.beams_or_zeros, points)

    def resolution_m(self, point: Array) -> Array:
        """Along x, y and z: a full turn of phase over the spread of spatial frequencies that reach `point`.

        Under a beam, only the rows count that see the point at least half as well as the best one.
        """
        paths = self.trace(point[None])
        directions = paths.by_point[paths.beam_gains >= paths.beam_gains.max() / 2]
        spread = np.ptp(np.vstack([wavenumber * directions for wavenumber in self.wavenumbers[[0, -1]]]), axis=0)
        with np.errstate(divide="ignore", over="ignore"):
            return 2 * np.pi / spread


def in_space(points: Array) -> Array:
    """`[N, 2]` or `[N, 3]` as `[N, 3]`; 2-D points lie at height 0."""
    points = np.atleast_2d(np.asarray(points, float))
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
