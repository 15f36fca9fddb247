"""Samples of rows. They are the same on every run, so that the same job gives the same result."""

import numpy as np

from autofocus_solver.runtime.arrays import Array

FEWEST_DENSE_ROWS = 64  # from which ground, and not only points, can fix a geometry


def sample_rows(count: int, most: int) -> Array:
    """Up to `most` of `count` rows, shuffled."""
    return np.random.default_rng(0).permutation(count)[:most]
