"""L-BFGS with a preconditioner (Nocedal and Wright, Numerical Optimization, algorithm 7.4).

SciPy's takes none, and spends several evaluations on its first step, where a whole descent here has about five.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from autofocus_solver.runtime.arrays import Array

Extra = TypeVar("Extra")
_BACKTRACKS = 3


def lbfgs(
    objective: Callable[[Array], tuple[float, Array, Extra]],
    precondition: Callable[[Array], Array],
    place: Array,
    tolerance: float,
    steps: int,
    longest: float,
) -> tuple[Array, Extra]:
    """The lowest place found, and what else `objective` gave there. It stops at a fall of less than `tolerance`."""
    value, gradient, extra = objective(place)
    pairs: list[tuple[Array, Array]] = []
    scale, fall = 1.0, np.inf
    for _ in range(steps):
        direction, shares = -gradient, []
        for step, change in reversed(pairs):
            shares.append(step @ direction / (step @ change))
            direction = direction - shares[-1] * change
        direction = scale * precondition(direction)
        for (step, change), share in zip(pairs, reversed(shares), strict=True):
            direction += (share - change @ direction / (step @ change)) * step
        if max(fall / 3, float(-0.5 * gradient @ direction)) < tolerance:
            break
        direction *= min(1.0, longest / (np.linalg.norm(direction) + 1e-300))
        for _ in range(_BACKTRACKS):
            trial, slope, found = objective(place + direction)
            if trial < value:
                break
            hoped = -gradient @ direction
            direction *= np.clip(hoped / (2 * (trial - value + hoped) + 1e-300), 0.1, 0.5)
        else:
            break
        change = slope - gradient
        if direction @ change > -0.05 * (direction @ gradient):
            pairs.append((direction, change))
            scale = float(np.clip(direction @ change / (change @ precondition(change)), 0.3, 3))
        else:
            scale *= 2  # the cost does not curve up yet
        place, value, fall, gradient, extra = place + direction, trial, value - trial, slope, found
    return place, extra
