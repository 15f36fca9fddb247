"""The kernels' half of the descent, once the scene is known: put each row on its best lobe, wherever that is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.auto.lobes import LOBES, climb, heaviest_lobes
from autofocus_solver.estimation.fitting.fit import Fit
from autofocus_solver.estimation.fitting.lattice import make_lattice
from autofocus_solver.estimation.fitting.posterior import weigh
from autofocus_solver.estimation.fitting.unknowns import Unknowns
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import parallel_map

RADIUS = 3.0  # prior standard deviations that a lattice covers
_SHARPEST_ROW = 25.0  # nats of echo energy: a sharper likelihood would fall between the lattice's points
_WIDE_COST = 6.0  # nats for leaving the learned prior for the one that the bounds give


class Doubts(NamedTuple):
    chances: Array  # [M] that another lobe is the right one
    moves: Array  # [M, 7, 7] mean square of the move to that lobe, weighted by its chance


class Relocked(NamedTuple):
    fit: Fit
    moved: int  # rows that changed lobe
    doubts: Doubts


def relock(fit: Fit, afresh: bool = False) -> Relocked:
    """Try each row's likeliest lobes against its present one. Shared unknowns stay as they are."""
    rows, size = fit.local.shape
    if not size:
        return Relocked(fit, 0, Doubts(np.zeros(rows), np.zeros((rows, 7, 7))))
    strengths, unknowns = fit.mean_strengths, fit.unknowns
    centres = unknowns.errors(np.zeros_like(fit.local), fit.shared)
    learned = unknowns.scaled(fit.spreads.widths)
    is_narrow = (learned.local_spread < 0.5 * unknowns.local_spread).any()
    precisions, places = fit.tolerant_precisions(_SHARPEST_ROW), fit.targets.positions_m

    def likeliest(prior: Unknowns) -> Array:
        lattice = make_lattice(fit.profiles, centres, prior.local_covariances(), places, RADIUS)
        posterior = weigh(fit.profiles, lattice, places, strengths, precisions)
        # The most probable unknowns that give these errors: local = S L' (L S L')^+ error.
        lift = (prior.local * prior.local_spread[:, None] ** 2).mT @ lattice.whitening.mT
        return heaviest_lobes(posterior.coordinates, posterior.weights, lattice.spacing) @ lift.mT

    starts = [fit.local[:, None], *parallel_map(likeliest, [learned, unknowns] if is_narrow else [learned])]
    if afresh:
        fit, starts[0] = replace(fit, local=starts[1][:, 0]), starts[1][:, :1]
    local = np.concatenate(starts, 1)
    spreads = np.repeat(fit.priors[0][:, None], local.shape[1], 1)
    costs = np.zeros(local.shape[:2])
    if is_narrow:
        spreads[:, 1 : 1 + LOBES] = learned.local_spread[:, None]
        spreads[:, -LOBES:], costs[:, -LOBES:] = unknowns.local_spread[:, None], _WIDE_COST
        costs[:, 0] = _WIDE_COST * (fit.priors[0] > learned.local_spread).any(1)
    local, scores, lags = climb(fit, centres, local, spreads)
    return _choose(fit, local, scores - costs, lags, afresh)


def _choose(fit: Fit, local: Array, scores: Array, lags: Array, afresh: bool) -> Relocked:
    rows = np.arange(len(local))
    shares = np.abs(fit.targets.amplitudes) ** 2 / (np.abs(fit.targets.amplitudes) ** 2).sum()
    same = (lags[:, :, None] - lags[:, None]) ** 2 @ shares < (fit.profiles.wavelength / 8) ** 2
    best = (scores + 0.2 * same[:, 0]).argmax(1)  # a tie stays where it is
    chances = np.exp(scores - scores.max(1, keepdims=True)) / same.sum(2)
    chances *= ~same[rows, best] / chances.sum(1, keepdims=True)
    moves = (local - local[rows, best][:, None]) @ fit.unknowns.local.mT
    moved = ~same[rows, 0, best][:, None] | afresh
    if moved.any():
        swell, twist = np.where(moved, 0, fit.swell), np.where(moved, 0, fit.twist)
        gains = np.where(moved[:, 0], np.maximum(fit.gains, 0.6 * fit.expected_gains), fit.gains)
        fit = replace(fit, local=np.where(moved, local[rows, best], fit.local), swell=swell, twist=twist, gains=gains)
    return Relocked(fit, int(moved.sum()), Doubts(chances.sum(1), (moves * chances[:, :, None]).mT @ moves))
