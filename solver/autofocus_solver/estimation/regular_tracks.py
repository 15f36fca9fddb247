"""Tracks that are simpler than the stated one, and within its bounds.

Rails, arrays and turntables are regular, and nothing that flies or drives zigzags from row to row. So what a tracker
reports besides may be its own error. These tracks come from the positions alone, and the data has only to choose.
Antennas are taken in the order of their times, or else of their first rows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from autofocus_solver.estimation.placing import MOST_OVER_BOUND
from autofocus_solver.estimation.unknowns import antenna_places
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array

_FEWEST_ANTENNAS, _HIGHEST_DEGREE = 8, 60
_GAP = 4.0  # usual steps, past which another array or line begins
_REGULAR, _ALIKE = 0.01, 0.04  # wavelengths RMS: from the stated track, and from one that was offered already


def regular_tracks(problem: Problem) -> Iterator[Acquisition]:
    """The simplest first."""
    model, stated = problem.errors, problem.stated
    if (model.rigid_arrays >= 0).any() or not model.bounds_m.any():
        return
    ends = antenna_places(stated)
    platforms, firsts, inverse = np.unique(model.ends, return_index=True, return_inverse=True)
    places = (ends.reshape(-1, 3) if model.per_antenna else np.repeat(stated.phase_centres, 2, 0))[firsts]
    times = firsts if model.times_s is None else model.times_s[firsts // 2]
    runs = list(_runs(places, times, np.isin(platforms, model.transmitter_platforms)))
    before = np.full_like(places, np.inf)
    for fitted in (_straight, _turning, _smooth):
        moves = np.zeros_like(places)
        for run in runs:
            is_timed = model.times_s is not None and np.diff(times[run]).all()
            ticks, centred = times[run] if is_timed else np.arange(len(run)), places[run] - places[run].mean(0)
            moves[run] = fitted(2 * (ticks - ticks[0]) / np.ptp(ticks) - 1, centred) - centred
        if _rms(moves) < _REGULAR * stated.wavelength_m:
            return
        is_allowed = np.linalg.norm(moves, axis=1) <= MOST_OVER_BOUND * model.bounds_m[platforms]
        if is_allowed.all() and _rms(moves - before) > _ALIKE * stated.wavelength_m:
            moved, before = ends + moves[inverse.reshape(-1, 2)], moves
            yield replace(stated, transmitters=moved[:, 0], receivers=moved[:, 1])


def _runs(places: Array, times: Array, transmits: Array) -> Iterator[Array]:
    """Antennas in order, between gaps. Those that only receive have a track of their own."""
    for group in (np.flatnonzero(each) for each in (transmits, ~transmits) if each.sum() >= _FEWEST_ANTENNAS):
        order = group[np.argsort(times[group], kind="stable")]
        steps = np.linalg.norm(np.diff(places[order], axis=0), axis=1)
        runs = np.split(order, 1 + np.flatnonzero(steps > _GAP * np.median(steps)))
        yield from (run for run in runs if len(run) >= _FEWEST_ANTENNAS)


def _rms(moves: Array) -> float:
    return float(np.sqrt(np.mean(np.sum(moves**2, 1))))


def _projected(columns: Array, places: Array) -> Array:
    return columns @ np.linalg.lstsq(columns, places, 1e-12)[0]


def _straight(times: Array, places: Array) -> Array:
    """At an even pace. Times run from -1 to 1."""
    return _projected(np.vander(times, 2), places)


def _turning(times: Array, places: Array) -> Array:
    """At an even pace round a circle, in the plane that suits the places best."""
    plane = np.linalg.svd(places, full_matrices=False)[2][:2]
    flat = places @ plane.T @ [1, 1j]

    def circle(rate: float) -> Array:
        return _projected(np.vander(np.exp(1j * rate * times), 2), flat)

    def misfit(rate: float) -> float:
        return float(np.linalg.norm(circle(rate) - flat))

    rough = min(np.arange(-6.75, 7, 0.5), key=misfit)
    found = circle(minimize_scalar(misfit, bounds=(rough - 0.5, rough + 0.5), options={"xatol": 1e-9}).x)
    return np.column_stack([found.real, found.imag]) @ plane


def _smooth(times: Array, places: Array) -> Array:
    """The polynomial whose degree has the least information criterion (Schwarz, 1978)."""
    basis = np.linalg.qr(np.polynomial.legendre.legvander(times, min(len(times) // 4, _HIGHEST_DEGREE)))[0]
    terms = basis.T @ places
    left = np.maximum(np.sum(places**2) - np.cumsum(np.sum(terms**2, 1)), 1e-300)
    count = 1 + np.argmin(len(times) * np.log(left) + np.log(len(times)) * np.arange(len(left)))
    return basis[:, :count] @ terms[:count]
