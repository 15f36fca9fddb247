"""The scene's half of the descent: move and rescale each target to suit the rows' soft kernels."""

import numpy as np

from autofocus_solver.estimation.fitting.echoes import carrier_at, cubic, linear
from autofocus_solver.estimation.fitting.lags import lags_and_slopes
from autofocus_solver.estimation.fitting.lattice import Lattice
from autofocus_solver.estimation.fitting.posterior import Posterior
from autofocus_solver.estimation.fitting.profiles import Profiles
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import kernel, solve_in_place

_SWEEPS = 2
_LONGEST_STEP = 0.2  # of the scale over which an echo's envelope, or its phase across the rows, changes


def improve_targets(
    profiles: Profiles,
    lattice: Lattice,
    posterior: Posterior,
    targets: Targets,
    gains: Array,
    precisions: Array,
    axes: int,
) -> Targets:
    """Gauss-Newton steps on one target after another, along the first `axes` coordinates."""
    rows, draws = np.nonzero(posterior.weights)
    errors = (lattice.centres[:, None] + posterior.coordinates @ lattice.axes)[rows, draws]
    weights = (posterior.weights * (posterior.heard * precisions)[:, None])[rows, draws]
    positions, amplitudes = targets.positions_m.copy(), targets.amplitudes.copy()
    lags, slopes = lags_and_slopes(profiles.antennas[rows] + errors, positions)
    _descend(profiles, rows.copy(), weights, gains[rows], lags, slopes, positions, amplitudes, axes)
    return Targets(positions, amplitudes)


@kernel
def _descend(
    profiles: Profiles,
    rows: Array,
    weights: Array,
    gains: Array,
    lags: Array,
    slopes: Array,
    positions: Array,
    amplitudes: Array,
    axes: int,
) -> None:
    draws, count = lags.shape
    carrier, per_step, middle = profiles.carrier, 1 / profiles.step, profiles.response.shape[1] // 2
    zeroth, first = profiles.response[0], profiles.response[1]
    units = np.empty((draws, count), np.complex128)  # each echo at baseband, for unit amplitude
    for n in range(draws):
        for k in range(count):
            units[n, k] = gains[n] * carrier_at(carrier, -lags[n, k])
    total = (weights * gains * gains).sum() + 1e-300
    toward = np.zeros((draws, 3))  # the lag's derivative by the target's position
    for turn in range(_SWEEPS * count):
        k = count - 1 - turn % count  # newest first
        change, pull, mean, spread = 0j, np.zeros(3), np.zeros(3), np.zeros((3, 3))
        for n in range(draws):
            left, slope = cubic(profiles.tables[rows[n]], lags[n, k] * per_step)
            skew = -1j * slope * per_step
            for j in range(count):
                at, echo = middle + (lags[n, k] - lags[n, j]) * per_step, amplitudes[j] * units[n, j]
                left -= echo * linear(zeroth, at)
                skew -= echo * linear(first, at)
            unit = weights[n] * units[n, k].conjugate()
            change += unit * left
            force = -(amplitudes[k].conjugate() * unit * (carrier * left + skew)).imag
            share = weights[n] * gains[n] ** 2 / total
            for a in range(axes):
                toward[n, a] = -slopes[n, k, a] - slopes[n, k, a + 3]
                pull[a] += force * toward[n, a]
                mean[a] += share * toward[n, a]
                for b in range(a + 1):
                    spread[a, b] += share * toward[n, a] * toward[n, b]
        pull += carrier * mean * (amplitudes[k].conjugate() * change).imag  # the phase is free to follow
        size = max(abs(amplitudes[k]), abs(amplitudes[k] + change / total)) ** 2
        move = _newton_step(profiles, pull / (total * size + 1e-300), mean, spread)
        positions[k] += move
        amplitudes[k] = (amplitudes[k] + change / total) * carrier_at(carrier, (mean * move).sum())
        for n in range(draws):
            lags[n, k] += toward[n, 0] * move[0] + toward[n, 1] * move[1] + toward[n, 2] * move[2]
            units[n, k] = gains[n] * carrier_at(carrier, -lags[n, k])


@kernel
def _newton_step(profiles: Profiles, pull: Array, mean: Array, spread: Array) -> Array:
    """Solve the 3 x 3 normal equations (lower triangle given), within a trusted length."""
    curvature = np.empty((3, 3))
    for a in range(3):
        for b in range(a + 1):
            curvature[a, b] = (profiles.carrier**2 + profiles.bandwidth**2) * spread[a, b]
            curvature[a, b] -= profiles.carrier**2 * mean[a] * mean[b]
            curvature[b, a] = curvature[a, b]
    damping = 1e-3 * (curvature[0, 0] + curvature[1, 1] + curvature[2, 2]) + 1e-9 * profiles.carrier**2
    move = pull.copy()
    for a in range(3):
        curvature[a, a] += damping
    solve_in_place(curvature, move)
    phase = np.sqrt(max((move * pull).sum(), 0.0))
    return move * min(1.0, 2 * np.pi * _LONGEST_STEP / (phase + 1e-300))
