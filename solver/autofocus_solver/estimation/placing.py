"""Where to put a scene that the data fixes only up to a rigid motion: where the corrections are least."""

from dataclasses import replace

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.motions import rigid_axes, rigid_motions, turned
from autofocus_solver.physics.row_state import ENDS, PLAIN_SIZE, position
from autofocus_solver.problem import ErrorModel, Problem
from autofocus_solver.runtime.arrays import Array

_STEPS = 3
MOST_OVER_BOUND = 1.5  # the scene is placed by the mean of errors that are each within the bound


def free_axes(problem: Problem) -> tuple[Array, Array]:
    """The shifts and turns that nothing in the job holds: a pinned antenna, the image's surface, or layers."""
    shifts, turns = rigid_axes(problem.grid.is_volume)
    if not problem.errors.bounds_m.all() or problem.grid.terrain:
        return shifts[:0], turns[:0]
    if problem.stated.state_size > PLAIN_SIZE:
        normal = problem.stated.normal
        sizes, across = np.linalg.eigh(np.outer(shifts @ normal, shifts @ normal))
        is_held = np.linalg.norm(turns @ normal) < 1 - 1e-9
        return across.T[sizes < 1e-12] @ shifts, turns[:0] if is_held else normal[None]
    return shifts, turns


def least_moved(problem: Problem, corrected: Acquisition, points: Array, weights: Array) -> tuple[Acquisition, Array]:
    """Antennas and `points` moved as one, to the least sum of squared corrections over bounds, times row `weights`."""
    shifts, turns = free_axes(problem)
    if not len(shifts) or not weights.any():
        return corrected, points
    model, rows, stated = (
        problem.errors,
        len(weights),
        np.vstack([problem.stated.transmitters, problem.stated.receivers]),
    )
    platforms = model.ends.T.ravel()
    scales = np.sqrt(np.tile(weights, 2) / np.maximum(model.uses[platforms], 1)) / model.bounds_m[platforms]
    pivot, everything = stated.mean(0), np.vstack([corrected.transmitters, corrected.receivers, points])
    for _ in range(_STEPS):
        antennas = everything[: 2 * rows]
        motions = (rigid_motions(antennas - pivot, shifts, turns) * scales[:, None, None]).reshape(antennas.size, -1)
        move = np.linalg.lstsq(motions, ((stated - antennas) * scales[:, None]).ravel(), rcond=1e-6)[0]
        everything = pivot + move[: len(shifts)] @ shifts + turned(everything - pivot, move[len(shifts) :] @ turns)
    # A platform with no live row has nothing to follow.
    is_live = np.bincount(platforms, np.tile(weights, 2), len(model.bounds_m)) > 0
    antennas = np.where((is_live | (model.rigid_arrays >= 0))[platforms, None], everything[: 2 * rows], stated)
    return replace(corrected, transmitters=antennas[:rows], receivers=antennas[rows:]), everything[2 * rows :]


def within_bounds(problem: Problem, corrected: Acquisition) -> Acquisition:
    """Free antennas that moved too far are drawn back: first across their lines of sight, which blurs least."""
    model, stated, ends = problem.errors, problem.stated, {}
    for name, platforms in zip(("transmitters", "receivers"), model.ends.T, strict=True):
        places = getattr(stated, name)
        moves, most = getattr(corrected, name) - places, MOST_OVER_BOUND * model.bounds_m[platforms, None]
        sights = (places if model.per_antenna else stated.phase_centres) - problem.grid.centre_m
        sights = sights * (np.arange(3) < model.axes)
        sights /= np.linalg.norm(sights, axis=1, keepdims=True) + 1e-300
        along = np.vecdot(moves, sights)[:, None]
        across, along = moves - along * sights, np.clip(along, -most, most)
        across *= np.minimum(1, np.sqrt(most**2 - along**2) / (np.linalg.norm(across, axis=1, keepdims=True) + 1e-300))
        is_far = (np.linalg.norm(moves, axis=1, keepdims=True) > most) & (model.rigid_arrays[platforms, None] < 0)
        ends[name] = np.where(is_far, places + along * sights + across, getattr(corrected, name))
    return replace(corrected, **ends)


def following_platforms(stated: Acquisition, model: ErrorModel, errors: Array, live: Array) -> Acquisition:
    """With errors `[M, E]` that are known for the `live` rows. A dead row follows the antennas that it shares."""
    moves, errors = np.zeros((len(model.bounds_m), 3)), errors.copy()
    for platforms, end in zip(model.ends.T, ENDS, strict=True):
        moves[platforms[live]] = errors[live, position(end)]
    moves[model.bounds_m == 0] = 0
    for platforms, end in zip(model.ends.T, ENDS, strict=True):
        errors[:, position(end)] = moves[platforms]
    return stated.with_errors(errors)


def sight_deviations(covariances: Array, states: Array, centre: Array, axes: int) -> Array:
    """From covariances `[M, E, E]` of the rows' errors, deviations `[M, 2]` along and across the lines of sight.

    They are the RMS over those of a row's two antennas that are uncertain at all.
    """
    variances = np.zeros((len(ENDS), len(states), 2))
    for side, end in enumerate(map(position, ENDS)):
        sight = states[:, end] - centre
        sight /= np.linalg.norm(sight, axis=1, keepdims=True) + 1e-300
        along = np.einsum("md,mde,me->m", sight, covariances[:, end, end], sight)
        across = (np.trace(covariances[:, end, end], axis1=1, axis2=2) - along) / (axes - 1)
        variances[side] = np.maximum(np.column_stack([along, across]), 0)
    return np.sqrt(variances.sum(0) / np.maximum(variances.any(2).sum(0), 1)[:, None])
