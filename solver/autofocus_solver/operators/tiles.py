"""The image cut into small tiles, within which float32 holds a path to a small fraction of a wavelength."""

import numpy as np

from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.terrain import Terrain, box_around, draped
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.vectors import TILE

_MOST_WAVELENGTHS = 500  # along a side: float32 then holds the phase to -70 dB


class Tiling:
    """Tiles of one shape that cover a grid, and may hang over its far edges."""

    def __init__(self, grid: Grid, shortest_wavelength_m: float) -> None:
        self._grid_shape = grid.shape
        self.sides = _tile_shape(grid.shape, _MOST_WAVELENGTHS * shortest_wavelength_m / grid.pitch_m[::-1])
        self._counts = -(-np.array(grid.shape) // self.sides)
        middle = (self.sides[:, None] - 1) / 2
        within = np.indices(tuple(self.sides)).reshape(3, -1) - middle
        centres = np.indices(tuple(self._counts)).reshape(3, -1) * self.sides[:, None] + middle
        self.offsets_m = np.ascontiguousarray(grid.pitch_m[:, None] * within[::-1], np.float32)  # [3, P] x, y, z
        self.centres_m = np.ascontiguousarray(grid.low_m + grid.pitch_m * centres[::-1].T)  # [T, 3]
        self.padded_shape = tuple(self._counts * self.sides)
        far_corner = grid.low_m + grid.pitch_m * (self._counts * self.sides - 1)[::-1]
        self.box_m = box_around(grid.low_m, far_corner, grid.terrain)
        self.centres_m = on_terrain(self.centres_m, self.offsets_m, grid.terrain)

    def empty(self) -> Array:
        """Zeros `[T, 2, P]`: the real and the imaginary parts of each tile."""
        return np.zeros((len(self.centres_m), 2, self.offsets_m.shape[1]), np.float32)

    def reached(self, corners: Array, box: tuple[int, ...]) -> Array:
        """Which tiles, `[tz, ty, tx]`, meet a box of pixels laid with its first corner on any of `corners` `[K, 3]`."""
        spans = np.hstack([corners // self.sides, (corners + box - 1) // self.sides + 1])
        marked = np.zeros(self._counts, bool)
        for span in set(map(tuple, spans.tolist())):
            marked[tuple(map(slice, span[:3], span[3:]))] = True
        return marked

    def split(self, image: Array) -> Array:
        padded = np.zeros(self.padded_shape, np.complex64)
        padded[tuple(map(slice, self._grid_shape))] = image
        blocks = padded.view(np.float32).reshape(*np.column_stack([self._counts, self.sides]).ravel(), 2)
        return np.ascontiguousarray(blocks.transpose(0, 2, 4, 6, 1, 3, 5)).reshape(len(self.centres_m), 2, -1)

    def join(self, tiles: Array) -> Array:
        padded = np.empty(np.column_stack([self._counts, self.sides]).ravel(), np.complex64)
        padded.real, padded.imag = tiles.reshape(*self._counts, 2, *self.sides).transpose(3, 0, 4, 1, 5, 2, 6)
        return padded.reshape(self.padded_shape)[tuple(map(slice, self._grid_shape))]


def on_terrain(centres_m: Array, offsets_m: Array, terrain: Terrain | None) -> Array:
    """Flat tiles' centres `[T, 3]` as `legs.on_the_surface` takes them: on a terrain, `[T, 3 + P]`."""
    if terrain is None:
        return centres_m
    centres_m = draped(centres_m, terrain)
    return np.hstack([centres_m, terrain.heights_at(centres_m[:, None] + offsets_m.T) - centres_m[:, 2:]])


def _tile_shape(shape: tuple[int, int, int], longest: Array) -> Array:
    sides = [1, 1, 1]
    for _ in range(TILE.bit_length() - 1):
        growing = [axis for axis in (2, 1, 0) if sides[axis] < shape[axis] and 2 * sides[axis] <= longest[axis]]
        if growing:
            sides[min(growing, key=sides.__getitem__)] *= 2
    return np.array(sides)
