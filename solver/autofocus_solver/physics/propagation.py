"""How a wave gets from an antenna to a point: the reference form, in NumPy. `legs` is its compiled twin.

A *leg* is one way, from an antenna to a point. Its *travel* is its time of flight times the stated wave speed. In one
medium of index n that is `n |point - antenna|`. Through flat layers of thickness d_i, for a sideways distance r, it is

    travel = max over p of  p r + sum_i d_i sqrt(n_i^2 - p^2)

where p is the ray parameter of Snell's law (Aki and Richards, Quantitative Seismology, chapter 9). A *path* is the
travel of both legs plus the row's delay. An antenna's one-way amplitude at an angle t from its boresight is
`exp(-c (1 - cos t))`, which for a narrow beam is a Gaussian.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from autofocus_solver.physics.row_state import DELAY, ENDS, INDEX, NORMAL, PLAIN_SIZE, boundaries, indices, position
from autofocus_solver.runtime.arrays import Array

LEAST_THICKNESS = 1e-9  # of the antenna's own layer, as a share of the distance: so that a level ray has one
_BISECTIONS = 52


class Paths(NamedTuple):
    """For M rows and K points."""

    lengths: Array  # [M, K]
    by_state: Array  # [M, K, E] their slopes by each part of the row's state; the layers' normal is taken as known
    by_point: Array  # [M, K, 3]
    beam_gains: Array  # [M, K] the round trip's amplitude


def beam_vectors(boresights: Array, beamwidth_deg: float) -> Array:
    """Boresights `[M, 3]` at length c, for a round trip whose amplitude halves at half of `beamwidth_deg`."""
    concentration = np.log(2) / (4 * np.sin(np.radians(beamwidth_deg) / 4) ** 2)
    return concentration * boresights / np.linalg.norm(boresights, axis=-1, keepdims=True)


def beams_at(beams: Array, end: int) -> Array:
    """The vectors `[M, 3]` of one end. `beams` are `[M, 3]` for both, or `[M, 6]` with the receivers' last."""
    return beams[:, position(end % beams.shape[1])]


def path_lengths(states: Array, points: Array) -> Array:
    """`[M, K]`, for states `[M, E]` and points `[K, 3]` or `[M, K, 3]`."""
    return sum((_travel(states, end, points) for end in ENDS), states[:, DELAY, None])


def trace(states: Array, beams: Array, points: Array) -> Paths:
    """Paths with their slopes and gains. `beams` are those of `beam_vectors` (see `beams_at`), or zero."""
    shape = len(states), points.shape[-2]
    lengths, gains = np.zeros(shape) + states[:, DELAY, None], np.ones(shape)
    by_state, by_point = np.zeros((*shape, states.shape[1])), np.zeros((*shape, 3))
    by_state[..., DELAY] = 1
    for end in ENDS:
        leg = _refracted if states.shape[1] > PLAIN_SIZE else _straight
        travel, slopes, arriving = leg(states, end, points)
        lengths, by_state, by_point = lengths + travel, by_state + slopes, by_point + arriving
        leaving, own = _unit(-slopes[..., position(end)]), beams_at(beams, end)
        gains *= np.exp(np.einsum("mkd,md->mk", leaving, own) - np.linalg.norm(own, axis=1, keepdims=True))
    return Paths(lengths, by_state, by_point, gains)


def mirror_paths(states: Array) -> Array:
    """`[M, B]`: the travel of the ray that each boundary reflects from transmitter to receiver.

    Unfolded, it is one leg through layers of twice the thickness.
    """
    size = states.shape[1]
    if size == PLAIN_SIZE:
        return np.zeros((len(states), 0))
    normal, hearing = states[:, position(NORMAL)], states[:, position(ENDS[1])]
    unfolded, start = states.copy(), np.sum(hearing * normal, 1, keepdims=True)
    depths = 2 * (states[:, boundaries(size)] - start)
    unfolded[:, boundaries(size)] = start + depths
    return _travel(unfolded, ENDS[0], hearing[:, None] + (1 - 1e-12) * depths[..., None] * normal[:, None])


def path_bounds(states: Array, low_m: Array, high_m: Array) -> tuple[Array, Array]:
    """Bounds `[M]` below and above on each row's path over any point of a box."""
    if states.shape[1] > PLAIN_SIZE:
        legs = sum((_refracted_bounds(states, end, low_m, high_m) for end in ENDS), states[:, DELAY])
        return legs[0], legs[1]
    bounds = np.zeros((len(states), 2)) + states[:, DELAY, None]
    for end in ENDS:
        antennas = states[:, position(end)]
        farthest = np.where(antennas > (low_m + high_m) / 2, low_m, high_m)
        bounds += _travel(states, end, np.stack([np.clip(antennas, low_m, high_m), farthest], 1))
    return bounds[:, 0], bounds[:, 1]


def _refracted_bounds(states: Array, end: int, low_m: Array, high_m: Array) -> Array:
    """`[2, M]`. Travel grows sideways, and with depth within each layer. No ray is quicker than one that has the
    fastest layer's speed sideways, or slower than a straight one, or than one that goes sideways in its first layer."""
    size, normal = states.shape[1], states[0, position(NORMAL)]
    across = _unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin()]))
    frame = np.array([across, np.cross(normal, across), normal])
    corners, antennas = (
        np.array(list(product(*zip(low_m, high_m, strict=True)))) @ frame.T,
        states[:, position(end)] @ frame.T,
    )
    low, high, start = corners.min(0), corners.max(0), antennas[:, None, 2:]
    nearest = np.linalg.norm((np.clip(antennas, low, high) - antennas)[:, :2], axis=1, keepdims=True)
    farthest = np.linalg.norm(np.maximum(high - antennas, antennas - low)[:, :2], axis=1, keepdims=True)
    edges, index = states[:, None, boundaries(size)], states[:, None, indices(size)]
    depths = np.clip(np.dstack([start - np.inf, start, start + np.inf, edges]), low[2], high[2]).mT
    top, bottom = np.minimum(start, depths), np.maximum(start, depths)
    thickness = np.diff(np.concatenate([top, np.clip(edges, top, bottom), bottom], -1))
    depth, plumb = thickness.sum(-1), np.sum(thickness * index, -1)
    is_first = np.sum(edges < start, -1, keepdims=True) == np.arange(index.shape[-1])
    own, gap = np.sum(is_first * index, -1), np.sum(is_first * thickness, -1)
    straight = np.where(depth > 0, np.hypot(farthest, depth) * plumb / np.maximum(depth, 1e-30), np.inf)
    longest = np.minimum(straight, own * (np.hypot(farthest, gap) - gap) + plumb)
    return np.array([np.hypot(index.min(-1) * nearest, plumb).min(1), longest.max(1)])


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _travel(states: Array, end: int, points: Array) -> Array:
    if states.shape[1] > PLAIN_SIZE:
        return _refracted(states, end, points)[0]
    return states[:, INDEX, None] * np.linalg.norm(points - states[:, None, position(end)], axis=-1)


def _straight(states: Array, end: int, points: Array) -> tuple[Array, Array, Array]:
    """A leg's travel, its slopes by the state, and its slopes by the point."""
    travel, index = _travel(states, end, points), states[:, INDEX, None]
    arriving = index[..., None] * _unit(points - states[:, None, position(end)])
    slopes = np.zeros((*travel.shape, states.shape[1]))
    slopes[..., position(end)], slopes[..., INDEX] = -arriving, travel / index
    return travel, slopes, arriving


def _refracted(states: Array, end: int, points: Array) -> tuple[Array, Array, Array]:
    size, normal, antennas = states.shape[1], states[:, None, position(NORMAL)], states[:, None, position(end)]
    sight, edges, index = points - antennas, states[:, None, boundaries(size)], states[:, None, indices(size)]
    start, down = np.sum(antennas * normal, -1, keepdims=True), np.sum(sight * normal, -1, keepdims=True)
    sideways = sight - down * normal
    distance = np.linalg.norm(sideways, axis=-1, keepdims=True)
    top, bottom = np.minimum(start, start + down), np.maximum(start, start + down)
    thickness = np.diff(np.concatenate([top, np.clip(edges, top, bottom), bottom], -1))
    first, last = (np.sum(edges < at, -1, keepdims=True) == np.arange(index.shape[-1]) for at in (start, start + down))
    thickness = np.maximum(thickness, first * LEAST_THICKNESS * (distance + 1e-9))
    fastest = np.where(thickness > 0, index, np.inf).min(-1, keepdims=True)

    # Bisection on the log of the ray's tangent in the fastest layer, which stays exact for a grazing ray.
    low, high = np.full(distance.shape, -40.0), np.full(distance.shape, 40.0)
    for _ in range(_BISECTIONS):
        tangent = np.exp((low + high) / 2)
        steep = fastest / np.hypot(1, tangent)
        ray, vertical = tangent * steep, np.sqrt(np.maximum(index**2 - fastest**2, 0) + steep**2)
        is_short = np.sum(thickness * ray / vertical, -1, keepdims=True) < distance
        low, high = np.where(is_short, (low + high) / 2, low), np.where(is_short, high, (low + high) / 2)

    along, way = ray * _unit(sideways), np.where(down < 0, -normal, normal)
    slopes = np.zeros((*distance.shape[:2], size))
    slopes[..., position(end)] = -along - way * np.sum(first * vertical, -1, keepdims=True)
    slopes[..., indices(size)] = thickness * index / vertical
    slopes[..., boundaries(size)] = -np.diff(vertical) * ((top < edges) & (edges < bottom))
    travel = (ray * distance)[..., 0] + np.sum(thickness * vertical, -1)
    return travel, slopes, along + way * np.sum(last * vertical, -1, keepdims=True)
