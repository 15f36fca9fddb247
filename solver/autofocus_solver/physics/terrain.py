"""Ground that is not flat: the surface on which an image's pixels, and the targets found in it, then lie."""

from dataclasses import dataclass

import numpy as np

from autofocus_solver.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Terrain:
    """Heights at evenly spaced posts, bilinear between them. Past the outer posts the ground keeps their height."""

    heights_m: Array  # [ny, nx], at least 2 x 2
    low_m: Array  # x and y of the first post
    high_m: Array  # and of the last

    @property
    def _pitch_m(self) -> Array:
        return (self.high_m - self.low_m) / (np.array(self.heights_m.shape[::-1]) - 1)

    def _in_posts(self, points: Array) -> Array:
        return (np.clip(points[..., :2], self.low_m, self.high_m) - self.low_m) / self._pitch_m

    def heights_at(self, points: Array) -> Array:
        """Under `points` `[.., 2 or 3]`."""
        at = self._in_posts(points)
        cell = np.minimum(at.astype(int), np.array(self.heights_m.shape[::-1]) - 2)
        (i, j), (u, v), table = np.moveaxis(cell, -1, 0), np.moveaxis(at - cell, -1, 0), self.heights_m
        near, far = ((1 - u) * table[line, i] + u * table[line, i + 1] for line in (j, j + 1))
        return (1 - v) * near + v * far

    def slopes_at(self, points: Array) -> Array:
        """The rise `[K, 2]` along x and y."""
        steps, flat = np.diag(1e-3 * self._pitch_m), points[:, None, :2]
        return (self.heights_at(flat + steps) - self.heights_at(flat - steps)) / (2 * np.diag(steps))

    def extremes_m(self, low: Array, high: Array) -> tuple[float, float]:
        """The lowest and the highest of the posts that bear on a box."""
        (i, j), (k, n) = np.floor(self._in_posts(low)).astype(int), np.ceil(self._in_posts(high)).astype(int)
        posts = self.heights_m[j : n + 1, i : k + 1]
        return float(posts.min()), float(posts.max())


def draped(points: Array, terrain: Terrain | None) -> Array:
    """`points` `[.., 3]` raised or lowered onto the terrain, if there is one."""
    return points if terrain is None else np.concatenate([points[..., :2], terrain.heights_at(points)[..., None]], -1)


def box_around(low: Array, high: Array, terrain: Terrain | None) -> tuple[Array, Array]:
    """The corners of a box that holds the surface between two corners of a plane."""
    if terrain is None:
        return low, high
    lowest, highest = terrain.extremes_m(low, high)
    return np.append(low[:2], lowest), np.append(high[:2], highest)
