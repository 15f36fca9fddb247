"""How much of a job the estimators look at, and for how long. Samples of rows are the same on every run."""

import numpy as np

from autofocus_solver.runtime.arrays import Array

FEWEST_DENSE_ROWS = 64  # from which a scene is likelier to be ground than points, unless single rows show those
SEARCH_S = 6.0  # the point search's budget
CROWD_S = 40.0  # and where few rows see a crowd of bright targets, among which few are good ones to start from


def sample_rows(count: int, most: int) -> Array:
    """Up to `most` of `count` rows, shuffled."""
    return np.random.default_rng(0).permutation(count)[:most]
