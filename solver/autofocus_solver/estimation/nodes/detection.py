"""Targets from the pairs' envelopes, which have no fringes to pass as targets."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.nodes.fit import NodeFit, adjusted
from autofocus_solver.estimation.nodes.thresholds import THRESHOLDS
from autofocus_solver.estimation.points.pixels import MOST_PIXELS, Pixels, pixels_over, resolution_metric
from autofocus_solver.runtime.arrays import Array

MOST_TARGETS = 48
_PHASE_STEP, _APART = 0.8, 1.2  # radians of the envelopes' metric between pixels, and between proposals
_PROPOSALS, _ROUNDS = 16, 6


def envelope_pixels(fit: NodeFit) -> Pixels:
    """Spaced by what a pair of nodes resolves alone."""
    pairs, centre = fit.unknowns.pairs, fit.region.centre_m
    metric = np.mean([resolution_metric(fit.profiles.rows(pairs == pair), centre) for pair in np.unique(pairs)], 0)
    return pixels_over(fit.profiles, fit.region.low_m, fit.region.high_m, metric, _PHASE_STEP, 4 * MOST_PIXELS)


def with_targets_detected(fit: NodeFit, pixels: Pixels) -> NodeFit:
    """A float fit with every target that the rows in use show, strongest first, as in CLEAN."""
    fit = fit.regrouped(is_coherent=False)
    for _ in range(_ROUNDS):
        least = least_evidence(fit)
        if not len(found := _chosen(fit, _proposals(fit, pixels, 0.8 * least), least)):
            break
        count = fit.count
        fit = adjusted(replace(fit, places=np.vstack([fit.places, found])), 3)
        fit = without_spare_targets(fit, least)[0]
        if fit.count <= count:
            break
    return fit


def without_spare_targets(fit: NodeFit, least: float) -> tuple[NodeFit, Array]:
    """Drop, one at a time, targets that gain under `least` nats beside the others. Also the indices of the rest."""
    kept = np.arange(fit.count)
    while fit.count:
        is_near = np.linalg.norm(fit.places[:, None] - fit.places, axis=2) < 2 * fit.profiles.cell
        shares = np.where(is_near, THRESHOLDS.side_echo, THRESHOLDS.weakest)
        margins = fit.evidence / np.maximum(least, np.max(shares * fit.evidence, 1))
        if margins[spare := margins.argmin()] >= 1:
            break
        fit, kept = replace(fit, places=np.delete(fit.places, spare, 0)), np.delete(kept, spare)
    return fit, kept


def least_evidence(fit: NodeFit) -> float:
    """Noise gives each pair a nat on average, and their sum the tail of a gamma distribution."""
    pairs, tail = len(np.unique(fit.unknowns.pairs[fit.precisions > 0])), THRESHOLDS.envelope_false_alarm
    return max(pairs + np.sqrt(2 * pairs * tail) + tail, THRESHOLDS.weakest * fit.evidence.max(initial=0))


def _proposals(fit: NodeFit, pixels: Pixels, least: float) -> Array:
    left, power = fit.aligned(fit.leftover()), np.zeros(pixels.grid.shape, np.float32)
    for pair in np.unique(fit.unknowns.pairs[fit.precisions > 0]):
        rows = np.flatnonzero(fit.unknowns.pairs == pair)
        scale = np.full(len(rows), (fit.precisions[rows] @ fit.gains[rows] ** 2) ** -0.5)
        power += np.abs(pixels.backproject(left.rows(rows), 0 * fit.errors[rows], scale)) ** 2
    return pixels.grid.points(pixels.peaks(power, _PROPOSALS, _APART, least=least))


def _chosen(fit: NodeFit, proposals: Array, least: float) -> Array:
    """Forward selection. A ghost, where the ridges of true targets cross, gains nothing once those are in."""
    if not len(proposals):
        return proposals
    trial = replace(fit, places=np.vstack([fit.places, proposals]))
    gram, matches, chosen = trial.gram.copy(), trial.matches.copy(), list(range(fit.count))

    def take_out(k: int) -> None:
        share = gram[:, :, k] / gram[:, k, k, None]
        matches[...] -= share * matches[:, k, None]
        gram[...] -= share[:, :, None] * gram[:, k, None]

    for k in chosen:
        take_out(k)
    while len(chosen) < MOST_TARGETS:
        gains = np.sum(np.abs(matches) ** 2 / (np.abs(np.einsum("gkk->gk", gram)) + 1e-9), 0)
        if gains.max() < least:
            break
        least = max(least, THRESHOLDS.sidelobe * gains.max())
        chosen.append(int(gains.argmax()))
        take_out(chosen[-1])
    return trial.places[chosen[fit.count :]]
