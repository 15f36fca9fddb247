"""The multi-look cost of tiles of ground and its gradient, in one pass that stays in the cache."""

from typing import Any, NamedTuple

import numpy as np

from autofocus_solver.operators.projection import Sampling, locate, scratch
from autofocus_solver.physics.leg_slopes import add_slopes_over_tile
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, uncounted
from autofocus_solver.runtime.lanes import LANES, load, read_cells, store


class Rows(NamedTuple):
    profiles: Array  # [M, cells, CELL]
    states: Array  # [M, E]
    turns: Array  # [M, 2] float32: the cosine and sine of a phase that is added to the row
    beams: Array
    firsts: Array  # [M + 1], `looks` and `weights`: the windows, as compressed sparse rows
    looks: Array
    weights: Array


class Tiles(NamedTuple):
    centres: Array  # [T, 3]
    offsets: Array  # [3, P], where P is a multiple of LANES
    weights: Array  # [T, P] float32, as are the next two
    floors: Array
    pressures: Array


@compiled
def multilook(rows: Rows, sampling: Sampling, tiles: Tiles, powers: Array, gradient: Array) -> None:
    """Fill `powers` `[T, P]`. Unless `gradient` `[M, E + 1]` is empty, add to it the slopes, by each row's state and
    phase, of `sum(weights * (log(powers + floors) - pressures * powers))`."""
    size, count = tiles.offsets.shape[1], len(rows.states)
    echoes, looks = np.empty((count, 4, size), np.float32), np.empty((rows.looks.max() + 1, 2, size), np.float32)
    is_seen, is_used = np.empty(count, np.bool_), np.empty(len(looks), np.bool_)
    room, lines, slopes = scratch(size), np.empty((5, size), np.float32), np.empty(rows.states.shape[1])
    for t in range(len(powers)):
        _form_looks(rows, sampling, tiles.centres[t], tiles.offsets, echoes, looks, is_seen, is_used, room)
        _power(looks, is_used, tiles, t, powers[t], lines)
        if len(gradient):
            _add_gradient(
                rows, sampling, tiles.centres[t], tiles.offsets, echoes, looks, is_seen, lines, gradient, slopes
            )


@uncounted
def _form_looks(
    rows: Rows,
    sampling: Sampling,
    centre: Array,
    offsets: Array,
    echoes: Array,
    looks: Array,
    is_seen: Array,
    is_used: Array,
    room: Any,
) -> None:
    """Also keeps each row's backprojection, and the slope of its envelope, in `echoes`."""
    f, (cell, work, _) = np.float32, room
    fractions, cosines, sines = work[0], work[1], work[2]
    for j in range(len(looks)):
        is_used[j] = False
    for m in range(len(echoes)):
        is_seen[m] = locate(rows.states[m], rows.beams[m], centre, offsets, sampling, cell, work)
        if not is_seen[m]:
            continue
        profile, along, across = rows.profiles[m], rows.turns[m, 0], rows.turns[m, 1]
        real, imag, real_slope, imag_slope = echoes[m, 0], echoes[m, 1], echoes[m, 2], echoes[m, 3]
        for p in range(0, len(cell), LANES):
            a0, b0, a1, b1, a2, b2, a3, b3 = read_cells(profile, cell, p)
            u, c, s = load(fractions, p), load(cosines, p), load(sines, p)
            cosine, sine = c * along - s * across, c * across + s * along
            a, b = a0 + u * (a1 + u * (a2 + u * a3)), b0 + u * (b1 + u * (b2 + u * b3))
            store(real, p, a * cosine - b * sine)
            store(imag, p, a * sine + b * cosine)
            a, b = a1 + u * (f(2) * a2 + f(3) * u * a3), b1 + u * (f(2) * b2 + f(3) * u * b3)
            store(real_slope, p, a * cosine - b * sine)
            store(imag_slope, p, a * sine + b * cosine)
        for entry in range(rows.firsts[m], rows.firsts[m + 1]):
            j, weight = rows.looks[entry], rows.weights[entry]
            look_real, look_imag = looks[j, 0], looks[j, 1]
            if not is_used[j]:
                is_used[j] = True
                for p in range(len(cell)):
                    look_real[p] = look_imag[p] = 0
            for p in range(len(cell)):
                look_real[p] += weight * real[p]
                look_imag[p] += weight * imag[p]


@uncounted
def _power(looks: Array, is_used: Array, tiles: Tiles, t: int, power: Array, lines: Array) -> None:
    """Leaves in `lines[0]` twice the cost's slope by a look's power."""
    pull, weights, floors, pressures = lines[0], tiles.weights[t], tiles.floors[t], tiles.pressures[t]
    for p in range(len(power)):
        power[p] = 0
    for j in range(len(looks)):
        if is_used[j]:
            real, imag = looks[j, 0], looks[j, 1]
            for p in range(len(power)):
                power[p] += real[p] * real[p] + imag[p] * imag[p]
    for p in range(len(power)):
        pull[p] = np.float32(2) * weights[p] * (np.float32(1) / (power[p] + floors[p]) - pressures[p])


@uncounted
def _add_gradient(
    rows: Rows,
    sampling: Sampling,
    centre: Array,
    offsets: Array,
    echoes: Array,
    looks: Array,
    is_seen: Array,
    lines: Array,
    gradient: Array,
    slopes: Array,
) -> None:
    pull, sum_real, sum_imag, by_path = lines[0], lines[1], lines[2], lines[3]
    carrier, per_step = np.float32(2 * np.pi * sampling.turns_per_m), np.float32(sampling.steps_per_m)
    for m in range(len(echoes)):
        if not is_seen[m]:
            continue
        for p in range(len(pull)):
            sum_real[p] = sum_imag[p] = 0
        for entry in range(rows.firsts[m], rows.firsts[m + 1]):
            real, imag, weight = looks[rows.looks[entry], 0], looks[rows.looks[entry], 1], rows.weights[entry]
            for p in range(len(pull)):
                sum_real[p] += weight * real[p]
                sum_imag[p] += weight * imag[p]
        real, imag, real_slope, imag_slope = echoes[m, 0], echoes[m, 1], echoes[m, 2], echoes[m, 3]
        by_phase = np.float32(0)
        for p in range(len(pull)):
            turning = pull[p] * (sum_imag[p] * real[p] - sum_real[p] * imag[p])
            sliding = pull[p] * (sum_real[p] * real_slope[p] + sum_imag[p] * imag_slope[p])
            by_phase += turning
            by_path[p] = carrier * turning + per_step * sliding
        gradient[m, -1] += by_phase
        add_slopes_over_tile(rows.states[m], centre, offsets, by_path, gradient[m], slopes)
