"""A converged fit, put in the job's own rows and units."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.placing import (
    following_platforms,
    free_axes,
    least_moved,
    sight_deviations,
    within_bounds,
)
from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.neighbours import leaves_ground
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.points.refinement import Converged, held_to_bounds
from autofocus_solver.estimation.points.routes import Candidate
from autofocus_solver.estimation.points.settling import with_settled_medium
from autofocus_solver.estimation.points.target_figures import target_figures
from autofocus_solver.estimation.points.trilateration import trilaterated
from autofocus_solver.estimation.unknowns import Kind
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.motions import rigid_motions
from autofocus_solver.physics.row_state import ENDS, INDEX, position
from autofocus_solver.problem import Problem, Solution, Targets
from autofocus_solver.runtime.arrays import Array

_SAME_OBJECT = 2.0  # radians


def as_solution(problem: Problem, best: Candidate) -> Solution:
    converged = trilaterated(held_to_bounds(with_settled_medium(best.converged)))
    corrected, targets = (
        corrected_acquisition(problem, converged.data, converged.fit),
        listed_targets(problem, converged),
    )
    corrected, places = least_moved(problem, corrected, targets.positions_m, np.abs(corrected.row_gains) > 0)
    unit = amplitude_unit(problem, converged.data, converged.fit)
    return Solution(
        within_bounds(problem, corrected),
        None,
        best.converged.misfits,
        targets=Targets(places, targets.amplitudes),
        uncertainty_m=uncertainties(problem, converged),
        target_figures=target_figures(problem, converged, Targets(targets.positions_m, targets.amplitudes / unit)),
        route=best.route,
        is_plain=best.is_plain and not best.may_hide_a_medium,
        proof_per_row=best.proof_per_row,
        is_dense=leaves_ground(*best.converged[:2]),
        common_covariance=common_covariance(converged) if problem.errors.has_unknown_medium else None,
    )


def _row_gains(data: Observations, fit: Fit) -> tuple[Array, float]:
    """The live rows' gains, of RMS 1, and the factor that puts the fit's amplitudes in the measurements' unit."""
    power = np.abs(fit.targets.amplitudes * fit.paths.beam_gains) ** 2 + 1e-300
    gains = fit.gains * (1 + np.sum(fit.fading * power, 1) / power.sum(1)) * data.levels.noise
    scale = float(np.sqrt(np.mean(gains**2)))
    return gains / scale, scale


def _reported_pulse(problem: Problem, data: Observations) -> Array:
    pulse = data.acquisition.pulse
    return problem.stated.pulse if problem.pulse_known else pulse / np.sqrt(np.mean(np.abs(pulse) ** 2))


def amplitude_unit(problem: Problem, data: Observations, fit: Fit) -> float:
    """The strength, as a result reports it, of a target whose amplitude in the fit is 1."""
    return _row_gains(data, fit)[1] / float(np.linalg.norm(_reported_pulse(problem, data)))


def corrected_acquisition(problem: Problem, data: Observations, fit: Fit) -> Acquisition:
    stated, model = problem.stated, problem.errors
    errors, gains = (
        np.zeros((len(problem.measurements), stated.state_size)),
        np.zeros(len(problem.measurements), complex),
    )
    errors[:, INDEX:], gains[data.live] = fit.errors[0, INDEX:], _row_gains(data, fit)[0]
    errors[data.live] = fit.errors
    beams = stated.beams
    if beams is None and data.acquisition.beams is not None:  # a learned beam is the same for all rows
        beams = np.tile(data.acquisition.beams[0], (len(gains), 1))
    return replace(
        following_platforms(stated, model, errors, data.live),
        pulse=_reported_pulse(problem, data),
        row_gains=gains,
        beams=beams,
    )


def listed_targets(problem: Problem, converged: Converged) -> Targets:
    """Each object once: the points that only describe a stronger one's shape or glint are left out."""
    data = converged.data
    fit = model_order.with_faint_targets(converged.fit, data.pixels)
    sizes = np.abs(fit.targets.amplitudes)
    is_listed = ~model_order.satellites(fit.profiles, fit.targets, _SAME_OBJECT)
    is_listed &= ~model_order.side_echoes(fit)
    order = [k for k in np.argsort(-sizes) if is_listed[k]]
    scale = amplitude_unit(problem, data, fit)
    return Targets(fit.targets.positions_m[order], scale * fit.targets.amplitudes[order])


def uncertainties(problem: Problem, converged: Converged) -> Array:
    """Each row's standard deviation `[M, 2]` along and across its line of sight, relative to the scene.

    What moves scene and antennas as one is left out: it blurs nothing, and only pinned antennas can tell it.
    """
    data, fit, equations, model = converged.data, converged.fit, converged.equations, problem.errors
    own, following = equations.error_sensitivities()
    places, states, axes = fit.targets.positions_m, fit.profiles.states + fit.errors, free_axes(problem)
    if len(axes[0]):
        weights = np.tile(np.abs(fit.targets.amplitudes), fit.axes)
        scene = rigid_motions(places - places.mean(0), *axes)[:, : fit.axes].transpose(1, 0, 2)
        unmoving = np.linalg.pinv(scene.reshape(len(weights), -1) * weights[:, None], 1e-6) * weights
        for end in map(position, ENDS):
            following[:, end, 2 * fit.count : (2 + fit.axes) * fit.count] -= (
                rigid_motions(states[:, end] - places.mean(0), *axes) @ unmoving
            )
    covariances = own + np.tensordot(following, equations.covariance, 1) @ following.mT + converged.ambiguity.moves
    for platforms, end in zip(data.model.ends.T, map(position, ENDS), strict=True):
        covariances[model.bounds_m[platforms] == 0, end, end] = 0
    spreads = np.repeat(model.bounds_m[model.ends].max(1, keepdims=True) / 2, 2, axis=1)
    spreads[data.live] = sight_deviations(covariances, states, places.mean(0), model.axes)
    return spreads


def common_covariance(converged: Converged) -> Array:
    """Of the error `[E, E]` that all rows share, with targets, antennas and delays free to follow it."""
    fit, equations = converged.fit, converged.equations
    effects = fit.parameters.shared[0] * fit.priors[1] * (fit.parameters.shared_kinds == Kind.COMMON)
    return effects @ equations.covariance[np.ix_(equations.shared_index, equations.shared_index)] @ effects.T
