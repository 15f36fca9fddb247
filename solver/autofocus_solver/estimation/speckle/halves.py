"""How good a geometry is, from two more fits that see disjoint halves of the ground, as with cryo-EM's half maps.

The halves have their own speckle, noise and shapes, so what they agree on is the geometry. With c(a, b) the share of a
point's peak that one geometry keeps if the other is true, independent errors multiply, and so the judged geometry g has

    focus = sqrt(c(g, A) * c(g, B) / c(A, B))
"""

import numpy as np

from autofocus_solver.estimation.sampling import FEWEST_DENSE_ROWS
from autofocus_solver.estimation.speckle.descent import SHORTEST_LOOK, Descent, Tick
from autofocus_solver.estimation.speckle.likelihood import Echoes
from autofocus_solver.estimation.speckle.looks import Aperture
from autofocus_solver.estimation.unknowns import families
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.legs import trace
from autofocus_solver.problem import CrossCheck, Problem
from autofocus_solver.runtime.arrays import Array

_MOST_REPEATS = 2.0  # of the echoes across the region; with more, neighbouring rows hardly correlate
_FEWEST_RANGE_CELLS = 8  # that can be halved
_BLUR = 1.3  # radians of a sinusoid that leaves 0.62 of a peak


def may_hold_speckle(problem: Problem) -> bool:
    """From the job's sizes alone: whether it has unknowns, and enough rows at distinct places, for this estimator."""
    live, model = problem.measurements.any(1), problem.errors
    if (
        live.sum() < FEWEST_DENSE_ROWS
        or model.nodes
        or model.has_unknown_medium
        or problem.grid.terrain
        or not families(model, problem.stated, 0.0)
    ):
        return False
    return len(Aperture(problem.stated.rows(np.flatnonzero(live))).distinct) >= FEWEST_DENSE_ROWS / 2


def is_sampled_finely(echoes: Echoes) -> bool:
    return echoes.ground.repeats <= _MOST_REPEATS


def can_be_halved(echoes: Echoes) -> bool:
    return echoes.ground.range_cells >= _FEWEST_RANGE_CELLS


def cross_check(echoes: Echoes, region: Grid, is_fitted: bool, tick: Tick) -> CrossCheck:
    """Of the geometry that `echoes` start at. If it `is_fitted` to this ground, it has the halves' noise."""
    fits = [
        Descent(echoes, tick, half).run(SHORTEST_LOOK * (4 if is_fitted else 2) * (1 + echoes.beams.any()))
        for half in (0, 1)
    ]
    first, second = (fit.errors for fit in fits)
    agreement = coherence(echoes, region, first - second)
    with_each = [coherence(echoes, region, each) for each in (first, second)]
    focus = min(np.sqrt(np.prod(with_each) / max(agreement, 1e-3)), agreement**0.25 if is_fitted else 1.0)
    return CrossCheck(float(focus), min(with_each), agreement, min(map(sensitivity, fits)), (first - second) / 2)


def sensitivity(fit: Descent) -> float:
    """How far a blur lowers the contrast, in standard deviations of what speckle alone would give."""
    likelihood, errors = fit.likelihood, fit.errors
    sharp, turns = (
        likelihood.contrast_at(errors),
        2 * np.pi * fit.echoes.aperture.places[:, 0] / (likelihood.looks.radius_m * fit.echoes.ground.beam_share),
    )
    errors[:, -1] += _BLUR * np.cos(turns)
    return (sharp - likelihood.contrast_at(errors)) / likelihood.samples**0.5


def coherence(echoes: Echoes, region: Grid, errors: Array) -> float:
    """The mean share of its peak that a point keeps under errors `[M, E + 1]`, wherever they put it."""
    probes = region.centre_m + 0.6 * (region.samples(3) - region.centre_m)
    paths = trace(echoes.states, echoes.beams, probes)
    lags = trace(echoes.states + errors[:, :-1], echoes.beams, probes).lengths - paths.lengths
    phases, kept = echoes.carrier * lags + errors[:, -1:], []
    for lag, phase, slopes, gains in zip(
        lags.T, phases.T, paths.by_point.transpose(1, 0, 2), paths.beam_gains.T, strict=True
    ):
        slopes, weights = slopes @ echoes.ground.axes.T, (gains + 1e-300) / (gains + 1e-300).sum()
        apart, roots = slopes - weights @ slopes, np.sqrt(weights)[:, None]
        terms = np.vstack([echoes.carrier * apart * roots, echoes.bandwidth * slopes * roots])
        misses = np.append(phase - weights @ phase, echoes.bandwidth * lag) * np.tile(roots[:, 0], 2)
        shift = slopes @ np.linalg.lstsq(terms, misses)[0]
        kept.append(
            abs(weights @ np.exp(1j * (phase - echoes.carrier * shift) - 0.5 * (echoes.bandwidth * (lag - shift)) ** 2))
        )
    return float(np.mean(kept))
