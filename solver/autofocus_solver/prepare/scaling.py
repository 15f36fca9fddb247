"""Measurements may come in any unit, but compiled loops square them in float32. So every job is solved near 1."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.result import ResultFields

AnyResult = TypeVar("AnyResult", bound=ResultFields)

LARGE_SAMPLES = 2**23  # from so many on, measurements are solved as complex64. Only preprocessing needs more digits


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
        is_large = problem.measurements.size >= LARGE_SAMPLES
        if self.measurements == self.pulse == 1 and not is_large:
            return problem
        scaled = np.empty(problem.measurements.shape, np.complex64 if is_large else complex)
        sigma, mu = problem.tuning.sigma, problem.tuning.mu  # mu is weighed against a squared residual
        return replace(
            problem,
            measurements=np.divide(problem.measurements, self.measurements, out=scaled, casting="same_kind"),
            unit=problem.unit * self.measurements,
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
        images = {name: getattr(result, name) for name in ("image", "backprojection", "before")}
        scaled = {key: image * factor for key, image in {id(each): each for each in images.values()}.items()}
        return result._with(
            **{name: scaled[id(image)] for name, image in images.items()},  # large ones may be one array
            pulse=result.pulse * self.pulse,
            target_amplitudes=result.target_amplitudes * strength,
            quality=replace(result.quality, noise_rms=result.quality.noise_rms * self.measurements),
        )
