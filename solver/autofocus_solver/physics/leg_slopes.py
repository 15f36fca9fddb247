"""The adjoint of `legs.paths_over_tile`: from what each pixel's path is worth, to what each part of a state is."""

import numpy as np

from autofocus_solver.physics.legs import leg
from autofocus_solver.physics.row_state import DELAY, INDEX, PLAIN_SIZE, RECEIVER, TRANSMITTER
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import uncounted


@uncounted
def add_slopes_over_tile(state: Array, centre: Array, offsets: Array, weights: Array, sums: Array, room: Array) -> None:
    """Add to `sums` `[E]` each path's slopes by the state, times its float32 weight. `room` is `[E]`."""
    f = np.float32
    total = along_x = along_y = along_z = travel = f(0)
    for p in range(len(weights)):
        total += weights[p]
    sums[DELAY] += total
    for end in (TRANSMITTER, RECEIVER):
        if len(state) > PLAIN_SIZE:
            for p in range(len(weights)):
                for part in range(len(room)):
                    room[part] = 0
                x, y, z = centre[0] + offsets[0, p], centre[1] + offsets[1, p], centre[2] + offsets[2, p]
                room[end], room[end + 1], room[end + 2] = leg(state, end, x, y, z, room)[1:4]
                for part in range(len(room)):
                    sums[part] += weights[p] * (room[part] if part >= INDEX else -room[part])
            continue
        if end == TRANSMITTER or state[0] != state[3] or state[1] != state[4] or state[2] != state[5]:
            ax, ay, az = f(centre[0] - state[end]), f(centre[1] - state[end + 1]), f(centre[2] - state[end + 2])
            along_x = along_y = along_z = travel = f(0)
            for p in range(len(weights)):
                px, py, pz = ax + offsets[0, p], ay + offsets[1, p], az + offsets[2, p]
                square = px * px + py * py + pz * pz + f(1e-30)
                scale = weights[p] / np.sqrt(square)
                along_x += scale * px
                along_y += scale * py
                along_z += scale * pz
                travel += scale * square
        sums[end] -= state[INDEX] * along_x
        sums[end + 1] -= state[INDEX] * along_y
        sums[end + 2] -= state[INDEX] * along_z
        sums[INDEX] += travel
