"""The inner loops: between range profiles and tiles of pixels.

Each row and tile takes a few passes over short arrays. All are vectorised across pixels. The one that visits the
profile moves a whole cell for each pixel and transposes eight at a time: hardware gathers are far slower.
"""

from typing import Any, NamedTuple

import numpy as np

from autofocus_solver.physics.legs import beam_over_tile, has_beam, lit_paths_over_tile, paths_over_tile
from autofocus_solver.physics.row_state import PLAIN_SIZE
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, phasor, uncounted
from autofocus_solver.runtime.lanes import LANES, add_cells, load, read_cells, store
from autofocus_solver.runtime.vectors import CELL

_COPIES = 4  # of each cell that is added to: neighbouring pixels often share one, and would wait for each other
_DARK = 1e-4  # the sum of a tile's beam gains under which a row is left out of it


class Sampling(NamedTuple):
    """How profiles hold paths. Each row's state has a delay that puts the start of its profile at a path of zero."""

    steps_per_m: float
    turns_per_m: float  # of the carrier
    cells: int


@uncounted
def locate(
    state: Array, beam: Array, centre: Array, offsets: Array, sampling: Sampling, cell: Array, work: Array
) -> bool:
    """Where each pixel's `cell` starts in the profile and, in `work`, its fraction of that cell and the carrier times
    the beam gain. False if the row does not see the tile."""
    steps_per_m, turns_per_m, cells = sampling
    excess, gains = work[3], work[4]
    if has_beam(beam) and len(state) > PLAIN_SIZE:
        path = lit_paths_over_tile(state, beam, centre, offsets, excess, gains)
    elif has_beam(beam) and beam_over_tile(state, beam, centre, offsets, gains) < _DARK:
        return False
    else:
        path = paths_over_tile(state, centre, offsets, excess)
    steps, turns = path * steps_per_m, path * turns_per_m
    whole_steps = np.floor(steps)
    first, last = np.int32(whole_steps), np.int32(cells - 1)
    centre_steps, centre_turns = np.float32(steps - whole_steps), np.float32(turns - np.rint(turns))
    for p in range(len(cell)):
        position = centre_steps + excess[p] * np.float32(steps_per_m)
        below = np.floor(position)
        cell[p] = CELL * min(max(np.int32(first + np.int32(below)), np.int32(0)), last)
        work[0, p] = position - below
    for p in range(len(cell)):
        work[1, p], work[2, p] = phasor(centre_turns + excess[p] * np.float32(turns_per_m))
    if has_beam(beam):
        for p in range(len(cell)):
            work[1, p] *= gains[p]
            work[2, p] *= gains[p]
    return True


@compiled
def scratch(size: int) -> tuple[Array, Array, Array]:
    """Room for a tile's cell numbers, five working values and a cell for each pixel, aligned to cache lines."""
    block = np.empty((6 + CELL) * size + 16, np.float32)
    block = block[-np.intp(block.ctypes.data // 4) % 16 :]
    return block[:size].view(np.int32), block[size : 6 * size].reshape(5, size), block[6 * size :]


@compiled
def gather(
    profiles: Array, states: Array, beams: Array, sampling: Sampling, centres: Array, offsets: Array, tiles: Array
) -> None:
    """Add every row's profile, read at each pixel's path, to the tiles."""
    _gather(profiles, states, beams, sampling, centres, offsets, tiles, scratch(offsets.shape[1]))


@compiled
def scatter(
    tiles: Array, states: Array, beams: Array, sampling: Sampling, centres: Array, offsets: Array, profiles: Array
) -> None:
    """The adjoint of `gather`: add every pixel to each row's profile."""
    sums = np.zeros(_COPIES * CELL * sampling.cells + 16, np.float32)
    sums = sums[-np.intp(sums.ctypes.data // 4) % 16 :]
    _scatter(tiles, states, beams, sampling, centres, offsets, profiles, scratch(offsets.shape[1]), sums)


@compiled
def illuminate(powers: Array, states: Array, beams: Array, centres: Array, offsets: Array, tiles: Array) -> None:
    """Add each row's power, times its squared beam gain, to the tiles' real parts."""
    gains = np.empty(offsets.shape[1], np.float32)
    for t in range(len(tiles)):
        total = tiles[t, 0]
        for m in range(len(states)):
            beam_over_tile(states[m], beams[m], centres[t], offsets, gains)
            for p in range(len(gains)):
                total[p] += np.float32(powers[m]) * gains[p] * gains[p]


@uncounted
def _gather(
    profiles: Array,
    states: Array,
    beams: Array,
    sampling: Sampling,
    centres: Array,
    offsets: Array,
    tiles: Array,
    room: Any,
) -> None:
    cell, work, _ = room
    fractions, cosines, sines = work[0], work[1], work[2]
    whole = len(cell) - len(cell) % LANES  # only the smallest tiles have pixels left over
    for t in range(len(tiles)):
        real, imag = tiles[t, 0], tiles[t, 1]
        for m in range(len(states)):
            if not locate(states[m], beams[m], centres[t], offsets, sampling, cell, work):
                continue
            profile = profiles[m]
            for p in range(0, whole, LANES):
                a0, b0, a1, b1, a2, b2, a3, b3 = read_cells(profile, cell, p)
                u, cosine, sine = load(fractions, p), load(cosines, p), load(sines, p)
                a, b = a0 + u * (a1 + u * (a2 + u * a3)), b0 + u * (b1 + u * (b2 + u * b3))
                store(real, p, load(real, p) + a * cosine - b * sine)
                store(imag, p, load(imag, p) + a * sine + b * cosine)
            for p in range(whole, len(cell)):
                terms, value = profile[cell[p] // CELL], 0j
                for power in range(3, -1, -1):
                    value = value * fractions[p] + complex(terms[2 * power], terms[2 * power + 1])
                value *= complex(cosines[p], sines[p])
                real[p] += value.real
                imag[p] += value.imag


@uncounted
def _scatter(
    tiles: Array,
    states: Array,
    beams: Array,
    sampling: Sampling,
    centres: Array,
    offsets: Array,
    profiles: Array,
    room: Any,
    sums: Array,
) -> None:
    cell, work, _ = room
    fractions, cosines, sines = work[0], work[1], work[2]
    whole = len(cell) - len(cell) % LANES  # only the smallest tiles have pixels left over
    for m in range(len(states)):
        first, last = np.int32(CELL * sampling.cells), np.int32(-1)
        for t in range(len(tiles)):
            if not locate(states[m], beams[m], centres[t], offsets, sampling, cell, work):
                continue
            real, imag = tiles[t, 0], tiles[t, 1]
            for p in range(len(cell)):
                first, last = min(first, cell[p]), max(last, cell[p])
                cell[p] = _COPIES * cell[p] + CELL * (p & (_COPIES - 1))
            for p in range(0, whole, LANES):
                u, cosine, sine = load(fractions, p), load(cosines, p), load(sines, p)
                a, b = load(real, p) * cosine + load(imag, p) * sine, load(imag, p) * cosine - load(real, p) * sine
                square = u * u
                cube = square * u
                add_cells(sums, cell, p, (a, b, a * u, b * u, a * square, b * square, a * cube, b * cube))
            for p in range(whole, len(cell)):
                value = complex(real[p], imag[p]) * complex(cosines[p], -sines[p])
                for at in range(cell[p], cell[p] + CELL, 2):
                    sums[at] += value.real
                    sums[at + 1] += value.imag
                    value *= fractions[p]
        profile = profiles[m]
        for start in range(first, last + 1, CELL):
            total = load(profile, start)
            for at in range(_COPIES * start, _COPIES * (start + CELL), CELL):
                total = total + load(sums, at)
                store(sums, at, load(sums, at) * np.float32(0))
            store(profile, start, total)
