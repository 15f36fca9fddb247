"""Least squares for a scene, by a few steps of conjugate gradients that favour its bright places."""

from collections.abc import Callable

import numpy as np

from autofocus_solver.runtime.arrays import Array

Map = Callable[[Array], Array]


def fitted_scene(forward: Map, adjoint: Map, data: Array, variances_of: Map, steps: int) -> tuple[Array, Array]:
    """And what it misses of the data. `variances_of` gives each pixel's from the data's backprojection."""
    pull, misses = adjoint(data), data
    variances, before = variances_of(pull), 1.0
    scene = direction = np.zeros(pull.shape, complex)
    for step in range(steps):
        pull = adjoint(misses) if step else pull
        size = np.vdot(pull, variances * pull).real + 1e-300
        direction, before = variances * pull + size / before * direction, size
        echoes = forward(direction)
        length = size / (np.vdot(echoes, echoes).real + 1e-300)
        scene, misses = scene + length * direction, misses - length * echoes
    return scene, misses
