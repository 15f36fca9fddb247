"""Filling the gaps that outliers leave.

A zero would itself be a spike, as large as the echo that it cuts, and a range gate would leave that behind. So a gap
gets what the rest of its row predicts: the autoregressive interpolation of Janssen, Veldhuis and de Vries (1986).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from autofocus_solver.runtime.arrays import Array

_ORDER = 16
_MOST_MISSING = 64  # in a row; more are left at zero
_RIDGE = 1e-9


def fill_gaps(rows: Array, is_missing: Array) -> None:
    for row in np.flatnonzero(is_missing.any(axis=1)):
        rows[row, is_missing[row]] = 0
        rows[row, is_missing[row]] = _predicted(rows[row], is_missing[row])


def _predicted(row: Array, is_missing: Array) -> Array | float:
    order, gaps, size = min(_ORDER, len(row) // 8), np.flatnonzero(is_missing), np.abs(row).max()
    if not order or not size or len(gaps) > _MOST_MISSING:
        return 0.0
    windows, is_cut = sliding_window_view(row / size, order + 1), sliding_window_view(is_missing, order + 1).any(axis=1)
    whole = windows[~is_cut]
    if len(whole) < 3 * order or not whole.any():
        return 0.0
    products = whole.conj().T @ whole
    taps = np.linalg.solve(products + _RIDGE * np.trace(products) * np.eye(order + 1), np.eye(order + 1)[-1])
    # The gaps' values make the filter's output least, run forwards and backwards over the windows that hold them.
    places = gaps - np.flatnonzero(is_cut)[:, None]
    is_inside = (places >= 0) & (places <= order)
    ways = (taps, taps[::-1].conj())
    slopes = np.vstack([way[places.clip(0, order)] * is_inside for way in ways])
    values = np.linalg.lstsq(slopes, -np.concatenate([windows[is_cut] @ way for way in ways]))[0]
    return size * values if np.abs(values).max() < 2 else 0.0
