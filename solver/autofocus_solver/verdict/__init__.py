"""The verdict: one test for every method. It takes nothing from a method on trust but the geometry to be judged."""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.bundle_adjustment import adjust
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.mirrors import (
    could_be_shape,
    could_be_slab,
    is_a_fading_crowd,
    rests_on_one_fading_echo,
    shares_one_range_cell,
)
from autofocus_solver.estimation.points.neighbours import has_distinct_echoes, is_swept_ground, leaves_ground
from autofocus_solver.estimation.points.observations import Observations, observe
from autofocus_solver.estimation.sampling import FEWEST_DENSE_ROWS
from autofocus_solver.physics.row_state import DELAY, ENDS, INDEX, position
from autofocus_solver.problem import NO_TARGETS, CrossCheck, Problem, Solution, Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.result import Quality, Verdict
from autofocus_solver.verdict.decoys import Evidence, weigh_evidence
from autofocus_solver.verdict.diagnosis import (
    CONJUGATE,
    NO_PROOF,
    PARTIAL,
    SHAPE,
    UNTOLD,
    conjugate_focuses_better,
    diagnose,
)

_FOCUSED = 0.7  # the least estimate of focus that counts
_MOST_COHERENT = 0.92  # what the test by points reads for a perfect geometry, since it tolerates small errors
_RUINED = 0.5  # which its whole interval must clear
_FIT_OVER_HALVES = 0.5  # noise alone would give 0.25: each half has twice the fit's variance, and there are two
_SHARED_BY_HALVES = 0.04  # focus that may be lost to errors which both halves make
_BLURRED_MARGIN = 0.2  # of the focus lost: a blurred point has many peaks, and the highest may not be found
_PHASES_IN_A_FILTER = 8  # taken as the freedom of a correction for each frequency


class _Finding(NamedTuple):
    verdict: Verdict
    focus: tuple[float, float, float] | None  # the estimate, and the ends of its interval
    evidence: float
    warnings: list[str]
    is_locked: Array | bool  # for each live row


def assess(problem: Problem, solution: Solution, before: Array, after: Array) -> Quality:
    """`before` and `after` are the plain backprojections without and with the corrections."""
    data = observe(problem, solution.corrected)
    noise = data.levels.noise**2
    if solution.cross_check is not None:
        finding = _by_halves(solution.cross_check)
    else:
        fit = _targets_in_place(data, solution.targets)
        finding, noise = _by_points(problem, solution, data, fit), noise / fit.precisions
    if solution.is_refuted:
        finding = finding._replace(verdict="unfocused", focus=None, warnings=[])
    is_locked = np.zeros(len(problem.measurements), bool)
    is_locked[data.live] = finding.is_locked
    along, across = (None, None) if solution.uncertainty_m is None else solution.uncertainty_m.T.tolist()
    estimate, low, high = finding.focus or (None, None, None)
    return Quality(
        focused=finding.verdict == "focused",
        verdict=finding.verdict,
        focus_estimate=estimate,
        focus_low=low,
        focus_high=high,
        warnings=finding.warnings,
        evidence=finding.evidence,
        sharpness_before=_sharpness(before),
        sharpness_after=_sharpness(after),
        noise_rms=float(np.sqrt(np.mean(noise))),
        uncertainty_along_m=along,
        uncertainty_across_m=across,
        unlocked_rows=np.flatnonzero(~is_locked).tolist(),
    )


def _by_halves(check: CrossCheck) -> _Finding:
    if not check.is_telling:
        return _Finding("unproven", None, check.agreement, [UNTOLD[check.doubt]], False)
    estimate, least = check.agreement**_FIT_OVER_HALVES, check.agreement - _SHARED_BY_HALVES
    margin = _BLURRED_MARGIN * (1 - check.with_fit)
    focus = (
        check.with_fit * estimate,
        max(0.0, check.with_fit * least - margin),
        min(1.0, check.with_fit / least + margin),
    )
    evidence = min(focus[0] / _FOCUSED, focus[1] / _RUINED)
    if evidence >= 1:
        return _Finding("focused", focus, evidence, [], True)
    warning = (
        f"Not focused: the ground fixes a geometry, against which this one keeps only about "
        f"{focus[0]:.0%} of a point's peak."
    )
    return _Finding("unfocused" if focus[2] < _FOCUSED else "unproven", focus, evidence, [warning], False)


def _by_points(problem: Problem, solution: Solution, data: Observations, fit: Fit) -> _Finding:
    """Where points prove nothing, the ground is asked."""
    evidence = _test(problem, solution, data, fit)
    stated, corrected = problem.stated.rows(data.live), solution.corrected.rows(data.live)
    has_phases = bool(np.angle(corrected.row_gains).any())
    has_moved = has_phases or not np.array_equal(stated.states, corrected.states)
    are_rows_free = has_phases or data.parameters.count > len(data.live) / 2
    is_shape = has_moved and (
        could_be_shape(stated, corrected, data, fit)
        or (
            are_rows_free
            and (rests_on_one_fading_echo(data, fit) or shares_one_range_cell(fit) or is_a_fading_crowd(fit))
        )
    )
    # Bright patches of ground pass for points, whether or not they are in focus.
    is_ground = not has_distinct_echoes(data) and leaves_ground(data, fit) and not problem.errors.nodes
    # Ranges from so few rows meet somewhere, wherever the antennas stood.
    has_too_few_rows = len(data.live) <= fit.axes
    is_partial = has_moved and are_rows_free and model_order.is_partial(fit)
    if is_shape or is_ground or is_partial or has_too_few_rows:
        evidence = evidence._replace(significance=min(evidence.significance, 0.5))
    # A phase for each row focuses only the brightest place, so the rest of the ground must show what it keeps.
    is_in_doubt = evidence.strength < 1 or (has_phases and leaves_ground(data, fit)) or is_swept_ground(data, fit)
    if is_in_doubt and (check := _cross_check(problem, solution)) and check.is_telling:
        return _by_halves(check)
    if not has_too_few_rows and conjugate_focuses_better(problem, data, fit, evidence):
        return _Finding("unfocused", None, evidence.strength, [CONJUGATE], False)
    warnings = list(diagnose(problem, solution, data, fit, evidence))
    # Free rows would draw a layer to a point, so a layer that is left as it lies has not been shown to be blurred.
    may_be_layer = (
        not has_moved
        and evidence.strength < 1
        and (solution.is_dense or leaves_ground(data, fit) or could_be_slab(stated, data, fit))
    )
    if evidence.significance < 1 or may_be_layer:
        reason = SHAPE if is_shape else PARTIAL if is_partial else NO_PROOF
        return _Finding("unproven", None, evidence.strength, [reason, *warnings[1:]], False)
    # Each row's agreement is uncertain by about as much as it falls short.
    estimate = min(1.0, evidence.coherence / _MOST_COHERENT)
    margin = 0.03 + 0.3 * (1 - estimate) + ((1 - estimate) / len(data.live)) ** 0.5
    focus = estimate, max(0.0, estimate - margin), min(1.0, estimate + margin)
    verdict: Verdict = "focused" if evidence.strength >= 1 else "unfocused" if focus[2] < _FOCUSED else "unproven"
    return _Finding(verdict, focus, evidence.strength, warnings, evidence.is_locked)


def _cross_check(problem: Problem, solution: Solution) -> CrossCheck | None:
    if (
        solution.has_tried_ground
        or np.count_nonzero(problem.measurements.any(1)) < FEWEST_DENSE_ROWS
        or problem.is_late
    ):
        return None
    from autofocus_solver.estimation.speckle.answer import fit_ground  # SciPy takes longer to load than points to judge

    fit = fit_ground(problem, lambda: not problem.is_late)
    return fit.cross_check(solution.corrected) if fit else None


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
