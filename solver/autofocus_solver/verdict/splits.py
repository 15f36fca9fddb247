"""Ways to part a scan's rows, from their phase centres `[M, 3]` alone."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.runtime.arrays import Array

_GAP, _LEAST_GAP = 2.5, 0.03  # over the usual step between neighbours, and of the aperture's size
_MOST_ISLANDS, _BLOCKS, _LOOKS = 8, 15, 5
_PATCHES, _FEWEST_IN_A_PATCH = 12, 4


class Splits:
    """Those that every geometry of one scan is tested on."""

    def __init__(self, centres: Array) -> None:
        self.centres, self.looks, numbers = centres, stretches(centres, _LOOKS), islands(centres)
        self.patches = stretches(centres, min(_PATCHES, len(centres) // _FEWEST_IN_A_PATCH))
        self.has_islands = bool(numbers.any())
        numbers = numbers if self.has_islands else stretches(centres, _BLOCKS)
        # A third of the rows, in long blocks: whole islands, if there are any.
        self.is_far = numbers % 3 == 1 if (numbers == 1).any() else among_the_rest(len(centres))


def _squares(centres: Array, others: Array) -> Array:
    return np.sum(centres**2, 1)[:, None] - 2 * centres @ others.T + np.sum(others**2, 1)


def stretches(centres: Array, count: int) -> Array:
    """Each row's number, among up to `count` compact parts of about equal size, in order along the aperture."""
    centres = centres - centres.mean(0)
    seeds = centres[[np.sum(centres**2, 1).argmax()]]
    for _ in range(count - 1):
        seeds = np.vstack([seeds, centres[_squares(centres, seeds).min(1).argmax()]])
    for _ in range(6):  # Lloyd's algorithm
        members = np.eye(len(seeds))[_squares(centres, seeds).argmin(1)]
        seeds = (members.T @ centres / np.maximum(members.sum(0), 1)[:, None])[members.any(0)]
    left, order = list(range(1, len(seeds))), [0]
    while left:
        order.append(left.pop(int(_squares(seeds[left], seeds[order[-1:]]).argmin())))
    return _squares(centres, seeds[order]).argmin(1)


def islands(centres: Array) -> Array:
    """Each row's number, among the few parts that gaps set apart. All are 0 if there are none."""
    centres = centres - centres.mean(0)
    some = np.unique(centres[sample_rows(len(centres), 600)].round(9), axis=0)
    if len(some) < 6:
        return np.zeros(len(centres), int)
    tree = linkage(some, "single")
    gap = max(_GAP * np.quantile(tree[:, 2], 0.7), _LEAST_GAP * np.linalg.norm(np.ptp(some, axis=0)))
    numbers = fcluster(tree, gap, "distance")[_squares(centres, some).argmin(1)] - 1
    return numbers * (numbers.max() < _MOST_ISLANDS and np.bincount(numbers).min() > 2)


def among_the_rest(count: int) -> Array:
    """Whether each row is in a third that is held out at random."""
    return np.random.default_rng(1).permutation(count) % 3 == 1


def windows(centres: Array, size: int, count: int) -> list[Array]:
    """The `size` rows around the middle of each of `count` stretches."""
    numbers, centres = stretches(centres, count), centres - centres.mean(0)
    middles = np.array([centres[numbers == number].mean(0) for number in np.unique(numbers)])
    return [np.sort(np.argsort(each)[:size]) for each in _squares(centres, middles).T]
