"""How brightly the rows' beams light each pixel: the sum of each row's power times its squared gain."""

from dataclasses import replace

import numpy as np

from autofocus_solver.operators.projection import illuminate
from autofocus_solver.operators.tiles import Tiling
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import in_slices

_STEP = 0.2  # of the narrowest footprint's standard deviation


def illumination(acquisition: Acquisition, grid: Grid, powers: Array) -> Array:
    tiling = Tiling(grid, np.inf)  # gains carry no phase, so tiles may be of any size
    tiles, rows = tiling.empty(), (powers / powers.max(), acquisition.states, acquisition.beams_or_zeros)
    in_slices(lambda a, b: illuminate(*rows, tiling.centres_m[a:b], tiling.offsets_m, tiles[a:b]), len(tiles))
    return tiling.join(tiles).real * powers.max()


def smooth_illumination(acquisition: Acquisition, grid: Grid, powers: Array) -> Array:
    """The same for a flat grid in one medium, as a spline through no more pixels than the beams' footprints need."""
    from scipy.interpolate import make_interp_spline

    antennas = np.vstack([acquisition.transmitters, acquisition.receivers])
    nearest_m = np.linalg.norm(antennas - np.clip(antennas, grid.low_m, grid.high_m), axis=1).min()
    step_m = _STEP * nearest_m / np.sqrt(4 * np.linalg.norm(acquisition.beams_or_zeros, axis=1).max() + 4)
    counts = np.array(grid.shape[::-1])
    fewer = np.minimum(counts, 4 + np.ceil((grid.high_m - grid.low_m) / np.maximum(step_m, grid.pitch_m))).astype(int)
    x, y, z = grid.aspect * (np.maximum(counts - 1, 1) / np.maximum(fewer - 1, 1))
    values = illumination(acquisition, replace(grid, shape=(fewer[2], fewer[1], fewer[0]), aspect=(x, y, z)), powers)
    for axis, count in enumerate(grid.shape):
        if values.shape[axis] < count:
            values = make_interp_spline(np.linspace(0, count - 1, values.shape[axis]), values, axis=axis)(
                np.arange(count)
            )
    return np.maximum(values, 0)
