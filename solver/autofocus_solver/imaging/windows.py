"""Tapers over band and aperture, which trade resolution for lower sidelobes in a backprojection."""

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.runtime.arrays import Array

_SHAPES = {"taylor": ("taylor", 4, 35), "kaiser": ("kaiser", 6.0), "tukey": ("tukey", 0.5)}  # the others take nothing
_TABLE_POINTS = 2049
_THIN = 0.2  # an aperture's second direction counts if it spans this share of the first


def tapered(acquisition: Acquisition, centre_m: Array, measurements: Array, window: str | None) -> Array:
    """The measurements times a taper, scaled so that a point keeps its height in the backprojection."""
    if window in (None, "none"):
        return measurements
    power = np.abs(acquisition.weights) ** 2
    is_live = power.sum(axis=1) > 0
    rows = np.zeros(len(power))
    rows[is_live] = np.prod([_taper(str(window), each) for each in _aperture(acquisition, centre_m, is_live)], axis=0)
    weights = rows[:, None] * _taper(str(window), acquisition.frequencies_hz)
    return measurements * (weights * power.sum() / ((weights * power).sum() or 1.0))


def _taper(window: str, places: Array) -> Array:
    """Each sample stands for the cell around it, so the taper ends half a step past the outer ones."""
    from scipy.signal import get_window

    span = float(np.ptp(places))
    if not span:
        return np.ones(len(places))
    steps = np.diff(np.unique(np.round((places - places.min()) / span, 6)))
    margin = span * float(np.median(steps)) / 2
    shape = get_window(_SHAPES.get(window, window), _TABLE_POINTS, fftbins=False)
    return np.interp(places, np.linspace(places.min() - margin, places.max() + margin, _TABLE_POINTS), np.abs(shape))


def _aperture(acquisition: Acquisition, centre_m: Array, is_live: Array) -> list[Array]:
    """Where the rows lie across the line of sight from the region's centre, along one direction or two.

    Antennas all around the region leave no edge to taper.
    """
    looks = np.zeros((np.count_nonzero(is_live), 3))
    for end in (acquisition.transmitters, acquisition.receivers):
        rays = end[is_live] - centre_m
        looks += rays / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-300) / 2
    mean = looks.mean(axis=0)
    if np.linalg.norm(mean) < 0.3:
        return [np.zeros(len(looks))]
    across = looks - np.outer(looks @ mean, mean) / (mean @ mean)
    axes = np.linalg.eigh(across.T @ across)[1].T[:0:-1]
    first, second = axes @ across.T
    if np.ptp(second) < _THIN * np.ptp(first):
        return [first]
    # A square has no longest direction, so its sides are found as those of the smallest box around it.
    turns = np.exp(1j * np.radians(np.arange(90)))
    turned = min(
        ((first + 1j * second) * turn for turn in turns), key=lambda each: np.ptp(each.real) * np.ptp(each.imag)
    )
    return [turned.real, turned.imag]
