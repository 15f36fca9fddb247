"""Where a track breaks: a tracker slips, or one array ends and the next begins.

Each antenna's rows are foreseen from those before it, and again from those after it, by Kaczmarz's method with
forgetting. At a seam both fail, as at a click in a recording (Vaseghi and Rayner, 1990).
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from autofocus_solver.estimation.scene.canvas import Canvas
from autofocus_solver.estimation.scene.gates import along_range
from autofocus_solver.estimation.scene.prior import Track
from autofocus_solver.estimation.scene.reflectivity import LOOSE, Reflectivity
from autofocus_solver.runtime.arrays import Array

_MEMORY, _UPDATE = 0.9, 1.2  # the share of the scene that outlasts an antenna, and of its misses that it takes up
_NEIGHBOURS = 21  # antennas among which a miss is an outlier
_OUTLIER, _MOST_SEAMS = 2.0, 6  # the first in robust deviations
_GAP = 2.5  # usual steps, over which no row foresees the next


class Seams(NamedTuple):
    ranks: Array  # along the track, at which new pieces begin
    surprise: float  # the largest miss where there is no gap, in robust deviations


NO_SEAMS = Seams(np.arange(0), 0.0)


def find_seams(canvas: Canvas, states: Array, track: Track) -> Seams:
    scene = Reflectivity(canvas, np.arange(len(states)), states, LOOSE)
    scene.solve(2)
    groups = [np.flatnonzero(track.ranks == rank) for rank in np.unique(track.ranks)]
    ahead, behind = _surprises(scene, groups)[1:], _surprises(scene, groups[::-1])[:0:-1]
    surprises = (3 * np.minimum(ahead, behind) + np.maximum(ahead, behind)) / 4
    surprises[[0, -1]] = 0  # one antenna foresees little
    ranks = np.unique(track.ranks)[1:]
    is_gap = track.steps[ranks - 1] > _GAP * np.median(track.steps)
    scores = surprises + 2 * _OUTLIER * is_gap
    peaks = np.flatnonzero((scores > _OUTLIER) & (scores == maximum_filter1d(scores, 3)))
    return Seams(np.sort(ranks[peaks[np.argsort(-scores[peaks])[:_MOST_SEAMS]]]), float(np.max(surprises * ~is_gap)))


def _surprises(scene: Reflectivity, groups: list[Array]) -> Array:
    """By how much each group of rows misses what the earlier ones foresee, beside its neighbours."""
    canvas, mean, sums = scene.canvas, scene.canvas.zeros(), []
    levels = uniform_filter1d(along_range(np.abs(scene.samples) ** 2, scene.is_used), 9, 0)
    all_weights = (scene.is_used / (levels + levels.mean(1, keepdims=True) + 1e-6)).astype(np.float32)
    for rows in groups:
        samples, weights, states = scene.samples[rows], all_weights[rows], scene.states[rows]
        echoes = canvas.echoes(mean, rows, states)
        sums.append(
            [np.vdot(a, weights * b).real for a, b in ((samples, samples), (echoes, samples), (echoes, echoes))]
        )
        mean = np.float32(_MEMORY) * mean
        mean += _UPDATE * scene.kaczmarz_step(samples - _MEMORY * echoes, weights, rows, states)
    powers, matches, foreseen = np.transpose(sums)
    gains = median_filter(matches / (foreseen + 1e-30), _NEIGHBOURS, mode="mirror")
    misses = np.log(powers - 2 * gains * matches + gains**2 * foreseen + 0.01 * powers.mean() + 1e-30)
    misses -= median_filter(misses, _NEIGHBOURS, mode="mirror")
    return misses / (1.5 * median_filter(np.abs(misses), 2 * _NEIGHBOURS, mode="mirror") + 0.03)
