"""The errors that trackers make, `[A, 3]`, of any size."""

from collections.abc import Callable

import numpy as np

from autofocus_solver.runtime.arrays import Array
from benchmarks.drawn.apertures import Rng, log_uniform
from benchmarks.drawn.scatterers import smooth_field


def shake(rng: Rng, antennas: Array) -> Array:
    return rng.uniform(-1, 1, antennas.shape)


def drift(rng: Rng, antennas: Array) -> Array:
    times, length = np.linspace(0, 1, len(antennas))[:, None], log_uniform(rng, 0.08, 0.4)
    return smooth_field(rng, times, length, 3) + rng.uniform(0, 0.1) * smooth_field(rng, times, length / 5, 3)


def both(rng: Rng, antennas: Array) -> Array:
    return drift(rng, antennas) + log_uniform(rng, 0.05, 0.6) * shake(rng, antennas)


def pace(rng: Rng, antennas: Array) -> Array:
    """An uneven speed along the track."""
    heading = np.gradient(antennas, axis=0)
    heading /= np.linalg.norm(heading, axis=1, keepdims=True)
    return drift(rng, antennas)[:, :1] * heading + rng.uniform(0, 0.2) * drift(rng, antennas)


def jumps(rng: Rng, antennas: Array) -> Array:
    stretches = np.searchsorted(np.sort(rng.uniform(0.1, 0.9, rng.integers(1, 5))), np.linspace(0, 1, len(antennas)))
    return np.cumsum(rng.normal(size=(5, 3)), 0)[stretches] + rng.uniform(0, 0.2) * drift(rng, antennas)


def rigid(rng: Rng, antennas: Array) -> Array:
    """Each array that stands apart has one error. A track with no gaps is cut into four."""
    steps = np.linalg.norm(np.diff(antennas, axis=0, prepend=antennas[:1]), axis=1)
    arrays = np.cumsum(steps > 1.6 * np.median(steps))
    arrays = arrays if arrays[-1] > 1 else np.arange(len(antennas)) * 4 // len(antennas)
    return rng.normal(size=(arrays[-1] + 1, 3))[arrays] + rng.uniform(0, 0.05) * shake(rng, antennas)


def warp(rng: Rng, antennas: Array) -> Array:
    """Smooth in place and not in time, as a camera's distortion is."""
    return smooth_field(rng, antennas, log_uniform(rng, 0.15, 0.5) * np.ptp(antennas, axis=0).max(), 3)


def none(rng: Rng, antennas: Array) -> Array:
    return 0 * antennas


ERRORS: dict[str, Callable[[Rng, Array], Array]] = {
    make.__name__: make for make in (none, shake, drift, both, pace, jumps, rigid, warp)
}
