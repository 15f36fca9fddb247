"""A job's forward model as a SciPy operator, for users' own solvers."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from autofocus_solver.operators import ImagingOperator
from autofocus_solver.pipeline.job import Job
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import available_cores, using_threads


class JobOperator(LinearOperator):
    """From a flattened image to flattened measurements, at the stated positions and with the job's pulse."""

    def __init__(self, problem: Problem, threads: int) -> None:
        super().__init__(np.dtype(complex), (problem.measurements.size, problem.grid.size))
        self.image_shape = problem.grid.shape if problem.grid.is_volume else problem.grid.shape[1:]
        self.measurements = problem.measurements  # [M, F], preprocessed
        self.frequencies_hz = problem.stated.frequencies_hz  # [F], distinct and ascending
        self._grid_shape = problem.grid.shape
        self._operator = ImagingOperator(problem.stated, problem.grid)
        self._threads = threads

    def _matvec(self, image: Array) -> Array:
        with using_threads(self._threads):
            return self._operator.forward(np.asarray(image, complex).reshape(self._grid_shape)).ravel()

    def _rmatvec(self, measurements: Array) -> Array:
        with using_threads(self._threads):
            return self._operator.adjoint(np.asarray(measurements, complex).reshape(self.measurements.shape)).ravel()


def linear_operator(job: Job, *, threads: int | None = None) -> JobOperator:
    """The job's matrix-free forward model. It also carries `image_shape`, `measurements` and `frequencies_hz`."""
    return JobOperator(to_problem(job), threads or available_cores())
