"""One model of everything that may be wrong with the geometry.

Each row's seven errors (see `lags`) are a linear map of unknowns with independent Gaussian priors: *local*
unknowns that only that row has, and *shared* ones that tie rows together. An antenna used by many rows, a rigid
array, a smooth track and a common delay are all just columns of the shared map.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.fitting.lags import ERROR_SIZE
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import ErrorModel
from autofocus_solver.runtime.arrays import Array

POSITION, DELAY, COMMON_DELAY = range(3)  # kinds of unknown; the first two learn their prior's width
_BOUND_IN_SIGMAS = {2: 2.2, 3: 2.6}  # of errors that fill a disc or a ball, a little denser in the middle
_DELAY_BOUND_IN_SIGMAS = 1.8
_TRACK_ROUGHNESS = 1e-3  # share of a smooth track's spread that is left to each antenna


class Turn(NamedTuple):
    """A rigid array's rotation, whose second-order part the linear map lacks."""

    columns: slice  # of the shared unknowns
    axes: Array  # [n, 3]
    arms: Array  # [M, 2, 3] from the array's centre to each row's antennas; 0 for those of other arrays


@dataclass(frozen=True)
class Unknowns:
    local: Array  # [M, 7, d]
    local_spread: Array  # [M, d] prior standard deviations
    local_kinds: Array  # [d]
    shared: Array  # [M, 7, P]
    shared_spread: Array  # [P]
    shared_kinds: Array  # [P]
    turns: tuple[Turn, ...] = ()

    @property
    def ties_rows(self) -> bool:
        return bool((self.shared_kinds != COMMON_DELAY).any())

    def errors(self, local: Array, shared: Array) -> Array:
        errors = (self.local @ local[:, :, None])[:, :, 0] + self.shared @ shared
        for turn in self.turns:
            vector = shared[turn.columns] @ turn.axes
            errors[:, :6] += (turn.arms @ rotation(vector).T - turn.arms - np.cross(vector, turn.arms)).reshape(-1, 6)
        return errors

    def local_covariances(self) -> Array:
        return (self.local * self.local_spread[:, None] ** 2) @ self.local.mT

    def covariances(self) -> Array:
        """Of each row's errors taken alone, `[M, 7, 7]`."""
        return self.local_covariances() + (self.shared * self.shared_spread**2) @ self.shared.mT

    def fixed(self) -> "Unknowns":
        """No unknowns at all, for the same rows."""
        none = self.local_kinds[:0]
        return Unknowns(self.local[:, :, :0], self.local_spread[:, :0], none, self.shared[:, :, :0], np.zeros(0), none)

    def scaled(self, widths: Array) -> "Unknowns":
        """With each kind's prior widened by its factor."""
        local, shared = self.local_spread * widths[self.local_kinds], self.shared_spread * widths[self.shared_kinds]
        return replace(self, local_spread=local, shared_spread=shared)


def rotation(vector: Array) -> Array:
    """The matrix that turns by `|vector|` radians about `vector`."""
    angle, cross = np.linalg.norm(vector), np.cross(np.eye(3), vector)
    return np.eye(3) + np.sinc(angle / np.pi) * cross + 0.5 * np.sinc(angle / (2 * np.pi)) ** 2 * cross @ cross


def make_unknowns(model: ErrorModel, stated: Acquisition, least_bound_m: float) -> Unknowns:
    """The unknowns of a job. Bounds are raised to `least_bound_m`, which changes only the spreads."""
    ends, uses = model.ends, model.uses
    places = np.stack([stated.transmitters, stated.receivers], 1)
    spreads = np.maximum(model.bounds_m, least_bound_m) / _BOUND_IN_SIGMAS[model.axes]
    is_pair = ends[:, 0] == ends[:, 1]
    is_free = model.rigid_arrays < 0
    on_track = is_free & (model.track_correlation_m > 0)
    own_spreads = np.where(on_track, _TRACK_ROUGHNESS, 1) * spreads
    delay_spread = model.max_path_offset_m / _DELAY_BOUND_IN_SIGMAS

    local, shared = _Columns(len(ends)), _Columns(len(ends))
    for end, carried in (
        (0, np.column_stack([np.ones_like(is_pair), is_pair])),
        (1, ~is_pair[:, None] & [False, True]),
    ):
        alone = (uses == 1)[ends[:, end]]
        moves = _moves(carried & (alone & is_free[ends[:, end]])[:, None], model.axes)
        local.add(moves, own_spreads[ends[:, end], None], POSITION)
        if delay_spread:
            local.add(_delays(carried.any(1) & alone), delay_spread, DELAY)
    for mover in np.flatnonzero(uses > 1):
        if is_free[mover] and not on_track[mover]:
            shared.add(_moves(ends == mover, model.axes), spreads[mover], POSITION)
        if delay_spread:
            shared.add(_delays((ends == mover).sum(1) / 2), delay_spread * np.sqrt(2), DELAY)
    turns = [
        _add_rigid_array(shared, model.rigid_arrays[ends] == array, places, spreads[ends], model.axes)
        for array in np.unique(model.rigid_arrays[~is_free])
    ]
    if on_track.any():
        _add_track(shared, model, ends, places, on_track, spreads)
    if model.max_common_offset_m:
        shared.add(_delays(np.ones(len(ends))), model.max_common_offset_m / _DELAY_BOUND_IN_SIGMAS, COMMON_DELAY)
    shared_map, shared_spreads, shared_kinds = shared.stacked()
    return Unknowns(*local.stacked(), shared_map, shared_spreads[0].copy(), shared_kinds, tuple(turns))


class _Columns:
    def __init__(self, rows: int) -> None:
        self.maps, self.spreads, self.kinds = [np.zeros((rows, ERROR_SIZE, 0))], [np.zeros((rows, 0))], list[int]()

    def add(self, columns: Array, spread: Array | float, kind: int) -> None:
        if columns.any():
            self.maps.append(columns)
            self.spreads.append(np.broadcast_to(spread, (len(columns), columns.shape[2])))
            self.kinds += [kind] * columns.shape[2]

    def stacked(self) -> tuple[Array, Array, Array]:
        return np.concatenate(self.maps, 2), np.concatenate(self.spreads, 1), np.array(self.kinds, int)


def _moves(amounts: Array, axes: int) -> Array:
    """Columns that move each row's transmitter and receiver by `amounts` `[M, 2]`, one for each axis."""
    columns = np.zeros((len(amounts), ERROR_SIZE, axes))
    for axis in range(axes):
        columns[:, [axis, axis + 3], axis] = amounts
    return columns


def _delays(amounts: Array) -> Array:
    columns = np.zeros((len(amounts), ERROR_SIZE, 1))
    columns[:, 6, 0] = amounts
    return columns


def _add_rigid_array(shared: _Columns, members: Array, places: Array, spreads: Array, axes: int) -> Turn:
    spread = spreads[members].max()
    arms = (places - places[members].mean(0)) * members[:, :, None]
    shared.add(_moves(members, axes), spread, POSITION)
    turn_axes = np.eye(3)[2:] if axes == 2 else np.eye(3)
    columns = np.zeros((len(members), ERROR_SIZE, len(turn_axes)))
    columns[:, :6] = np.cross(turn_axes[:, None, None], arms).reshape(len(turn_axes), -1, 6).transpose(1, 2, 0)
    first, longest = len(shared.kinds), np.linalg.norm(arms, axis=2).max()
    if longest > 0:
        shared.add(columns, min(spread / longest, 0.5), POSITION)
    return Turn(slice(first, len(shared.kinds)), turn_axes[: len(shared.kinds) - first], arms)


def _add_track(shared: _Columns, model: ErrorModel, ends: Array, places: Array, members: Array, spreads: Array) -> None:
    """A Gaussian process over the stated places, by pivoted Cholesky: as few columns as its smoothness needs."""
    stated = np.zeros((len(members), 3))
    stated[ends[:, ::-1]] = places[:, ::-1]
    typical, left = spreads[members].max(), members.astype(float)
    factors = np.zeros((0, len(members)))
    while left.max() > _TRACK_ROUGHNESS**2:
        pivot = left.argmax()
        near = np.exp(-0.5 * ((stated - stated[pivot]) ** 2).sum(1) / model.track_correlation_m**2) * members
        factor = (near - factors[:, pivot] @ factors) / np.sqrt(left[pivot])
        factors, left = np.vstack([factors, factor]), left - factor**2
        shared.add(_moves(factor[ends], model.axes), typical, POSITION)
