"""The inner loops: between range profiles and tiles of pixels.

Each row and tile takes a few passes over short arrays. All are vectorised across pixels but the one that visits the
profile, which moves one whole cell a pixel with a single vector instruction: hardware gathers are far slower.
"""

from typing import Any

import numpy as np

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import inlined, kernel, phasor, uncounted
from autofocus_solver.runtime.vectors import CELL, add_cell, copy_cell

_SCATTER_STRIDE = 37  # odd, so it visits all of a tile; neighbours often share a cell, and would wait for each other


@inlined
def _add_leg(antenna: Array, centre: Array, offsets: Array, times: float, excess: Array) -> float:
    """Add to `excess` how much farther each pixel is from the antenna than the tile's centre, and return that range.

    Written as a difference of squares over a sum, the excess loses nothing to cancellation at any range.
    """
    east, north, up = centre[0] - antenna[0], centre[1] - antenna[1], centre[2] - antenna[2]
    centre_range = np.sqrt(east * east + north * north + up * up)
    x, y, z, scale = np.float32(east), np.float32(north), np.float32(up), np.float32(times)
    reach = np.float32(max(centre_range, 1e-30))
    for p in range(len(excess)):
        dx, dy, dz = offsets[0, p], offsets[1, p], offsets[2, p]
        px, py, pz = x + dx, y + dy, z + dz
        squares = dx * (px + x) + dy * (py + y) + dz * (pz + z)
        excess[p] += scale * squares / (np.sqrt(px * px + py * py + pz * pz) + reach)
    return times * centre_range


@uncounted
def _locate(row: Array, centre: Array, offsets: Array, sampling: Any, cell: Array, work: Array) -> None:
    """Where each pixel's `cell` starts in the profile and, in `work`, its fraction of that cell and the carrier.

    `row` holds the transmitter, the receiver, the round trip at which the profile starts and the reference path.
    """
    steps_per_m, turns_per_m, cells = sampling
    excess = work[3]
    for p in range(len(cell)):
        excess[p] = 0
    is_monostatic = row[0] == row[3] and row[1] == row[4] and row[2] == row[5]
    round_trip = 0.0
    for leg in range(1 if is_monostatic else 2):
        round_trip += _add_leg(row[3 * leg :], centre, offsets, 2.0 if is_monostatic else 1.0, excess)
    steps, turns = (round_trip - row[6]) * steps_per_m, (round_trip - row[7]) * turns_per_m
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


@kernel
def _scratch(size: int) -> tuple[Array, Array, Array]:
    """Room for a tile's cell numbers, four working values and a cell for each pixel, aligned to cache lines."""
    block = np.empty((5 + CELL) * size + 16, np.float32)
    block = block[-np.intp(block.ctypes.data // 4) % 16 :]
    return block[:size].view(np.int32), block[size : 5 * size].reshape(4, size), block[5 * size :]


@kernel
def gather(profiles: Array, rows: Array, sampling: Any, centres: Array, offsets: Array, tiles: Array) -> None:
    """Add every row's profile, read at each pixel's path, to the tiles."""
    _gather(profiles, rows, sampling, centres, offsets, tiles, _scratch(offsets.shape[1]))


@kernel
def scatter(tiles: Array, rows: Array, sampling: Any, centres: Array, offsets: Array, profiles: Array) -> None:
    """The adjoint of `gather`: add every pixel to each row's profile."""
    _scatter(tiles, rows, sampling, centres, offsets, profiles, _scratch(offsets.shape[1]))


@uncounted
def _gather(
    profiles: Array, rows: Array, sampling: Any, centres: Array, offsets: Array, tiles: Array, room: Any
) -> None:
    cell, work, read = room
    for t in range(len(tiles)):
        real, imag = tiles[t, 0], tiles[t, 1]
        for m in range(len(rows)):
            _locate(rows[m], centres[t], offsets, sampling, cell, work)
            profile = profiles[m]
            for p in range(len(cell)):
                copy_cell(read, CELL * p, profile, cell[p])
            for p in range(len(cell)):
                u, cosine, sine, at = work[0, p], work[1, p], work[2, p], CELL * p
                a = read[at] + u * (read[at + 2] + u * (read[at + 4] + u * read[at + 6]))
                b = read[at + 1] + u * (read[at + 3] + u * (read[at + 5] + u * read[at + 7]))
                real[p] += a * cosine - b * sine
                imag[p] += a * sine + b * cosine


@uncounted
def _scatter(
    tiles: Array, rows: Array, sampling: Any, centres: Array, offsets: Array, profiles: Array, room: Any
) -> None:
    cell, work, moments = room
    for t in range(len(tiles)):
        real, imag = tiles[t, 0], tiles[t, 1]
        for m in range(len(rows)):
            _locate(rows[m], centres[t], offsets, sampling, cell, work)
            for p in range(len(cell)):
                u, cosine, sine = work[0, p], work[1, p], work[2, p]
                a, b = real[p] * cosine + imag[p] * sine, imag[p] * cosine - real[p] * sine
                for power in range(4):
                    moments[CELL * p + 2 * power], moments[CELL * p + 2 * power + 1] = a, b
                    a, b = a * u, b * u
            profile = profiles[m]
            for visit in range(len(cell)):
                p = visit * _SCATTER_STRIDE & (len(cell) - 1)
                add_cell(profile, cell[p], moments, CELL * p)
