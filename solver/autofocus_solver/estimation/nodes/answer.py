"""A job with nodes, from its problem to a solution."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from autofocus_solver.errors import listed
from autofocus_solver.estimation.nodes import health
from autofocus_solver.estimation.nodes.bodies import (
    FEWEST_POINTS,
    are_points,
    parts_of_bodies,
    within_one_body,
    without_targets,
)
from autofocus_solver.estimation.nodes.detection import without_spare_targets
from autofocus_solver.estimation.nodes.fit import NodeFit, adjusted
from autofocus_solver.estimation.nodes.registration import Crowded
from autofocus_solver.estimation.nodes.routes import (
    Candidate,
    as_it_is,
    best_fit,
    listed_in,
    tracked_fit,
    with_targets_afresh,
)
from autofocus_solver.estimation.nodes.thresholds import THRESHOLDS
from autofocus_solver.estimation.nodes.unknowns import Unknowns, make_unknowns, without_common_motion
from autofocus_solver.estimation.placing import sight_deviations
from autofocus_solver.estimation.points.observations import Observations, observe
from autofocus_solver.estimation.points.response import with_pulse_of
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.problem import NodeEstimates, Problem, Solution, TargetFigures, Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget

_MOST_OVER_BOUND = 3.0  # a knock may take a node from one side of its bound to the other
_NO_LOCK = "The nodes agree on no scene of point targets, so they were left where the calibration has them."

IsMoving = Callable[[Acquisition, Array], Array]  # under this geometry, of places [K, 3]


class Located(NamedTuple):
    solution: Solution
    is_point: Array  # [K] of its targets
    held_out_gain: float
    lists_all: bool  # noise, and not the strongest targets or any clutter, sets how faint a target is listed


def locate_nodes(problem: Problem, budget: Budget, points: Array | None = None) -> Located | None:
    """None if most nodes find no lock. No target is known to move."""
    prior, frame = problem.prior, _Frame(problem)
    is_learning = prior is None or (not problem.pulse_known and prior.pulse is None)
    data, best = frame.data, best_fit(frame.blank, frame.covariance, prior, budget, 0 if is_learning else 2, points)
    if best.is_locked.sum() <= best.has_rows.sum() / 2:
        return None
    if is_learning:  # until then, an error of the pulse can pass for a body
        data, best = _with_response_learned(data, best, not problem.pulse_known)
        if (parts := parts_of_bodies(best.fit)).any():
            blank = replace(frame.blank, profiles=without_targets(best.fit, parts), gains=best.fit.gains)
            best = best_fit(blank, frame.covariance, prior, budget, cuts=1)
            if best.is_locked.sum() <= best.has_rows.sum() / 2:
                return None
    best = listed = replace(best, fit=adjusted(health.with_measured_gains(health.with_measured_noise(best.fit)), 4))
    if best.fit.profiles is not data.profiles:
        fit, is_ambiguous = listed_in(best.fit, data.profiles)
        listed = replace(best, fit=fit, is_ambiguous=is_ambiguous) if fit.count else best
    return frame.located(data, best, best.fit, listed, np.zeros(listed.fit.count, bool))


def track_nodes(problem: Problem, budget: Budget, points: Array, is_moving: IsMoving) -> Located | None:
    """None unless every node is where the calibration has it. Targets that move then have no say in their creep.

    `points` are the targets of the frame before, as `StaticScene` has them.
    """
    frame, prior = _Frame(problem), problem.prior
    assert prior is not None
    best = tracked_fit(frame.blank, frame.covariance, prior, budget, points)
    if not (fit := best.fit).count or (not problem.pulse_known and prior.pulse is None):
        return None
    moves, still = is_moving(frame.start.with_errors(frame.unknowns.errors(fit.values)), fit.places), fit
    if moves.any():
        profiles, deviations = without_targets(fit, moves), fit.deviations * (not moves.all())
        still = replace(fit, profiles=profiles, places=fit.places[~moves], deviations=deviations)
    if still.count:
        best = replace(best, fit=(still := adjusted(still, 4)))
        still = health.with_measured_gains(health.with_measured_noise(still))
    if len(best.suspects):
        return None
    places = fit.places.copy()
    places[~moves] = still.places
    fit = adjusted(replace(still, profiles=fit.profiles, places=places, holds_nodes=True), 1) if moves.any() else still
    return frame.located(frame.data, best, still, replace(best, fit=fit), moves)


def left_alone(problem: Problem) -> Solution:
    return Solution(_start(problem)[0], None, warnings=[_NO_LOCK], route="kept")


class _Frame:
    def __init__(self, problem: Problem) -> None:
        self.problem, (self.start, self.phases) = problem, _start(problem)
        self.data = data = observe(problem, self.start)
        self.unknowns = make_unknowns(problem.errors, self.start)
        self.covariance = self.unknowns.prior_covariance(problem.prior)
        gains = np.abs(self.start.row_gains[data.live]) / data.levels.noise if problem.prior else data.levels.gains
        self.blank = _blank(data, self.unknowns, gains)

    def located(
        self, data: Observations, best: Candidate, still: NodeFit, listed: Candidate, moves: Array
    ) -> Located | None:
        """The nodes' health is `best`'s, and their covariance `still`'s.

        None if one lies far past its bound, or was moved on the word of too few points: a person or two agree with
        almost any geometry.
        """
        problem, unknowns, fit = self.problem, self.unknowns, listed.fit
        solution, estimates = _solution(problem, self.start, unknowns, data, listed, best.is_locked, moves)
        steps = np.linalg.norm(fit.values[unknowns.of_nodes[:, : unknowns.axes]], axis=1)
        if steps.max() > _MOST_OVER_BOUND * problem.errors.bounds_m.max() + problem.stated.wavelength_m:
            return None
        if still is not fit:
            own, whole = slice(unknowns.of_nodes.size), self.covariance
            if still.count:
                whole = _in_the_nodes_frame(problem, solution.corrected, still, best.is_locked)
            estimates = whole[own, own]
        surprises = health.surprises(still, self.covariance[: len(estimates), : len(estimates)] + estimates)
        has_moved = best.is_locked & (surprises > THRESHOLDS.jump) & (problem.prior is not None)
        phases = np.angle(np.exp(1j * (self.phases + fit.values[unknowns.of_nodes[:, -1]])))
        nodes = NodeEstimates(estimates, phases, best.coherences, best.is_locked, has_moved)
        is_point = are_points(fit)
        views = len(np.unique(np.sort(fit.unknowns.ends), axis=0))  # the two ways of a link see the same
        is_many = fit.count > THRESHOLDS.targets_a_view * views
        if problem.prior is None and (is_many or (fit.count >= THRESHOLDS.crowd and not health.is_clean(fit))):
            raise Crowded
        is_alone = within_one_body(problem.grid, fit.places, fit.places).sum(1) == 1
        is_searched = problem.errors.bounds_m.any() and (problem.prior is None or has_moved.any())
        if is_searched and np.sum(is_point & is_alone) < FEWEST_POINTS:
            return None
        warnings = _warnings(problem, best, has_moved, listed.is_ambiguous[is_point])
        return Located(
            replace(solution, nodes=nodes, warnings=warnings),
            is_point[np.argsort(-np.abs(fit.amplitudes[0]))],
            health.held_out_gain(best.fit),
            health.is_clean(fit) and THRESHOLDS.weakest * fit.evidence.max() < THRESHOLDS.coherent_false_alarm,
        )


def node_coherences(problem: Problem, acquisition: Acquisition) -> Array:
    """Those of the nodes that have data, at the targets that a geometry from any method shows."""
    data = observe(problem, acquisition)
    found = as_it_is(_blank(data, make_unknowns(problem.errors, acquisition), data.levels.gains))
    return found.coherences[found.has_rows]


def _blank(data: Observations, unknowns: Unknowns, gains: Array) -> NodeFit:
    """A fit with no targets, and with no freedom yet."""
    root, weights = np.zeros((len(unknowns.surveyed), 0)), (gains / np.median(gains), np.ones(len(gains)))
    return NodeFit(
        data.profiles, data.grid, unknowns.rows(data.live), root, *weights, False, np.zeros(0), np.zeros((0, 3))
    )


def _with_response_learned(data: Observations, best: Candidate, learn_pulse: bool) -> tuple[Observations, Candidate]:
    """The gains and the pulse, from the strong targets alone: faint ones near them may only stand for their errors."""
    fit = without_spare_targets(best.fit, THRESHOLDS.sidelobe * best.fit.evidence.max())[0]
    for _ in range(2):
        if learn_pulse:
            data = with_pulse_of(data, fit.paths.lengths, fit.strengths, fit.precisions)
        fit = adjusted(health.with_measured_gains(replace(fit, profiles=data.profiles)), 2)
    return data, with_targets_afresh(replace(best, fit=fit))


def _start(problem: Problem) -> tuple[Acquisition, Array]:
    """The calibrated acquisition, and the nodes' phases in it. A result has no gain, so no phase, for a missing row."""
    prior, model = problem.prior, problem.errors
    start = problem.stated if prior is None else prior.applied_to(problem.stated)
    if prior is None or prior.node_phases_rad is None:
        return start, np.zeros(model.rigid_arrays.max() + 1)
    turns = np.exp(1j * prior.node_phases_rad[model.rigid_arrays[model.ends]] @ [-1, 1])
    return replace(start, row_gains=np.abs(start.row_gains) * turns), prior.node_phases_rad


def _solution(
    problem: Problem,
    start: Acquisition,
    unknowns: Unknowns,
    data: Observations,
    best: Candidate,
    is_locked: Array,
    moves: Array,
) -> tuple[Solution, Array]:
    """Also the covariance of the nodes' own unknowns."""
    fit, pulse, axes = best.fit, data.acquisition.pulse, problem.grid.dimensions
    pulse = problem.stated.pulse if problem.pulse_known else pulse / np.sqrt(np.mean(np.abs(pulse) ** 2))
    gains = np.zeros(len(start.row_gains), complex)
    gains[data.live] = fit.row_gains * data.levels.noise * np.exp(1j * np.angle(start.row_gains[data.live]))
    scale = np.sqrt(np.mean(np.abs(gains[data.live]) ** 2))
    corrected = replace(start.with_errors(unknowns.errors(fit.values)), pulse=pulse, row_gains=gains / scale)

    covariance, free = _in_the_nodes_frame(problem, corrected, fit, is_locked), len(fit.values)
    deviations = np.sqrt(np.abs(np.diag(covariance)[free:])).reshape(fit.count, axes)
    order = np.argsort(-np.abs(fit.amplitudes[0]))
    snr_db = 10 * np.log10(np.abs(fit.amplitudes[0]) ** 2 * np.diag(fit.gram[0]).real)
    of_rows = unknowns.effects @ covariance[:free, :free] @ unknowns.effects.mT
    explained = fit.terms.explained(fit.strengths) @ data.levels.noise**2
    targets = Targets(fit.places, fit.amplitudes[0] * scale / np.linalg.norm(pulse))[order]
    solution = Solution(
        corrected,
        _reflectivity(problem.grid, targets) if health.is_clean(fit) else None,
        [1.0, float(np.sqrt(max(1 - explained / data.energy, 0)))],
        targets=targets,
        uncertainty_m=sight_deviations(of_rows, corrected.states, fit.places.mean(0), problem.errors.axes),
        route=best.route,
        target_figures=TargetFigures(
            np.pad(deviations, ((0, 0), (0, 3 - axes)))[order], snr_db[order], best.is_ambiguous[order], moves[order]
        ),
    )
    return solution, covariance[: unknowns.of_nodes.size, : unknowns.of_nodes.size]


def _reflectivity(grid: Grid, targets: Targets) -> Array:
    """Each target in its nearest pixel. A sparse image of a station would also light the fringes around it."""
    image, pixels = (
        np.zeros(grid.shape, np.complex64),
        np.rint((targets.positions_m - grid.low_m) / grid.pitch_m)[:, ::-1],
    )
    is_inside = ((pixels >= 0) & (pixels < grid.shape)).all(1)
    np.add.at(image, tuple(pixels[is_inside].astype(int).T), targets.amplitudes[is_inside])
    return image


def _in_the_nodes_frame(problem: Problem, corrected: Acquisition, fit: NodeFit, is_locked: Array) -> Array:
    """The covariance of the unknowns and the targets' coordinates, in the frame that the locked nodes hold."""
    lift = block_diag(fit.prior_root, np.eye(len(fit.covariance) - len(fit.deviations)))
    before = np.linalg.norm(fit.prior_root, axis=1)  # so that refining a node that was knocked moves nothing else
    lift = without_common_motion(problem, corrected, fit.unknowns, lift, before, is_locked, fit.places)
    covariance = lift @ fit.covariance @ lift.T
    return (covariance + covariance.T) / 2


def moved_warning(name: str, move_m: Array, clock_s: float) -> str:
    return (
        f"Node {name} has moved by {np.linalg.norm(move_m):.3f} m, and its clock by {1e9 * clock_s:+.2f} ns, since its "
        "calibration. It was found again."
    )


def _warnings(problem: Problem, best: Candidate, has_moved: Array, is_ambiguous: Array) -> list[str]:
    assert problem.errors.nodes is not None
    ids, fit, warnings = problem.errors.nodes.ids, best.fit, []
    for name, own in zip(ids[has_moved], fit.values[fit.unknowns.of_nodes[has_moved]], strict=True):
        warnings.append(moved_warning(name, own[: problem.errors.axes], own[-2] / problem.stated.wave_speed))
    if (is_lost := fit.unknowns.takes_part.any(1) & ~best.is_locked).any():
        warnings.append(
            f"These nodes do not agree with the others, and were not found: {listed(ids[is_lost])}. Check that they "
            "work, and that they lie within max_position_error_m, max_turn_error_deg and max_clock_error_s."
        )
    if count := int(is_ambiguous.sum()):
        warnings.append(f"{count} of {len(is_ambiguous)} targets may lie on a neighbouring fringe (fringe_ambiguous).")
    return warnings
