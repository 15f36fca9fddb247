"""A job made ready for fitting a scene: its live rows as gates, over as much of its region as is worth the work."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.scene.canvas import WIDER, Canvas, resolution_cells
from autofocus_solver.estimation.scene.gates import SKIRT, range_gates
from autofocus_solver.estimation.scene.prior import Unknowns
from autofocus_solver.estimation.scene.seams import NO_SEAMS, Seams, find_seams
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.legs import trace
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array

_MOST_RANGE_CELLS, _MOST_LOOKUPS = 140, 1e8  # of a canvas: along range, and its cells times the rows
_PLACES = 24  # along each axis, at which a part of a larger region may be centred


class Stage:
    """Around one `geometry`. All of its arrays cover only the `live` rows."""

    def __init__(self, problem: Problem, geometry: Acquisition, region: Grid) -> None:
        self.live = np.flatnonzero(problem.measurements.any(1))
        self.geometry, self.region, self.rows = geometry.rows(self.live), region, np.arange(len(self.live))
        self._stated, self._model = problem.stated.rows(self.live), problem.errors.rows(self.live)
        margin = min(self._model.bounds_m.max(), 0.1 * float(np.linalg.norm(region.high_m - region.low_m)))
        self.gates = range_gates(
            problem.measurements[self.live], self.geometry, problem.pulse_known, region.box_m, margin
        )
        self.states, self.size_m = (
            self.gates.states_of(self.geometry),
            float(np.max(region.high_m - region.low_m)) + 1e-9,
        )

    @cached_property
    def canvas(self) -> Canvas:
        return Canvas(self.gates, self.geometry, self.region, self.rows)

    @cached_property
    def unknowns(self) -> Unknowns:
        return Unknowns(self._model, self._stated)

    def values_of(self, geometry: Acquisition) -> Array:
        """The unknowns' values that lead to another geometry of the whole job."""
        return self.unknowns.values_of(geometry.states[self.live] - self.geometry.states)

    @cached_property
    def seams(self) -> Seams:
        track = self.unknowns.track
        return NO_SEAMS if track is None else find_seams(self.canvas, self.states, track)


def workable_region(problem: Problem) -> Grid:
    """The region or, of one with too many resolution cells, the part whose ranges echo most strongly."""
    live, region = np.flatnonzero(problem.measurements.any(1)), problem.grid
    rows = live[sample_rows(len(live), 48)]
    stated = problem.stated.rows(rows)
    axes, _, cells = resolution_cells(stated, region, 2 * np.pi / stated.wavelength_m, stated.path_resolution_m)
    depth = np.ptp(stated.paths(region.samples(2)), axis=1).max() / stated.path_resolution_m
    shares = np.append(min(1, _MOST_RANGE_CELLS / (WIDER * depth + 1e-9)), np.ones(len(cells) - 1))
    shares *= min(1, _MOST_LOOKUPS / (len(live) * np.prod(np.maximum(cells * shares, 1)))) ** (1 / len(cells))
    if shares.min() > 0.8:
        return region
    # Where the line of sight is oblique, both of the region's axes run along range.
    shares = np.append(np.where(np.abs(axes[0, : len(cells)]) > 0.3, shares[0], shares[1]), [1] * (3 - len(cells)))
    shape = np.maximum(np.rint(shares * region.shape[::-1]), np.minimum(region.shape[::-1], 2)).astype(int)
    size = (shape - 1) * region.pitch_m
    corners = replace(region, shape=tuple((np.array(region.shape) - shape[::-1] + 1).tolist())).samples(_PLACES)
    gates = range_gates(problem.measurements[rows], stated, problem.pulse_known, region.box_m, 0.0)
    sums = np.cumsum(np.abs(gates.samples) ** 2, 1, dtype=float)
    paths = trace(gates.states_of(stated), stated.beams_or_zeros, corners + size / 2)
    ends = np.add.outer(np.array([-0.4, 0.4]) * depth * shares.min(), paths.lengths / gates.spacing_m - SKIRT)
    near, far = (np.take_along_axis(sums, each.astype(int).clip(0, sums.shape[1] - 1), 1) for each in ends)
    central = 1 - 0.2 * np.linalg.norm(corners - corners.mean(0), axis=1) / np.linalg.norm(region.high_m - region.low_m)
    best = corners[np.argmax(np.sum((far - near) * paths.beam_gains**2, 0) * central)]
    origin = (best[0], best[1], best[2] if region.is_volume else region.origin_m[2])
    return replace(region, origin_m=origin, shape=tuple(shape[::-1].tolist()))
