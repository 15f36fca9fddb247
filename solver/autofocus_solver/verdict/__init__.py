"""The verdict. One judge weighs every method's geometry beside the stated one and what the estimators propose."""

import numpy as np

from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress, no_progress
from autofocus_solver.schema.result import Quality
from autofocus_solver.verdict.ruling import Judged, ruling_on


def assess(
    problem: Problem, solution: Solution, before: Array, after: Array, progress: Progress = no_progress
) -> Quality:
    """`before` and `after` are the plain backprojections without and with the corrections."""
    ruling = solution.ruling if isinstance(solution, Judged) else ruling_on(problem, solution, progress)
    along, across = (None, None) if solution.uncertainty_m is None else solution.uncertainty_m.T.tolist()
    estimate, low, high = ruling.focus or (None, None, None)
    return Quality(
        verdict=ruling.verdict,
        checks=ruling.checks,
        focus_estimate=estimate,
        focus_low=low,
        focus_high=high,
        warnings=ruling.warnings,
        evidence=ruling.evidence,
        sharpness_before=_sharpness(before),
        sharpness_after=_sharpness(after),
        noise_rms=ruling.noise_rms,
        uncertainty_along_m=along,
        uncertainty_across_m=across,
        unlocked_rows=np.setdiff1d(np.arange(len(problem.measurements)), ruling.locked_rows).tolist(),
    )


def _sharpness(image: Array) -> float:
    """Half the kurtosis, so that speckle gives 1."""
    power = np.abs(image)
    power /= power.max() or 1
    power *= power
    mean = power.mean(dtype=float)
    return float(np.square(power, out=power).mean(dtype=float) / (2 * mean**2)) if mean else 0.0
