"""Moving or turning antennas and scene together changes no measurement. These are those motions."""

import numpy as np

from autofocus_solver.runtime.arrays import Array

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def turned(vectors: Array, turns: Array) -> Array:
    """`vectors` `[.., 3]` turned by `|turns|` radians about `turns` `[.., 3]`, by Rodrigues' formula."""
    halves, across = np.sqrt(np.sum(turns**2, -1, keepdims=True)) / 2 + 1e-100, _cross(turns, vectors)
    scale = np.sin(halves) / halves
    return vectors + scale * np.cos(halves) * across + scale**2 / 2 * _cross(turns, across)


def _cross(left: Array, right: Array) -> Array:
    """`np.cross`, whose checks take longer than a small product."""
    return left[..., _NEXT] * right[..., _LAST] - left[..., _LAST] * right[..., _NEXT]


def rigid_axes(is_volume: bool) -> tuple[Array, Array]:
    """The directions `[n, 3]` of the shifts, and the axes of the turns, that keep the image's plane or volume."""
    return (np.eye(3), np.eye(3)) if is_volume else (np.eye(3)[:2], np.eye(3)[2:])


def rigid_motions(arms: Array, shifts: Array, turns: Array) -> Array:
    """How points at `arms` `[N, 3]` from the pivot move under each unit shift, then each unit turn: `[N, 3, n]`."""
    return np.concatenate([np.broadcast_to(shifts, (len(arms), *shifts.shape)), np.cross(turns, arms[:, None])], 1).mT
