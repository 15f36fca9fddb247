"""A job with nodes, from its problem to a solution."""

from dataclasses import replace

import numpy as np

from autofocus_solver.errors import listed
from autofocus_solver.estimation.nodes import health
from autofocus_solver.estimation.nodes.detection import without_spare_targets
from autofocus_solver.estimation.nodes.fit import NodeFit, adjusted
from autofocus_solver.estimation.nodes.routes import Candidate, as_it_is, best_fit, with_targets_afresh
from autofocus_solver.estimation.nodes.thresholds import THRESHOLDS
from autofocus_solver.estimation.nodes.unknowns import Unknowns, make_unknowns
from autofocus_solver.estimation.placing import free_axes, sight_deviations
from autofocus_solver.estimation.points.observations import Observations, observe
from autofocus_solver.estimation.points.response import with_pulse_of
from autofocus_solver.estimation.unknowns import antenna_places, node_families
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.motions import rigid_axes, rigid_motions
from autofocus_solver.problem import NO_TARGETS, NodeEstimates, Problem, Solution, TargetFigures, Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget

_NOTHING_SEEN = "No target stands out of the noise, so the nodes were left where the {} has them."
_NO_LOCK = "The nodes agree on no scene of point targets, so they were left where the {} has them."


def locate_nodes(problem: Problem, budget: Budget) -> Solution | None:
    """None where the nodes see a scene that is not one of points, and another estimator may do better."""
    prior, nodes = problem.prior, problem.errors.nodes
    assert nodes is not None
    start, phases = _start(problem)
    data, unknowns = observe(problem, start), make_unknowns(problem.errors, start)
    covariance = unknowns.prior_covariance(prior)
    gains = data.levels.gains if prior is None else np.abs(start.row_gains[data.live]) / data.levels.noise
    best = best_fit(_blank(data, unknowns, gains), covariance, prior, budget)
    if best.is_locked.sum() <= best.has_rows.sum() / 2:
        if best.fit.count and prior is None and not nodes.have_phases:
            return None
        warning = (_NO_LOCK if best.fit.count else _NOTHING_SEEN).format("calibration" if prior else "survey")
        if best.fit.count:
            return Solution(start, None, warnings=[warning], route="kept")
        return Solution(
            start, _reflectivity(problem.grid, NO_TARGETS), targets=NO_TARGETS, warnings=[warning], route="kept"
        )
    if prior is None or (not problem.pulse_known and prior.pulse is None):
        data, best = _with_response_learned(data, best, not problem.pulse_known)
    best = replace(best, fit=adjusted(health.with_measured_gains(health.with_measured_noise(best.fit)), 4))

    solution, estimates = _solution(problem, start, unknowns, data, best)
    surprises = health.surprises(best.fit, covariance[: len(estimates), : len(estimates)] + estimates)
    has_moved = best.is_locked & (surprises > THRESHOLDS.jump) & (prior is not None)
    phases = np.angle(np.exp(1j * (phases + best.fit.values[unknowns.of_nodes[:, -1]])))
    found = NodeEstimates(estimates, phases, best.coherences, best.is_locked, has_moved)
    return replace(solution, nodes=found, warnings=_warnings(problem, best, has_moved))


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
    problem: Problem, start: Acquisition, unknowns: Unknowns, data: Observations, best: Candidate
) -> tuple[Solution, Array]:
    """Also the covariance of the nodes' own unknowns."""
    fit, pulse, axes = best.fit, data.acquisition.pulse, problem.grid.dimensions
    pulse = problem.stated.pulse if problem.pulse_known else pulse / np.sqrt(np.mean(np.abs(pulse) ** 2))
    gains = np.zeros(len(start.row_gains), complex)
    gains[data.live] = fit.row_gains * data.levels.noise * np.exp(1j * np.angle(start.row_gains[data.live]))
    scale = np.sqrt(np.mean(np.abs(gains[data.live]) ** 2))
    corrected = replace(start.with_errors(unknowns.errors(fit.values)), pulse=pulse, row_gains=gains / scale)

    covariance, free = _in_the_nodes_frame(problem, corrected, fit, best.is_locked), len(fit.values)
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
            np.pad(deviations, ((0, 0), (0, 3 - axes)))[order], snr_db[order], best.is_ambiguous[order]
        ),
    )
    return solution, covariance[: unknowns.of_nodes.size, : unknowns.of_nodes.size]


def _reflectivity(grid: Grid, targets: Targets) -> Array:
    """Each target in its nearest pixel. A sparse image of a station would also light the fringes around it."""
    image, pixels = np.zeros(grid.shape, complex), np.rint((targets.positions_m - grid.low_m) / grid.pitch_m)[:, ::-1]
    is_inside = ((pixels >= 0) & (pixels < grid.shape)).all(1)
    np.add.at(image, tuple(pixels[is_inside].astype(int).T), targets.amplitudes[is_inside])
    return image


def _in_the_nodes_frame(problem: Problem, corrected: Acquisition, fit: NodeFit, is_locked: Array) -> Array:
    """The covariance of the unknowns and the targets' coordinates, in the frame that the locked nodes hold.

    No measurement tells a motion of everything as one, or a time or phase that all nodes share. Were these left
    uncertain, the next frame's prior would let the map drift. (Geodesy calls this an S-transformation.)
    """
    of_nodes, axes, (shifts, turns) = fit.unknowns.of_nodes, problem.errors.axes, free_axes(problem)
    free, spatial = len(fit.values), len(shifts) + len(turns)
    lift = np.zeros((free + len(fit.covariance) - len(fit.deviations), len(fit.covariance)))
    lift[:free, : len(fit.deviations)] = fit.prior_root
    lift[free:, len(fit.deviations) :] = np.eye(len(lift) - free)

    centres = node_families(problem.errors, corrected, 0.0)[0].means(antenna_places(corrected))
    pivot, motions = centres.mean(0), np.zeros((len(lift), spatial + 2))
    motions[of_nodes[:, :axes], :spatial] = rigid_motions(centres - pivot, shifts, turns)[:, :axes]
    motions[of_nodes[:, axes:-2], len(shifts) : spatial] = rigid_axes(axes == 3)[1] @ turns.T
    motions[of_nodes[:, -2], -2] = motions[of_nodes[:, -1], -1] = 1
    of_targets = rigid_motions(fit.places - pivot, shifts, turns)[:, : problem.grid.dimensions]
    motions[free:, :spatial] = of_targets.reshape(len(lift) - free, spatial)

    # Each holds it as firmly as it was known before, so that refining a node that was knocked moves nothing else.
    weights, before = np.zeros(len(lift)), np.linalg.norm(fit.prior_root, axis=1)
    held = of_nodes[is_locked].ravel()
    weights[held] = (fit.unknowns.surveyed[held] > 0) / np.maximum(before[held], 1e-6)
    lift -= motions @ (np.linalg.pinv(motions * weights[:, None], 1e-9) * weights) @ lift
    covariance = lift @ fit.covariance @ lift.T
    return (covariance + covariance.T) / 2


def _warnings(problem: Problem, best: Candidate, has_moved: Array) -> list[str]:
    assert problem.errors.nodes is not None
    ids, fit, warnings = problem.errors.nodes.ids, best.fit, []
    for name, own in zip(ids[has_moved], fit.values[fit.unknowns.of_nodes[has_moved]], strict=True):
        warnings.append(
            f"Node {name} has moved by {np.linalg.norm(own[: problem.errors.axes]):.3f} m, and its clock by "
            f"{1e9 * own[-2] / problem.stated.wave_speed:+.2f} ns, since its calibration. It was found again."
        )
    if (is_lost := fit.unknowns.takes_part.any(1) & ~best.is_locked).any():
        warnings.append(
            f"These nodes do not agree with the others, and were not found: {listed(ids[is_lost])}. Check that they "
            "work, and that they lie within max_position_error_m, max_turn_error_deg and max_clock_error_s."
        )
    if count := int(best.is_ambiguous.sum()):
        warnings.append(f"{count} of {fit.count} targets may lie on a neighbouring fringe (fringe_ambiguous).")
    return warnings
