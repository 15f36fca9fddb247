"""Paths from a row's antennas over points.

A row's *error* is seven numbers: the move of its transmitter (3), of its receiver (3), and an extra path (1).
A *lag* is a path counted from the start of the row's range profile. `antennas` `[M, 7]` have the layout of errors.
"""

import numpy as np

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import kernel

ERROR_SIZE = 7
UNIT_DELAY = np.eye(ERROR_SIZE)[6]  # the error of a row whose paths are a metre too long


@kernel
def lag_of(antennas: Array, point: Array) -> float:
    lag = antennas[6]
    for end in (0, 3):
        x, y, z = antennas[end] - point[0], antennas[end + 1] - point[1], antennas[end + 2] - point[2]
        lag += np.sqrt(x * x + y * y + z * z)
    return lag


@kernel
def lag_limits(antennas: Array, points: Array) -> Array:
    """Each row's least and greatest lag over the points, `[2, M]`."""
    limits = np.empty((2, len(antennas)))
    for m in range(len(antennas)):
        limits[:, m] = lag_of(antennas[m], points[0])
        for point in points:
            lag = lag_of(antennas[m], point)
            limits[0, m], limits[1, m] = min(limits[0, m], lag), max(limits[1, m], lag)
    return limits


def require_finite(*geometry: Array) -> None:
    """Compiled loops turn lengths into indices unchecked, so a diverged fit must stop before it reaches them."""
    if not all(np.isfinite(array).all() for array in geometry):
        raise FloatingPointError("the fit of the geometry diverged")


def lags_and_slopes(antennas: Array, points: Array) -> tuple[Array, Array]:
    """Lags `[M, K]` of the points, and their derivatives `[M, K, 7]` by each row's error."""
    require_finite(antennas, points)
    lags, slopes = np.empty((len(antennas), len(points))), np.empty((len(antennas), len(points), ERROR_SIZE))
    _lags_and_slopes(np.ascontiguousarray(antennas), np.ascontiguousarray(points), lags, slopes)
    return lags, slopes


@kernel
def _lags_and_slopes(antennas: Array, points: Array, lags: Array, slopes: Array) -> None:
    for m in range(len(antennas)):
        for k in range(len(points)):
            lags[m, k] = antennas[m, 6]
            slopes[m, k, 6] = 1.0
            for end in (0, 3):
                x, y = antennas[m, end] - points[k, 0], antennas[m, end + 1] - points[k, 1]
                z = antennas[m, end + 2] - points[k, 2]
                distance = np.sqrt(x * x + y * y + z * z) + 1e-30
                lags[m, k] += distance
                slopes[m, k, end], slopes[m, k, end + 1] = x / distance, y / distance
                slopes[m, k, end + 2] = z / distance


def slopes_by_targets(slopes: Array, axes: int) -> Array:
    """From the lags' slopes by the errors, those `[M, K, K * axes]` by every target's coordinates."""
    rows, count = slopes.shape[:2]
    toward = -(slopes[:, :, :axes] + slopes[:, :, 3 : 3 + axes])
    return (np.eye(count)[:, :, None] * toward[:, :, None]).reshape(rows, count, -1)
