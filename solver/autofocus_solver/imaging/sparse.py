"""The fused-lasso image at known antenna positions."""

from itertools import count

import numpy as np

from autofocus_solver.imaging.descent import StepSize, Watched, accelerated, fpgd, tau_step
from autofocus_solver.imaging.penalty import DEFAULT_GAMMA, FusedLasso
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.operators.gram import Gram
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress

_DYNAMIC_RANGE = 0.02  # the threshold's floor, as a share of the backprojection's peak
_DIM = 0.8  # of the least that a pixel needs to join the image
_MOST_ROUNDS, _STEPS_PER_ROUND = 12, 30
_SLACK = 1.2  # a round that would change the threshold by less is not worth its time
_MOST_TAU_STEPS = 15
_STAGE = "forming the image"


def sparse_image(problem: Problem, at: Acquisition, progress: Progress, backprojection: Array | None = None) -> Array:
    """The image of least `|x|_1 + gamma * TV(x)` for its misfit, with the antennas `at` those positions.

    `sigma` bounds the residual's norm. Without it the image holds what stands out of the noise and clutter.
    `backprojection` spares the work of forming it, for a caller who has it. Past the deadline no further round begins.
    """
    grid, gamma, sigma = problem.grid, problem.tuning.gamma, problem.tuning.sigma
    operator, penalty = ImagingOperator(at, grid), FusedLasso(grid.shape, DEFAULT_GAMMA if gamma is None else gamma)
    if not np.any(problem.measurements * at.weights):
        return np.zeros(grid.shape, complex)
    if sigma is None:
        return _above_the_noise(problem, operator, penalty, backprojection, progress)
    return _within_sigma(problem, operator, penalty, sigma, progress)


def image_of(problem: Problem, solution: Solution, progress: Progress, backprojection: Array | None = None) -> Array:
    """A method's own image, or else the fused-lasso image at its positions."""
    if solution.image is not None:
        return solution.image
    return sparse_image(problem, solution.corrected, progress, backprojection)


def _within_sigma(
    problem: Problem, imaging: ImagingOperator, penalty: FusedLasso, sigma: float, progress: Progress
) -> Array:
    """Algorithm 1 with its kernels held still. It stops short of a `sigma` that no sparse image reaches."""
    y = problem.measurements
    image, residual, tau = np.zeros(imaging.grid.shape, complex), y, 0.0
    ticks, most_ticks = count(), (_MOST_TAU_STEPS + 1) * (_STEPS_PER_ROUND + 1)
    operator = Watched(imaging, lambda: progress(next(ticks) / most_ticks, _STAGE))
    alpha, close_enough = StepSize(image.shape)(operator).item(), 1e-3 * np.linalg.norm(y)
    for _ in range(_MOST_TAU_STEPS):
        misfit = np.linalg.norm(residual)
        if misfit <= sigma + close_enough:
            break
        tau += tau_step(operator, penalty, residual, sigma)
        image = fpgd(operator, penalty, y, tau, image, alpha, _STEPS_PER_ROUND)
        residual = y - operator.forward(image)
        if abs(misfit - np.linalg.norm(residual)) < close_enough / 4 or problem.is_late:
            break
    return image


def _above_the_noise(
    problem: Problem, operator: ImagingOperator, penalty: FusedLasso, backprojection: Array | None, progress: Progress
) -> Array:
    """Minimise `|y - A x|^2 / 2 + weight * R_x(x)` on a working set of pixels, lowering the weight to the noise.

    A round backprojects the residual once, to find the pixels that should join, and then iterates on the set's Gram
    matrix. The weight is held as the threshold that a lone pixel's backprojection must pass.
    """
    y, grid, weights = problem.measurements, operator.grid, operator.acquisition.weights
    energy = float(np.sum(np.abs(weights) ** 2))
    gram, image, residual = Gram(operator.acquisition, grid), np.zeros(grid.shape, complex), y
    intake = max(128, int(grid.size**0.5))
    room, threshold = max(1024, 2 * intake), np.inf
    if backprojection is None or operator.acquisition.beams is not None:  # under a beam its scale varies
        backprojection = operator.adjoint(y) / energy
    gradient = backprojection
    peak = np.abs(backprojection).max()
    # Fitting the bright pixels takes their sidelobes away, so a dim part of the backprojection stays dim.
    could_join = np.abs(backprojection) > _DIM * _DYNAMIC_RANGE * peak / penalty.of_one_pixel
    for done in range(_MOST_ROUNDS):
        progress(done / _MOST_ROUNDS, _STAGE)
        magnitude = np.abs(gradient).ravel()
        noise = _highest_noise(magnitude, float(np.linalg.norm(residual * weights)) / energy)
        wanted = np.clip(noise, _DYNAMIC_RANGE * peak, 0.9 * peak)

        keep = image.flat[gram.pixels] != 0
        magnitude[gram.pixels[keep]] = 0
        places = min(max(intake, keep.sum()), room - keep.sum())
        if max(magnitude.max(), threshold) <= _SLACK * min(wanted, threshold) or places < intake // 2:
            break
        joining, next_strongest = _strongest(magnitude, wanted / penalty.of_one_pixel, places)
        threshold = min(threshold, max(wanted, next_strongest))
        gram.update(keep, joining)
        image = _descend(gram, penalty, image, gradient, threshold / penalty.of_one_pixel)
        if max(threshold, next_strongest) <= _DYNAMIC_RANGE * peak:
            break  # no candidate was left out, and the threshold can fall no further
        if problem.is_late:
            break
        residual = y - operator.forward(image)
        gradient = operator.adjoint(residual, could_join) / energy
        gradient = np.where(gradient == 0, backprojection, gradient)
    return image


def _highest_noise(magnitude: Array, if_white: float) -> float:
    """The level that noise passes at about one pixel of the residual's backprojection.

    The median overstates the noise where targets fill the region, and the residual's power does where echoes come from
    outside it, so the smaller of the two counts.
    """
    from_median = np.median(magnitude[:: 1 + len(magnitude) // 3000]) / np.log(2) ** 0.5
    return min(if_white, from_median) * np.log(len(magnitude) + 1) ** 0.5


def _strongest(magnitude: Array, least: float, count: int) -> tuple[Array, float]:
    """At most `count` of the pixels above `least`, and the magnitude of the strongest that was left out."""
    pixels = np.flatnonzero(magnitude > least)
    if len(pixels) <= count:
        return pixels, 0.0
    pixels = pixels[np.argpartition(-magnitude[pixels], count)]
    return np.sort(pixels[:count]), magnitude[pixels[count]]


def _descend(gram: Gram, penalty: FusedLasso, image: Array, gradient: Array, weight: float) -> Array:
    """FISTA over the working set. The gradient at `image` is exact, so the matrix's errors fade from round to round."""
    start, pull = image.flat[gram.pixels] / weight, gradient.flat[gram.pixels] / weight  # in float32's range
    z = np.zeros(image.shape, complex)
    alpha = 1 / (1.1 * gram.largest_eigenvalue())

    def step(s: Array) -> Array:
        z.flat[gram.pixels] = s + alpha * (pull - gram.matrix @ (s - start).astype(np.complex64))
        return penalty.prox(z, alpha).flat[gram.pixels]

    z.flat[gram.pixels] = weight * accelerated(step, start, _STEPS_PER_ROUND)
    return z
