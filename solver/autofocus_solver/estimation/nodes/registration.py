"""Envelopes first: each pair of nodes in turn is slid and turned until its echoes lie on the scene found so far."""

from dataclasses import replace
from itertools import product

import numpy as np

from autofocus_solver.estimation.nodes.detection import with_targets_detected
from autofocus_solver.estimation.nodes.fit import NodeFit, adjusted
from autofocus_solver.estimation.nodes.thresholds import THRESHOLDS
from autofocus_solver.estimation.points.pixels import Pixels
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget

_MOST_TURNS = 2  # of a pair's beam that are searched: enough for a planar array
_MOST_STEPS = 12  # of each, to either side
_S_PER_ROW = 3e-4  # of one step of the registration


class Crowded(Exception):
    """The scene is not one of a few points, and a search for them would take long and find nothing true."""


def path_doubts(fit: NodeFit, with_phases: bool = True) -> Array:
    """The prior's deviation `[M]` of each path to the region's centre; 0 for a row that is left out."""
    slopes = replace(fit, places=fit.region.centre_m[None]).lag_slopes[:, 0, : len(fit.deviations)]
    slopes = slopes - with_phases * fit.unknowns.phase_effects @ fit.prior_root / fit.profiles.carrier
    return np.linalg.norm(slopes, axis=1) * (fit.precisions > 0)


def starting_pairs(fit: NodeFit) -> list[Array]:
    """Sets of rows `[M]` to start from: all that the prior is sure of, or else single pairs, the surest first."""
    pairs, of_rows = fit.unknowns.pairs, path_doubts(fit, with_phases=False)
    doubts = {pair: of_rows[pairs == pair].mean() for pair in np.unique(pairs[fit.precisions > 0])}
    sure = [pair for pair, doubt in doubts.items() if doubt * fit.profiles.bandwidth < THRESHOLDS.sure_envelope]
    if len(sure) > 1:
        return [np.isin(pairs, sure)]
    energies = np.bincount(pairs, fit.precisions * fit.gains**2)
    return [pairs == pair for pair in sorted(doubts, key=lambda pair: doubts[pair] / np.sqrt(energies[pair]))]


def registered(fit: NodeFit, first_rows: Array, pixels: Pixels, budget: Budget) -> NodeFit:
    """A float fit of all rows in use, grown from `first_rows`. It has no targets if those rows show none."""
    pairs, precisions, is_in = fit.unknowns.pairs, fit.precisions, first_rows | (fit.precisions == 0)
    while True:
        budget.spend(_S_PER_ROW * len(pairs), "registering nodes")
        fit = replace(fit, precisions=precisions * is_in, places=fit.places[:0])
        fit = adjusted(with_targets_detected(fit, pixels), 4)
        is_many = fit.count >= THRESHOLDS.crowd and len(np.unique(pairs[is_in])) >= min(4, pairs.max() + 1)
        if is_many and np.mean(np.abs(fit.leftover().tables[fit.precisions > 0]) ** 2) > 1:
            raise Crowded
        if is_in.all() or not fit.count:
            return replace(fit, precisions=precisions)
        waiting = [_Prediction(fit, np.flatnonzero(pairs == pair)) for pair in np.unique(pairs[~is_in])]
        if not (joining := [each for each in waiting if each.is_sure]):
            joining = [min(waiting, key=lambda each: float(np.median(each.scatter_m)))]
            fit = fit.moved(joining[0].likeliest_step(precisions))
        is_in[np.concatenate([each.rows for each in joining])] = True


class _Prediction:
    """Where the fit expects a pair's echoes. Its *modes* are the ways in which all may be off together: a delay, then
    the turns of the pair's beam. Each is measured as the RMS change of the lags."""

    def __init__(self, fit: NodeFit, rows: Array) -> None:
        self.fit, self.rows = fit, rows
        slopes, covariance = fit.lag_slopes[rows], fit.covariance
        typical = np.einsum("k,mkx->mx", fit.evidence / fit.evidence.sum(), slopes)
        across = typical - typical.mean(0)
        sizes, shapes = np.linalg.eigh(across @ covariance @ across.T / len(rows))
        is_wide = sizes[-_MOST_TURNS:] * fit.profiles.carrier**2 > THRESHOLDS.sure_beam**2
        modes = np.vstack([typical.mean(0), shapes[:, -_MOST_TURNS:][:, is_wide].T @ across / np.sqrt(len(rows))])
        self.mode_covariance = modes @ covariance @ modes.T + 1e-18 * np.eye(len(modes))
        self.steps = np.linalg.solve(self.mode_covariance, modes @ covariance)  # of the variables, for a unit of each
        own = slopes.mean(0) - slopes.mean(0) @ self.steps.T @ modes
        self.scatter_m = np.sqrt(np.abs(np.sum(own @ covariance * own, 1)))  # [K] of each lag, given the modes

    @property
    def is_sure(self) -> bool:
        delay = np.sqrt(self.mode_covariance[0, 0]) * self.fit.profiles.bandwidth
        return len(self.steps) == 1 and bool(delay < THRESHOLDS.sure_envelope)

    def likeliest_step(self, precisions: Array) -> Array:
        """The best point of a lattice over the modes, with each echo's own lag averaged over its scatter."""
        fit, rows, profiles = self.fit, self.rows, self.fit.profiles
        reaches = THRESHOLDS.search_radius * np.sqrt(np.diag(self.mode_covariance))
        pitch, slopes = profiles.cell / 8, fit.lag_slopes[rows] @ self.steps.T
        delays = _lattice(min(reaches[0], profiles.step * profiles.tables.shape[1]) + profiles.cell, pitch)
        offsets = _lattice(min(3 * self.scatter_m.max(), 3 * profiles.cell), pitch)
        scatter = np.exp(-0.5 * (offsets / np.maximum(self.scatter_m, pitch / 2)[:, None]) ** 2)
        lags = _lattice(delays[-1] + offsets[-1], pitch)

        energy = precisions[rows] @ fit.gains[rows] ** 2
        weights = (precisions[rows] * fit.gains[rows] / np.sqrt(energy))[:, None] * fit.paths.beam_gains[rows]
        expected = energy * fit.evidence / (fit.precisions @ fit.gains**2)
        best, inverse = (-np.inf, np.zeros(len(reaches))), np.linalg.inv(self.mode_covariance)
        for turns in product(*(_lattice(r, max(0.6 / profiles.carrier, r / _MOST_STEPS)) for r in reaches[1:])):
            power = _beam_power(profiles.rows(rows), fit.paths.lengths[rows] + slopes[:, :, 1:] @ turns, weights, lags)
            odds = np.exp(
                np.minimum(power / expected[:, None], 1) * np.minimum(expected, THRESHOLDS.echo_evidence)[:, None]
            )
            points = np.column_stack([delays, np.tile(turns, (len(delays), 1))])
            scores = sum(np.log(np.convolve(*each, "valid")) for each in zip(odds, scatter, strict=True))
            scores = scores - np.sum(points @ inverse * points, 1) / 2
            best = max(best, (scores.max(), points[scores.argmax()]), key=lambda each: each[0])
        return best[1] @ self.steps


def _lattice(reach: float, pitch: float) -> Array:
    return pitch * np.arange(-round(reach / pitch), round(reach / pitch) + 1)


def _beam_power(profiles: Profiles, lags: Array, weights: Array, delays: Array) -> Array:
    """`[K, D]`: the power of the rows' sum at lags `[M, K]`, with each of `delays` added to all."""
    at = np.clip((lags[:, :, None] + delays) / profiles.step, 0, profiles.tables.shape[1] - 1.001)
    rows, before = np.arange(len(lags))[:, None, None], at.astype(int)
    samples = (before + 1 - at) * profiles.tables[rows, before] + (at - before) * profiles.tables[rows, before + 1]
    return np.abs(np.einsum("mk,mkd->kd", weights * np.exp(1j * profiles.carrier * lags), samples)) ** 2
