"""The ground on which focus is scored, and its pixels.

It is not the user's region. On a cropped region, any score is raised by pushing echoes over the edge. So across the
line of sight the ground is as wide as the rows' spacing leaves unambiguous, or as all that the beams light.
"""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.speckle.doppler import echoing_share
from autofocus_solver.estimation.speckle.looks import Aperture, Looks
from autofocus_solver.operators.tiles import Tiling
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.propagation import Paths
from autofocus_solver.runtime.arrays import Array

NYQUIST = 2 * np.pi / 12**0.5  # a cell's length, times the standard deviation of its spatial frequencies
OVERSAMPLING = 1.3  # power has twice an image's bandwidth, but little of it lies at the edge
WIDEST_SINE = 0.75  # of the angle at which a row is taken to hear anything
DIM = 0.05  # of the best lit ground's power
MOST_RANGE_CELLS = 128  # each is one more sample of the rows' correlations, and this many fix them well
_DEEPER = 1.5  # than the region, where that is shallow: ground beyond it tells as much
_MARGIN, _LEAST_NARROWING = 1.5, 2.0  # of the ground's width: over that of the echoes, and over the narrowed one
_TAPERED = 0.25  # of a block, at each end
_MOST_PIXEL_ROWS = 2e8
_MOST_CELL_ROWS = 3e6  # of range, whose profiles take about 0.5 GB: of a deeper survey, only the middle is scored
_TOLERANT_TILES = 20  # these tiles may be this much longer than an image's: -45 dB is exact enough for power


class Pixels(NamedTuple):
    centres_m: Array  # [T, 3] of the tiles
    offsets_m: Array  # [3, P] float32
    sides: Array  # of a tile, along each of the ground's axes
    shares: tuple[Array, ...]  # for each axis, where its pixels lie between the ground's edges, from 0 to 1
    cells_per_pixel: float  # a pixel's share of a look's resolution cell
    blocks: int  # unbroken parts of equal length along the first axis

    def places(self, index: Array) -> Array:
        tiles, within = np.divmod(index, self.offsets_m.shape[1])
        return self.centres_m[tiles] + self.offsets_m.T[within]

    def image(self, tiles: Array) -> Array:
        """Values `[T, P]` as an image whose axes are the ground's."""
        shape, axes = [len(each) for each in self.shares], np.arange(len(self.sides))[::-1]
        blocks = tiles.reshape(*(shape // self.sides)[::-1], *self.sides[::-1])
        return blocks.transpose(np.column_stack([axes, axes + len(axes)]).ravel()).reshape(shape)

    def tapered(self) -> Array:
        """Weights `[T, P]` that fade out towards each block's ends, so that no bright echo can cross one suddenly."""
        shape = [len(each) for each in self.shares]
        within = (np.arange(shape[0]) + 0.5) * self.blocks / shape[0] % 1
        taper = np.sin(np.pi / 2 * np.minimum(np.minimum(within, 1 - within) / _TAPERED, 1)) ** 2
        return self.tiles(np.broadcast_to(taper, shape[::-1]).T.astype(np.float32))

    def tiles(self, image: Array) -> Array:
        tiles = np.empty(image.size, image.dtype)
        tiles[self.image(np.arange(image.size))] = image
        return tiles.reshape(len(self.centres_m), -1)


class LookSpectra(NamedTuple):
    """The spatial frequencies with which J looks see Q points, along the ground's D axes."""

    paths: Paths
    powers: Array  # [J, Q] how strongly each look sees each point
    slopes: Array  # [J, Q, D] the mean slope of its paths by the point
    covariances: Array  # [J, Q, D, D]


class Ground:
    """A box with `axes` `[D, 3]`, the first of which runs along the mean line of sight, if there is one."""

    def __init__(
        self, stated: Acquisition, spectra: Array, region: Grid, aperture: Aperture, carrier: float, bandwidth: float
    ) -> None:
        self._stated, self.carrier, self.bandwidth = stated, carrier, bandwidth
        self._centre, dimensions = region.centre_m, region.dimensions
        paths = trace(stated.states, stated.beams_or_zeros, self._centre[None])
        toward, seen = paths.by_point[:, 0], paths.beam_gains[:, 0] ** 2 + 1e-300
        sight = np.average(toward / np.linalg.norm(toward, axis=1, keepdims=True).clip(1e-300), 0, seen)
        self.has_range = bool(np.linalg.norm(sight[:dimensions]) > 0.3)
        self.axes = np.eye(3)[:dimensions]
        if self.has_range:
            self.axes = np.linalg.qr(np.column_stack([sight[:dimensions], np.eye(dimensions)]))[0].T @ self.axes
        half = np.abs((region.samples(2) - self._centre) @ self.axes.T).max(0)
        self.low, self.high = -half, half.copy()
        if self.range_cells * len(toward) > _MOST_CELL_ROWS:
            half[0] *= max(_MOST_CELL_ROWS / len(toward), MOST_RANGE_CELLS) / self.range_cells
            self.low[0], self.high[0] = -half[0], half[0]
        self.repeats = 1.0  # how often the echoes repeat across the region, since the rows are too far apart
        self.beam_share = 1.0  # of the ground's width that one row lights
        self.oversampling = 1.0  # how many times closer the rows lie than this ground needs
        distance = float(np.median(np.linalg.norm(aperture.centres_m - self._centre, axis=1)))
        if np.linalg.norm(sight) <= 0.8 and seen.min() > DIM * seen.max():
            # Rows look in from all round. The box's corners must stay unambiguous, and inside their ring.
            unambiguous = np.pi / (carrier * _step(aperture, toward, seen) + 1e-300)
            self.high = np.maximum(half, np.minimum(_DEEPER * half, min(unambiguous, 0.8 * distance) / dimensions**0.5))
            self.low = -self.high
        else:
            if 0 < self.range_cells < MOST_RANGE_CELLS and _DEEPER * half[0] < 0.8 * distance * np.linalg.norm(
                sight[:dimensions]
            ):
                self.low[0], self.high[0] = -_DEEPER * half[0], _DEEPER * half[0]
            for axis in range(self.has_range, dimensions):
                self._widen(axis, aperture, toward @ self.axes[axis], seen, distance)
            if stated.beams is None and dimensions - self.has_range == 1:
                self._narrow(spectra, aperture, half[-1])

    def _narrow(self, spectra: Array, aperture: Aperture, region_m: float) -> None:
        """Rows that lie far closer than their echoes need would leave most of the ground empty."""
        if self.high[-1] > _LEAST_NARROWING * _MARGIN * region_m:
            share = echoing_share(self._stated, spectra, aperture, self._centre, self.high[-1] * self.axes[-1])
            oversampling = 1 / (_MARGIN * max(share, region_m / self.high[-1]))
            if oversampling > _LEAST_NARROWING:
                self.oversampling = oversampling
                self.low[-1], self.high[-1] = self.low[-1] / oversampling, self.high[-1] / oversampling

    def _widen(self, axis: int, aperture: Aperture, slopes: Array, seen: Array, distance: float) -> None:
        step = _step(aperture, slopes[:, None], seen)
        sine = min(np.pi / (self.carrier * step * distance + 1e-300), WIDEST_SINE)
        half = distance * sine / np.sqrt(1 - sine**2)
        if sine == WIDEST_SINE and np.ptp(slopes) * self.carrier * self.high[axis] < np.pi:
            return  # the aperture resolves nothing along this axis
        if self._stated.beams is None:
            self.repeats = max(self.repeats, self.high[axis] / half)
            half *= max(1, round(self.high[axis] / half))
            self.low[axis], self.high[axis] = -half, half
            return
        track = (aperture.centres_m - self._centre) @ self.axes[axis]
        ticks = np.linspace(min(track.min(), 0) - half, max(track.max(), 0) + half, 129)
        some = self._stated.rows(sample_rows(len(track), 512))
        lit = (
            trace(some.states, some.beams_or_zeros, self._centre + np.outer(ticks, self.axes[axis])).beam_gains ** 2
        ).sum(0)
        self.low[axis], self.high[axis] = ticks[lit >= DIM * lit.max()][[0, -1]]
        self.beam_share = min(self.beam_share, half / (np.ptp(track) + half))

    @property
    def range_cells(self) -> float:
        return float(self.has_range * 2 * (self.high - self.low)[0] * self.bandwidth / NYQUIST)

    def points(self, shares: Array) -> Array:
        """At these shares `[N, D]` of the way from the box's low corner to its high one."""
        return self._centre + (self.low + shares * (self.high - self.low)) @ self.axes

    def pixels(self, looks: Looks) -> Pixels:
        """As coarse as the looks' resolution allows, on a near and a far block if there is more range than needed."""
        points = self.points(np.random.default_rng(0).uniform(0.2, 0.8, (12, len(self.axes))))
        seen = self.spectra(looks, points)
        shares = seen.powers / seen.powers.sum()
        spreads = np.sqrt(np.einsum("jq,jqdd->d", shares, seen.covariances))
        volume = float(np.sum(shares * np.sqrt(np.abs(np.linalg.det(seen.covariances)))))
        spans, rows = np.maximum(self.high - self.low, 1e-9), len(self._stated.transmitters)
        counts = np.maximum(spans * spreads * OVERSAMPLING / NYQUIST, 8)
        share = min(1.0, MOST_RANGE_CELLS * OVERSAMPLING / counts[0]) if self.has_range else 1.0
        share = min(share, _MOST_PIXEL_ROWS / (rows * counts.prod()))
        sides = self._tiling(np.ceil(counts), spans).sides[::-1][: len(counts)]
        counts = sides * np.ceil(counts / sides - 0.2).clip(1)
        tiling = self._tiling(counts, spans)
        sides = tiling.sides[::-1][: len(counts)]
        strips = int(counts[0] // sides[0])
        kept = max(1, min(round(share * strips / 2), strips // 2))
        blocks = [round(middle * strips - kept / 2) + np.arange(kept) for middle in (0.25, 0.75)]
        if 2 * kept >= strips - 1:
            blocks = [np.arange(strips)]
        chosen = np.concatenate(blocks)
        centres = tiling.centres_m.reshape(-1, strips, 3)[:, chosen, : len(counts)].reshape(-1, len(counts))
        shares = [(np.arange(count) + 0.5) / count for count in counts]
        shares[0] = shares[0].reshape(strips, -1)[chosen].ravel()
        offsets = np.ascontiguousarray(self.axes.T @ tiling.offsets_m[: len(counts)], np.float32)
        cells = min(1.0, volume * float(np.prod(spans / counts / NYQUIST)))
        return Pixels(self._centre + centres @ self.axes, offsets, sides, tuple(shares), cells, len(blocks))

    def _tiling(self, counts: Array, spans: Array) -> Tiling:
        missing, pitch = (0, 3 - len(counts)), spans / counts
        shape = tuple(np.pad(counts, missing, constant_values=1)[::-1].astype(int).tolist())
        origin, aspect = np.pad(self.low + pitch / 2, missing), np.pad(pitch, missing, constant_values=1)
        grid = Grid(tuple(origin), shape, 1.0, len(counts) == 3, tuple(aspect))
        # However coarse its pixels, a tile must fill the kernel's vectors.
        return Tiling(grid, max(_TOLERANT_TILES * self._stated.wavelength_m, pitch.max() / 10))

    def spectra(self, looks: Looks, points: Array) -> LookSpectra:
        paths = trace(self._stated.states, self._stated.beams_or_zeros, points)
        toward, seen, rows = paths.by_point @ self.axes.T, paths.beam_gains**2 + 1e-300, len(paths.lengths)
        windows, products = (looks.windows**2).T, toward[..., None] * toward[:, :, None]
        weights = windows @ seen

        def means(values: Array) -> Array:
            sums = windows @ (values.reshape(rows, len(points), -1) * seen[:, :, None]).reshape(rows, -1)
            return (sums.reshape(*weights.shape, -1) / weights[:, :, None]).reshape(*weights.shape, *values.shape[2:])

        mean, square = means(toward), means(products)
        covariances = self.carrier**2 * (square - mean[..., None] * mean[:, :, None]) + self.bandwidth**2 * square
        covariances += np.diag((NYQUIST / np.maximum(self.high - self.low, 1e-9)) ** 2) / 4
        return LookSpectra(paths, weights, mean, covariances)


def _step(aperture: Aperture, slopes: Array, seen: Array) -> float:
    """By how much the paths' `slopes` `[M, D]` usually change from a row that sees the ground to the next."""
    is_next = aperture.distances < 1.25 * aperture.spacing_m
    steps = (np.linalg.norm(slopes[aperture.neighbours] - slopes[aperture.distinct, None], axis=2) * is_next).max(1)
    return float(np.median(steps[seen[aperture.distinct] >= seen[aperture.distinct].max() / 2]))
