"""Where the rows of an antenna, or of a piece of track, best match what a scene predicts, within all of its bound."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from autofocus_solver.estimation.scene.gates import along_range
from autofocus_solver.estimation.scene.reflectivity import Reflectivity
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.estimation.unknowns import Family
from autofocus_solver.physics.legs import trace
from autofocus_solver.runtime.arrays import Array

_LAGS_PER_CYCLE, _MOST_CYCLES, _MOST_OFFSETS, _MOST_JUMP_OFFSETS = 12, 60, 25, 81
_REACH, _REACH_ACROSS = 3.2, 2.2  # prior spreads along the line of sight, and scatters across it
_LEAST_ACROSS, _MOST_ACROSS = 0.3, 0.15  # radians that a step across may always spoil, and its spreads at most
_JUMP = 0.03  # chance that an antenna's error is unlike its neighbours'
_JUMP_SPREAD = 1.3  # prior spreads between two pieces of a track
_UPDATE = 0.7  # share of a row's misses that the scene takes up


class _Tried(NamedTuple):
    """Moves on a lattice: C offsets across the line of sight, and L lags along it."""

    moves: Array  # [C, L, D]
    nearness: Array  # [C, L] their log prior
    matches: Array  # [C, M, L] of each row with its predicted echoes
    powers: Array  # [C, M] of those echoes
    scatters: Array  # [C, M] the variance of a match by chance
    states: Array  # [M, E] before the move
    effects: Array  # [M, E, D] of it


class Registration:
    """Moves are in the prior spreads of the `family`'s members."""

    def __init__(self, stage: Stage, family: Family) -> None:
        gates, self._stage, self._members = stage.gates, stage, family.members
        self._effects = family.effects * family.spreads[family.members][:, :, None, None]
        self._step = 2 * np.pi / gates.carrier / _LAGS_PER_CYCLE
        count = min(int(2 * _REACH * family.spreads.max() / self._step) + 1, _LAGS_PER_CYCLE * _MOST_CYCLES)
        self._lags = self._step * np.arange(-count, count + 1)
        size = 1 << int(np.log2(2 * (gates.samples.shape[1] + self._lags[-1] / gates.spacing_m)))
        wavenumbers = gates.carrier + 2 * np.pi * np.fft.fftfreq(size, gates.spacing_m)
        self._shifts = (np.exp(1j * np.outer(wavenumbers, self._lags)) / size).astype(np.complex64)
        levels = along_range(np.abs(gates.samples) ** 2, gates.is_used)
        self._weights = gates.is_used / (levels + levels.mean(1, keepdims=True) + np.float32(1e-6))
        self._unforeseen = 1.0  # share of the last rows' power

    def move(self, scene: Reflectivity, places: Array, moves: Array, member: int, rows: Array, scatter: float) -> Array:
        """From where `moves` foresee it, give or take `scatter`. Its `rows` then join the scene."""
        tried = self._tried(scene, places, moves, [member], rows, scatter, _MOST_OFFSETS)
        own = tried.powers.sum(1) + 1e-30
        scores = tried.matches.sum(1) * np.sqrt(own.mean() / own)[:, None]
        anywhere = -0.5 * np.sum((moves[member] + tried.moves) ** 2, 2)
        priors = np.logaddexp(tried.nearness - 2 * np.log(scatter), np.log(_JUMP) + anywhere)
        move = _mean_of_best(tried.moves, 4 * self._stage.gates.independent / self._unforeseen * scores + priors)
        self._absorb(scene, rows, tried.states + tried.effects @ move)
        return move

    def jump(self, scene: Reflectivity, moves: Array, members: Array, rows: Array) -> Array:
        """Of many members as one. How far past the seam the scene foresees their `rows` is not known, so every
        number of the first rows is tried."""
        tried = self._tried(scene, scene.bright_places(24), moves, members, rows, _JUMP_SPREAD, _MOST_JUMP_OFFSETS)
        ends = np.unique(np.geomspace(1, len(rows), 6).round()).astype(int) - 1
        matches, scatters = (np.cumsum(each, 1)[:, ends] for each in (tried.matches, tried.scatters))
        nats = self._stage.gates.independent * np.maximum(matches, 0) ** 2 / (scatters[..., None] + 1e-30)
        return _mean_of_best(tried.moves, logsumexp(nats, 1) + tried.nearness)

    def _tried(
        self, scene: Reflectivity, places: Array, moves: Array, moved: ArrayLike, rows: Array, scatter: float, most: int
    ) -> _Tried:
        members = self._members[rows]
        states = self._stage.states[rows] + np.einsum("mned,mnd->me", self._effects[rows], moves[members])
        effects = np.sum(self._effects[rows] * np.isin(members, moved)[:, :, None, None], 1)
        sight, rates, axes, phases = self._frame(states, rows, effects, places)
        scatters = np.maximum(scatter, np.minimum(_LEAST_ACROSS / phases, _MOST_ACROSS))
        ticks = _lattice(phases, scatters, most)
        offsets, along = ticks @ axes, self._lags / (np.abs(rates).max() + 1e-30)

        tried = (states + np.einsum("med,cd->cme", effects, offsets)).reshape(-1, states.shape[1])
        echoes = scene.canvas.echoes(scene.mean, np.tile(rows, len(offsets)), tried)
        echoes, size = echoes.reshape(len(offsets), len(rows), -1), len(self._shifts)
        weighted, powers = self._weights[rows] * self._stage.gates.samples[rows], np.abs(echoes) ** 2
        matches = (np.fft.fft(weighted, size) * np.fft.fft(echoes, size).conj() @ self._shifts).real
        at = np.rint((np.outer(rates, along) - self._lags[0]) / self._step).astype(int)
        return _Tried(
            offsets[:, None] + along[:, None] * sight,
            -0.5 * np.add.outer(np.sum((ticks / scatters) ** 2, 1), (along / scatter) ** 2),
            matches[:, np.arange(len(rows))[:, None], at],
            powers.sum(2),
            np.sum(powers * self._weights[rows], 2) / 2,
            states,
            effects,
        )

    def _frame(self, states: Array, rows: Array, effects: Array, places: Array) -> tuple[Array, Array, Array, Array]:
        """The line of sight `[D]`, and each row's path for a unit move along it. Then the axes `[D - 1, D]` across it,
        and the phase by which a unit move along each spoils the echoes from `places`."""
        paths = trace(states, self._stage.canvas.beams[rows], places)
        slopes, seen = paths.by_state @ effects, paths.beam_gains[..., None] ** 2 + 1e-30
        seen /= seen.sum(1, keepdims=True)
        mean = np.sum(seen * slopes, 1)
        sight, *across = np.linalg.svd(mean.sum(0)[None])[2]
        apart = ((slopes - mean[:, None]) * seen**0.5).reshape(-1, len(sight)) @ np.transpose(across)
        sizes, axes = np.linalg.eigh(apart.T @ apart / len(rows))
        return sight, mean @ sight, axes.T @ across, self._stage.gates.carrier * np.sqrt(np.maximum(sizes, 1e-30))

    def _absorb(self, scene: Reflectivity, rows: Array, states: Array) -> None:
        """One step of Kaczmarz's method, in proportion to the pixels' variances."""
        samples, weights, canvas = self._stage.gates.samples[rows], self._weights[rows], scene.canvas
        misses = samples - canvas.echoes(scene.mean, rows, states)
        share = np.vdot(misses, weights * misses).real / (np.vdot(samples, weights * samples).real + 1e-30)
        self._unforeseen += 0.2 * (min(max(share, 0.25), 1.2) - self._unforeseen)
        scene.mean += _UPDATE * scene.kaczmarz_step(misses, weights, rows, states)


def _mean_of_best(moves: Array, scores: Array) -> Array:
    """Over the likeliest cycle."""
    is_same_cycle = np.abs(np.arange(scores.shape[1]) - scores.max(0).argmax()) < _LAGS_PER_CYCLE / 3
    chances = np.exp(scores - scores.max()) * is_same_cycle
    return np.tensordot(chances, moves) / chances.sum()


def _lattice(phases: Array, scatters: Array, most: int) -> Array:
    """Offsets `[C, n]`, about a radian apart, along axes on which a unit move spoils the echoes by these phases."""
    reaches = _REACH_ACROSS * scatters
    counts = np.where(phases * reaches > 0.15, np.minimum(np.ceil(reaches * phases), most), 0)
    while np.prod(2 * counts + 1) > most:
        counts[counts.argmax()] -= 1
    steps = np.minimum(reaches / np.maximum(counts, 1), 1.5 * scatters)
    return np.array(list(product(*(np.arange(-count, count + 1) for count in counts)))) * steps
