"""The pixels that hold a scene, and the operator between them and the gates.

They cover more than the region, since rows hear what lies beside it, and they are only as fine as the rows resolve.
"""

from copy import copy
from functools import partial

import numpy as np

from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.scene.gates import STEPS_PER_GATE, Gates
from autofocus_solver.operators.projection import Sampling, gather, illuminate, scatter
from autofocus_solver.operators.tiles import on_terrain
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.legs import require_finite, trace
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import in_slices
from autofocus_solver.runtime.vectors import CELL

_OVERSAMPLING = 1.25
WIDER = 1.4  # than the region
_TILE = 128


class Canvas:
    """For `rows` of a geometry. Values on it are tiles `[T, 2, P]` of real and imaginary parts, or `[T, 1, P]`."""

    def __init__(self, gates: Gates, geometry: Acquisition, region: Grid, rows: Array) -> None:
        self.gates, self.beams = gates, geometry.beams_or_zeros
        self.axes, spans, cells = resolution_cells(geometry.rows(rows), region, gates.carrier, gates.spacing_m)
        counts, sides = np.maximum(_OVERSAMPLING * cells, 2), np.ones(len(cells), int)
        while sides.prod() < _TILE:
            sides[np.argmax((sides < counts) / sides + 1e-9 * counts / sides)] *= 2
        self._sides, self._blocks = sides, np.ceil(counts / sides - 0.15).clip(1).astype(int)
        self.shape = tuple((sides * self._blocks).tolist())
        steps = (spans / self.shape)[:, None] * self.axes
        within, blocks = (
            np.indices(each.tolist()).reshape(len(each), -1).T - (each - 1) / 2 for each in (sides, self._blocks)
        )
        self.offsets = np.ascontiguousarray((within @ steps).T, np.float32)
        self.centres = on_terrain(region.centre_m + blocks * sides @ steps, self.offsets, region.terrain)
        self._kept, self._echoes = np.arange(len(blocks)), np.ascontiguousarray(gates.cubics.conj().T)
        self._sampling = Sampling(STEPS_PER_GATE / gates.spacing_m, gates.carrier / (2 * np.pi), len(self._echoes) // 4)

    def only(self, index: Array) -> "Canvas":
        """With some of its tiles."""
        part = copy(self)
        part.centres, part._kept = self.centres[index], self._kept[index]
        return part

    def zeros(self) -> Array:
        return np.zeros((len(self.centres), 2, self.offsets.shape[1]), np.float32)

    def places(self, index: Array) -> Array:
        """Of pixels that are counted tile by tile."""
        tiles, within = np.divmod(index, self.offsets.shape[1])
        places = self.centres[tiles, :3] + self.offsets.T[within]
        places[:, 2] += self.centres[tiles, 3 + within] if self.centres.shape[1] > 3 else 0
        return places

    def image(self, values: Array) -> Array:
        """Real values `[T, 1, P]` along the canvas's axes."""
        tiles, axes = np.zeros((self._blocks.prod(), values.shape[-1]), values.dtype), np.arange(len(self.shape))
        tiles[self._kept] = values[:, 0]
        order = np.column_stack([axes, axes + len(axes)]).ravel()
        return tiles.reshape(*self._blocks, *self._sides).transpose(order).reshape(self.shape)

    def tiles(self, image: Array) -> Array:
        blocks = image.reshape(np.column_stack([self._blocks, self._sides]).ravel())
        order = [*range(0, blocks.ndim, 2), *range(1, blocks.ndim, 2)]
        return blocks.transpose(order).reshape(-1, 1, self.offsets.shape[1])[self._kept]

    def echoes(self, scene: Array, rows: Array, states: Array) -> Array:
        """The gates `[M, N]` that these rows would hold."""
        require_finite(states)
        beams = self.beams[rows]
        cells = np.zeros((len(states), self._sampling.cells, CELL), np.float32)

        def add(start: int, stop: int) -> None:
            part = slice(start, stop)
            scatter(scene, states[part], beams[part], self._sampling, self.centres, self.offsets, cells[part])

        in_slices(add, len(states), least=self._least(len(scene)))
        return cells.reshape(len(states), -1).view(np.complex64) @ self._echoes

    def backprojection(self, samples: Array, rows: Array, states: Array) -> Array:
        """The adjoint of `echoes`."""
        require_finite(states)
        cells = (samples @ self.gates.cubics).view(np.float32).reshape(len(samples), -1, CELL)
        scene, add = self.zeros(), partial(gather, cells, states, self.beams[rows], self._sampling)
        in_slices(
            lambda start, stop: add(self.centres[start:stop], self.offsets, scene[start:stop]),
            len(scene),
            least=self._least(len(samples)),
        )
        return scene

    def coverage(self, weights: Array, rows: Array, states: Array) -> Array:
        """At each pixel `[T, 1, P]`, the sum of the rows' weights times their squared beam gains."""
        tiles = self.zeros()
        if not self.beams.any():
            return tiles[:, :1] + np.float32(weights.sum())
        illuminate(weights.astype(float), states, self.beams[rows], self.centres, self.offsets, tiles)
        return tiles[:, :1] + np.float32(1e-4 * weights.sum())

    @staticmethod
    def _least(others: int) -> int:
        """Of the rows or tiles that are worth a thread."""
        return 1 + 4000 // max(others, 1)


def resolution_cells(
    geometry: Acquisition, region: Grid, carrier: float, spacing_m: float
) -> tuple[Array, Array, Array]:
    """A canvas's axes `[D, 3]`, the first along the mean line of sight, and its length and cells along each."""
    some, centre, dimensions = (
        geometry.rows(sample_rows(len(geometry.receivers), 256)),
        region.centre_m,
        region.dimensions,
    )
    paths = trace(some.states, some.beams_or_zeros, np.vstack([centre, (region.samples(2) + centre) / 2]))
    sight = np.average(paths.by_point[:, 0, :dimensions], 0, paths.beam_gains[:, 0] ** 2 + 1e-300)
    axes = np.eye(3)[:dimensions]
    if np.linalg.norm(sight) > 0.5:
        axes = np.linalg.qr(np.column_stack([sight, np.eye(dimensions)]))[0].T @ axes
    is_seen = (paths.beam_gains >= paths.beam_gains.max(0) / 4)[..., None]
    edges = carrier + np.pi / spacing_m * np.array([-1, 1])
    frequencies = np.multiply.outer(edges, paths.by_point @ axes.T)
    extents = frequencies.max((0, 1), where=is_seen, initial=-1e300) - frequencies.min(
        (0, 1), where=is_seen, initial=1e300
    )
    spans = WIDER * 2 * np.abs((region.samples(2) - centre) @ axes.T).max(0) + 1e-9
    return axes, spans, spans * extents.mean(0) / (2 * np.pi)


def blurred(image: Array, times: int) -> Array:
    """Each pixel gives a fifth to each neighbour, along each axis in turn."""
    image = image.copy()
    for axis in times * list(range(image.ndim)):
        lines = image.swapaxes(axis, 0)
        flow = np.float32(0.2) * (lines[1:] - lines[:-1])
        lines[:-1] += flow
        lines[1:] -= flow
    return image
