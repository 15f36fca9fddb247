"""How alike two complex images of one grid are, place by place."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array

LOOKS = 25  # resolution cells in a window: unrelated ground then shows a coherence of about 0.18
_ROWS = 128


def cell_pixels(acquisition: Acquisition, grid: Grid) -> Array:
    """The sides `[3]`, along z, y and x, of a box of pixels that is as large as a resolution cell."""
    some, axes = acquisition.rows(slice(None, None, 1 + len(acquisition.transmitters) // _ROWS)), grid.dimensions
    paths = some.trace(grid.centre_m[None])
    wavenumbers = np.quantile(some.wavenumbers, np.linspace(0.05, 0.95, 10))
    support = (paths.by_point[:, :, :axes] * wavenumbers[:, None]).reshape(-1, axes)
    weights = np.repeat(paths.beam_gains[:, 0] ** 2, len(wavenumbers)) + 1e-300
    widths = 12 * np.cov(support.T, aweights=weights, bias=True) + np.diag(1e-9 / grid.pitch_m[:axes] ** 2)
    # A cell that lies aslant is larger than its sections along the axes make it seem.
    aslant = (np.prod(np.diag(widths)) / (abs(np.linalg.det(widths)) + 1e-300)) ** (0.5 / axes)
    sides = 2 * np.pi * aslant / np.sqrt(np.diag(widths)) / grid.pitch_m[:axes]
    return np.clip(np.append(sides, [1] * (3 - axes))[::-1], 1, grid.shape)


def compared(image: Array, reference: Array, cell: Array, looks: float = LOOKS) -> tuple[Array, Array]:
    """The interferogram, which is the local mean of `image * conj(reference)`, and the coherence, from 0 to 1."""
    sides = 2 * np.floor(cell * looks ** (1 / max(image.squeeze().ndim, 1)) / 2).astype(int) + 1
    image, reference = np.asarray(image, complex), np.asarray(reference, complex)
    interferogram = uniform_filter(image * reference.conj(), sides)
    sizes = [np.sqrt(uniform_filter(np.abs(each) ** 2, sides).clip(0)) for each in (image, reference)]
    # A running sum leaves a trace of the brightest pixel in places that are empty.
    least = 1e-12 * sizes[0].max() * sizes[1].max() + 1e-300
    return interferogram, np.minimum(np.abs(interferogram) / (sizes[0] * sizes[1] + least), 1)


def finest_resolution_m(acquisition: Acquisition, grid: Grid) -> Array:
    """Along x, y and z, anywhere in the grid."""
    some = acquisition.rows(slice(None, None, 1 + len(acquisition.transmitters) // _ROWS))
    return np.min([some.resolution_m(point) for point in grid.samples(3)], 0)


def with_pitch(grid: Grid, pitch_m: Array) -> Grid:
    """From the same first pixel, and no further than the same last one."""
    nx, ny, nz = (np.floor((grid.high_m - grid.low_m) / pitch_m + 1e-6).astype(int) + 1).tolist()
    x, y, z = (pitch_m / (pixel := float(pitch_m[: grid.dimensions].min()))).tolist()
    return replace(grid, shape=(nz, ny, nx), pixel_m=pixel, aspect=(x, y, z))
