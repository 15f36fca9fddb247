"""One model of everything that may be wrong with the geometry, for every estimator.

Unknowns come in *families*. Each member of a family, such as an antenna or a rigid array, has a few numbers x with a
Gaussian prior, and a row's error (see `row_state`) is linear in those of the one or two members that it involves:

    error[m] = sum over families and over ends e of  effects[m, e] @ x[members[m, e]]

A new kind of unknown is one more function in `_FAMILIES`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.motions import rigid_axes, turned
from autofocus_solver.physics.row_state import DELAY, ENDS, boundaries, indices, position
from autofocus_solver.problem import ErrorModel
from autofocus_solver.runtime.arrays import Array

# Of errors that fill a span, a disc or a ball, a little denser in the middle.
BOUND_IN_SIGMAS = {1: 1.8, 2: 2.2, 3: 2.6}


class Kind(IntEnum):
    POSITION = 0
    DELAY = 1
    COMMON = 2  # one value for all rows, from which no prior's width can be learned


@dataclass(frozen=True)
class Family:
    kind: Kind
    members: Array  # [M, 2] that each row's transmitter and receiver belong to
    effects: Array  # [M, 2, E, D] of their D numbers on the row's error; zero where an end belongs to none
    spreads: Array  # [N] each member's prior standard deviation
    is_along_track: bool = False  # neighbouring members may have much the same values
    arms: Array | None = None  # [M, 2, 3] from the pivot, where the numbers are a turn

    def errors(self, values: Array) -> Array:
        """`[M, E]`, for values `[N, D]`."""
        return np.einsum("mned,mnd->me", self.effects, values[self.members]) + self.beyond_linear(values)

    def beyond_linear(self, values: Array) -> Array:
        """What a finite turn adds to its linear effect."""
        errors = np.zeros(self.effects.shape[::2])
        if self.arms is not None:
            turns = (values @ rigid_axes(values.shape[1] == 3)[1])[self.members]
            rest = turned(self.arms, turns) - self.arms - np.cross(turns, self.arms)
            for side, end in enumerate(ENDS):
                errors[:, position(end)] = rest[:, side]
        return errors

    def means(self, by_end: Array) -> Array:
        """Each member's mean `[N, n]` of figures `[M, 2, n]` of the ends that it carries."""
        carries = self.effects.any(axis=(2, 3))
        members, count = self.members[carries], len(self.spreads)
        sums = np.column_stack([np.bincount(members, column, count) for column in by_end[carries].T])
        return sums / np.maximum(np.bincount(members, minlength=count), 1)[:, None]


def families(model: ErrorModel, stated: Acquisition, least_bound_m: float) -> list[Family]:
    """The unknowns of a job. Position bounds are raised to `least_bound_m`, which changes only the spreads."""
    spreads = np.maximum(model.bounds_m, least_bound_m) / BOUND_IN_SIGMAS[model.axes]
    return [family for make in _FAMILIES for family in make(model, stated, spreads) if family.effects.any()]


def node_families(model: ErrorModel, stated: Acquisition, least_bound_m: float) -> list[Family]:
    """The nodes' moves, turns and clocks: all three, even where one has no effect or no spread."""
    spreads = np.maximum(model.bounds_m, least_bound_m) / BOUND_IN_SIGMAS[model.axes]
    return [*_rigid_arrays(model, stated, spreads), _node_clocks(model, stated)]


def antenna_places(stated: Acquisition) -> Array:
    """`[M, 2, 3]`: each row's transmitter and receiver."""
    return np.stack([stated.transmitters, stated.receivers], 1)


def track_coordinates(family: Family, model: ErrorModel, stated: Acquisition) -> Array:
    """Where each member lies `[N, n]` among its neighbours, in metres: its place, or the way travelled by its time."""
    if model.times_s is None or not np.ptp(model.times_s):
        return family.means(antenna_places(stated))
    path = stated.transmitters[np.argsort(model.times_s, kind="stable")]
    speed = (np.linalg.norm(np.diff(path, axis=0), axis=1).sum() or 1.0) / np.ptp(model.times_s)
    return family.means(np.repeat(speed * (model.times_s - model.times_s.min()), 2).reshape(-1, 2, 1))


def _on_antennas(stated: Acquisition, moves: Array) -> Array:
    """Effects that move each row's two antennas by `moves` `[M, 2, 3, D]`."""
    effects = np.zeros((len(moves), 2, stated.state_size, moves.shape[3]))
    for side, end in enumerate(ENDS):
        effects[:, side, position(end)] = moves[:, side]
    return effects


def _on_part(stated: Acquisition, part: int, amounts: tuple[float, float]) -> Array:
    effects = np.zeros((len(stated.transmitters), 2, stated.state_size, 1))
    effects[:, :, part, 0] = amounts
    return effects


def _free_moves(model: ErrorModel, stated: Acquisition, spreads: Array) -> Iterator[Family]:
    moves = (model.rigid_arrays[model.ends] < 0)[:, :, None, None] * np.eye(3)[:, : model.axes]
    yield Family(Kind.POSITION, model.ends, _on_antennas(stated, moves), spreads, is_along_track=True)


def _rigid_arrays(model: ErrorModel, stated: Acquisition, spreads: Array) -> Iterator[Family]:
    arrays = model.rigid_arrays[model.ends]
    is_carried, members, count = arrays >= 0, np.maximum(arrays, 0), model.rigid_arrays.max() + 1
    if not is_carried.any():
        return
    widest, longest = np.full((2, count), 1e-30)
    np.maximum.at(widest, arrays[is_carried], spreads[model.ends][is_carried])
    moves = is_carried[:, :, None, None] * np.eye(3)[:, : model.axes]
    shifts = Family(Kind.POSITION, members, _on_antennas(stated, moves), widest)
    arms = (antenna_places(stated) - shifts.means(antenna_places(stated))[members]) * is_carried[:, :, None]
    np.maximum.at(longest, members, np.linalg.norm(arms, axis=2))
    turns = np.cross(rigid_axes(model.axes == 3)[1], arms[:, :, None]).mT
    yield shifts
    most = model.nodes.max_turn_rad if model.nodes else model.max_turn_rad
    angles = np.minimum(widest / longest, most / BOUND_IN_SIGMAS[1] if most else 0.5)
    yield Family(Kind.POSITION, members, _on_antennas(stated, turns), angles, arms=arms)


def lapses_s(model: ErrorModel) -> Array:
    """Each row's time `[M]` from when a wrong velocity has moved nothing: that of the pinned rows, or else of all."""
    assert model.times_s is not None
    is_pinned = (model.bounds_m[model.ends] == 0).any(1)
    return model.times_s - model.times_s[is_pinned if is_pinned.any() else slice(None)].mean()


def platform_moves(model: ErrorModel, stated: Acquisition, shape: Array, spread: float) -> Family:
    """One move of all antennas, of which each row has its share in `shape` `[M]`."""
    moves = np.broadcast_to(shape[:, None, None, None] * np.eye(3)[:, : model.axes], (len(shape), 2, 3, model.axes))
    return Family(Kind.COMMON, 0 * model.ends, _on_antennas(stated, moves), np.array([spread]))


def platform_turn(model: ErrorModel, stated: Acquisition, arms: Array, spread: float) -> Family:
    """One turn of the platform's array, whose antennas lie at `arms` `[M, 2, 3]` from its centre."""
    turns = np.cross(rigid_axes(model.axes == 3)[1], arms[:, :, None]).mT
    return Family(Kind.COMMON, 0 * model.ends, _on_antennas(stated, turns), np.array([spread]), arms=arms)


def _velocity(model: ErrorModel, stated: Acquisition, spreads: Array) -> Iterator[Family]:
    if bound := model.max_velocity_error_m_s:
        yield platform_moves(model, stated, lapses_s(model), bound / BOUND_IN_SIGMAS[model.axes])


def _clocks(model: ErrorModel, stated: Acquisition, spreads: Array) -> Iterator[Family]:
    if model.nodes and model.nodes.max_clock_error_m:
        yield _node_clocks(model, stated)


def _node_clocks(model: ErrorModel, stated: Acquisition) -> Family:
    """As path. A row gains that of its receiver's node, and loses that of its transmitter's."""
    assert model.nodes is not None
    spreads = np.full(len(model.nodes.ids), model.nodes.max_clock_error_m / BOUND_IN_SIGMAS[1])
    return Family(Kind.DELAY, model.rigid_arrays[model.ends], _on_part(stated, DELAY, (-1, 1)), spreads)


def _delays(model: ErrorModel, stated: Acquisition, spreads: Array) -> Iterator[Family]:
    """A row's delay is the mean of its two ends'."""
    if model.max_path_offset_m:
        ends_differ = (model.transmitter_platforms != model.receiver_platforms).any()
        spread = model.max_path_offset_m / BOUND_IN_SIGMAS[1] * (np.sqrt(2) if ends_differ else 1)
        effects = _on_part(stated, DELAY, (0.5, 0.5))
        yield Family(Kind.DELAY, model.ends, effects, np.full(len(spreads), spread), is_along_track=True)


def common_bounds(model: ErrorModel, stated: Acquisition) -> Array:
    """How far off `[E]` each part of the state may be in all rows alike."""
    bounds = np.zeros(stated.state_size)
    bounds[DELAY] = model.max_common_offset_m
    bounds[boundaries(len(bounds))] = model.max_interface_errors_m
    bounds[indices(len(bounds))] = stated.indices * model.max_speed_errors / (1 - model.max_speed_errors)
    return bounds


def common_limits(model: ErrorModel, stated: Acquisition) -> Array:
    """The least and the most `[2, E]` of those errors. A faster wave changes an index less than a slower one does."""
    limits = np.outer([-1, 1], common_bounds(model, stated))
    limits[0, indices(stated.state_size)] *= (1 - model.max_speed_errors) / (1 + model.max_speed_errors)
    return limits


def largest_move_m(model: ErrorModel) -> float:
    """Of an antenna, with what a wrong velocity adds."""
    drift = model.max_velocity_error_m_s and model.max_velocity_error_m_s * np.abs(lapses_s(model)).max()
    return float(model.bounds_m.max() + drift)


def path_reach_m(model: ErrorModel, acquisition: Acquisition, grid: Grid) -> float:
    """How far past the region's stated paths its echoes may lie."""
    moves = 2.4 * largest_move_m(model) * acquisition.medium[0]
    common = common_bounds(model, acquisition)
    shifted = np.max(np.abs(acquisition.trace(grid.samples(2)).by_state) @ common) if common.any() else 0.0
    delays = model.max_path_offset_m * (2 if model.per_antenna else 1)
    delays += 2 * model.nodes.max_clock_error_m if model.nodes else 0
    return float(moves + delays + shifted + 2 * acquisition.wavelength_m)


def common_families(model: ErrorModel, stated: Acquisition, spreads: Array | None = None) -> Iterator[Family]:
    bounds = common_bounds(model, stated)
    for part in np.flatnonzero(bounds).tolist():
        yield Family(Kind.COMMON, 0 * model.ends, _on_part(stated, part, (1, 0)), bounds[[part]] / BOUND_IN_SIGMAS[1])


_FAMILIES = (_free_moves, _rigid_arrays, _clocks, _delays, common_families, _velocity)
