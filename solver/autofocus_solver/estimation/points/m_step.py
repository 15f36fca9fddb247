"""EM's maximisation step: move and rescale each target to suit the errors drawn from the rows' posteriors."""

import numpy as np

from autofocus_solver.estimation.points.echoes import carrier_at, cubic, linear
from autofocus_solver.estimation.points.lattice import Lattice
from autofocus_solver.estimation.points.posterior import Posterior
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.physics.legs import trace
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, solve_in_place

_SWEEPS = 2
_DIMMEST = 1e-3  # beam gain: a target that no row sees must not get an amplitude without bound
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
    rows, errors, weights = posterior.drawn_errors(lattice)
    positions, amplitudes = targets.positions_m.copy(), targets.amplitudes.copy()
    paths = trace(profiles.states[rows] + errors, profiles.beams[rows], positions)
    echoes = (
        gains[rows, None] * np.maximum(paths.beam_gains, _DIMMEST),
        paths.lengths,
        paths.by_point * (np.arange(3) < axes),
    )
    _descend(profiles, rows, weights * precisions[rows], *echoes, positions, amplitudes)
    return Targets(positions, amplitudes)


@compiled
def _descend(
    profiles: Profiles,
    rows: Array,
    weights: Array,
    gains: Array,
    lags: Array,
    toward: Array,
    positions: Array,
    amplitudes: Array,
) -> None:
    draws, count = lags.shape
    carrier, per_step, middle = profiles.carrier, 1 / profiles.step, profiles.response.shape[1] // 2
    zeroth, first = profiles.response[0], profiles.response[1]
    units = np.empty((draws, count), np.complex128)  # each echo at baseband, for unit amplitude
    for n in range(draws):
        for k in range(count):
            units[n, k] = gains[n, k] * carrier_at(carrier, -lags[n, k])
    for turn in range(_SWEEPS * count):
        k = count - 1 - turn % count  # newest first
        total = (weights * gains[:, k] ** 2).sum() + 1e-300
        change, gradient, mean, spread = 0j, np.zeros(3), np.zeros(3), np.zeros((3, 3))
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
            share = weights[n] * gains[n, k] ** 2 / total
            for a in range(3):
                gradient[a] += force * toward[n, k, a]
                mean[a] += share * toward[n, k, a]
                for b in range(a + 1):
                    spread[a, b] += share * toward[n, k, a] * toward[n, k, b]
        gradient += carrier * mean * (amplitudes[k].conjugate() * change).imag  # the phase is free to follow
        size = max(abs(amplitudes[k]), abs(amplitudes[k] + change / total)) ** 2
        move = _newton_step(profiles, gradient / (total * size + 1e-300), mean, spread)
        for a in range(3):  # an assignment to a slice would compile the text of its error, for a second or two
            positions[k, a] += move[a]
        amplitudes[k] = (amplitudes[k] + change / total) * carrier_at(carrier, (mean * move).sum())
        for n in range(draws):
            lags[n, k] += toward[n, k, 0] * move[0] + toward[n, k, 1] * move[1] + toward[n, k, 2] * move[2]
            units[n, k] = gains[n, k] * carrier_at(carrier, -lags[n, k])


@compiled
def _newton_step(profiles: Profiles, gradient: Array, mean: Array, spread: Array) -> Array:
    """Solve the 3 x 3 normal equations (lower triangle given), within a trusted length."""
    hessian = np.empty((3, 3))
    for a in range(3):
        for b in range(a + 1):
            hessian[a, b] = (profiles.carrier**2 + profiles.bandwidth**2) * spread[a, b]
            hessian[a, b] -= profiles.carrier**2 * mean[a] * mean[b]
            hessian[b, a] = hessian[a, b]
    damping = 1e-3 * (hessian[0, 0] + hessian[1, 1] + hessian[2, 2]) + 1e-9 * profiles.carrier**2
    move = gradient.copy()
    for a in range(3):
        hessian[a, a] += damping
    solve_in_place(hessian, move)
    phase = np.sqrt(max((move * gradient).sum(), 0.0))
    return move * min(1.0, 2 * np.pi * _LONGEST_STEP / (phase + 1e-300))
