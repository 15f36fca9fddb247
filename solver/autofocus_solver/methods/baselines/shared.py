"""What several rivals need: rows in track order, a quick sparse image, and the forms of their answers."""

from dataclasses import replace

import numpy as np

from autofocus_solver.imaging.sparse import sparse_image
from autofocus_solver.operators import ImagingOperator, backproject
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress

TINY = np.finfo(float).tiny
AS_SHARP = 0.8  # of another image's sharpness


def moved(stated: Acquisition, errors_m: Array) -> Acquisition:
    """Each row's transmitter and receiver moved as one."""
    return replace(stated, transmitters=stated.transmitters + errors_m, receivers=stated.receivers + errors_m)


def track_order(problem: Problem) -> Array:
    """The rows that hold data, from one end of the aperture, each followed by the one with the most similar view."""
    rows = np.flatnonzero(problem.measurements.any(axis=1))
    views = problem.stated.trace(problem.grid.centre_m[None]).by_point[rows, 0]
    distances = -np.linalg.norm(views - views.mean(axis=0), axis=1)
    order: list[int] = []
    for _ in rows:
        distances[order] = np.inf
        order.append(int(np.argmin(distances)))
        distances = np.linalg.norm(views - views[order[-1]], axis=1)
    return rows[order]


def shrink(values: Array, threshold: float) -> Array:
    """The soft threshold of complex values."""
    return values * np.maximum(0, np.abs(values) - threshold) / np.maximum(np.abs(values), TINY)


def lasso_steps(operator: ImagingOperator, measurements: Array, image: Array, share: float, steps: int) -> Array:
    """Descend on the l1-regularised misfit, whose weight is `share` of the one that would leave the image empty.

    Each step is a soft threshold, and then the exact line search that the change's own echo allows.
    """
    energy = np.sum(np.abs(operator.acquisition.weights) ** 2)
    matched = operator.adjoint(measurements) / energy
    threshold = share * np.abs(matched).max()
    echo = operator.forward(image) if image.any() else np.zeros_like(measurements)
    for _ in range(steps):
        gradient = operator.adjoint(measurements - echo) / energy if image.any() else matched
        change = shrink(image + gradient, threshold) - image
        if not change.any():
            break
        change_echo = operator.forward(change)
        gain = np.vdot(change, gradient).real - threshold * np.sum(np.abs(image + change) - np.abs(image))
        length = np.clip(gain * energy / np.vdot(change_echo, change_echo).real, 0, 1)
        image, echo = image + length * change, echo + length * change_echo
    return image


def misfit(measurements: Array, echo: Array) -> float:
    """The relative residual once `echo` is scaled to fit best."""
    likeness = np.abs(np.vdot(echo, measurements)) / max(np.linalg.norm(echo) * np.linalg.norm(measurements), TINY)
    return float(np.sqrt(max(0.0, 1 - likeness**2)))


def with_sparse_image(problem: Problem, corrected: Acquisition, history: list[float], progress: Progress) -> Solution:
    """The answer of a method that ends with the fused-lasso image."""
    return Solution(corrected, sparse_image(problem, corrected, progress), history)


def sharpness_of(problem: Problem, acquisition: Acquisition) -> float:
    """The sum of the backprojection's squared intensities."""
    return float(np.sum(np.abs(backproject(acquisition, problem.grid, problem.measurements)) ** 4))


def with_phases(problem: Problem, phasors: Array, history: list[float]) -> Solution:
    """The answer of a method that turns each row by one phase and images by backprojection.

    Over a narrow band, a phase that grows evenly along the track only shifts the image, and is dropped. Over a wide
    one it is part of the focus, and stays.
    """
    order = track_order(problem)
    turns = phasors[order[1:]] * phasors[order[:-1]].conj()
    typical = np.angle(turns.sum())
    phases = np.concatenate([[0], np.cumsum(typical + np.angle(turns * np.exp(-1j * typical)))])
    ramp, level = np.arange(len(order)) - (len(order) - 1) / 2, phasors.copy()
    level[order] *= np.exp(-1j * ramp * (ramp @ phases) / max(ramp @ ramp, TINY))
    with_trend, without = (
        sharpness_of(problem, replace(problem.stated, row_gains=problem.stated.row_gains * each))
        for each in (phasors, level)
    )
    gains = problem.stated.row_gains * (level if without > AS_SHARP * with_trend else phasors)
    corrected = replace(problem.stated, row_gains=gains)
    return Solution(corrected, backproject(corrected, problem.grid, problem.measurements), history)
