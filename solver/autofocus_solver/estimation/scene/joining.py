"""Pieces of a track, each sound in itself, joined one after another to the scene that the others give."""

from collections.abc import Callable

import numpy as np

from autofocus_solver.estimation.scene.adjustment import Adjustment
from autofocus_solver.estimation.scene.registration import Registration
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.runtime.arrays import Array

_STEPS = 3  # of the adjustment, after each piece
_MOST_ROWS = 40  # of a piece, nearest to the seam, that are matched


def joined(stage: Stage, values: Array, seams: Array, tick: Callable[[], bool]) -> Array:
    """The unknowns' values, from those of a geometry that breaks at the ranks `seams`. The longest piece comes first,
    and then always the longer of the two that lie next."""
    unknowns, track, values = stage.unknowns, stage.unknowns.track, values.copy()
    assert track is not None
    family, moves, edges = unknowns.families[0], unknowns.split(values)[0], [0, *seams, len(track.order)]
    registration, lengths = Registration(stage, family), np.diff(edges)
    low = int(lengths.argmax())
    high = low + 1
    while high - low < len(lengths) and tick():
        before, placed, after = np.split(track.order, [edges[low], edges[high]])
        is_placed = (edges[low] <= track.firsts) & (track.ranks < edges[high])
        if not is_placed.any():
            break
        adjustment = Adjustment(stage, values.copy(), np.flatnonzero(is_placed))
        for _ in range(_STEPS):
            adjustment.step()
        changes = unknowns.split(adjustment.values)[0] - moves
        changes[before], changes[after] = changes[placed[0]], changes[placed[-1]]
        moves += changes
        if not low or (high < len(lengths) and lengths[high] >= lengths[low - 1]):
            beyond, high, distances = after, high + 1, track.ranks
        else:
            beyond, low, distances = before, low - 1, -track.firsts
        rows = np.flatnonzero((edges[low] <= track.firsts) & (track.ranks < edges[high]) & ~is_placed)
        if len(rows := rows[np.argsort(distances[rows], kind="stable")][:_MOST_ROWS]):
            moves[beyond] += registration.jump(adjustment.scene, moves, beyond, rows)
        if family.spreads.all():  # the first piece has an error too, which must not carry the scene off its pixels
            moves[:, :2] -= moves[:, :2].mean(0)
    return values
