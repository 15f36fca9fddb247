"""Where to start looking for a delay that all rows share, which may be far longer than the region is deep."""

import numpy as np

from autofocus_solver.estimation.auto.scenes import SceneSpace
from autofocus_solver.estimation.fitting.lags import lags_and_slopes
from autofocus_solver.problem import NO_TARGETS

_MOST_TRIALS = 48


def likely_delays(space: SceneSpace, count: int) -> list[float]:
    """The delays that bring the most echoes into the region and onto one place there, best first."""
    if not space.delay_spread_m:
        return [0.0]
    profiles, bound = space.profiles, space.delay_spread_m
    step = max(2 * space.blur_m, profiles.cell / 2)
    delays = np.linspace(-bound, bound, 2 * int(np.ceil(bound / step)) + 1)

    lags = lags_and_slopes(profiles.antennas, space.pixels.corners)[0]
    excess = np.cumsum(np.abs(profiles.tables) ** 2 - 1, axis=1, dtype=float) * space.precisions[:, None]
    low, high = (
        np.take_along_axis(
            excess, np.clip((edge[:, None] + delays) / profiles.step, 0, excess.shape[1] - 1).astype(int), 1
        )
        for edge in (lags.min(1), lags.max(1))
    )
    inside = (high - low).sum(0)
    order = np.argsort(-inside)
    order = order[inside[order] >= min(0.7 * inside.max(), inside.max())]
    trials = np.sort(delays[order])[:: int(np.ceil(len(order) / _MOST_TRIALS))]

    scores = np.array([space.prospect(space.judge(NO_TARGETS, delay)).coherent.max() for delay in trials])
    chosen: list[float] = []
    for delay in trials[np.argsort(-scores)]:
        if len(chosen) < count and all(abs(delay - other) > 3 * step for other in chosen):
            chosen.append(float(delay))
    return chosen
