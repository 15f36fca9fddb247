"""From a rough scene to a converged fit: block coordinate descent over scene, kernels and the list of targets."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.auto.few_targets import reshaped
from autofocus_solver.estimation.auto.pulse import with_learned_pulse
from autofocus_solver.estimation.auto.relock import Doubts, relock
from autofocus_solver.estimation.auto.ties import tie_rows
from autofocus_solver.estimation.fitting import census
from autofocus_solver.estimation.fitting.fit import Fit
from autofocus_solver.estimation.fitting.gauss_newton import Linearised, refine
from autofocus_solver.estimation.fitting.survey import Survey
from autofocus_solver.estimation.fitting.unknowns import COMMON_DELAY
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

_MOST_ROUNDS = 10
_IN_DOUBT = 0.15  # mean chance that a row is on a wrong lobe


class Locked(NamedTuple):
    survey: Survey
    fit: Fit
    equations: Linearised
    doubts: Doubts
    misfits: list[float]

    def log_evidence(self, common: Survey) -> float:
        """Laplace's approximation to the probability of the profiles, by which fits of different freedom compare.

        All are judged on the profiles of `common`: through its own, a fit that learned a wrong pulse would leave less.
        """
        fit, survey = self.fit, self.survey
        left = census.leftover(fit) if survey is common else common.profiles_of(survey.without(fit, fit.strengths))
        cells = min(left.tables.shape[1] * left.step / left.cell, self.survey.measurements.shape[1])
        power = (np.abs(left.tables[:, ::2]) ** 2).mean(1) + 1e-5 * (np.abs(fit.strengths) ** 2).sum(1) + 1e-12
        prior = fit.cost() + fit.precisions @ fit.explained + census.threshold(self.survey.pixels) * fit.count
        return float(-cells * np.log(power).sum() - prior - self.equations.occam())


def place_rows(survey: Survey, targets: Targets, delay_m: float, precisions: Array, tick: Callable[[], None]) -> Fit:
    """A first fit of all rows to a scene that the search found."""
    fit = survey.start(targets, survey.unknowns)
    fit = replace(fit, precisions=precisions, shared=np.where(fit.unknowns.shared_kinds == COMMON_DELAY, delay_m, 0))
    if fit.unknowns.ties_rows:
        fit = replace(fit, shared=tie_rows(fit, tick))
    return relock(fit, afresh=True).fit


def lock(
    survey: Survey, fit: Fit, tick: Callable[[], None], apart: float, learn_pulse: bool, retie: bool = False
) -> Locked:
    """Descend until nothing changes. New targets keep `apart` radians from stronger ones."""
    misfits, noise_before = [1.0, _misfit(survey, fit)], np.inf
    for round_ in range(_MOST_ROUNDS):
        tick()
        fit = refine(fit, 2)[0]
        if learn_pulse and round_ in (0, 2):
            survey = with_learned_pulse(survey, fit)
            fit = refine(census.with_best_amplitudes(replace(fit, profiles=survey.profiles)), 1)[0]
        left = census.leftover(fit)
        fit = fit.reweighted(precisions=1 / census.noise_near_echoes(fit, left))
        misfits.append(_misfit(survey, fit))
        if retie and round_ == 0 and fit.unknowns.ties_rows:
            fit = _tied_again(fit, tick)
            continue
        count = fit.count
        fit = census.without_spare_targets(fit, survey.pixels)
        is_still = fit.count == count
        fit = census.with_new_targets(fit, left, survey.pixels, survey.most_targets - count, apart)
        fit, moved, doubts = relock(fit)
        is_still &= fit.count == count and moved <= 0.03 * len(fit.gains)
        noise = float(-np.log(fit.precisions).mean())
        if (is_still and round_ >= learn_pulse) or (round_ > 1 and noise > noise_before - 0.02):
            break
        noise_before = noise
    fit, equations = refine(fit, 6)
    fit = fit.reweighted(precisions=1 / census.noise_near_echoes(fit, census.leftover(fit)))
    if doubts.chances.mean() > _IN_DOUBT and not census.is_clean(fit) and (few := reshaped(fit)) is not fit:
        fit, equations = few, Linearised(few)
    return Locked(survey, fit, equations, doubts, [*misfits, _misfit(survey, fit)])


def _tied_again(fit: Fit, tick: Callable[[], None]) -> Fit:
    """Search the shared unknowns afresh, now that the scene is better, and keep the better of the two."""
    fresh = replace(fit, shared=tie_rows(fit, tick), swell=0 * fit.swell, twist=0 * fit.twist)
    fresh = refine(relock(fresh, afresh=True).fit, 3, learn=False)[0]
    return min(fit, fresh, key=lambda each: each.cost(fit))


def held_to_bounds(locked: Locked) -> Locked:
    """Tighten, in steps, the priors that the search left loose. Pinned antennas then carry the scene into place."""
    loose, strict, fit = locked.fit.unknowns, locked.survey.strict_unknowns(), locked.fit
    if (strict.local_spread == loose.local_spread).all() and (strict.shared_spread == loose.shared_spread).all():
        return locked
    for floor in (0.1, 0.01, 0.0):
        local = np.maximum(strict.local_spread, floor * loose.local_spread)
        shared = np.maximum(strict.shared_spread, floor * loose.shared_spread)
        tighter = replace(strict, local_spread=local, shared_spread=shared)
        fit, equations = refine(replace(fit, unknowns=tighter), 6, learn=False)
    return locked._replace(fit=fit, equations=equations, misfits=[*locked.misfits, _misfit(locked.survey, fit)])


def _misfit(survey: Survey, fit: Fit) -> float:
    """The residual's norm over the measurements'."""
    return float(np.sqrt(max(1 - fit.explained @ survey.levels.noise**2 / survey.energy, 0)))
