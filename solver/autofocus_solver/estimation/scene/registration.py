"""Where one antenna's rows best match what a scene predicts, searched over all that its bound allows."""

from itertools import product

import numpy as np

from autofocus_solver.estimation.scene.gates import along_range
from autofocus_solver.estimation.scene.reflectivity import Reflectivity
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.estimation.unknowns import Family
from autofocus_solver.physics.legs import trace
from autofocus_solver.runtime.arrays import Array

_LAGS_PER_CYCLE, _MOST_CYCLES, _MOST_OFFSETS = 12, 60, 25
_REACH, _REACH_ACROSS = 3.2, 2.2  # prior spreads along the line of sight, and scatters across it
_LEAST_ACROSS, _MOST_ACROSS = 0.3, 0.15  # radians that a step across may always spoil, and its spreads at most
_JUMP = 0.03  # chance that an antenna's error is unlike its neighbours'
_UPDATE = 0.7  # share of a row's misses that the scene takes up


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
        gates, members = self._stage.gates, self._members[rows]
        states = self._stage.states[rows] + np.einsum("mned,mnd->me", self._effects[rows], moves[members])
        effects = np.sum(self._effects[rows] * (members == member)[:, :, None, None], 1)
        sight, rates, axes, phases = self._frame(states, rows, effects, places)
        scatters = np.maximum(scatter, np.minimum(_LEAST_ACROSS / phases, _MOST_ACROSS))
        ticks = _lattice(phases, scatters)
        offsets, along = ticks @ axes, self._lags / (np.abs(rates).max() + 1e-300)

        tried = (states + np.einsum("med,cd->cme", effects, offsets)).reshape(-1, states.shape[1])
        echoes = scene.canvas.echoes(scene.mean, np.tile(rows, len(offsets)), tried).reshape(
            len(offsets), len(rows), -1
        )
        weighted, size = self._weights[rows] * gates.samples[rows], len(self._shifts)
        matches = (np.fft.fft(weighted, size) * np.fft.fft(echoes, size).conj() @ self._shifts).real
        at = np.rint((np.outer(rates, along) - self._lags[0]) / self._step).astype(int)
        own = np.sum(np.abs(echoes) ** 2, (1, 2)) + 1e-30
        scores = matches[:, np.arange(len(rows))[:, None], at].sum(1) * np.sqrt(own.mean() / own)[:, None]
        near = -0.5 * np.add.outer(np.sum((ticks / scatters) ** 2, 1), (along / scatter) ** 2) - 2 * np.log(scatter)
        anywhere = -0.5 * np.sum((moves[member] + offsets[:, None] + along[:, None] * sight) ** 2, 2)
        scores = 4 * gates.independent / self._unforeseen * scores + np.logaddexp(near, np.log(_JUMP) + anywhere)
        is_same_cycle = np.abs(np.arange(len(along)) - scores.max(0).argmax()) < _LAGS_PER_CYCLE / 3
        chances = np.exp(scores - scores.max()) * is_same_cycle
        move = (chances.sum(1) @ offsets + chances.sum(0) @ along * sight) / chances.sum()
        self._absorb(scene, rows, states + effects @ move)
        return move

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
        change = scene.variances * canvas.backprojection(weights * misses, rows, states)
        effect = canvas.echoes(change, rows, states)
        length = np.vdot(effect, weights * misses).real / (np.vdot(effect, weights * effect).real + 1e-30)
        scene.mean += np.float32(_UPDATE * length) * change


def _lattice(phases: Array, scatters: Array) -> Array:
    """Offsets `[C, n]`, about a radian apart, along axes on which a unit move spoils the echoes by these phases."""
    reaches = _REACH_ACROSS * scatters
    counts = np.where(phases * reaches > 0.15, np.minimum(np.ceil(reaches * phases), _MOST_OFFSETS), 0)
    while np.prod(2 * counts + 1) > _MOST_OFFSETS:
        counts[counts.argmax()] -= 1
    steps = np.minimum(reaches / np.maximum(counts, 1), 1.5 * scatters)
    return np.array(list(product(*(np.arange(-count, count + 1) for count in counts)))) * steps
