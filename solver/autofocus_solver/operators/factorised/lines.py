"""Where the samples of pixels and of sub-aperture images lie. u runs along a line, and v across the lines."""

from typing import Any, NamedTuple

import numpy as np

from autofocus_solver.physics.row_state import DELAY, INDEX, RECEIVER, TRANSMITTER
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import inlined, uncounted

LONGEST_RUN, RUN_UNIT = 256, 32  # samples that share a centre, as a tile's pixels do


class Lines(NamedTuple):
    """Sample j of a sub-aperture lies where the path of its state, delay included, is `(j - 1) * step_m`."""

    states: Array  # [N, E] of each sub-aperture's mean antennas; empty for pixels
    axis: int  # along which the lines run: 0 for x, 1 for y
    side: float  # 1 if paths grow along that axis, or else -1
    across_m: Array  # [L] each line's v
    height_m: float
    first_m: float  # for pixels: the u of the first
    step_m: float
    length: int  # samples on a line
    run: int

    @classmethod
    def run_for(cls, count: int, most: float) -> int:
        """The shortest run that covers `count` samples in as few runs as runs of at most `most` do."""
        longest = int(np.clip(most, RUN_UNIT, LONGEST_RUN)) // RUN_UNIT * RUN_UNIT
        return -(-count // (-(-count // longest) * RUN_UNIT)) * RUN_UNIT


def crossing(state: Any, axis: int, side: float, v: Any, z: float, path: Any) -> Any:
    """The u at which a line meets the ellipsoid of a path; NaN if it does not. `state`'s parts may be arrays."""
    half = (state[RECEIVER + axis] - state[TRANSMITTER + axis]) / 2
    sending = (v - state[TRANSMITTER + 1 - axis]) ** 2 + (z - state[TRANSMITTER + 2]) ** 2
    hearing = (v - state[RECEIVER + 1 - axis]) ** 2 + (z - state[RECEIVER + 2]) ** 2
    length = (path - state[DELAY]) / state[INDEX]
    # The distance from the transmitter is `reach + slope * w`, at w from the antennas' middle.
    reach, slope = length / 2 + (sending - hearing) / (2 * length), 2 * half / length
    flat, tilt = 1 - slope * slope, reach * slope - half
    w = (tilt + side * np.sqrt(tilt * tilt - flat * (half * half + sending - reach * reach))) / flat
    return state[TRANSMITTER + axis] + half + w


_crossing = inlined(crossing)


@uncounted
def place(lines: Lines, image: int, line: int, centres: Array, offsets: Array, places: Array) -> None:
    """A line's runs: their `centres` `[R, 3]`, and their `offsets` `[R, 3, run]`, which start as zeros."""
    axis, side, v, z, step, last = (
        lines.axis,
        lines.side,
        lines.across_m[line],
        lines.height_m,
        lines.step_m,
        lines.length - 1,
    )
    if len(lines.states):
        s = lines.states[image]
        state = (s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7])
        for j in range(np.int32(last + 1)):
            places[j] = _crossing(state, axis, side, v, z, (j - 1.0) * step)
    else:
        for j in range(np.int32(last + 1)):
            places[j] = lines.first_m + j * step
    for j in range(last + 1, len(places)):
        places[j] = places[last]
    for r in range(len(centres)):
        run, out = places[r * lines.run : (r + 1) * lines.run], offsets[r, axis]
        middle = run[len(run) // 2]
        centres[r, axis], centres[r, 1 - axis], centres[r, 2] = middle, v, z
        for p in range(len(run)):
            out[p] = run[p] - middle
