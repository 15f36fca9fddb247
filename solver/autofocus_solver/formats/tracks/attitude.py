"""Attitudes: quaternions with the scalar last, which turn the body's axes into the track's. A lost one is NaN."""

from collections.abc import Callable
from typing import Any

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.runtime.arrays import Array

NED_TO_ENU = np.array([1.0, 1.0, 0.0, 0.0]) / np.sqrt(2)
Y_UP_TO_Z_UP = np.array([1.0, 0.0, 0.0, 1.0]) / np.sqrt(2)


def _of_known(values: Array, convert: Callable[[Any, Array], Array], width: int = 4) -> Array:
    """SciPy's `Rotation` holds no NaN. It is also slow to import, and most jobs have no attitude."""
    from scipy.spatial.transform import Rotation

    is_known, converted = (np.abs(values) < 1e12).all(axis=1), np.full((len(values), width), np.nan)
    if is_known.any():
        converted[is_known] = convert(Rotation, values[is_known])
    return converted


def from_quaternions(parts: Array, name: str) -> Array:
    """Trackers write four zeros for a body that they have lost."""
    sizes = np.linalg.norm(np.clip(parts, -2, 2), axis=1, keepdims=True)
    if ((np.abs(sizes - 1) > 0.05) & (sizes > 0)).any():
        raise refusal(shown(name), "holds a quaternion whose length is not 1")
    return np.where(sizes > 0, parts, np.nan)


def from_rotation_vectors(radians: Array) -> Array:
    return _of_known(radians, lambda rotation, known: rotation.from_rotvec(known).as_quat())


def from_euler(order: str, radians: Array) -> Array:
    """Turns about the body's own axes, in an order such as ZYX. The columns are the angles about x, y and z."""
    in_order = radians[:, ["XYZ".index(axis) for axis in order]]
    return _of_known(in_order, lambda rotation, known: rotation.from_euler(order, known).as_quat())


def from_angles(heading: Array, pitch: Array | float = 0.0, roll: Array | float = 0.0) -> Array:
    """Radians, as in aviation: clockwise from north, nose up, right side down."""
    return reframed(from_euler("ZYX", np.column_stack(np.broadcast_arrays(roll, pitch, heading))), NED_TO_ENU)


def reframed(attitudes: Array, turn: Array) -> Array:
    return _of_known(attitudes, lambda rotation, known: (rotation(turn) * rotation(known)).as_quat())


def turned(attitudes: Array, vectors: Array) -> Array:
    """Vectors `[..., N, 3]` along the body's axes, along the track's."""
    matrices = _of_known(attitudes, lambda rotation, known: rotation(known).as_matrix().reshape(-1, 9), 9)
    return np.einsum("nij,...nj->...ni", matrices.reshape(-1, 3, 3), vectors)


def interpolated(attitudes: Array, known: Array, wanted: Array) -> Array:
    """Between those at the keys `known`, the short way round. Beyond them, the nearest."""
    from scipy.spatial.transform import Rotation, Slerp

    is_good = np.isfinite(attitudes).all(axis=1)
    keys, first = np.unique(known[is_good], return_index=True)
    if len(keys) < 2:
        return np.tile(attitudes[is_good.argmax()], (len(wanted), 1))
    return Slerp(keys, Rotation(attitudes[is_good][first]))(np.clip(wanted, keys[0], keys[-1])).as_quat()
