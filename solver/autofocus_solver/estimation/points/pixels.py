"""The places at which targets are looked for, and the backprojection of range profiles onto them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.imaging.peaks import strongest_peaks
from autofocus_solver.operators.profiles import cells_through
from autofocus_solver.operators.projection import Sampling, gather, illuminate
from autofocus_solver.operators.tiles import Tiling
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import in_slices

MOST_PIXELS = 160_000
_PHASE_STEP = 1.6  # radians of `Pixels.metric` between neighbours
_ROWS_IN_CACHE, _CELLS_IN_MEMORY = 32, 2**21


@dataclass(frozen=True)
class Pixels:
    """Spaced by the resolution, whatever pitch the user asked of the image."""

    grid: Grid
    tiling: Tiling
    metric: Array  # [3, 3]: `d @ metric @ d` is the squared phase by which a move `d` spoils a target's echoes
    corners: Array  # [n, 3] that cover the region, finely enough that every beam holds a few
    coverage: Array  # each pixel's mean squared beam gain: the share of the rows that see it

    @property
    def typical_coverage(self) -> float:
        return float(np.mean(self.coverage**2) / np.mean(self.coverage))

    def peaks(self, values: Array, count: int, phase: float, apart_m: float = 0.0, least: float = -np.inf) -> Array:
        """The highest pixels that are `phase` radians and `apart_m` from each other."""
        pitch = self.grid.pitch_m
        distance = [np.diag((pitch / apart_m) ** 2)] if apart_m else []
        return strongest_peaks(values, count, self.metric * np.outer(pitch, pitch) / phase**2, *distance, least=least)

    def backproject(self, profiles: Profiles, errors: Array, weights: Array) -> Array:
        """The weighted sum of the profiles, for rows with these errors."""
        states, tiles, tiling = profiles.states + errors, self.tiling.empty(), self.tiling
        states[:, DELAY] -= profiles.step  # cells start at the second sample
        sampling = Sampling(1 / profiles.step, 1 / profiles.wavelength, profiles.tables.shape[1] - 3)

        def add(cells: Array, states: Array, beams: Array, start: int, stop: int) -> None:
            for rows in (slice(first, first + _ROWS_IN_CACHE) for first in range(0, len(cells), _ROWS_IN_CACHE)):
                geometry = states[rows], beams[rows], sampling, tiling.centres_m[start:stop], tiling.offsets_m
                gather(cells[rows], *geometry, tiles[start:stop])

        count = max(_ROWS_IN_CACHE, _CELLS_IN_MEMORY // sampling.cells)
        for block in (slice(first, first + count) for first in range(0, len(states), count)):
            cells = cells_through(profiles.tables[block], weights[block])
            in_slices(partial(add, cells, states[block], profiles.beams[block]), len(tiles), least=8)
        return tiling.join(tiles) * np.complex64(np.exp(1j * profiles.carrier * profiles.step))


def resolution_metric(profiles: Profiles, point: Array) -> Array:
    paths = profiles.trace(0.0, point[None])
    toward, weights = paths.by_point[:, 0], paths.beam_gains**2 + 1e-300
    weights /= weights.sum()
    apart = toward - weights.T @ toward
    return profiles.carrier**2 * apart.T @ (weights * apart) + profiles.bandwidth**2 * toward.T @ (weights * toward)


def pixels_over(profiles: Profiles, low_m: Array, high_m: Array, metric: Array, step: float, most: int) -> Pixels:
    """Up to `most` pixels over a box, `step` radians of `metric` apart, with no regard to beams."""
    spans = high_m - low_m
    counts = np.where(spans > 0, np.maximum(spans * np.sqrt(np.diag(metric)) / step, 4), 0) + 1
    counts = np.where(spans > 0, counts * min(1, most / counts.prod()) ** (1 / max((spans > 0).sum(), 1)), 1)
    counts = np.ceil(counts).astype(int)
    pitch = np.where(spans > 0, spans, 1) / np.maximum(counts - 1, 1)
    grid = Grid(tuple(low_m), tuple(counts[::-1].tolist()), 1.0, bool(spans[2]), tuple(pitch))
    return Pixels(grid, Tiling(grid, profiles.wavelength), metric, np.array([low_m, high_m]), np.ones(1))


def make_pixels(profiles: Profiles, region: Grid) -> Pixels:
    metric, spans = resolution_metric(profiles, region.centre_m), region.high_m - region.low_m
    counts = np.where(spans > 0, np.maximum(spans * np.sqrt(np.diag(metric)) / _PHASE_STEP, 4), 0) + 1
    counts = np.where(spans > 0, counts * min(1, MOST_PIXELS / counts.prod()) ** (1 / max((spans > 0).sum(), 1)), 1)

    def spread(counts: Array) -> tuple[Grid, Tiling]:
        pitch = np.where(spans > 0, spans, 1) / np.maximum(counts - 1, 1)
        grid = Grid(region.origin_m, tuple(counts[::-1].tolist()), 1.0, region.is_volume, tuple(pitch), region.terrain)
        return grid, Tiling(grid, profiles.wavelength)

    counts = np.maximum(np.rint(counts), 1).astype(int)
    sides = spread(counts)[1].sides[::-1]
    grid, tiling = spread(sides * np.ceil(counts / sides - 0.25).clip(1).astype(int))  # whole tiles waste no work
    if not profiles.beams.any():
        return Pixels(grid, tiling, metric, region.samples(3 if region.is_volume else 5), np.ones(grid.shape))
    tiles, shares = tiling.empty(), np.full(len(profiles.beams), 1 / len(profiles.beams))
    illuminate(shares, profiles.states, profiles.beams, tiling.centres_m, tiling.offsets_m, tiles)
    return Pixels(grid, tiling, metric, region.samples(7 if region.is_volume else 15), tiling.join(tiles).real + 1e-9)
