"""Attitudes, as quaternions with the scalar last that turn the body's axes into the track's."""

import numpy as np

from autofocus_solver.runtime.arrays import Array

_NED_TO_ENU = np.array([1.0, 1.0, 0.0, 0.0]) / np.sqrt(2)
Y_UP_TO_Z_UP = np.array([1.0, 0.0, 0.0, 1.0]) / np.sqrt(2)


def composed(second: Array, first: Array) -> Array:
    """The turn `first`, and then `second`."""
    (a, s), (b, t) = ((each[..., :3], each[..., 3:]) for each in np.broadcast_arrays(second, first))
    return np.concatenate([s * b + t * a + np.cross(a, b), s * t - (a * b).sum(-1, keepdims=True)], axis=-1)


def turned(attitudes: Array, vectors: Array) -> Array:
    twice = 2 * np.cross(attitudes[..., :3], vectors)
    return vectors + attitudes[..., 3:] * twice + np.cross(attitudes[..., :3], twice)


def from_rotation_vectors(radians: Array) -> Array:
    angles = np.linalg.norm(radians, axis=-1, keepdims=True)
    return np.concatenate([radians * np.sinc(angles / (2 * np.pi)) / 2, np.cos(angles / 2)], axis=-1)


def from_north_east_down(attitudes: Array) -> Array:
    """For a body whose axes point forward, right and down, in a frame of east, north and up."""
    return composed(_NED_TO_ENU, attitudes)


def from_angles(heading: Array, pitch: Array | float = 0.0, roll: Array | float = 0.0) -> Array:
    """Radians, as in aviation: clockwise from north, nose up, right side down."""
    turns = [
        from_rotation_vectors(np.multiply.outer(angle, axis))
        for angle, axis in zip((roll, pitch, heading), np.eye(3), strict=True)
    ]
    return from_north_east_down(composed(turns[2], composed(turns[1], turns[0])))


def interpolated(attitudes: Array, known: Array, wanted: Array) -> Array:
    """Between fixes at the ascending `known`, the short way round."""
    flips = np.where((attitudes[1:] * attitudes[:-1]).sum(-1) < 0, -1.0, 1.0)
    steady = attitudes * np.cumprod(np.r_[1.0, flips])[:, None]
    between = np.column_stack([np.interp(wanted, known, part) for part in steady.T])
    return between / np.linalg.norm(between, axis=1, keepdims=True)
