"""`coherence`: iterative perturbation estimation, in the manner of Liu, Kamilov and Boufounos (2016).

We could not obtain that paper. This is built from what Mansour et al. say of it: the scene is sparse, consecutive
antenna positions are close, their data are analysed for coherence, and the perturbations are estimated iteratively.
"""

from itertools import pairwise

import numpy as np

from autofocus_solver.methods.baselines.ranging import Ranging
from autofocus_solver.methods.baselines.shared import (
    lasso_steps,
    misfit,
    moved,
    sharpness_of,
    with_sparse_image,
)
from autofocus_solver.methods.baselines.tracks import Profiles, follow_echoes
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, phasor
from autofocus_solver.runtime.progress import Progress, no_progress, within

FIRST_TARGETS = 6  # ways to choose the first target; each grows a scene of its own
LOCATED = 3  # targets that are located from their tracks
SPARSITIES = (0.35, 0.3, 0.25, 0.2, 0.15, 0.1)  # of each round's image, as a share of its peak
SCATTERERS = 24  # brightest pixels, against which a row is matched
WIDE_PITCH, CLOSE_PITCH = 1 / 5, 1 / 20  # wavelengths of path between the perturbations that are tried
MOST_STEPS = (8, 12, 400)  # to each side, from the direction that matters least to the line of sight
SLACK = 1.2  # on the error bound, since the scene is found only up to a small shift


def coherence(problem: Problem, progress: Progress = no_progress) -> Solution:
    """Follow echoes across neighbouring rows, locate them, then alternate sparse imaging and per-row coherence."""
    profiles = Profiles(problem)
    ranging = Ranging(problem, follow_echoes(problem, profiles, within(progress, 0, 0.1)))
    errors_m = _sharpest_start(problem, ranging, within(progress, 0.1, 0.3))

    image, history = np.zeros(problem.grid.shape, complex), []
    for sparsity, shares in zip(SPARSITIES, pairwise(np.linspace(0.3, 0.7, len(SPARSITIES) + 1)), strict=True):
        if problem.is_late:
            break
        operator = ImagingOperator(moved(problem.stated, errors_m), problem.grid)
        image = lasso_steps(operator, problem.measurements, image, sparsity, steps=2)
        history.append(misfit(problem.measurements, operator.forward(image)))
        if image.any():
            errors_m = _most_coherent(problem, profiles, errors_m, image, within(progress, *shares))
    return with_sparse_image(problem, moved(problem.stated, errors_m), history, within(progress, 0.7, 1))


def _sharpest_start(problem: Problem, ranging: Ranging, progress: Progress) -> Array:
    """Of the stated positions and every scene that ranging grows, the perturbations that give the sharpest image."""
    starts = [ranging.start().errors_m]
    for index, fit in enumerate(ranging.extensions(ranging.start(), FIRST_TARGETS)):
        starts.append(fit.errors_m)
        for located in range(1, LOCATED):
            if problem.is_late:
                break
            progress((index + located / LOCATED) / FIRST_TARGETS / 2, "locating targets")
            fit = ranging.extensions(fit, 1)[0]
            starts.append(fit.errors_m)
    sharpness = []
    for index, errors_m in enumerate(starts):
        progress((1 + index / len(starts)) / 2, "locating targets")
        sharpness.append(sharpness_of(problem, moved(problem.stated, errors_m)))
        if problem.is_late:
            break
    return starts[np.argmax(sharpness)]


def _most_coherent(problem: Problem, profiles: Profiles, errors_m: Array, image: Array, progress: Progress) -> Array:
    """For each row, the perturbation within its bound at which the image's echo is most coherent with the data."""
    pixels = np.argsort(-np.abs(image), axis=None)[: min(SCATTERERS, np.count_nonzero(image))]
    points, corrected = problem.grid.points(pixels), moved(problem.stated, errors_m)
    axes, lags = problem.errors.axes, profiles.lags
    slopes = corrected.trace(points).by_point[..., :axes]
    reaches_m = SLACK * problem.errors.bounds_m[problem.errors.transmitter_platforms]

    # A move along the line of sight changes the paths most. Each direction is sampled only as finely as it needs.
    variances, frames = np.linalg.eigh(slopes.mT @ slopes / len(pixels))
    needed = reaches_m.max() * np.sqrt(variances.max(axis=0).clip(0)) / (WIDE_PITCH * corrected.wavelength_m)
    steps = np.clip(np.ceil(needed), 2, MOST_STEPS[-axes:]).astype(int)
    wide, close = _ball(steps), _ball(np.full(axes, 3)) * 3 * CLOSE_PITCH / WIDE_PITCH / steps

    # From the profile's first lag, and as they would be at the stated positions.
    lags_m = corrected.paths(points) - profiles.origin_m[:, None] - lags.paths_m[0]
    lags_m += np.einsum("mkd,md->mk", slopes, errors_m[:, :axes])
    weights = (image.flat[pixels].conj() * np.exp(1j * lags.carrier * lags.paths_m[0])).astype(np.complex64)
    sampling = 1 / lags.pitch_m, lags.carrier / (2 * np.pi)
    best = np.zeros_like(errors_m)
    for row in np.flatnonzero(reaches_m * problem.measurements.any(axis=1)):
        if problem.is_late:
            return errors_m
        progress(row / len(best), "estimating perturbations")
        echo = profiles.values[row], sampling, lags_m[row], np.ascontiguousarray(slopes[row]), weights
        basis = reaches_m[row] * frames[row].T
        centres = np.array([_best_move(*echo, wide @ basis), errors_m[row, :axes]])
        move = _best_move(*echo, (centres[:, None] + close @ basis).reshape(-1, axes))
        best[row, :axes] = move * reaches_m[row] / max(reaches_m[row], np.linalg.norm(move))
    return best


def _ball(steps: Array) -> Array:
    """The lattice points `[S, axes]` of the unit ball, `steps` of them to each side along each axis."""
    lattice = np.stack(np.meshgrid(*(np.linspace(-1, 1, 2 * count + 1) for count in steps)), axis=-1)
    return lattice[np.linalg.norm(lattice, axis=-1) <= 1]


@compiled
def _best_move(
    profile: Array, sampling: tuple[float, float], lags_m: Array, slopes: Array, weights: Array, moves: Array
) -> Array:
    """Of one row's `moves`, the one at which its profile, read at the scatterers' lags, sums highest."""
    cells_per_m, turns_per_m = sampling
    match = np.zeros(len(moves), np.float32)
    paths = np.empty(len(moves))
    cosines, sines = np.empty_like(match), np.empty_like(match)
    for k in range(len(weights)):
        paths[:] = lags_m[k]
        for axis in range(moves.shape[1]):
            for s in range(len(moves)):
                paths[s] -= slopes[k, axis] * moves[s, axis]
        for s in range(len(moves)):
            turns = paths[s] * turns_per_m
            cosines[s], sines[s] = phasor(np.float32(turns - np.rint(turns)))
        for s in range(len(moves)):
            value = profile[min(max(int(paths[s] * cells_per_m + 0.5), 0), len(profile) - 1)] * weights[k]
            match[s] += value.real * cosines[s] - value.imag * sines[s]
    return moves[np.argmax(match)]
