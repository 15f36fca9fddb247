"""Which node has been knocked, and, where no direct wave tells, how far."""

from dataclasses import replace
from itertools import product

import numpy as np

from autofocus_solver.estimation.nodes.unknowns import Unknowns
from autofocus_solver.estimation.yard.background import Comparison
from autofocus_solver.estimation.yard.gates import Gates, direct_paths, summits
from autofocus_solver.estimation.yard.movers import Difference
from autofocus_solver.estimation.yard.network import direct_slopes
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.row_state import ENDS, position
from autofocus_solver.runtime.arrays import Array

_MOST_OF_ITS_PAIRS = 0.7  # a node's neighbours lose at most two of three
_LAG_NOISE, _PHASE_NOISE = 0.03, 0.02  # of a direct wave between two frames: in range cells, and in radians in a row
_LANDMARKS, _STEPS = 40, 24  # bright places of the background; and steps of the search to either side


def with_most(seen: Comparison, pairs: Array, among: Array, share: float = _MOST_OF_ITS_PAIRS) -> Array:
    """`[N]`: the nodes for which most of the pairs `among` `[G]` are such `pairs`."""
    takes_part = seen.gates.takes_part.astype(int)
    return takes_part @ (pairs & among) > share * takes_part @ among


def direct_lags(gates: Gates, geometry: Acquisition, power: Array) -> Array:
    """`[G]`: where each pair's `power` peaks near its direct wave, as the mean of its link, which no clock changes."""
    expected = (gates.mean(direct_paths(geometry)) - gates.starts) / gates.step
    is_near = np.abs(np.arange(gates.count) - expected[:, None]) < 4
    paths = summits(np.where(is_near, power, 1e-30))[0] * gates.step + gates.starts
    return (paths + paths[gates.reverse]) / 2


def likeliest_knocked(seen: Comparison, unknowns: Unknowns, changes_m: Array) -> Array:
    """`[N]`: the one node whose move and turn best explain how the direct waves' lags `[G]` and bearings changed."""
    gates, is_heard = seen.gates, changes_m != 0
    turns = np.sum(seen.profiles * seen.background.settled.conj() * seen.near_direct(2.5)[gates.pairs], 1)
    turns = np.angle(turns * gates.mean(turns).conj()[gates.pairs])
    slopes, rows = direct_slopes(seen.geometry, unknowns), is_heard[gates.pairs] & gates.is_live
    of_lags, of_turns = gates.mean(slopes), gates.carrier * (gates.mean(slopes)[gates.pairs] - slopes)
    design = (
        np.vstack([of_lags[is_heard] / (_LAG_NOISE * gates.cell), of_turns[rows] / _PHASE_NOISE]) * unknowns.surveyed
    )
    seen_as = np.r_[changes_m[is_heard] / (_LAG_NOISE * gates.cell), turns[rows] / _PHASE_NOISE]
    own = design[:, unknowns.of_nodes[:, :-2]].transpose(1, 0, 2)
    matches = seen_as @ own
    gains = np.vecdot(matches, np.linalg.solve(own.mT @ own + np.eye(own.shape[2]), matches[..., None])[..., 0])
    return np.arange(len(gains)) == gains.argmax()


def move_against_background(seen: Comparison, node: int) -> Array:
    """`[3]`: the level move that best lays the envelopes of a node's echoes on those of the background."""
    gates, geometry, static = seen.gates, seen.geometry, seen.background.settled
    pairs = gates.takes_part[node] & seen.is_judged
    scene = replace(Difference.from_nothing(gates, geometry, static), usable=seen.is_judged)
    if not len(places := scene.bright_places(_LANDMARKS)):
        return np.zeros(3)
    paths, reach = gates.trace(geometry, places), 1.5 * gates.problem.errors.bounds_m.max()
    pitch, half = gates.cell / 8, 12
    most = int(2 * reach / pitch) + 1
    now, before = (
        np.abs(gates.beams(each, paths.lengths, pitch * np.arange(-count, count + 1))[pairs]) ** 0.5
        for each, count in ((seen.profiles, half + most), (static, half))
    )
    before -= before.mean(2, keepdims=True)
    windows = np.lib.stride_tricks.sliding_window_view(now, 2 * half + 1, axis=2)
    likeness = np.einsum("gksw,gkw->gks", windows, before) / (windows.std(3) * before.std(2, keepdims=True) + 1e-30)

    is_its = gates.ends[gates.pairs] == node
    slopes = np.einsum("ms,smkd->mkd", 1.0 * is_its, [paths.by_state[:, :, position(end)] for end in ENDS])
    moves = np.array([(*each, 0) for each in product(np.linspace(-reach, reach, 2 * _STEPS + 1), repeat=2)])
    shifts = np.clip(np.rint(gates.mean(slopes)[pairs] @ moves.T / pitch).astype(int) + most, 0, 2 * most)
    return moves[np.take_along_axis(likeness, shifts, 2).sum((0, 1)).argmax()]
