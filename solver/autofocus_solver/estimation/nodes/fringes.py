"""Which of the fringes under its envelope a target lies on, and how sure that is."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.nodes.fit import NodeFit
from autofocus_solver.estimation.points.echoes import echo_terms, without_echoes
from autofocus_solver.estimation.points.pixels import pixels_over, resolution_metric
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.runtime.arrays import Array

_PHASE_STEP, _MOST_PIXELS = 0.7, 40_000
_REACH_IN_DEVIATIONS, _LEAST_REACH = 4.0, 6.0  # of the envelopes' estimate; and in radians, to hold the next fringe
_FRINGES, _SAME_FRINGE = 5, 1.0  # that are climbed; radians


def on_likeliest_fringes(fit: NodeFit, is_known: Array | None = None) -> tuple[NodeFit, Array]:
    """A coherent fit with each target on its best fringe, and whether another `[K]` is nearly as likely.

    Targets whose fringe `is_known` stay where they are.
    """
    floating, axes = fit.regrouped(is_coherent=False), fit.region.dimensions
    left, lags, strengths = floating.leftover(), floating.paths.lengths, floating.strengths
    hessian, in_use = floating.equations_of_targets.hessian, np.flatnonzero(fit.precisions)
    places, is_ambiguous, weights = fit.places.copy(), np.zeros(fit.count, bool), fit.precisions * fit.gains**2
    for k, place in enumerate(fit.places):
        if is_known is not None and is_known[k]:
            continue
        alone = without_echoes(left, lags[:, k : k + 1].copy(), -strengths[:, k : k + 1])
        alone = fit.aligned(alone).rows(in_use)
        metric, own = resolution_metric(alone, place), axes * k + np.arange(axes)
        reach = _REACH_IN_DEVIATIONS * np.sqrt(np.abs(np.diag(np.linalg.inv(hessian[np.ix_(own, own)]))))
        reach = np.maximum(reach, _LEAST_REACH / np.sqrt(np.diag(metric)[:axes] + 1e-30))
        reach = np.minimum(reach @ np.eye(axes, 3), (fit.region.high_m - fit.region.low_m) / 2)
        pixels = pixels_over(alone, place - reach, place + reach, metric, _PHASE_STEP, _MOST_PIXELS)
        image = np.abs(pixels.backproject(alone, 0 * alone.states, np.ones(len(in_use))))
        peaks, nats = _climbed(alone, pixels.grid.points(pixels.peaks(image, _FRINGES, _SAME_FRINGE)), metric, axes)
        nats /= weights @ fit.paths.beam_gains[:, k] ** 2 + 1e-30
        places[k] = peaks[nats.argmax()]
        is_other = np.sum((peaks - places[k]) @ metric * (peaks - places[k]), 1) > _SAME_FRINGE**2
        lead = nats.max() - nats[is_other].max(initial=0)
        is_ambiguous[k] = lead < max(THRESHOLDS.ambiguous_fringe, THRESHOLDS.fringe_model_error * nats.max())
    return replace(fit, places=places, is_coherent=True), is_ambiguous


def _climbed(profiles: Profiles, points: Array, metric: Array, axes: int) -> tuple[Array, Array]:
    """The tops of the backprojection's power near `points`, by Newton's method, and the power there."""
    inverse = np.linalg.inv(metric[:axes, :axes] + 1e-9 * np.trace(metric) * np.eye(axes))
    for _ in range(2):
        paths = profiles.trace(0.0, points)
        plain, by_wavenumber = paths.beam_gains * echo_terms(profiles, paths.lengths).matches
        sums = plain.sum(0) + 1e-30
        steps = -(np.einsum("mk,mkd->kd", by_wavenumber, paths.by_point[:, :, :axes]) / sums[:, None]).imag @ inverse
        sizes = np.sqrt(np.abs(np.sum(steps @ metric[:axes, :axes] * steps, 1, keepdims=True)))
        points = points + steps / np.maximum(sizes / _PHASE_STEP, 1) @ np.eye(axes, 3)
    return points, np.abs(sums) ** 2 * (1 + np.minimum(sizes[:, 0], _PHASE_STEP) ** 2)  # with the last step's gain
