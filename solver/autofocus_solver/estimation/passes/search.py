"""Each row's error, anywhere within its bound, by matching the row with what a known scene predicts.

A row is tried at a lattice of moves across its line of sight, and at every lag along it. Over a narrow band one row
cannot tell neighbouring cycles apart, so the rows form a hidden Markov chain: the error walks along the track, and now
and then jumps. The length of its steps is the likeliest of a few, one of which leaves the rows unrelated.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from autofocus_solver.estimation.passes.known_scene import KnownScene
from autofocus_solver.estimation.spectrum import Modes
from autofocus_solver.estimation.unknowns import largest_move_m, path_reach_m
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.row_state import DELAY, ENDS, position
from autofocus_solver.runtime.arrays import Array

_REACH = 1.5  # bounds: the earlier pass has errors of its own
_ACROSS_RAD = 0.9  # by which neighbouring moves across spoil each other's echoes
_MOST_MOVES, _MOST_LAGS, _MOST_LOOKUPS, _MOST_STATES = 100, 256, 4e10, 4e7
_LAGS_PER_CYCLE = 8
_STEPS = (1 / 24, 1 / 10, 1 / 4, 1.0)  # wavelengths of path from row to row
_JUMP, _BEST_MATCH = 1e-3, 0.9


def searched(scene: KnownScene, image: Array, share: float, tick: Callable[[], bool]) -> tuple[Array, float]:
    """The rows' errors `[M, E]`, and the phase that they all have besides. Across their lines of sight, only a
    `share` of their bounds is searched."""
    stated, model = scene.stated, scene.model
    errors, reach_m = 0 * stated.states, share * _REACH * largest_move_m(model)
    lag_m = _REACH * (path_reach_m(model, stated, scene.grid) - 2 * stated.wavelength_m)
    step_m = stated.wavelength_m / _LAGS_PER_CYCLE
    if 2 * lag_m > _MOST_LAGS * step_m:  # the envelopes first, which need far fewer lags
        coarse_m = max(min(stated.path_resolution_m / 4, _MOST_LAGS * step_m / 8), 2 * lag_m / _MOST_LAGS)
        lattice = _Lattice(scene, image, errors, reach_m, _ticks(lag_m, coarse_m), tick)
        errors, lag_m = lattice.errors(np.abs(lattice.matches), coarse_m * _LAGS_PER_CYCLE), _MOST_LAGS * step_m / 2
        reach_m = min(reach_m, lattice.spacing_m)
    lattice = _Lattice(scene, image, errors, reach_m, _ticks(lag_m, step_m), tick)
    phase = lattice.common_phase()
    return errors + lattice.errors(
        (lattice.matches * np.complex64(np.exp(-1j * phase))).real, stated.wavelength_m
    ), phase


def _ticks(reach: float, step: float) -> Array:
    return step * np.arange(-round(reach / step), round(reach / step) + 1)


class _Lattice:
    """`matches` `[M, moves, lags]` are the complex coherences of the rows with their predictions."""

    def __init__(
        self, scene: KnownScene, image: Array, errors: Array, reach_m: float, lags_m: Array, tick: Callable[[], bool]
    ) -> None:
        geometry, rows = scene.geometry(errors), len(errors)
        self._scene, self._lags_m = scene, lags_m
        self._along, self._across, rates = self._frame(errors)
        most = np.clip(min(_MOST_LOOKUPS / scene.grid.size, _MOST_STATES / len(lags_m)) / rows, 1, _MOST_MOVES)
        spacings = _ACROSS_RAD / rates
        while len(moves := self._within(reach_m, spacings, most)) > most:
            spacings = spacings * 1.15
        self._moves, self._spacings, self._reach_m = moves, spacings, reach_m + 1e-300
        self.spacing_m = float(spacings.max(initial=0))

        ramps, measurements = phase_ramps(lags_m, geometry.wavenumbers).T, scene.measurements.astype(np.complex64)
        energies = scene.gate_count * scene.noise(measurements)
        self.matches = np.zeros((rows, len(moves), len(lags_m)), np.complex64)
        for number, move in enumerate(moves):
            if tick():
                echoes = scene.echoes(geometry.with_errors(move @ self._across), image)
                powers = np.vecdot(echoes, echoes).real.astype(float)
                scales = (energies * (powers + 1e-4 * powers.mean()) + 1e-300) ** -0.5
                self.matches[:, number] = (measurements * echoes.conj()) @ ramps * scales[:, None]

    @staticmethod
    def _within(reach_m: float, spacings: Array, most: float) -> Array:
        """The moves `[O, D - 1]` that are nearest to some part of a ball."""
        ticks = [_ticks(reach_m, max(each, reach_m / most)) for each in spacings]
        moves = np.array(list(product(*ticks)))
        return moves[np.linalg.norm((np.abs(moves) - spacings / 2).clip(0), axis=1) <= reach_m]

    def _frame(self, errors: Array) -> tuple[Array, Array, Array]:
        """The error `[M, E]` that lengthens a row's paths by a metre. Then those `[M, D - 1, E]` that move it by a
        metre and leave its mean path, and the radians by which each spoils the echoes."""
        scene, model = self._scene, self._scene.model
        paths, seen = scene.paths(scene.geometry(errors))
        moves = np.zeros((len(errors), model.axes, errors.shape[1]))
        for platforms, end in zip(model.ends.T, ENDS, strict=True):
            is_free = model.bounds_m[platforms] + model.max_velocity_error_m_s > 0
            moves[:, :, position(end)] = is_free[:, None, None] * np.eye(3)[: model.axes]
        slopes = paths.by_state @ moves.mT
        mean = np.vecmat(seen, slopes)
        sizes = np.linalg.norm(mean, axis=1, keepdims=True)
        sights = mean / (sizes + 1e-300)
        if model.axes == 2:
            across = (sights @ [[0, 1], [-1, 0]])[:, None]
        else:  # from the direction that no row looks along, so that the frame turns smoothly
            first = np.cross(sights, np.linalg.eigh(sights.T @ sights)[1][:, 0])
            first /= np.linalg.norm(first, axis=1, keepdims=True) + 1e-300
            across = np.stack([first, np.cross(sights, first)], 1)
        spoils = np.sqrt(np.vecmat(seen, (slopes @ across.mT) ** 2))
        lit = np.sum(paths.beam_gains**2, 1) + 1e-300
        along = np.where(sizes > 0.2, np.vecmat(sights / (sizes + 1e-300), moves), np.eye(errors.shape[1])[DELAY])
        return along, across @ moves, 2 * np.pi / scene.stated.wavelength_m * np.average(spoils, 0, lit) + 1e-9

    def common_phase(self) -> float:
        """Where the rows' envelopes peak. Over a narrow band that is anywhere in a cycle, and says nothing."""
        flat = self.matches.reshape(len(self.matches), -1)
        peaks = np.take_along_axis(flat, np.abs(flat).argmax(1)[:, None], 1)
        total = np.sum(peaks * np.abs(peaks))
        return float(np.angle(total)) if abs(total) > 0.6 * np.sum(np.abs(peaks) ** 2) else 0.0

    def errors(self, coherences: Array, unit_m: float) -> Array:
        """Along the likeliest walk, whose steps are shares of `unit_m`."""
        scene, lags_m, moves = self._scene, self._lags_m, self._moves
        times = scene.model.times_s
        order = np.argsort(times, kind="stable") if times is not None else Modes(scene.stated.phase_centres).order
        chances = -np.float32(scene.gate_count) * np.log1p(-np.float32(_BEST_MATCH) * coherences[order].clip(0, 1) ** 2)
        chances = np.exp((chances - chances.max((1, 2), keepdims=True)).clip(-30))
        squares = np.add.outer(np.sum((moves / self._reach_m) ** 2, 1), (lags_m / (lags_m[-1] + 1e-300)) ** 2)
        prior = np.exp(-2 * squares, dtype=np.float32)
        prior /= prior.sum()

        def walk(step_m: float) -> tuple[Array, Array]:
            # A step that is shorter than the lattice's still reaches the next move in time.
            spreads = np.maximum(step_m / 2 / self._spacings, (2 * np.log(2 + 4 * self._spacings / step_m)) ** -0.5)
            apart = np.sum(((moves[:, None] - moves) / self._spacings / spreads) ** 2, 2)
            kernels = [np.exp(-each / 2) for each in (apart, (np.subtract.outer(lags_m, lags_m) / step_m) ** 2)]
            first, second = (((each > 1e-6) * each / each.sum(1).max()).astype(np.float32) for each in kernels)
            return first, second

        chains = [(*walk(share * unit_m), _JUMP) for share in _STEPS] + [(*walk(unit_m), 1.0)]
        (_, beliefs), (across, along, jump) = max(
            ((_filtered(chances, prior, *chain), chain) for chain in chains), key=lambda each: each[0][0]
        )
        states, onward = np.zeros((len(order), 2), int), np.ones(1)
        for row, belief in zip(order[::-1], beliefs[::-1], strict=True):
            states[row] = move, lag = divmod(int(np.argmax(belief * onward)), len(lags_m))
            onward = (1 - jump) * np.outer(across[move], along[lag]) + jump * prior[move, lag]
        return np.vecmat(moves[states[:, 0]], self._across) + lags_m[states[:, 1], None] * self._along


def _filtered(chances: Array, prior: Array, across: Array, along: Array, jump: float) -> tuple[float, Array]:
    """The chain's log likelihood, and the belief in each row's states given the rows up to it."""
    beliefs, total, foreseen = np.empty_like(chances), 0.0, prior
    for chance, belief in zip(chances, beliefs, strict=True):
        np.multiply(chance, foreseen, out=belief)
        belief /= (size := belief.sum())
        total += np.log(size)
        foreseen = prior if jump == 1 else (1 - jump) * (across @ belief @ along) + jump * prior
    return total, beliefs
