"""Coherence analysis: follow each echo from one antenna position to the next."""

from dataclasses import dataclass

import numpy as np

from autofocus_solver.methods.baselines.lags import Lags
from autofocus_solver.methods.baselines.shared import track_order
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress

LAGS_PER_CELL = 6
WIDEST_RUN_RAD = 0.4  # of viewing angle; over more, echoes cross too often to be told apart
GAP = 4  # median steps between neighbours: a longer one starts a new run
TRACKS = 6  # for each run
MEMORY = 0.5  # weight that the template keeps for the rows before the last
DRIFT = 2  # lags by which an echo may leave its neighbours' from one row to the next
DRIFT_COST = 0.03  # of the typical peak's power, for each squared lag


@dataclass(frozen=True)
class Run:
    """Neighbouring rows, and the echoes that were followed through them."""

    rows: Array  # [R], in track order
    paths_m: Array  # [J, R]
    strengths: Array  # [J] mean power along each track


class Profiles:
    """Every row's range profile, at lags from its stated path to the middle of the region."""

    def __init__(self, problem: Problem) -> None:
        stated, grid = problem.stated, problem.grid
        self.reach_m = 2 * float(problem.errors.bounds_m.max())
        self.origin_m = stated.paths(grid.centre_m[None])[:, 0]
        self.lags = Lags(stated, float(np.linalg.norm(grid.high_m - grid.low_m)) + self.reach_m, LAGS_PER_CELL)
        spectra = problem.measurements * stated.weights.conj() * phase_ramps(self.origin_m, stated.wavenumbers)
        self.values = self.lags.profiles(spectra)


def follow_echoes(problem: Problem, profiles: Profiles, progress: Progress) -> list[Run]:
    """The strongest echoes of each run of neighbouring rows."""
    runs = []
    for share, rows in _neighbours(problem):
        progress(share, "following echoes")
        power = np.abs(profiles.values[rows]).astype(float) ** 2
        shifts = _align(power, int(np.ceil(2 * profiles.reach_m / profiles.lags.pitch_m)))
        columns = (np.arange(power.shape[1]) + shifts[:, None]) % power.shape[1]
        aligned = np.take_along_axis(power, columns, axis=1)
        drift_cost = DRIFT_COST * np.median(power.max(axis=1))
        paths, strengths = [], []
        for _ in range(TRACKS):
            track = _strongest_track(aligned, drift_cost)
            on_track = np.arange(len(rows)), track
            strengths.append(aligned[on_track].mean())
            paths.append(profiles.origin_m[rows] + profiles.lags.refined(power, columns[on_track]))
            aligned[np.abs(np.arange(power.shape[1]) - track[:, None]) < LAGS_PER_CELL] = 0
        runs.append(Run(rows, np.array(paths), np.array(strengths)))
    return runs


def _neighbours(problem: Problem) -> list[tuple[float, Array]]:
    """The track cut at its gaps and into short runs, each with the share of the rows that come before it."""
    order = track_order(problem)
    views = problem.stated.trace(problem.grid.centre_m[None]).by_point[order, 0] / 2
    steps = np.linalg.norm(np.diff(views, axis=0), axis=1)
    gaps = np.flatnonzero(steps > GAP * np.median(steps)) + 1 if len(steps) else np.array([], int)
    runs = []
    for piece in np.split(np.arange(len(order)), gaps):
        parts = int(np.clip(np.ceil(steps[piece[:-1]].sum() / WIDEST_RUN_RAD), 1, len(piece)))
        runs += [(part[0] / len(order), order[part]) for part in np.array_split(piece, parts)]
    return runs


def _align(power: Array, reach: int) -> Array:
    """Lags `[R]` that lay each row's envelope on those before it."""
    length = power.shape[1]
    spectra = np.fft.rfft(power - power.mean(axis=1, keepdims=True))
    lags = np.arange(-min(reach, length // 2), min(reach, length // 2) + 1)
    shifts, template = np.zeros(len(power), int), spectra[0]
    for row in range(1, len(power)):
        candidates = shifts[row - 1] + lags
        match = np.fft.irfft(spectra[row] * template.conj(), length)[candidates % length]
        shifts[row] = candidates[np.argmax(match * np.exp(-2 * (lags / max(reach, 1)) ** 2))]
        template = MEMORY * template + spectra[row] * np.exp(2j * np.pi * np.fft.rfftfreq(length) * shifts[row])
    return shifts


def _strongest_track(power: Array, drift_cost: float) -> Array:
    """The lag `[R]` in each row of the path that gathers the most power, by dynamic programming."""
    moves = np.arange(-DRIFT, DRIFT + 1)
    sources = (np.arange(power.shape[1]) + moves[:, None]) % power.shape[1]
    costs = drift_cost * moves[:, None] ** 2
    totals = power.copy()
    for row in range(1, len(power)):
        totals[row] += np.max(totals[row - 1][sources] - costs, axis=0)
    track = [int(np.argmax(totals[-1]))]
    for earlier in totals[-2::-1]:
        options = sources[:, track[-1]]
        track.append(options[np.argmax(earlier[options] - costs[:, 0])])
    return np.array(track[::-1])
