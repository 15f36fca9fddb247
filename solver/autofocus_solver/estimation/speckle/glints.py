"""A *glint* is the flash of a flat face, which only a few neighbouring rows see. It would bend the track like a lens.

So a row's excess over the power that most rows have at that range is treated as noise. Its other ranges keep their
weight, and tie it to the rest of the track. Where the ground is no deeper than a glint, there are none, so the glint
is cut more mildly.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.speckle.looks import Aperture
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import in_batches

_SMOOTHED_SPACINGS, _SMOOTHED_CELLS = 3.0, 1.0  # of rows and of range, over which speckle is averaged
_USUAL_SPREAD = 2.0  # of averaged speckle's power over its median
_GLINT_CELLS = 3.5  # of range, with its nearest sidelobes
_MILDEST = 0.35  # exponent of the excess by which a glint is cut; 1 would weigh it as noise
_SAMPLED_ROWS, _ROWS_A_BATCH = 512, 256


def weaken_glints(profiles: Array, aperture: Aperture, steps_per_cell: float) -> None:
    """In place, for splines `[M, steps, CELL]` that all start at about the same edge of the ground."""
    powers = _smoothed_powers(profiles, aperture, steps_per_cell)
    usual = np.median(powers[sample_rows(len(powers), _SAMPLED_ROWS)], 0).astype(float) + 1e-30
    covered = min(1.0, _GLINT_CELLS * steps_per_cell * np.sum(usual**2) / usual.sum() ** 2)
    exponent = 1 - (1 - _MILDEST) * covered**2

    def weaken(rows: slice) -> None:
        excess = np.maximum(powers[rows] / (_USUAL_SPREAD * usual), 1)
        profiles[rows] = _weighted(profiles[rows], (excess**-exponent).astype(np.float32))

    in_batches(weaken, len(profiles), _ROWS_A_BATCH)


def _smoothed_powers(profiles: Array, aperture: Aperture, steps_per_cell: float) -> Array:
    windows = aperture.looks(_SMOOTHED_SPACINGS * aperture.spacing_m).windows ** 2
    of_looks = windows.T @ (profiles[:, :, 0] ** 2 + profiles[:, :, 1] ** 2) / windows.sum(0).clip(1e-9)[:, None]
    deviation = min(_SMOOTHED_CELLS * steps_per_cell, profiles.shape[1])
    return windows @ gaussian_filter1d(of_looks, deviation, axis=1, mode="nearest")


def _weighted(splines: Array, weights: Array) -> Array:
    """The weights change linearly within a step, since a jump would be a jump of the cost. The fourth power of the
    step's fraction is folded into the third, which is exact at both of its ends."""
    ramped = splines * np.diff(weights, axis=1, append=weights[:, -1:])[:, :, None]
    splines = splines * weights[:, :, None]
    splines[:, :, 2:] += ramped[:, :, :-2]
    splines[:, :, -2:] += ramped[:, :, -2:]
    return splines
