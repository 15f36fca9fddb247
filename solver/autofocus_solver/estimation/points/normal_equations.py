"""The bundle adjustment's normal equations, with each row's own unknowns eliminated by its Schur complement.

A row sees the model only through its K echoes' magnitudes, phases and lags, in that order: 3K numbers. Its *own*
unknowns are those of `Fit.row_values`. The *common* ones are each target's magnitude, phase and place, then the shared
errors. Unknowns with a prior are counted in its standard deviations. Hessians are Gauss-Newton's, of minus the log
posterior, and gradients are those of the log posterior. Beam gains are taken as constant within a step.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled
from autofocus_solver.runtime.threads import in_batches

_ENTRIES_IN_CACHE = 60_000  # of one of a batch's matrices
_MOST_BATCHES = 32  # since each leaves a whole hessian


class RowEquations(NamedTuple):
    by_targets: Array  # [M, 3K, T] the echoes by the targets' unknowns
    hessian: Array  # [M, n, n] in the own unknowns
    covariance: Array  # its inverse
    step: Array  # [M, n, 1] that the own unknowns take if the others stay
    follow: Array  # [M, n, 3K] what they take back of any other change of the echoes


def eliminate_rows(fit: Fit) -> tuple[RowEquations, Array, Array]:
    """Also the hessian `[C, C]` and the gradient `[C]` that the data leaves on the common unknowns."""
    (count, size), echoes, columns = fit.row_priors.shape, 3 * fit.count, (2 + fit.axes) * fit.count
    shapes = ((echoes, columns), (size, size), (size, size), (size, 1), (size, echoes))
    out = RowEquations(*(np.zeros((count, *shape)) for shape in shapes))
    paths, terms = fit.paths, fit.terms
    magnitudes = np.abs(fit.targets.amplitudes) * paths.beam_gains
    units = np.exp(1j * np.add(np.angle(fit.targets.amplitudes), fit.phase_noise, order="C"))
    faded = np.multiply(magnitudes, 1 + fit.fading, order="C")  # one layout, or the loops would be compiled again
    sizes, by_gain = fit.gains[:, None] * faded, fit.expected_gains[:, None] * faded
    by_fading = fit.gains[:, None] * magnitudes
    priors, precisions = np.ascontiguousarray(fit.row_priors), np.ascontiguousarray(fit.precisions, float)
    by_local, deviations = paths.by_state @ fit.parameters.local, (fit.row_values / priors)[:, :, None]

    def eliminate(rows: slice) -> tuple[Array, Array]:
        by_targets = out.by_targets[rows]
        hessian, gradient = _echo_equations(*terms, rows.start, units[rows], sizes[rows], precisions[rows])
        own = _own_jacobian(by_fading[rows], by_gain[rows], by_local[rows], priors[rows])
        _fill_targets_jacobian(sizes[rows], paths.by_point[rows], fit.axes, by_targets)
        coupling = own @ hessian
        out.hessian[rows] = coupling @ own.mT + np.eye(size)
        covariance = out.covariance[rows] = np.linalg.inv(out.hessian[rows])
        step = np.matmul(covariance, own @ gradient - deviations[rows], out=out.step[rows])
        hessian -= coupling.mT @ np.matmul(covariance, coupling, out=out.follow[rows])
        gradient -= coupling.mT @ step
        reduced = summed_products(by_targets, hessian @ by_targets), summed_products(by_targets, gradient)[:, 0]
        return _with_shared_errors(fit, rows, by_targets, hessian, gradient, *reduced) if len(fit.shared) else reduced

    batch = max(2, _ENTRIES_IN_CACHE // (echoes * columns), count // _MOST_BATCHES)
    batch = max(batch, len(fit.shared))  # or the batches' hessians would outgrow the rows' maps
    hessians, gradients = zip(*in_batches(eliminate, count, batch), strict=True)
    return out, reduce(np.add, hessians), reduce(np.add, gradients)


def summed_products(left: Array, right: Array) -> Array:
    """`(left.mT @ right).sum(0)`, as one product."""
    return left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])


def _with_shared_errors(
    fit: Fit, rows: slice, by_targets: Array, hessian: Array, gradient: Array, of_targets: Array, on_targets: Array
) -> tuple[Array, Array]:
    """The targets' equations, bordered by those of the shared unknowns, which reach a row through its error."""
    lags, slopes, maps = (
        slice(2 * fit.count, None),
        fit.paths.by_state[rows],
        fit.parameters.shared[rows] * fit.priors[1],
    )
    by_errors = hessian[:, :, lags] @ slopes
    across = summed_products(maps, by_errors.mT @ by_targets)
    of_shared = summed_products(maps, slopes.mT @ by_errors[:, lags] @ maps)
    on_shared = summed_products(maps, slopes.mT @ gradient[:, lags])[:, 0]
    return np.block([[of_targets, across.T], [across, of_shared]]), np.append(on_targets, on_shared)


@compiled
def _echo_equations(
    matches: Array, overlaps: Array, first: int, units: Array, sizes: Array, precisions: Array
) -> tuple[Array, Array]:
    """Curvature `[N, 3K, 3K]` and gradient `[N, 3K, 1]` in the echoes, `sizes * units`, of the rows from `first` on."""
    rows, count = sizes.shape
    hessian, gradient = np.empty((rows, 3, count, 3, count)), np.empty((rows, 3, count))
    for n in range(rows):
        m, block = first + n, hessian[n]
        for k in range(count):
            weight = 2 * precisions[n] * units[n, k].conjugate()
            left, skew = weight * matches[0, m, k], weight * matches[1, m, k]
            for j in range(count):
                turn, size, both = weight * units[n, j], sizes[n, j], sizes[n, k] * sizes[n, j]
                zeroth, slope = turn * overlaps[0, m, k, j], turn * overlaps[1, m, k, j]
                left, skew = left - zeroth * size, skew - slope * size
                block[0, k, 0, j] = zeroth.real
                block[1, k, 1, j] = zeroth.real * both
                block[2, k, 2, j] = (turn * overlaps[2, m, k, j]).real * both
                block[0, k, 1, j] = block[1, j, 0, k] = -zeroth.imag * size
                block[0, k, 2, j] = block[2, j, 0, k] = slope.imag * size
                block[1, k, 2, j] = block[2, j, 1, k] = -slope.real * both
            gradient[n, 0, k], gradient[n, 1, k], gradient[n, 2, k] = (
                left.real,
                sizes[n, k] * left.imag,
                -sizes[n, k] * skew.imag,
            )
    return hessian.reshape(rows, 3 * count, 3 * count), gradient.reshape(rows, 3 * count, 1)


@compiled
def _own_jacobian(by_fading: Array, by_gain: Array, by_local: Array, priors: Array) -> Array:
    """The echoes by each row's own unknowns, transposed: `[N, n, 3K]`."""
    rows, count = by_fading.shape
    own = np.zeros((rows, priors.shape[1], 3 * count))
    for m in range(rows):
        for k in range(count):
            own[m, k, k] = by_fading[m, k] * priors[m, k]
            own[m, count + k, count + k] = priors[m, count + k]
            own[m, 2 * count, k] = by_gain[m, k] * priors[m, 2 * count]
            for a in range(by_local.shape[2]):
                own[m, 2 * count + 1 + a, 2 * count + k] = by_local[m, k, a] * priors[m, 2 * count + 1 + a]
    return own


@compiled
def _fill_targets_jacobian(sizes: Array, by_point: Array, axes: int, out: Array) -> None:
    rows, count = sizes.shape
    for m in range(rows):
        for k in range(count):
            out[m, k, k], out[m, count + k, count + k] = sizes[m, k], 1
            for axis in range(axes):
                out[m, 2 * count + k, (2 + axis) * count + k] = by_point[m, k, axis]
