"""The modes of a row's posterior: where they are on the lattice, and their tops and Laplace masses off it."""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.echoes import EchoTerms, echo_terms
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.lattice import AXES
from autofocus_solver.physics.legs import trace
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, solve_in_place
from autofocus_solver.runtime.threads import in_batches

MODES = 3
_STEPS, _STARTS_A_BATCH = 3, 512


class Tops(NamedTuple):
    local: Array  # [M, tries, d] the row's own unknowns there
    log_masses: Array  # [M, tries]
    lags: Array  # [M, tries, K]


@compiled
def heaviest_modes(coordinates: Array, weights: Array, spacing: Array) -> Array:
    """Coordinates `[M, MODES, AXES]` of the heaviest of each posterior's draws that lie apart."""
    modes = np.empty((len(weights), MODES, AXES))
    for m in range(len(weights)):
        left = weights[m].copy()
        for mode in range(MODES):
            best = left.argmax()
            for axis in range(AXES):
                modes[m, mode, axis] = coordinates[m, best, axis]
            for draw in range(len(left)):
                is_near = True
                for axis in range(AXES):
                    apart = abs(coordinates[m, draw, axis] - coordinates[m, best, axis])
                    is_near &= apart < (1.5 if axis else 2.5) * spacing[m, axis]
                left[draw] *= not is_near
    return modes


def climb(fit: Fit, centres: Array, starts: Array, spreads: Array) -> Tops:
    """Gauss-Newton from each of `starts` `[M, tries, d]` to the top of its mode, under priors of these `spreads`."""
    count, tries, size = starts.shape
    all_rows, spreads = np.repeat(np.arange(count), tries), spreads.reshape(-1, size)
    x, log_masses = starts.reshape(-1, size) / spreads, np.empty(len(all_rows))
    states, strengths, precisions = fit.profiles.states + centres, fit.mean_strengths, fit.tolerant_precisions()

    def climb_batch(batch: slice) -> Array:
        rows = all_rows[batch]
        maps, echoes = fit.parameters.local[rows] * spreads[batch, None], (strengths[rows], precisions[rows])
        for _ in range(_STEPS):
            moved = states[rows] + np.einsum("ned,nd->ne", maps, x[batch])
            lags, slopes = trace(moved, fit.profiles.beams[rows], fit.targets.positions_m)[:2]
            _step(echo_terms(fit.profiles, lags, rows), slopes, maps, *echoes, x[batch], log_masses[batch])
        return lags

    lags = np.vstack(in_batches(climb_batch, len(all_rows), _STARTS_A_BATCH))
    return Tops((x * spreads).reshape(starts.shape), log_masses.reshape(count, tries), lags.reshape(count, tries, -1))


@compiled
def _step(
    terms: EchoTerms, slopes: Array, maps: Array, strengths: Array, precisions: Array, x: Array, log_masses: Array
) -> None:
    """Move each `x`, in prior standard deviations, to the top of a Gaussian fitted there, and give that one's mass."""
    count, size = strengths.shape[1], x.shape[1]
    by_x, bent = np.empty((count, size)), np.empty(size)
    hessian, gradient, step = np.empty((size, size)), np.empty(size), np.empty(size)
    for n in range(len(x)):
        log_mass = 0.0
        for a in range(size):
            gradient[a] = -x[n, a]
            log_mass -= 0.5 * x[n, a] ** 2
            for b in range(size):
                hessian[a, b] = a == b
            for k in range(count):
                by_x[k, a] = 0
                for e in range(maps.shape[1]):
                    by_x[k, a] += slopes[n, k, e] * maps[n, e, a]
        for k in range(count):
            echo = 2 * precisions[n] * strengths[n, k].conjugate()
            match, skew = terms.matches[0, n, k], terms.matches[1, n, k]
            bent[:] = 0
            for j in range(count):
                match -= 0.5 * terms.overlaps[0, n, k, j] * strengths[n, j]
                skew -= terms.overlaps[1, n, k, j] * strengths[n, j]
                stiffness = (echo * terms.overlaps[2, n, k, j] * strengths[n, j]).real
                for b in range(size):
                    bent[b] += stiffness * by_x[j, b]
            log_mass += (echo * match).real
            for a in range(size):
                gradient[a] -= (echo * skew).imag * by_x[k, a]
                for b in range(size):
                    hessian[a, b] += by_x[k, a] * bent[b]
        for a in range(size):
            step[a] = gradient[a]
        log_mass -= 0.5 * np.log(solve_in_place(hessian, step))
        for a in range(size):
            log_mass += 0.5 * gradient[a] * step[a]
            x[n, a] += step[a]
        log_masses[n] = log_mass
