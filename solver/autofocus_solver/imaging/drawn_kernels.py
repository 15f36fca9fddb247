"""Shift kernels drawn from corrected positions, for methods that estimate positions and not kernels."""

from itertools import product

import numpy as np

from autofocus_solver.errors import refusal
from autofocus_solver.runtime.arrays import Array

MOST_STORED_BYTES = 2**26  # larger kernels are left out of files, and drawn again from the positions
_MOST_DRAWN_BYTES = 2**31


def kernel_bytes(shifts: Array, reach: int) -> int:
    return 4 * len(shifts) * (2 * _needed(shifts, reach) + 1) ** shifts.shape[1]


def _needed(shifts: Array, reach: int) -> int:
    return max(reach, int(np.ceil(np.abs(shifts).max() - 1e-9)))


def draw_kernels(shifts: Array, reach: int) -> Array:
    """`[M, y, x]` or `[M, z, y, x]`: each row's shift, shared among the pixels around it so that the centroid is exact.

    `shifts` `[M, D]` are in pixels along x, y and, for a volume, z. Kernels span `reach` pixels each way, and more if
    a shift needs it.
    """
    if (size := kernel_bytes(shifts, reach)) > _MOST_DRAWN_BYTES:
        raise refusal("kernels", f"would take {size / 1e9:.3g} GB; the corrected positions say all that they would")
    reach, axes, shifts = _needed(shifts, reach), shifts.shape[1], shifts[:, ::-1]
    width = 2 * reach + 1
    places = np.clip(shifts + reach, 0, width - 1)
    below = np.floor(places).astype(int)
    past = places - below

    rows = np.arange(len(shifts))
    kernels = np.zeros((len(rows), *[width] * axes), np.float32)
    for corner in product((0, 1), repeat=axes):
        pixels = np.minimum(below + corner, width - 1)
        kernels[(rows, *pixels.T)] += np.where(corner, past, 1 - past).prod(axis=1)
    return kernels
