"""The path that fixes lie on. Summed as they stand, their noise and their rounding would only ever lengthen it."""

import numpy as np

from autofocus_solver.runtime.arrays import Array

_FEWEST_FIXES = 12  # among fewer, a corner cannot be told from noise
_MOST_NOISE_M = 0.4  # from one fix to the next; wider zigzags were walked
_TOLERANCE_IN_SIGMAS = 5.0


def distances(places: Array) -> Array:
    """Over the ground, from the first."""
    return np.r_[0.0, np.cumsum(np.nan_to_num(np.linalg.norm(np.diff(places[:, :2], axis=0), axis=1)))]


def freshened(places: Array, keys: Array) -> Array | None:
    """Places that mostly repeat the one before, being stale or coarse, as a steady movement. None for any others.

    Each run of equal places stands for its middle. One that is far longer than usual is a halt, and stays one.
    """
    starts = np.flatnonzero(np.r_[True, np.diff(places, axis=0).any(axis=1)])
    ends = np.r_[starts[1:], len(places)] - 1
    usual = np.median(ends - starts + 1)
    if len(starts) < 4 or usual < 2:
        return None
    is_halt = ends - starts + 1 > 3 * usual
    is_whole = is_halt | ((starts > 0) & (ends < len(places) - 1))  # the first and the last run may be cut short
    reach = np.where(is_halt, (usual - 1) / 2, (ends - starts) / 2)
    marks = np.unique(np.r_[(starts + reach)[is_whole], (ends - reach)[is_whole]])
    moments, fresh = np.interp(marks, np.arange(len(keys)), keys), places[marks.astype(int)]
    found = np.column_stack([np.interp(keys, moments, axis) for axis in fresh.T])
    inner = min(4, len(marks) - 1)  # the pace beyond the ends is taken from several steps, since each is rounded
    for end, other, beyond in ((0, inner, keys < moments[0]), (-1, -1 - inner, keys > moments[-1])):
        pace = (fresh[other] - fresh[end]) / (moments[other] - moments[end]) * ~is_halt[end]
        found[beyond] += np.outer(keys[beyond] - moments[end], pace)
    return found


def steadied(places: Array, keys: Array, resolution_m: float = 0.0) -> Array:
    """Level places `[N, 2]`, fitted by as few stretches of constant velocity as their noise allows.

    `keys` ascend, and are times or trace numbers. Places with no noise come back as they are.
    """
    from scipy.interpolate import make_lsq_spline

    noise = min(max(_noise(places), resolution_m / 12**0.5), _MOST_NOISE_M)
    if noise < 1e-5 or len(places) < _FEWEST_FIXES:
        return places
    knots, spans, keys, centre = {0, len(keys) - 1}, [(0, len(keys) - 1)], keys - keys[0], places[0]
    while spans:  # Douglas and Peucker's splitting, by the distance from where a steady movement would be by then
        first, last = spans.pop()
        shares = (keys[first:last, None] - keys[first]) / (keys[last] - keys[first])
        misses = np.linalg.norm(places[first:last] - places[first] - shares * (places[last] - places[first]), axis=1)
        if misses.max() > _TOLERANCE_IN_SIGMAS * noise:
            knots.add(knot := first + int(misses.argmax()))
            spans += [(first, knot), (knot, last)]
    return make_lsq_spline(keys, places - centre, keys[[0, *sorted(knots), -1]], k=1)(keys) + centre


def _noise(places: Array) -> float:
    """On each axis, from third differences across the path: neither a bend nor a change of pace shows in those."""
    places = places[np.r_[True, np.diff(places, axis=0).any(axis=1)]]
    if len(places) < _FEWEST_FIXES:
        return 0.0
    chords, jerks = places[3:] - places[:-3], np.diff(places, 3, axis=0)
    across = (chords[:, 0] * jerks[:, 1] - chords[:, 1] * jerks[:, 0]) / np.maximum(np.hypot(*chords.T), 1e-12)
    return float(np.quantile(np.abs(across), 0.75)) / (1.15 * 20**0.5)  # for a normal distribution
