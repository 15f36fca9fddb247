"""Mode selection: once the scene is known, put each row on the heaviest mode of its posterior, wherever that is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.climbing import MODES, climb, heaviest_modes
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.lattice import make_lattice
from autofocus_solver.estimation.points.parameters import Parameters
from autofocus_solver.estimation.points.posterior import marginalise
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import parallel_map


class Ambiguity(NamedTuple):
    chances: Array  # [M] that another mode is the right one
    moves: Array  # [M, E, E] mean square of the move to that mode, weighted by its chance


class Selection(NamedTuple):
    fit: Fit
    moved: int  # rows that changed mode
    ambiguity: Ambiguity


def select_modes(fit: Fit, afresh: bool = False) -> Selection:
    """Try each row's likeliest modes against its present one. Shared unknowns stay as they are."""
    rows, size = fit.local.shape
    if not size:
        return Selection(fit, 0, Ambiguity(np.zeros(rows), fit.parameters.local_covariances()))
    strengths, parameters = fit.mean_strengths, fit.parameters
    centres = parameters.errors(np.zeros_like(fit.local), fit.shared)
    learned = parameters.scaled(fit.spreads.widths)
    is_narrow = (learned.local_spread < 0.5 * parameters.local_spread).any()
    precisions, places = fit.tolerant_precisions(THRESHOLDS.row_energy), fit.targets.positions_m

    def likeliest(prior: Parameters) -> Array:
        lattice = make_lattice(fit.profiles, centres, prior.local_covariances(), places, THRESHOLDS.mode_radius)
        posterior = marginalise(fit.profiles, lattice, places, strengths, precisions)
        # The most probable unknowns that give these errors: local = S L' (L S L')^+ error.
        lift = (prior.local * prior.local_spread[:, None] ** 2).mT @ lattice.whitening.mT
        return heaviest_modes(posterior.coordinates, posterior.weights, lattice.spacing) @ lift.mT

    starts = [fit.local[:, None], *parallel_map(likeliest, [learned, parameters] if is_narrow else [learned])]
    if afresh:
        fit, starts[0] = replace(fit, local=starts[1][:, 0]), starts[1][:, :1]
    local = np.concatenate(starts, 1)
    spreads = np.repeat(fit.priors[0][:, None], local.shape[1], 1)
    costs = np.zeros(local.shape[:2])
    if is_narrow:
        spreads[:, 1 : 1 + MODES] = learned.local_spread[:, None]
        spreads[:, -MODES:], costs[:, -MODES:] = parameters.local_spread[:, None], THRESHOLDS.outlier_cost
        costs[:, 0] = THRESHOLDS.outlier_cost * (fit.priors[0] > learned.local_spread).any(1)
    local, scores, lags = climb(fit, centres, local, spreads)
    return _choose(fit, local, scores - costs, lags, afresh)


def _choose(fit: Fit, local: Array, scores: Array, lags: Array, afresh: bool) -> Selection:
    rows = np.arange(len(local))
    power = np.abs(fit.mean_strengths) ** 2 + 1e-300
    same = (
        np.einsum("mijk,mk->mij", (lags[:, :, None] - lags[:, None]) ** 2, power / power.sum(1, keepdims=True))
        < (fit.profiles.wavelength / 8) ** 2
    )
    best = (scores + 0.2 * same[:, 0]).argmax(1)  # a tie stays where it is
    chances = np.exp(scores - scores.max(1, keepdims=True)) / same.sum(2)
    chances *= ~same[rows, best] / chances.sum(1, keepdims=True)
    moves = (local - local[rows, best][:, None]) @ fit.parameters.local.mT
    moved = ~same[rows, 0, best][:, None] | afresh
    if moved.any():
        fading, phase_noise = np.where(moved, 0, fit.fading), np.where(moved, 0, fit.phase_noise)
        gains = np.where(moved[:, 0], np.maximum(fit.gains, 0.6 * fit.expected_gains), fit.gains)
        fit = replace(
            fit,
            local=np.where(moved, local[rows, best], fit.local),
            fading=fading,
            phase_noise=phase_noise,
            gains=gains,
        )
    return Selection(fit, int(moved.sum()), Ambiguity(chances.sum(1), (moves * chances[:, :, None]).mT @ moves))
