"""Antennas that move within a sweep, as a few sets that stand still.

An echo is a smooth function of the time within the sweep, so it is interpolated between a few instants, Chebyshev's.
Each instant's weight depends on the frequency alone, and so joins the pulse.
"""

from dataclasses import replace

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.legs import trace

_ROWS, _PLACES, _MOST = 32, 7, 24


def snapshots(acquisition: Acquisition, grid: Grid) -> list[Acquisition]:
    """Whose echoes add up to those of the moving antennas, within the grid's `max_error_db`."""
    sweep, still = acquisition.sweep, replace(acquisition, sweep=None)
    if sweep is None or (count := _count(acquisition, grid)) == 1:
        return [still]
    instants = np.ptp(sweep.offsets_s) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    found = []
    for number, instant in enumerate(instants):
        others = np.delete(instants, number)
        found.append(
            replace(
                still,
                transmitters=still.transmitters + instant * sweep.velocities[:, 0],
                receivers=still.receivers + instant * sweep.velocities[:, 1],
                reference_path_m=still.reference_path_m + instant * sweep.removed_rates,
                pulse=still.pulse * np.prod((sweep.offsets_s[:, None] - others) / (instant - others), 1),
            )
        )
    return found


def _count(acquisition: Acquisition, grid: Grid) -> int:
    """For a phase of p at the sweep's ends, n instants leave an error of at most 2 (p / 2)^n / n!."""
    some = acquisition.rows(slice(None, None, 1 + len(acquisition.transmitters) // _ROWS))
    assert some.sweep is not None
    paths = trace(some.states, some.beams_or_zeros, grid.samples(_PLACES))
    phases = some.wavenumbers[-1] * np.ptp(some.sweep.offsets_s) / 2 * some.sweep.rates(paths.by_state)
    errors = 2 * paths.beam_gains / (np.linalg.norm(paths.beam_gains) + 1e-300)
    for count in range(1, _MOST):
        errors *= phases / (2 * count)
        if np.linalg.norm(errors) / np.sqrt(2) < 10 ** (grid.max_error_db / 20):
            return count
    return _MOST
