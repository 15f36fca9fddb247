"""The peaks of an image."""

import numpy as np

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled


def strongest_peaks(values: Array, count: int, *separations: Array, least: float = -np.inf) -> Array:
    """Flat indices of up to `count` local maxima of `values` `[nz, ny, nx]` above `least`, highest first.

    Each of `separations` is a matrix S `[3, 3]`. A peak is left out if it lies d pixels (x, y, z) from a higher one
    with `d @ S @ d < 1` for any of them.
    """
    values = np.ascontiguousarray(values, np.float32)
    maxima = _local_maxima(values, max(least, float(np.finfo(np.float32).min)))
    maxima = maxima[np.argsort(-values.ravel()[maxima], kind="stable")]
    return _apart(maxima, values.shape, np.array(separations, float).reshape(-1, 3, 3), count)


@compiled
def _local_maxima(values: Array, least: float) -> Array:
    (nz, ny, nx), found, count = values.shape, np.empty(values.size, np.int64), 0
    for z in range(nz):
        for y in range(ny):
            for x in range(nx):
                here = values[z, y, x]
                is_top = (
                    here > least and here >= values[z, y, max(x - 1, 0)] and here >= values[z, y, min(x + 1, nx - 1)]
                )
                for k in range(max(z - 1, 0), min(z + 2, nz) * is_top):
                    for j in range(max(y - 1, 0), min(y + 2, ny)):
                        for i in range(max(x - 1, 0), min(x + 2, nx)):
                            is_top &= here >= values[k, j, i]
                found[count] = (z * ny + y) * nx + x
                count += is_top
    return found[:count]


@compiled
def _apart(maxima: Array, shape: tuple[int, int, int], separations: Array, most: int) -> Array:
    kept, places, count = np.empty(most, np.int64), np.empty((most + 1, 3)), 0
    for index in maxima:
        if count == most:
            break
        places[count, 0], places[count, 1] = index % shape[2], index // shape[2] % shape[1]
        places[count, 2], is_apart = index // (shape[2] * shape[1]), True
        for other in range(count):
            for s in range(len(separations)):
                square = 0.0
                for a in range(3):
                    for b in range(3):
                        square += (
                            (places[count, a] - places[other, a])
                            * separations[s, a, b]
                            * (places[count, b] - places[other, b])
                        )
                is_apart &= square >= 1
        kept[count] = index
        count += is_apart
    return kept[:count]
