"""Telling points from *bodies*, such as people, which are many scatterers that look different to each pair."""

import numpy as np

from autofocus_solver.estimation.nodes.fit import NodeFit
from autofocus_solver.estimation.points.echoes import without_echoes
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array

_RADIUS_M, _RADII_ACROSS = 0.3, 30  # of a body; and the fewest of those that a region is wide
_ONE_BODY = 2.5  # radii, within which two places are taken to be on it
_POINT_MISFIT = 0.15  # of a target's power, by which its pairs may disagree: a person's do by most of it
_FADING = 0.06  # the same in size alone, which no error of geometry spoils
_FAINT = 0.04  # of the strongest target's power: under this, one may only stand for an error of the pulse
FEWEST_POINTS = 3  # that can place the nodes


def body_radius_m(grid: Grid) -> float:
    return min(_RADIUS_M, float(np.max(grid.high_m - grid.low_m)) / _RADII_ACROSS)


def within_one_body(grid: Grid, places: Array, others: Array) -> Array:
    """`[K, J]`, for places `[K, 3]` and `[J, 3]`."""
    return np.asarray(np.linalg.norm(places[:, None] - others, axis=2) < _ONE_BODY * body_radius_m(grid))


def are_points(fit: NodeFit) -> Array:
    """`[K]`: whether each target's pairs agree in size and phase, as far as noise lets them."""
    pairs = fit.regrouped(is_coherent=False)
    return _agree(pairs, pairs.amplitudes - fit.amplitudes, _POINT_MISFIT)


def parts_of_bodies(fit: NodeFit) -> Array:
    """`[K]`: targets that fade from pair to pair or huddle, and those beside them, if enough others are left."""
    pairs = fit.regrouped(is_coherent=False)
    sizes, weights = np.abs(pairs.amplitudes), 1 / pairs.amplitude_variances
    typical = np.sum(weights * sizes, 0) / weights.sum(0) + 1e-30
    gains = np.median(sizes / typical, 1, keepdims=True)
    is_near, is_strong = within_one_body(fit.region, fit.places, fit.places), typical**2 > _FAINT * typical.max() ** 2
    is_odd = ~_agree(pairs, sizes - gains * typical, _FADING) | (np.sum(is_near & is_strong, 1) > 1)
    is_part = is_near @ (is_odd & is_strong)
    return is_part & (np.sum(~is_part) >= FEWEST_POINTS)


def without_targets(fit: NodeFit, targets: Array) -> Profiles:
    """The profiles less these targets `[K]`. A part of a body is taken out as each pair sees it."""
    strengths = np.where(
        are_points(fit) & ~parts_of_bodies(fit), fit.strengths, fit.regrouped(is_coherent=False).strengths
    )
    return without_echoes(fit.profiles, fit.paths.lengths[:, targets].copy(), strengths[:, targets].copy())


def _agree(pairs: NodeFit, misses: Array, share: float) -> Array:
    count, variances = len(misses), pairs.amplitude_variances
    allowed = count + 5 * np.sqrt(count) + share * np.sum(np.abs(pairs.amplitudes) ** 2 / variances, 0)
    return np.asarray(np.sum(np.abs(misses) ** 2 / variances, 0) < allowed)
