"""The verdict: one test for every method. It takes nothing from a method on trust but the geometry to be judged."""

import numpy as np

from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.bundle_adjustment import adjust
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.observations import Observations, observe
from autofocus_solver.physics.row_state import DELAY, ENDS, INDEX, position
from autofocus_solver.problem import NO_TARGETS, Problem, Solution, Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.result import Quality
from autofocus_solver.verdict.decoys import Evidence, weigh_evidence
from autofocus_solver.verdict.diagnosis import CONJUGATE, conjugate_focuses_better, diagnose

_PHASES_IN_A_FILTER = 8  # taken as the freedom of a correction for each frequency


def assess(problem: Problem, solution: Solution, before: Array, after: Array) -> Quality:
    """`before` and `after` are the plain backprojections without and with the corrections."""
    data = observe(problem, solution.corrected)
    fit = _targets_in_place(data, solution.targets)
    evidence = _test(problem, solution, data, fit)
    is_mirrored = conjugate_focuses_better(problem, data, fit, evidence)
    is_locked = np.zeros(len(problem.measurements), bool)
    is_locked[data.live] = evidence.is_locked
    along, across = (None, None) if solution.uncertainty_m is None else solution.uncertainty_m.T.tolist()
    is_focused = evidence.strength >= 1 and not is_mirrored and not solution.is_refuted
    warnings = [CONJUGATE] if is_mirrored else list(diagnose(problem, solution, data, fit, evidence))
    return Quality(
        focused=is_focused,
        verdict="focused" if is_focused else "unfocused" if solution.is_refuted else "unproven",
        warnings=[] if solution.is_refuted else warnings,
        evidence=evidence.strength,
        sharpness_before=_sharpness(before),
        sharpness_after=_sharpness(after),
        noise_rms=float(np.sqrt(np.mean(data.levels.noise**2 / fit.precisions))),
        uncertainty_along_m=along,
        uncertainty_across_m=across,
        unlocked_rows=np.flatnonzero(~is_locked).tolist(),
    )


def _sharpness(image: Array) -> float:
    """Half the kurtosis, so that speckle gives 1."""
    power = (np.abs(image) / (np.abs(image).max() or 1)).astype(float) ** 2
    return float(np.mean(power**2) / (2 * np.mean(power) ** 2)) if power.any() else 0.0


def _test(problem: Problem, solution: Solution, data: Observations, fit: Fit) -> Evidence:
    stated, corrected = problem.stated, solution.corrected
    origins = (stated.states - corrected.states)[data.live]
    has_moved = bool(origins.any())
    origins[:, INDEX:] = 0  # or it would pass for a shift
    if problem.errors.max_common_offset_m:
        origins[:, DELAY] -= origins[:, DELAY].mean()  # or it would pass for a shift
    if has_moved and problem.errors.bounds_m.all():
        origins = _without_common_shift(fit, origins)
    # A method that corrects phases has chosen at least one number for each row, however little it moved.
    phases = np.angle(corrected.row_gains.reshape(len(stated.transmitters), -1)[data.live])
    fitted_phases = len(phases) * min(phases.shape[1], _PHASES_IN_A_FILTER) * bool(phases.any())
    return weigh_evidence(data, fit, origins, data.parameters.count * has_moved, fitted_phases)


def _without_common_shift(fit: Fit, origins: Array) -> Array:
    """A method may leave the whole scene shifted. That blurs nothing, so it must not use up the rows' bounds."""
    shifts = sum(np.eye(origins.shape[1])[:, position(end)][:, : fit.axes] for end in ENDS)
    sights = fit.paths.by_state.mean(1, keepdims=True)
    shift = np.linalg.lstsq((sights @ shifts)[:, 0], (sights @ origins[:, :, None])[:, 0, 0], rcond=0.1)[0]
    return origins - shifts @ shift


def _targets_in_place(data: Observations, listed: Targets | None) -> Fit:
    """The point targets that best explain the data with the geometry held as it is. A method's list only starts it."""
    fit = data.start(NO_TARGETS, data.parameters.fixed())
    if listed is not None and len(listed.amplitudes):
        places = listed.positions_m[: data.most_targets]
        fit = model_order.with_best_amplitudes(
            fit.with_targets(Targets(places, np.ones(len(places), complex)), np.arange(0))
        )
    for _ in range(5):
        count, left = fit.count, model_order.leftover(fit)
        if count:
            fit = model_order.with_measured_noise(fit, left)
        fit = model_order.with_new_targets(fit, left, data.pixels, data.most_targets - count, 1.5, must=True)
        fit = model_order.without_spare_targets(adjust(model_order.with_best_amplitudes(fit), 2)[0], data.pixels)
        if fit.count <= count:
            break
    return model_order.with_measured_noise(fit)
