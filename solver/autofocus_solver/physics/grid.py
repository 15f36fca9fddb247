"""The pixels of an image. Images are `[nz][ny][nx]`, every axis ascending, and `nz` is 1 for a plane."""

from dataclasses import dataclass

import numpy as np

from autofocus_solver.physics.terrain import Terrain, box_around, draped
from autofocus_solver.runtime.arrays import Array

DEFAULT_ERROR_DB, DIRECT_ERROR_DB = -45.0, -60.0  # the second is what the direct sum keeps


@dataclass(frozen=True)
class Grid:
    """Pixel centres, `pixel_m` apart, times the `aspect` of each axis."""

    origin_m: tuple[float, float, float]  # x, y, z of the first pixel
    shape: tuple[int, int, int]  # nz, ny, nx
    pixel_m: float
    is_volume: bool = False
    aspect: tuple[float, float, float] = (1.0, 1.0, 1.0)  # x, y, z
    terrain: Terrain | None = (
        None  # which a plane's points follow. Its axes and corners stay at the height of `origin_m`
    )
    max_error_db: float = DEFAULT_ERROR_DB  # of an image on it, under its RMS

    @property
    def pitch_m(self) -> Array:
        """Along x, y and z."""
        return self.pixel_m * np.array(self.aspect)

    def axes(self) -> tuple[Array, Array, Array]:
        """The pixel centres along x, y and z."""
        x, y, z = (self.origin_m[axis] + self.pitch_m[axis] * np.arange(self.shape[2 - axis]) for axis in range(3))
        return x, y, z

    def points(self, flat_index: Array | None = None) -> Array:
        """Centres `[N, 3]` of the given pixels of the flattened image, or of all."""
        index = np.arange(self.size) if flat_index is None else flat_index
        steps = np.column_stack(np.unravel_index(index, self.shape)[::-1])
        return draped(self.low_m + self.pitch_m * steps, self.terrain)

    @property
    def dimensions(self) -> int:
        return 3 if self.is_volume else 2

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]

    @property
    def low_m(self) -> Array:
        return np.array(self.origin_m, float)

    @property
    def high_m(self) -> Array:
        return self.low_m + self.pitch_m * (np.array(self.shape[::-1]) - 1)

    @property
    def centre_m(self) -> Array:
        return draped((self.low_m + self.high_m) / 2, self.terrain)

    @property
    def box_m(self) -> tuple[Array, Array]:
        """The lowest and the highest corner of a box that holds every point."""
        return box_around(self.low_m, self.high_m, self.terrain)

    def samples(self, count: int) -> Array:
        """`[N, 3]`: `count` points along each axis that the grid has, corners included."""
        ends = zip(self.low_m, self.high_m, strict=True)
        axes = [np.linspace(low, high, count if high > low else 1) for low, high in ends]
        return draped(np.stack(np.meshgrid(*axes), -1).reshape(-1, 3), self.terrain)
