"""Whether a geometry really focuses the data, judged by what fitting cannot fake.

A row that is free to move can be made to match something in almost any scene. So every row's error is left open
again, and the scene must beat *decoys*, the same targets slightly rearranged, that enjoy the same freedom. A
geometry with few unknowns, such as the stated one, may instead be held as it is and pay for those unknowns.
"""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.lattice import Lattice, make_lattice
from autofocus_solver.estimation.points.model_order import clutter
from autofocus_solver.estimation.points.neighbours import neighbours
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.points.posterior import Posterior, marginalise
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.row_state import DELAY, INDEX
from autofocus_solver.runtime.arrays import Array

_DECOYS, _DECOY_ROWS = 4, 96
_RADIUS = 2.8
_SHARPEST_ROW = 30.0  # nats of echo energy, unless so many targets need more to prove themselves
_EXACT_PATH = 1 / 15  # wavelengths: the spread of a path that counts as right

# The nats that a deep search gains from noise alone, with a margin: for the scene, and for each of its targets.
_CHANCE_OVER_DECOYS, _CHANCE_OVER_NOISE = (28.0, 15.0), (15.0, 10.0)
_LEAD_PER_ROW = 1.2  # nats; with less, a free row is as likely on a wrong mode as on the right one
_LONE_ECHO = 12.0  # power over its surroundings at which an echo cannot be mistaken for another
_FAINT_ROW = 8.0  # nats of echo energy, under which a row alone cannot show its error
_COHERENT = 0.66  # least estimate of the coherence that counts as focused


class Evidence(NamedTuple):
    coherence: float  # estimate of the share of a target's peak that this geometry keeps
    significance: float  # the nats by which the scene beats chance, over those that fitting could have faked
    is_locked: Array  # [M] whether each row's echoes are where the geometry puts them

    @property
    def strength(self) -> float:
        """At least 1 for a geometry that focuses the data."""
        return max(0.0, min(self.coherence / _COHERENT, self.significance))


def weigh_evidence(data: Observations, fit: Fit, origins: Array, freedom: float, fitted_phases: int = 0) -> Evidence:
    """Test the geometry of `fit`, which was chosen, with `freedom` unknowns, from around errors `origins` `[M, E]`.

    `fitted_phases` counts the phase corrections that a method has fitted to the rows besides.
    """
    profiles, points, rows = fit.profiles, fit.targets.positions_m, len(fit.gains)
    # Unlike noise, what a fit leaves of the scene repeats from row to row, so fitting gains more from it:
    # most of all from each further target, with which groups of like rows can each be fitted to their own speckle.
    caution = float(np.clip(0.5 + clutter(fit), 1, 3))
    chance = caution * (_CHANCE_OVER_DECOYS[0] + _CHANCE_OVER_DECOYS[1] * fit.count * np.sqrt(caution))
    strengths, precisions = fit.mean_strengths, fit.tolerant_precisions(max(_SHARPEST_ROW, 2 * chance / rows))
    power = np.abs(strengths) ** 2
    shares = power.mean(0) / power.mean(0).sum()

    centres = origins.copy()
    if data.model.max_common_offset_m:
        centres[:, DELAY] += np.mean(fit.errors[:, DELAY] - origins[:, DELAY])
    centres[:, INDEX:] = fit.errors[:, INDEX:]  # the medium is the same for all rows, so none is free to choose another
    loose = make_lattice(profiles, centres, data.parameters.row_covariances(), points, _RADIUS)
    exact = np.broadcast_to(
        (_EXACT_PATH * profiles.wavelength) ** 2 * np.diag(np.arange(centres.shape[1]) == DELAY),
        (rows, *2 * centres.shape[1:]),
    )
    tight = make_lattice(profiles, fit.errors, exact, points, _RADIUS)
    free, held = (marginalise(profiles, lattice, points, strengths, precisions) for lattice in (loose, tight))

    moves = np.sqrt(np.mean((fit.paths.by_state @ (fit.errors - centres)[:, :, None]) ** 2))
    information = np.median(power.sum(1) * precisions) * rows / max(freedom, 1)
    paid = freedom * np.log1p(3 * moves * profiles.carrier * np.sqrt(information))
    paid += fitted_phases * np.log1p(3 * np.sqrt(np.median(power.sum(1) * precisions)))
    if held.score - paid > free.score and (paid < rows or freedom + fitted_phases < 0.7 * rows):
        agreement = _agreement(profiles, tight, held, fit.errors, points)
        significance = (held.score - paid) / chance
        energies = power.sum(1) * fit.precisions  # under directive antennas a few strong rows carry the proof
        if energies @ energies < _FAINT_ROW * energies.sum():  # the tight prior then only agrees with itself
            agreement = agreement * _steadiness(data, fit)
    else:
        agreement = _agreement(profiles, loose, free, fit.errors, points)
        lead = _lead_over_decoys(fit, loose, free, precisions)
        if shares.max() > 0.7 and np.median(power.max(1) * fit.precisions) > _LONE_ECHO * caution:
            lead = max(lead, free.score)  # no rearrangement changes a scene of one target
        over_noise = (free.score - fitted_phases) / (_CHANCE_OVER_NOISE[0] + _CHANCE_OVER_NOISE[1] * fit.count)
        significance = min(lead / max(chance, _LEAD_PER_ROW * rows), over_noise / caution)
    seen = fit.paths.beam_gains**2 + 1e-300
    coherence = np.abs(np.sum(agreement * seen, 0)) / seen.sum(0) @ shares
    return Evidence(float(coherence), float(significance), (agreement.real * seen) @ shares > 0.4 * (seen @ shares))


def _steadiness(data: Observations, fit: Fit) -> float:
    """Of the echoes' energy that neighbouring rows have in common, the share that all rows have in common.

    A stretch of a drifting track focuses each point somewhere, and that passes for a fainter point that all rows see.
    """
    weights = np.sqrt(fit.precisions)[:, None]
    echoes = weights * (fit.strengths + fit.terms.residuals(fit.strengths)[0])
    expected = weights * fit.gains[:, None] * fit.paths.beam_gains
    steady = np.sum(np.abs(np.sum(expected * echoes, 0)) ** 2 / (np.sum(expected**2, 0) + 1e-300)) / len(echoes)
    rows, nearest, _ = neighbours(data.acquisition.phase_centres)
    shared = np.vecdot(echoes[rows], echoes[nearest]).real[rows != nearest].sum() / len(rows)
    return float(steady / max(shared, steady, 1e-300))


def _lead_over_decoys(fit: Fit, lattice: Lattice, real: Posterior, precisions: Array) -> float:
    """The nats by which the scene beats the mean decoy, scaled up from a sample of the rows."""
    rows = sample_rows(len(precisions), _DECOY_ROWS)
    profiles, lattice, strengths = fit.profiles.rows(rows), lattice.rows(rows), fit.mean_strengths[rows]
    decoys = (_decoy(fit, np.random.default_rng(seed)) for seed in range(_DECOYS))
    scores = [
        marginalise(profiles, lattice, points, strengths * turns, precisions[rows]).score for points, turns in decoys
    ]
    return float((real.row_scores[rows].sum() - np.mean(scores)) * len(precisions) / len(rows))


def _decoy(fit: Fit, rng: np.random.Generator) -> tuple[Array, Array]:
    """New places and phases for all targets but the strongest: a few resolution cells away, mostly in range."""
    points, toward = fit.targets.positions_m, fit.paths.by_point.mean((0, 1))
    directions = rng.normal(size=points.shape) + toward * rng.choice([-0.5, 0.5], (len(points), 1))
    directions[:, fit.axes :] = 0
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    changes = np.arange(len(points)) != np.abs(fit.targets.amplitudes).argmax()
    distances = changes * fit.profiles.cell * rng.uniform(0.8, 2.5, len(points))
    return points + directions * distances[:, None], np.exp(2j * np.pi * changes * rng.random(len(points)))


def _agreement(profiles: Profiles, lattice: Lattice, posterior: Posterior, errors: Array, points: Array) -> Array:
    """Each echo's expected response `[M, K]` at the given errors, were the truth drawn from the posterior."""
    rows, drawn, weights = posterior.drawn_errors(lattice)
    apart = trace(profiles.states[rows] + drawn, profiles.beams[rows], points).lengths
    apart -= profiles.trace(errors, points).lengths[rows]
    response = np.exp(1j * profiles.carrier * apart - 0.5 * (profiles.bandwidth * apart) ** 2)
    return np.add.reduceat(response * weights[:, None], np.flatnonzero(np.diff(rows, prepend=-1)))
