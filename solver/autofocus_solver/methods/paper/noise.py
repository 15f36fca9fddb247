"""The paper's `sigma`, for a user who does not know it."""

import numpy as np

from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.runtime.arrays import Array

_NOISE_SAMPLES = 128  # ranges, and at most as many rows


def noise_norm(acquisition: Acquisition, y: Array) -> float:
    """An estimate of the noise's norm, from the median of the range profiles: most ranges hold no echo."""
    live, k = y[y.any(axis=1)], acquisition.wavenumbers
    if len(k) < 2 or not len(live):
        return 0.0
    unambiguous_m = 2 * np.pi * (len(k) - 1) / (k[-1] - k[0])
    taper = np.sin(np.pi * (np.arange(len(k)) + 0.5) / len(k)) ** 2
    ramps = phase_ramps(np.arange(_NOISE_SAMPLES) / _NOISE_SAMPLES * unambiguous_m, k)
    profiles = (live[:: 1 + len(live) // _NOISE_SAMPLES] * taper) @ ramps.T
    return float(np.median(np.abs(profiles)) * np.sqrt(live.size / np.log(2)) / np.linalg.norm(taper))
