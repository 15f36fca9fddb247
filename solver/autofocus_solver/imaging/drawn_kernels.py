"""Shift kernels drawn from corrected positions, for methods that estimate positions and not kernels."""

from itertools import product

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array


def draw_kernels(stated: Acquisition, corrected: Acquisition, grid: Grid, reach: int) -> Array:
    """`[M, kz, ky, kx]`: each row's shift, shared among the pixels around it so that the centroid is exact.

    The shift is `stated - corrected` at the midpoint of the row's two antennas. Kernels span `reach` pixels each way,
    and more if a shift needs it.
    """
    axes = grid.dimensions
    moved = stated.transmitters + stated.receivers - corrected.transmitters - corrected.receivers
    shifts = moved[:, :axes][:, ::-1] / (2 * grid.pixel_m)
    reach = max(reach, int(np.ceil(np.abs(shifts).max() - 1e-9)))
    width = 2 * reach + 1
    places = np.clip(shifts + reach, 0, width - 1)
    below = np.floor(places).astype(int)
    past = places - below

    rows = np.arange(len(shifts))
    kernels = np.zeros((len(rows), *[width] * axes), np.float32)
    for corner in product((0, 1), repeat=axes):
        pixels = np.minimum(below + corner, width - 1)
        kernels[(rows, *pixels.T)] += np.where(corner, past, 1 - past).prod(axis=1)
    return kernels if grid.is_volume else kernels[:, None]
