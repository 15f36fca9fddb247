"""How far to the side echoes come from, by the Doppler spectrum of short runs of rows."""

import numpy as np
from scipy.spatial import KDTree

from autofocus_solver.estimation.speckle.looks import Aperture
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.runtime.arrays import Array

_RUNS, _RUN_ROWS, _FREQUENCIES, _TICKS = 12, 96, 16, 193
_OVER_FLOOR = 2.0  # times the energy of the spectrum's floor, which may be noise or even ground
_KEPT = 0.98  # of the energy over the floor


def echoing_share(stated: Acquisition, spectra: Array, aperture: Aperture, centre_m: Array, reach_m: Array) -> float:
    """The share of the way from `centre_m` along the vector `reach_m`, and against it, that holds nearly all echoes."""
    ticks, places = np.linspace(-1, 1, _TICKS), aperture.places
    middles = places[np.argsort(places[:, 0])[np.linspace(0, len(places) - 1, _RUNS).astype(int)]]
    columns = np.unique(np.linspace(0, spectra.shape[1] - 1, _FREQUENCIES).astype(int))
    powers = np.zeros(_TICKS)
    for distances, rows in zip(*KDTree(places).query(middles, min(_RUN_ROWS, len(places))), strict=True):
        run = spectra[np.ix_(rows, columns)] * np.cos(np.pi / 2 * distances / (distances[-1] + 1e-300))[:, None] ** 2
        paths = stated.rows(rows).paths(centre_m + np.outer(ticks, reach_m))
        steering = np.exp(1j * paths[:, :, None] * stated.wavenumbers[columns])
        powers += np.sum(np.abs(np.einsum("mf,mtf->tf", run, steering)) ** 2, 1)
    floor = np.quantile(powers, 0.3)
    excess = np.maximum(powers - 1.5 * floor, 0)
    if excess.sum() <= _OVER_FLOOR * floor * _TICKS:
        return 1.0
    order = np.argsort(np.abs(ticks))
    return float(np.abs(ticks[order])[np.searchsorted(np.cumsum(excess[order]), _KEPT * excess.sum())])
