"""`sharpness`: one phase for each row, chosen to make the backprojected image as sharp as it can be."""

import numpy as np

from autofocus_solver.methods.baselines.shared import misfit, with_phases
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.progress import Progress, no_progress

MOST_ITERATIONS = 100
TOLERANCE = 1e-4  # relative rise in sharpness


def sharpness(problem: Problem, progress: Progress = no_progress) -> Solution:
    """Maximise the sum of the image's squared intensities.

    That sum is convex in the rows' phasors, so it lies above its tangent, and the phases that maximise the tangent
    can only raise it. Each iteration costs one backprojection and one projection, and stores no image per row.
    """
    operator, measurements = ImagingOperator(problem.stated, problem.grid), problem.measurements
    phasors = np.ones(len(measurements), complex)
    history: list[float] = []
    previous = 0.0
    for iteration in range(MOST_ITERATIONS):
        progress(iteration / MOST_ITERATIONS, "sharpening")
        image = operator.adjoint(measurements * phasors.conj()[:, None])
        intensity = np.abs(image) ** 2
        echo = operator.forward(intensity * image)
        phasors = np.exp(1j * np.angle(np.sum(echo.conj() * measurements, axis=1)))
        history.append(misfit(measurements, echo * phasors[:, None]))
        current = np.sum(intensity**2)
        if current <= previous * (1 + TOLERANCE) or problem.is_late:
            break
        previous = current
    return with_phases(problem, phasors, history)
