"""Where to start looking for an error that all rows share, such as a long delay or the speed in soil."""

import numpy as np

from autofocus_solver.estimation.points.hypotheses import HypothesisSpace
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.physics.row_state import INDEX
from autofocus_solver.problem import NO_TARGETS
from autofocus_solver.runtime.arrays import Array

_MOST_TRIALS, _MOST_SCANNED = 48, 4096
_VOTERS, _MORE_STARTS = 4, 2


def likely_commons(space: HypothesisSpace, count: int) -> list[Array]:
    """The shared errors that bring the most echoes into the region and onto one place there, best first."""
    profiles, bounds = space.profiles, space.common_bounds
    if not bounds.any():
        return [bounds]
    paths, parts = profiles.trace(0.0, space.pixels.corners), np.flatnonzero(bounds)
    slopes = paths.by_state[:, :, parts]
    steps = max(2 * space.blur_m, profiles.cell / 2) / np.sqrt(np.mean(slopes**2, (0, 1)) + 1e-30)
    for at in np.flatnonzero(parts >= INDEX):
        steps[at] = max(steps[at] / 2, _step_in_medium(space, parts[at]))
    counts = np.minimum(np.ceil(bounds[parts] / steps), _MOST_SCANNED ** (1 / len(parts)) // 2).astype(int)
    least, most = space.common_limits[:, parts]
    ticks = [np.linspace(low, high, 2 * each + 1) for low, high, each in zip(least, most, counts, strict=True)]
    values = np.stack(np.meshgrid(*ticks), -1).reshape(-1, len(parts))

    excess = np.cumsum(np.abs(profiles.tables) ** 2 - 1, axis=1, dtype=float) * space.precisions[:, None]
    rows, edges = np.arange(len(excess)), []
    for corner in (paths.lengths.argmin(1), paths.lengths.argmax(1)):
        lags = paths.lengths[rows, corner, None] + slopes[rows, corner] @ values.T
        edges.append(np.take_along_axis(excess, np.clip(lags / profiles.step, 0, excess.shape[1] - 1).astype(int), 1))
    inside = (edges[1] - edges[0]).sum(0)
    values = values[inside >= min(0.7 * inside.max(), inside.max())]
    trials = np.zeros((min(len(values), _MOST_TRIALS), len(bounds)))
    trials[:, parts] = values[np.linspace(0, len(values) - 1, len(trials)).round().astype(int)]

    # One target's curve can be met at a wrong speed, so there several must vote, and more starts are followed.
    voters, count = (_VOTERS, count + _MORE_STARTS) if bounds[INDEX:].any() else (1, count)
    scores = np.array([_best_places(space, common, voters) for common in trials])
    chosen: list[Array] = []
    for common in trials[np.argsort(-scores)]:
        if len(chosen) < count and all((np.abs(common - other)[parts] > 3 * steps).any() for other in chosen):
            chosen.append(common)
    return chosen


def _best_places(space: HypothesisSpace, common: Array, count: int) -> float:
    gained = space.propose(space.judge(NO_TARGETS, common)).coherent
    return float(gained.flat[space.pixels.peaks(gained, count, 2 * THRESHOLDS.one_object)].sum())


def _step_in_medium(space: HypothesisSpace, part: int) -> float:
    """A target follows most of a change of the medium. The step neither spoils the rest, nor takes it far."""
    grid = space.pixels.grid
    moves, left = space.following(0 * space.common_bounds, space.typical_points, part)
    spoiling = max(space.profiles.wavelength / 6, space.blur_m) / (np.std(left) + 1e-30)
    return float(min(spoiling, 0.2 / (np.max(np.abs(moves) / np.maximum(grid.high_m - grid.low_m, 1e-30)) + 1e-30)))
