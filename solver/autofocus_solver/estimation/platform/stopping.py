"""Measurements as they would be if the antennas stood still for each sweep, for estimators whose loops assume that."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from autofocus_solver.imaging.coherence import finest_resolution_m, with_pitch
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.operators.snapshots import snapshots
from autofocus_solver.problem import Problem

_HARMLESS_DB, _OVERSAMPLING, _STEPS, _DARKEST = -23.0, 1.3, 6, 0.1


def stopped(problem: Problem) -> Problem:
    """A scene is fitted to the rows, and what the motion adds to its echoes is taken out.

    The scene need not be in focus: a blurred one gives the same Doppler shifts.
    """
    moving, still = problem.stated, replace(problem.stated, sweep=None)
    if moving.sweep is None:
        return problem
    if len(snapshots(moving, replace(problem.grid, max_error_db=_HARMLESS_DB))) == 1:
        return replace(problem, stated=still)
    region = replace(problem.grid, max_error_db=_HARMLESS_DB - 10)
    spans = np.maximum(region.high_m - region.low_m, region.pitch_m)
    grid = with_pitch(region, np.minimum(finest_resolution_m(still, region) / _OVERSAMPLING, spans))
    operator, misses = ImagingOperator(moving, grid), problem.measurements.astype(complex)
    scene, variances = np.zeros(grid.shape, complex), None
    direction, before = 0 * scene, 1.0
    for _ in range(_STEPS):  # of conjugate gradients
        pull = operator.adjoint(misses)
        if variances is None:  # bright places first, or sparse rows would share each echo with its ghosts
            variances = uniform_filter(np.abs(pull) ** 2, 3)
            variances = variances / (variances.mean() + 1e-300) + _DARKEST
        size = np.vdot(pull, variances * pull).real + 1e-300
        direction, before = variances * pull + size / before * direction, size
        echoes = operator.forward(direction)
        length = size / (np.vdot(echoes, echoes).real + 1e-300)
        scene, misses = scene + length * direction, misses - length * echoes
    return replace(problem, stated=still, measurements=misses + ImagingOperator(still, grid).forward(scene))
