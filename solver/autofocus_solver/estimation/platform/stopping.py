"""Measurements as they would be if the antennas stood still for each sweep, for estimators whose loops assume that."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from autofocus_solver.estimation.conjugate_gradients import fitted_scene
from autofocus_solver.imaging.coherence import finest_resolution_m, with_pitch
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.operators.snapshots import snapshots
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array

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
    operator, data = ImagingOperator(moving, grid), problem.measurements.astype(complex)
    scene, misses = fitted_scene(operator.forward, operator.adjoint, data, _variances, _STEPS)
    return replace(problem, stated=still, measurements=misses + ImagingOperator(still, grid).forward(scene))


def _variances(image: Array) -> Array:
    """Bright places first, or sparse rows would share each echo with its ghosts."""
    powers = uniform_filter(np.abs(image) ** 2, 3)
    return powers / (powers.mean() + 1e-300) + _DARKEST
