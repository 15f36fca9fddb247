"""A survey flight as a job: X band from 9.4 km, over even speckle and a few bright points."""

import numpy as np

from autofocus_solver import Job
from autofocus_solver.operators.profiles import phase_ramps

LIGHT, PIXEL_M = 299_792_458.0, 0.1
POINTS = np.array([[0.1, 0.2], [0.5, 0.5], [0.8, 0.35], [0.3, 0.9]])  # as shares of the region's sides


def survey_job(
    rows: int = 10_000, side: int = 4096, method: str = "backprojection", max_error_db: float | None = None
) -> Job:
    """It has half as many frequencies as pixels along a side, and each point has a strength of 1."""
    track = np.column_stack([np.linspace(-400, 400, rows), np.full(rows, -8000.0), np.full(rows, 5000.0)])
    frequencies, reference = np.linspace(9.3e9, 9.9e9, side // 2), 2 * np.linalg.norm(track, axis=1)
    measurements = np.random.default_rng(0).standard_normal((rows, side), np.float32).view(np.complex64)
    axis = PIXEL_M * (np.arange(side) - side / 2)
    for x, y in axis[(POINTS * side).astype(int)]:
        paths = 2 * np.linalg.norm(track - (x, y, 0), axis=1) - reference
        measurements += phase_ramps(-paths, 2 * np.pi * frequencies / LIGHT)
    return Job.from_arrays(
        transmitters=track,
        frequencies_hz=frequencies,
        reference_path_m=reference,
        measurements=measurements,
        x_m=axis[[0, -1]],
        y_m=axis[[0, -1]],
        pixel_m=PIXEL_M,
        method=method,
        max_error_db=max_error_db,
    )
