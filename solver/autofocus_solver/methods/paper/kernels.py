"""Shift kernels: their size, the projector onto them, and the motion of the whole scene that they cannot see."""

import numpy as np

from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array

_PIXELS_PAST_THE_BOUND = 5  # a step to the side is a finer step in range, so whole-pixel shifts gain from the room


def kernel_shape(problem: Problem) -> tuple[int, int, int]:
    bound = np.ceil(problem.errors.bounds_m.max() / problem.grid.pixel_m - 1e-9)
    side = problem.tuning.kernel_size or (2 * int(bound + _PIXELS_PAST_THE_BOUND) + 1 if bound else 1)
    return side if problem.grid.is_volume else 1, side, side


def one_hot(shifts: Array, shape: tuple[int, int, int]) -> Array:
    """The kernels `[M, *shape]` that shift an image by whole pixels `[M, 3]` along z, y and x."""
    kernels = np.zeros((len(shifts), *shape))
    kernels[np.arange(len(shifts)), *(shifts + np.array(shape) // 2).T] = 1
    return kernels


def nearest_shifts(kernels: Array) -> Array:
    """The paper's projector `P`: each kernel's largest entry as a shift `[M, 3]`, and of equals the shortest."""
    shifts = np.indices(kernels.shape[1:]).reshape(3, -1).T - np.array(kernels.shape[1:]) // 2
    outwards = np.argsort(np.sum(shifts**2, axis=1), kind="stable")
    return shifts[outwards[kernels.reshape(len(kernels), -1)[:, outwards].argmax(1)]]


def recentred(image: Array, kernels: Array, live: Array) -> tuple[Array, Array]:
    """The same model with the mean shift of the `live` rows moved from the kernels into the image."""
    mean = np.rint(nearest_shifts(kernels[live]).mean(0)).astype(int)
    kernels = kernels.copy()
    kernels[live] = _moved(kernels[live], np.array([0, *-mean]))
    return _moved(image, mean), kernels


def _moved(values: Array, steps: Array) -> Array:
    """`np.roll` along every axis, but what leaves is lost."""
    padded = np.pad(values, [(max(step, 0), max(-step, 0)) for step in steps])
    return padded[tuple(slice(max(-step, 0), max(-step, 0) + n) for step, n in zip(steps, values.shape, strict=True))]
