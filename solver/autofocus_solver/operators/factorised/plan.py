"""Which rows are merged over which pixels, and how deep. Costs are counted in look-ups of a profile."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from autofocus_solver.operators.factorised.lines import Lines
from autofocus_solver.operators.factorised.sampling import Band, Level, level_under, probes_of, sights
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.propagation import beams_at
from autofocus_solver.physics.row_state import DELAY, ENDS, position
from autofocus_solver.runtime.arrays import Array

FAN = 4  # sub-apertures that are merged into one
LEAST_WORK = 3e7  # that repays the planning of a part
_FEWEST_ROWS = 4
_MOST_BYTES = 2**27  # of one level's images
_BETWEEN_LINES, _KEEPING = 0.4, 1.5  # the cost of a sample of an interpolated line, and of placing and storing one
_WIDEST_RAD = 0.9  # the spread of the lines of sight within a part
_GOOD_SAVING = 4.0  # less is a reason to try smaller parts


@dataclass(frozen=True)
class Block:
    """A rectangle of pixels in one layer. Pairs are x and y."""

    layer: int
    start: tuple[int, int]
    stop: tuple[int, int]

    @property
    def size(self) -> int:
        return (self.stop[0] - self.start[0]) * (self.stop[1] - self.start[1])

    def lines(self, grid: Grid, axis: int, side: float, band: Band) -> Lines:
        low, pitch, count = grid.low_m, grid.pitch_m, self.stop[axis] - self.start[axis]
        across_m = low[1 - axis] + pitch[1 - axis] * np.arange(self.start[1 - axis], self.stop[1 - axis])
        height_m, first_m = float(low[2] + pitch[2] * self.layer), float(low[axis] + pitch[axis] * self.start[axis])
        run = Lines.run_for(count, band.longest_run(2 * pitch[axis]))
        return Lines(np.empty((0, 0)), axis, side, across_m, height_m, first_m, float(pitch[axis]), count, run)

    def halves(self, axis: int) -> list["Block"]:
        middle = (self.start[axis] + self.stop[axis]) // 2
        stop, start = ((middle, end[1]) if axis == 0 else (end[0], middle) for end in (self.stop, self.start))
        return [replace(self, stop=stop), replace(self, start=start)]


@dataclass(frozen=True)
class Part:
    """Some rows over a block. The first level is its pixels; with no other, the part is a direct sum."""

    rows: Array
    block: Block
    levels: tuple[Level, ...]

    @property
    def cost(self) -> float:
        total: float = len(self.rows) * self.levels[-1].samples
        for finer, level in pairwise(self.levels):
            between = _BETWEEN_LINES * len(finer.lines.across_m) * level.lines.length
            total += len(level.probes) * (finer.samples + between + _KEEPING * level.samples)
        return total


def neighbourly_order(states: Array) -> Array:
    """The rows so ordered that each aligned run of a power of two has its antennas close together."""
    order, places = np.arange(len(states)), states[:, :DELAY]
    size = 1 << max(len(states) - 1, 1).bit_length()
    while size > _FEWEST_ROWS:
        starts, owner = np.arange(0, len(order), size), np.arange(len(order)) // size
        widest = (np.maximum.reduceat(places[order], starts) - np.minimum.reduceat(places[order], starts)).argmax(1)
        order, size = order[np.lexsort((places[order, widest[owner]], owner))], size // 2
    return order


@dataclass(frozen=True)
class Planner:
    """For rows in `neighbourly_order`. A row whose beam gain stays under `darkest` in a block is left out of it."""

    states: Array
    beams: Array
    grid: Grid
    band: Band
    darkest: float

    def parts(self, rows: Array, block: Block) -> list[Part]:
        probes = probes_of(block.lines(self.grid, 1, 1.0, self.band))
        rows = rows[highest_gains(self.states[rows], self.beams[rows], probes) > self.darkest]
        if not len(rows):
            return []
        slopes = sights(self.states[rows[:: 1 + len(rows) // 32]], probes)[0]
        ways = slopes[0] + 1j * slopes[1]
        middle = np.mean(ways / (np.abs(ways) + 1e-30))
        axis = int(abs(middle.imag) > abs(middle.real))
        lines = block.lines(self.grid, axis, float(np.copysign(1, (middle.real, middle.imag)[axis])), self.band)
        best = direct = Part(rows, block, (Level(len(rows), lines, probes_of(lines)),))
        if direct.cost < LEAST_WORK or len(rows) < 4 * _FEWEST_ROWS:
            return [direct]
        bearings = np.angle(ways * middle.conj())
        if np.ptp(bearings) < _WIDEST_RAD:
            best = self._best_tree(direct)
        if _GOOD_SAVING * best.cost < direct.cost or direct.cost < 2 * LEAST_WORK:
            return [best]
        smaller = [part for each in self._halves(direct, bearings) for part in self.parts(*each)]
        return smaller if sum(part.cost for part in smaller) < best.cost else [best]

    def _halves(self, part: Part, bearings: Array) -> Iterator[tuple[Array, Block]]:
        """Of the rows or of the block, whichever spreads the lines of sight more."""
        sides = np.subtract(part.block.stop, part.block.start)
        if np.median(np.ptp(bearings, axis=0)) > np.median(np.ptp(bearings, axis=1)) or sides.max() < 2:
            return ((rows, part.block) for rows in np.array_split(part.rows, 2))
        longer = int(np.argmax(self.grid.pitch_m[:2] * (sides - 1)))
        return ((part.rows, block) for block in part.block.halves(longer))

    def _best_tree(self, direct: Part) -> Part:
        """Tries ever smaller sub-apertures as the last before the pixels, until that no longer pays."""
        best, size = direct, 1 << (len(direct.rows) - 1).bit_length()
        while size >= _FEWEST_ROWS and len(direct.rows) / size * direct.levels[0].samples < best.cost:
            tree = self._deepened(direct, size)
            if tree and tree.cost < best.cost:
                best = tree
            elif best is not direct:
                break
            size //= 2
        return best

    def _deepened(self, part: Part, size: int) -> Part | None:
        """With a level of sub-apertures of `size` rows, and as many under it as pay."""
        level = level_under(part.levels[-1], size, self.states[part.rows], self.beams[part.rows], self.band)
        if level is None or 8 * level.samples * len(level.probes) > _MOST_BYTES:
            return None
        tree = replace(part, levels=(*part.levels, level))
        deeper = self._deepened(tree, size // FAN) if size >= FAN * _FEWEST_ROWS and tree.cost < part.cost else None
        return deeper if deeper and deeper.cost < tree.cost else tree


def highest_gains(states: Array, beams: Array, probes: Array) -> Array:
    """A bound `[M]` on each row's beam gain within the sphere around `probes`."""
    points = probes.reshape(-1, 3)
    radius, loss = np.linalg.norm(np.ptp(points, axis=0)) / 2, np.zeros(len(states))
    for end in ENDS if beams.any() else ():
        sizes = np.linalg.norm(own := beams_at(beams, end), axis=1)
        ways = (points.min(axis=0) + points.max(axis=0)) / 2 - states[:, position(end)]
        distances = np.linalg.norm(ways, axis=1) + 1e-30
        off = np.arccos(np.clip(np.sum(ways * own, axis=1) / (distances * sizes + 1e-30), -1, 1))
        off -= np.where(distances > radius, np.arcsin(np.minimum(radius / distances, 1)), np.pi)
        loss += sizes * (1 - np.cos(np.maximum(off, 0)))
    return np.exp(-loss)
