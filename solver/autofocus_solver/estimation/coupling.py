"""The wave that goes straight from a transmitter to the receiver beside it, which no scene explains."""

from dataclasses import replace

import numpy as np

from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.propagation import path_bounds
from autofocus_solver.problem import Problem

_LAGS = np.linspace(-1, 1.5, 6)  # resolution cells past the direct path, over which it may ring
_OVER_CHANCE = 6.0  # times the power that a mean of unrelated rows would have


def without_coupling(problem: Problem) -> Problem:
    """Less what all rows hold alike at the direct path, if each pair keeps its spacing and the region lies beyond."""
    stated, is_live = problem.stated, np.asarray(problem.measurements.any(1))
    apart = np.linalg.norm(stated.transmitters - stated.receivers, axis=1)
    if is_live.sum() < 16 or problem.errors.per_antenna or np.ptp(apart) > stated.wavelength_m / 20:
        return problem
    direct, cell = apart - stated.reference_path_m, stated.path_resolution_m
    gap = np.min(path_bounds(stated.states, *problem.grid.box_m)[0] - direct) / cell
    if not 0.5 < gap < 0.8 * len(stated.wavenumbers):  # farther than that, its paths alias and move from row to row
        return problem
    echoes = (phase_ramps(-cell * _LAGS[gap / 2 > _LAGS], stated.wavenumbers) * stated.pulse).T
    turned = phase_ramps(direct, stated.wavenumbers) * is_live[:, None]
    basis = np.linalg.qr(echoes)[0]
    parts = (problem.measurements * turned) @ basis.conj()
    mean = parts.sum(0) / is_live.sum()
    if (
        np.sum(np.abs(mean) ** 2) * is_live.sum()
        < _OVER_CHANCE * np.sum(np.abs(parts[is_live] - mean) ** 2) / is_live.sum()
    ):
        return problem
    return replace(problem, measurements=problem.measurements - (basis @ mean) * turned.conj())
