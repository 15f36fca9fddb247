"""From a rough scene to a converged fit: bundle adjustment, the choice of targets and mode selection, in turn."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.bundle_adjustment import Linearised, adjust
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.modes import Ambiguity, Selection, select_modes
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.points.parameters import make_parameters
from autofocus_solver.estimation.points.response import with_learned_beam, with_learned_pulse
from autofocus_solver.estimation.points.shared_errors import find_shared_errors
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.estimation.unknowns import Kind
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget

_MOST_ROUNDS = 10
_ROUND_S, _ROW_S, _ECHO_PAIR_S = 5e-3, 1e-4, 3e-6  # what a round costs: at least, for each row, and for each pair in it


class Unsaid(NamedTuple):
    """What is learned along the way, because the job did not give it."""

    pulse: bool = False
    beam: bool = False


class Converged(NamedTuple):
    data: Observations  # with whatever was learned
    fit: Fit
    equations: Linearised
    ambiguity: Ambiguity
    misfits: list[float]


def round_s(fit: Fit) -> float:
    return _ROUND_S + len(fit.gains) * (_ROW_S + _ECHO_PAIR_S * fit.count**2)


def place_rows(data: Observations, targets: Targets, common: Array, precisions: Array, budget: Budget) -> Fit:
    """A first fit of all rows to a scene that the search found."""
    fit = data.start(targets, data.parameters)
    shared = common @ fit.parameters.shared[0] * (fit.parameters.shared_kinds == Kind.COMMON)
    fit = replace(fit, precisions=precisions, shared=shared)
    if fit.parameters.links_rows:
        fit = replace(fit, shared=find_shared_errors(fit, budget))
    return select_modes(fit, afresh=True).fit


def converge(
    data: Observations, fit: Fit, budget: Budget, apart: float, unsaid: Unsaid, is_rough: bool = False
) -> Converged:
    """Alternate until nothing changes. New targets keep `apart` radians from stronger ones."""
    misfits, noise_before = [1.0, _misfit(data, fit)], np.inf
    for round_ in range(_MOST_ROUNDS):
        budget.spend(round_s(fit), "refining")
        fit = adjust(fit, 2)[0]
        if (unsaid.pulse and round_ in (0, 2)) or unsaid.beam:
            data = with_learned_pulse(data, fit) if unsaid.pulse and round_ in (0, 2) else data
            if unsaid.beam:
                data, fit = with_learned_beam(data, fit), replace(fit, fading=0 * fit.fading, gains=fit.expected_gains)
            fit = adjust(model_order.with_best_amplitudes(replace(fit, profiles=data.profiles)), 1)[0]
        left = model_order.leftover(fit)
        fit = model_order.with_measured_noise(fit, left)
        misfits.append(_misfit(data, fit))
        if is_rough and round_ == 0 and fit.parameters.links_rows:
            fit = _with_shared_errors_found_again(fit, budget)
            continue
        count = fit.count
        fit = model_order.without_spare_targets(fit, data.pixels)
        is_still = fit.count == count
        fit = model_order.with_new_targets(fit, left, data.pixels, data.most_targets - count, apart)
        fit, moved, ambiguity = select_modes(fit)
        is_still &= fit.count == count and moved <= 0.03 * len(fit.gains)
        noise = float(-np.log(fit.precisions).mean())
        if (is_still and round_ >= any(unsaid)) or (round_ > 1 and noise > noise_before - 0.02):
            break
        noise_before = noise
    fit, equations = adjust(fit, 6)
    if fit.spreads.phase_noise > 0.15 and model_order.is_clean(fit):
        trial, _, other = _from_envelopes(fit)
        trial, trial_equations = adjust(trial, 6)
        if trial.spreads.phase_noise < 0.7 * fit.spreads.phase_noise and model_order.is_clean(
            model_order.with_measured_noise(trial)
        ):
            fit, equations, ambiguity = trial, trial_equations, other
    fit = model_order.with_measured_noise(fit)
    return Converged(data, fit, equations, ambiguity, [*misfits, _misfit(data, fit)])


def _from_envelopes(fit: Fit) -> Selection:
    """Over a narrow band, rows can settle on a wrong scene, each a few cycles off. The envelopes have no cycles."""
    free = adjust(fit.reweighted(spreads=fit.spreads._replace(phase_noise=30.0)), 8, learn=False)[0]
    phases = np.angle(np.sum(np.abs(free.strengths) * free.strengths, 0))
    targets = Targets(free.targets.positions_m, np.abs(free.targets.amplitudes) * np.exp(1j * phases))
    fit = replace(free, targets=targets, spreads=fit.spreads._replace(phase_noise=0.1), phase_noise=0 * fit.phase_noise)
    for afresh in (True, False):
        fit = adjust(select_modes(fit, afresh).fit, 3)[0]
    return select_modes(fit)


def _with_shared_errors_found_again(fit: Fit, budget: Budget) -> Fit:
    """Search the shared unknowns afresh, now that the scene is better, and keep the better of the two."""
    fresh = replace(fit, shared=find_shared_errors(fit, budget), fading=0 * fit.fading, phase_noise=0 * fit.phase_noise)
    fresh = adjust(select_modes(fresh, afresh=True).fit, 3, learn=False)[0]
    return min(fit, fresh, key=lambda each: each.cost(fit))


def held_to_bounds(converged: Converged) -> Converged:
    """Tighten, in steps, the priors that the search left loose. Pinned antennas then carry the scene into place."""
    data, fit = converged.data, converged.fit
    loose, strict = (
        fit.parameters,
        make_parameters(data.model, data.acquisition, THRESHOLDS.pinned_bound * data.acquisition.wavelength_m),
    )
    if (strict.local_spread == loose.local_spread).all() and (strict.shared_spread == loose.shared_spread).all():
        return converged
    for floor in (0.1, 0.01, 0.0):
        local = np.maximum(strict.local_spread, floor * loose.local_spread)
        shared = np.maximum(strict.shared_spread, floor * loose.shared_spread)
        tighter = replace(strict, local_spread=local, shared_spread=shared)
        fit, equations = adjust(replace(fit, parameters=tighter), 6, learn=False)
    return converged._replace(fit=fit, equations=equations, misfits=[*converged.misfits, _misfit(data, fit)])


def _misfit(data: Observations, fit: Fit) -> float:
    """The residual's norm over the measurements'."""
    return float(np.sqrt(max(1 - fit.explained @ data.levels.noise**2 / data.energy, 0)))
