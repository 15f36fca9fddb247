"""The one loop for fits that are least squares: of points, and of a station's nodes."""

from collections.abc import Callable
from typing import Protocol, TypeVar

Fit = TypeVar("Fit")
_LENGTHS = (1, 1, 0.5, 0.25, 0.1)  # of the steps that are tried in turn, each under more damping


class Linearisation(Protocol[Fit]):
    """The normal equations at one fit."""

    def stepped(self, damping: float, length: float) -> Fit | None:
        """None if no step is worth trying."""

    def fall(self, trial: Fit) -> float:
        """Of the cost, in nats."""


def levenberg_marquardt(
    fit: Fit,
    linearise: Callable[[Fit], Linearisation[Fit]],
    steps: int,
    tolerance: float,
    learn: Callable[[Fit], tuple[Fit, bool]] = lambda fit: (fit, True),
) -> Fit:
    """Until a step gains less than `tolerance` nats, and `learn`, which may change the priors, is at rest."""
    damping = 1.0
    for _ in range(steps):
        equations = linearise(fit)
        for length in _LENGTHS:
            if (trial := equations.stepped(damping, length)) is None:
                return fit
            if (fall := equations.fall(trial)) >= -0.01 * tolerance:
                break
            damping = max(30 * damping, 10.0)
        else:
            trial, fall = fit, 0.0
        fit, is_at_rest = learn(trial)
        if fall < tolerance and is_at_rest:
            break
        damping /= 10
    return fit
