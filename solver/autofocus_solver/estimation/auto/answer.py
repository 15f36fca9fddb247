"""A converged fit, put in the job's own rows and units."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.auto.locking import Locked
from autofocus_solver.estimation.fitting import census
from autofocus_solver.estimation.fitting.fit import Fit
from autofocus_solver.estimation.fitting.lattice import rigid_motions
from autofocus_solver.estimation.fitting.survey import Survey
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import Problem, Targets
from autofocus_solver.runtime.arrays import Array

_SAME_OBJECT = 2.0  # radians
_SIDE_ECHO, _SIDE_ECHO_REACH = 0.3, 12.0  # a fainter echo this near a strong one is that object's, not a target


def _row_gains(survey: Survey, fit: Fit) -> tuple[Array, float]:
    """The live rows' gains, of RMS 1, and the factor that puts the fit's amplitudes in the measurements' unit."""
    power = np.abs(fit.targets.amplitudes) ** 2
    gains = fit.gains * (1 + fit.swell @ power / power.sum()) * survey.levels.noise
    scale = float(np.sqrt(np.mean(gains**2)))
    return gains / scale, scale * survey.unit


def _reported_pulse(problem: Problem, survey: Survey) -> Array:
    pulse = survey.acquisition.pulse
    return problem.stated.pulse if problem.pulse_known else pulse / np.sqrt(np.mean(np.abs(pulse) ** 2))


def corrected_acquisition(problem: Problem, survey: Survey, fit: Fit) -> Acquisition:
    stated, model = problem.stated, problem.errors
    delays, gains = np.zeros(len(problem.measurements)), np.zeros(len(problem.measurements), complex)
    delays[survey.live], gains[survey.live] = fit.errors[:, 6], _row_gains(survey, fit)[0]
    # By mover, so that a dead row follows the antennas that it shares with live ones.
    moves = np.zeros((len(model.bounds_m), 3))
    moves[survey.model.receiver_movers], moves[survey.model.transmitter_movers] = fit.errors[:, 3:6], fit.errors[:, :3]
    moves[model.bounds_m == 0] = 0
    return replace(
        stated,
        transmitters=stated.transmitters + moves[model.transmitter_movers],
        receivers=stated.receivers + moves[model.receiver_movers],
        reference_path_m=stated.reference_path_m - delays,
        pulse=_reported_pulse(problem, survey),
        row_gains=gains,
    )


def listed_targets(problem: Problem, locked: Locked) -> Targets:
    """Each object once: the points that only describe a stronger one's shape or glint are left out."""
    survey = locked.survey
    fit = census.with_faint_targets(locked.fit, survey.pixels)
    sizes, apart = np.abs(fit.targets.amplitudes), census.separations(fit.profiles, fit.targets.positions_m)
    is_listed = ~census.satellites(fit.profiles, fit.targets, _SAME_OBJECT)
    is_listed &= ~((sizes[:, None] < _SIDE_ECHO * sizes) & (apart < _SIDE_ECHO_REACH)).any(1)
    order = [k for k in np.argsort(-sizes) if is_listed[k]]
    scale = _row_gains(survey, fit)[1] / np.linalg.norm(_reported_pulse(problem, survey))
    return Targets(fit.targets.positions_m[order], scale * fit.targets.amplitudes[order])


def uncertainties(problem: Problem, locked: Locked) -> Array:
    """Each row's standard deviation `[M, 2]` along and across its line of sight, relative to the scene.

    What moves scene and antennas as one is left out: it blurs nothing, and only pinned antennas can tell it.
    """
    survey, fit, equations = locked.survey, locked.fit, locked.equations
    own, following = equations.error_sensitivities()
    places = fit.targets.positions_m
    pivot, antennas = places.mean(0), fit.profiles.antennas + fit.errors
    if problem.errors.bounds_m.all():
        weights = np.tile(np.abs(fit.targets.amplitudes), fit.axes)
        scene = rigid_motions(np.hstack([places, places]), pivot, fit.axes == 3)[:, : fit.axes].transpose(1, 0, 2)
        unmoving = np.linalg.pinv(scene.reshape(len(weights), -1) * weights[:, None], 1e-6) * weights
        following[:, :, 2 * fit.count : (2 + fit.axes) * fit.count] -= (
            rigid_motions(antennas, pivot, fit.axes == 3) @ unmoving
        )
    covariances = own + np.tensordot(following, equations.covariance, 1) @ following.mT + locked.doubts.moves

    variances = np.zeros((len(antennas), 2))
    for end in (slice(0, 3), slice(3, 6)):
        sight = antennas[:, end] - pivot
        sight /= np.linalg.norm(sight, axis=1, keepdims=True) + 1e-300
        block = covariances[:, end, end]
        along = (sight[:, None] @ block @ sight[:, :, None])[:, 0, 0]
        across = np.maximum(np.trace(block, axis1=1, axis2=2) - along, 0) / (problem.errors.axes - 1)
        variances += np.column_stack([along, across]) / 2
    spreads = np.repeat(problem.errors.bounds_m[problem.errors.transmitter_movers, None] / 2, 2, axis=1)
    spreads[survey.live] = np.sqrt(np.maximum(variances, 0)) * (spreads[survey.live] > 0)
    return spreads
