"""What a result says of a platform's velocity, and of a repeat pass."""

from typing import Any

import numpy as np

from autofocus_solver.physics.track import channels, velocities
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array


def velocity_fields(problem: Problem, solution: Solution) -> dict[str, Any]:
    if (found := solution.velocity) is None or (times := problem.errors.times_s) is None:
        return {}
    stated, axes = problem.stated, problem.errors.axes
    antennas = np.stack([stated.transmitters, stated.receivers], 1)
    corrected = velocities(antennas, times, channels(antennas, times, stated.wavelength_m)).mean(1) + found.error_m_s
    speeds = np.linalg.norm(corrected, axis=1)
    headings = corrected / (speeds[:, None] + 1e-300)
    return {
        "velocity_error_m_s": found.error_m_s[:axes],
        "velocity_error_sd_m_s": np.sqrt(np.diag(found.covariance))[:axes],
        "speed_m_s": float(speeds.mean()),
        "speed_sd_m_s": float(np.sqrt(np.vecdot(headings @ found.covariance, headings).mean())),
    }


def repeat_fields(problem: Problem, backprojection: Array) -> dict[str, Any]:
    """The interferogram is the root of the two images' product in size, so that it has their unit."""
    if problem.reference is None:
        return {}
    from autofocus_solver.imaging.coherence import cell_pixels, compared

    cell = cell_pixels(problem.stated, problem.grid)
    product, coherence = compared(backprojection.reshape(problem.grid.shape), problem.reference.image, cell)
    interferogram = product / np.sqrt(np.abs(product) + 1e-300)
    return {
        "coherence": coherence.astype(np.float32).reshape(backprojection.shape),
        "interferogram": interferogram.astype(backprojection.dtype).reshape(backprojection.shape),
    }
