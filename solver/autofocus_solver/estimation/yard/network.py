"""The nodes' places, headings and clocks from their direct waves, as a surveyor adjusts a network of ranges."""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.nodes.unknowns import Unknowns, square_root
from autofocus_solver.estimation.yard.direct_waves import Waves
from autofocus_solver.estimation.yard.gates import Gates, direct_paths
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.row_state import DELAY, RECEIVER, TRANSMITTER, position
from autofocus_solver.runtime.arrays import Array

_STEPS = 3
_ALIKE = 0.5  # the correlation between the errors of a link's two pairs, which see the same clutter
_BLUNDER, _FEWEST_SPARE = 5.0, 4.0  # deviations by which a link is left out, if so many ranges are to spare


class Adjustment(NamedTuple):
    values: Array  # [P] of the unknowns
    covariance: Array
    is_used: Array  # [G]
    held_out_miss_m: float  # the RMS by which each range misses what all the others predict


def adjust(gates: Gates, geometry: Acquisition, unknowns: Unknowns, prior: Array, waves: Waves) -> Adjustment:
    """`waves` were ranged against `geometry`, and `prior` is the unknowns' covariance."""
    used, root = np.flatnonzero(waves.is_heard), square_root(prior)
    rows, free = np.flatnonzero(waves.is_heard[gates.pairs] & gates.is_live), root.shape[1]
    sizes, row_sizes = np.sqrt(waves.variances[used]), np.sqrt(waves.row_variances[gates.pairs[rows]])
    noise = np.outer(sizes, sizes) * np.maximum(np.eye(len(used)), _ALIKE * (gates.reverse[used, None] == used))
    weights, deviations = np.linalg.inv(noise), np.zeros(free + 1)
    for _ in range(_STEPS):
        moved = geometry.with_errors(unknowns.errors(root @ deviations[:free]))
        changes, slopes = _paths(moved) - _paths(geometry), direct_slopes(moved, unknowns) @ root
        means, mean_slopes = gates.mean(changes), gates.mean(slopes)
        design = np.column_stack([mean_slopes, np.full(len(means), waves.shared_m)])[used]
        misses = (waves.misses_m - means - waves.shared_m * deviations[free])[used]
        row_design = np.pad(slopes - mean_slopes[gates.pairs], ((0, 0), (0, 1)))[rows]
        row_design /= row_sizes[:, None]
        row_misses = (waves.row_misses_m - changes + means[gates.pairs])[rows] / row_sizes
        covariance = np.linalg.inv(np.eye(len(deviations)) + design.T @ weights @ design + row_design.T @ row_design)
        deviations = deviations + covariance @ (design.T @ weights @ misses + row_design.T @ row_misses - deviations)

    spare = weights - weights @ design @ covariance @ design.T @ weights
    held_out, redundancy = weights @ misses / np.diag(spare), np.trace(spare @ noise)
    surprises = np.abs(held_out) * np.sqrt(np.diag(spare))
    if surprises.max() > _BLUNDER and redundancy >= _FEWEST_SPARE:  # such as a wave that came round an obstacle
        is_heard, worst = waves.is_heard.copy(), used[surprises.argmax()]
        is_heard[[worst, gates.reverse[worst]]] = False
        return adjust(gates, geometry, unknowns, prior, waves._replace(is_heard=is_heard))
    if (excess := (misses @ weights @ misses + 1) / (redundancy + 1)) > 1.5:  # the ranges are worse than they say
        return adjust(gates, geometry, unknowns, prior, waves._replace(variances=waves.variances * excess))
    values, covariance = root @ deviations[:free], root @ covariance[:free, :free] @ root.T
    if redundancy < 0.5:  # nothing predicts a range, and it would be met only by luck
        held_out = np.maximum(np.abs(held_out), np.diag(spare) ** -0.5)
    return Adjustment(values, covariance, waves.is_heard, float(np.sqrt(np.average(held_out**2, weights=sizes**-2))))


def _paths(geometry: Acquisition) -> Array:
    return direct_paths(geometry) - geometry.reference_path_m


def direct_slopes(geometry: Acquisition, unknowns: Unknowns) -> Array:
    """`[M, P]` of the direct waves' paths."""
    ways = geometry.receivers - geometry.transmitters
    ways *= geometry.medium[0] / (np.linalg.norm(ways, axis=1, keepdims=True) + 1e-30)
    by_state = np.zeros((len(ways), geometry.state_size))
    by_state[:, position(TRANSMITTER)], by_state[:, position(RECEIVER)], by_state[:, DELAY] = -ways, ways, 1
    return np.einsum("me,mep->mp", by_state, unknowns.effects)
