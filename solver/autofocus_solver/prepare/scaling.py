"""Measurements may come in any unit, but compiled loops square them in float32. So every job is solved near 1."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.result import ResultFields

AnyResult = TypeVar("AnyResult", bound=ResultFields)


def _scale(values: Array) -> float:
    """A power of two, so that scaling changes no digit."""
    parts = values.view(float)
    octaves = int(np.frexp(max(parts.max(), -parts.min()))[1]) - 1
    return 2.0**octaves


@dataclass(frozen=True)
class Scaling:
    measurements: float
    pulse: float

    @classmethod
    def of(cls, problem: Problem) -> "Scaling":
        return cls(_scale(problem.measurements), _scale(problem.stated.pulse))

    def apply(self, problem: Problem) -> Problem:
        if self.measurements == self.pulse == 1:
            return problem
        sigma, mu = problem.tuning.sigma, problem.tuning.mu  # mu is weighed against a squared residual
        return replace(
            problem,
            measurements=problem.measurements / self.measurements,
            stated=replace(problem.stated, pulse=problem.stated.pulse / self.pulse),
            tuning=replace(
                problem.tuning, sigma=sigma and sigma / self.measurements, mu=mu and mu / self.measurements**2
            ),
        )

    def undo(self, result: AnyResult) -> AnyResult:
        if self.measurements == self.pulse == 1:
            return result
        strength = self.measurements / self.pulse
        factor = np.float32(strength) if 1e-25 < strength < 1e25 else np.float64(strength)
        return result._with(
            image=result.image * factor,
            backprojection=result.backprojection * factor,
            before=result.before * factor,
            pulse=result.pulse * self.pulse,
            target_amplitudes=result.target_amplitudes * strength,
            quality=replace(result.quality, noise_rms=result.quality.noise_rms * self.measurements),
        )
