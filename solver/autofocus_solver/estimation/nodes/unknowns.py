"""The unknowns of a job with nodes as one vector, and their Gaussian prior.

Node by node, the vector holds the move along each axis, the turns, the clock as path, and the carrier's phase. The
job's other unknowns, such as a common delay, follow. All are counted from the calibration, if there is one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.placing import free_axes
from autofocus_solver.estimation.unknowns import Family, Kind, antenna_places, families, node_families
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.motions import rigid_axes, rigid_motions
from autofocus_solver.problem import ErrorModel, Prior, Problem
from autofocus_solver.runtime.arrays import Array

_PINNED_WAVELENGTHS = 1e-4
_ANY_PHASE = 3.0  # radians: a deviation that favours no phase


@dataclass(frozen=True)
class Unknowns:
    ends: Array  # [M, 2] the nodes of each row's transmitter and receiver
    effects: Array  # [M, E, P] on each row's error
    phase_effects: Array  # [M, P] on its gain's phase
    of_nodes: Array  # [N, n] where each node's unknowns stand
    surveyed: Array  # [P] standard deviations without a calibration
    turns: Family
    axes: int

    @cached_property
    def pairs(self) -> Array:
        """`[M]`: the number of each row's pair of nodes."""
        return np.unique(self.ends @ [len(self.of_nodes), 1], return_inverse=True)[1]

    @cached_property
    def takes_part(self) -> Array:
        """`[N, M]`: whether a node is at either end of a row."""
        return np.transpose(np.eye(len(self.of_nodes), dtype=bool)[self.ends].any(1))

    def errors(self, values: Array) -> Array:
        if not values.any():
            return np.zeros(self.effects.shape[:2])
        return self.effects @ values + self.turns.beyond_linear(values[self.of_nodes[:, self.axes : -2]])

    def rows(self, index: Array) -> "Unknowns":
        assert self.turns.arms is not None
        turns = replace(
            self.turns, **{name: getattr(self.turns, name)[index] for name in ("members", "effects", "arms")}
        )
        effects, phase_effects = self.effects[index], self.phase_effects[index]
        return replace(self, ends=self.ends[index], effects=effects, phase_effects=phase_effects, turns=turns)

    def prior_covariance(self, prior: Prior | None) -> Array:
        """The survey's, or the calibration's with a frame's drift added."""
        if prior is None:
            return np.diag(self.surveyed**2)
        reach = np.abs(self.effects).max(axis=(0, 1)) + 1e-30  # metres of move or path for a unit of each unknown
        drifts = prior.clock_drift_m / reach
        drifts[self.of_nodes[:, :-2]] = prior.position_drift_m / reach[self.of_nodes[:, :-2]]
        drifts[self.of_nodes[:, -1]] = prior.phase_drift_rad
        unlisted, count = np.median(prior.deviations_m) / reach, self.of_nodes.size
        if prior.node_covariance is not None:
            unlisted[:count] = 0
            unlisted[count:] = np.minimum(unlisted, drifts)[count:]
        covariance = np.diag(np.minimum(np.hypot(drifts, unlisted), self.surveyed) ** 2)
        if prior.node_covariance is not None:
            is_free = self.surveyed[:count] > 0
            covariance[:count, :count] += prior.node_covariance * np.outer(is_free, is_free)
        return covariance

    def forgetting(self, covariance: Array, nodes: list[int]) -> Array:
        """`covariance` with these nodes as uncertain as in the survey."""
        index, widened = self.of_nodes[nodes].ravel(), covariance.copy()
        widened[index], widened[:, index] = 0, 0
        widened[index, index] = self.surveyed[index] ** 2
        return widened


def make_unknowns(model: ErrorModel, start: Acquisition) -> Unknowns:
    assert model.nodes is not None
    least_m, count = _PINNED_WAVELENGTHS * start.wavelength_m, len(model.nodes.ids)
    own, ends = node_families(model, start, least_m), model.rigid_arrays[model.ends]
    others = [each for each in families(replace(model, nodes=None), start, least_m) if each.kind != Kind.POSITION]

    blocks = np.concatenate([*map(_by_member, own), np.zeros((len(ends), start.state_size, count, 1))], 3)
    effects = np.concatenate([each.reshape(*each.shape[:2], -1) for each in (blocks, *map(_by_member, others))], 2)
    spreads = np.column_stack([*map(_spreads, own), np.full(count, _ANY_PHASE * model.nodes.have_phases)])
    of_nodes, phase_effects = np.arange(spreads.size).reshape(spreads.shape), np.zeros(effects.shape[::2])
    phase_effects[:, of_nodes[:, -1]] = np.eye(count)[ends[:, 1]] - np.eye(count)[ends[:, 0]]
    surveyed = np.concatenate([each.ravel() for each in (spreads, *map(_spreads, others))])
    return Unknowns(ends, effects, phase_effects, of_nodes, surveyed, own[1], model.axes)


def _by_member(family: Family) -> Array:
    """The effects `[M, E, N, D]` of each member's numbers."""
    return np.einsum("msn,msed->mend", np.eye(len(family.spreads))[family.members], family.effects)


def _spreads(family: Family) -> Array:
    return np.repeat(family.spreads[:, None], family.effects.shape[3], 1)


def without_common_motion(
    problem: Problem,
    corrected: Acquisition,
    unknowns: Unknowns,
    lift: Array,
    before: Array,
    is_locked: Array,
    places: Array | None = None,
) -> Array:
    """`lift` `[P + K D, ..]` gives the unknowns and the coordinates of any targets at `places`. This one gives them in
    the frame that the locked nodes hold, each as firmly as its deviations were `before`.

    No measurement tells a motion of everything as one, or a time or phase that all nodes share. Were these left
    uncertain, the next frame's prior would let the map drift. (Geodesy calls this an S-transformation.)
    """
    of_nodes, axes, (shifts, turns) = unknowns.of_nodes, problem.errors.axes, free_axes(problem)
    free, spatial = len(unknowns.surveyed), len(shifts) + len(turns)
    centres = node_families(problem.errors, corrected, 0.0)[0].means(antenna_places(corrected))
    pivot, motions = centres.mean(0), np.zeros((len(lift), spatial + 2))
    motions[of_nodes[:, :axes], :spatial] = rigid_motions(centres - pivot, shifts, turns)[:, :axes]
    motions[of_nodes[:, axes:-2], len(shifts) : spatial] = rigid_axes(axes == 3)[1] @ turns.T
    motions[of_nodes[:, -2], -2] = motions[of_nodes[:, -1], -1] = 1
    if places is not None:
        of_targets = rigid_motions(places - pivot, shifts, turns)[:, : problem.grid.dimensions]
        motions[free:, :spatial] = of_targets.reshape(len(lift) - free, spatial)

    weights, held = np.zeros(len(lift)), of_nodes[is_locked].ravel()
    weights[held] = (unknowns.surveyed[held] > 0) / np.maximum(before[held], 1e-6)
    return lift - motions @ (np.linalg.pinv(motions * weights[:, None], 1e-9) * weights) @ lift


def square_root(covariance: Array) -> Array:
    """`[P, Z]`, with a column for each direction that is uncertain at all."""
    scales = np.sqrt(np.maximum(np.diag(covariance), 0)) + 1e-100
    sizes, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    return scales[:, None] * directions[:, sizes > 1e-12] * np.sqrt(sizes[sizes > 1e-12])
