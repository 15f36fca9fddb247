"""The methods that trust the stated positions."""

import numpy as np

from autofocus_solver.imaging.sparse import sparse_image
from autofocus_solver.operators import ImagingOperator, backproject
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.progress import Progress


def backprojection(problem: Problem, progress: Progress) -> Solution:
    """The matched-filter image."""
    progress(0.0, "backprojecting")
    return Solution(problem.stated, backproject(problem.stated, problem.grid, problem.measurements))


def fused_lasso(problem: Problem, progress: Progress) -> Solution:
    """The sparse, piecewise smooth image."""
    stated, grid, y = problem.stated, problem.grid, problem.measurements
    image = sparse_image(problem, stated, progress)
    residual = y - ImagingOperator(stated, grid).forward(image)
    return Solution(stated, image, history=[float(np.linalg.norm(residual) / np.linalg.norm(y))])
