"""The paper's Algorithm 1: block coordinate descent over the image and each row's shift kernel."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from autofocus_solver.imaging.descent import Operator, StepSize, Watched, fista, fpgd
from autofocus_solver.imaging.penalty import DEFAULT_GAMMA, FusedLasso
from autofocus_solver.methods.paper.kernels import kernel_shape, nearest_shifts, one_hot, recentred
from autofocus_solver.methods.paper.noise import noise_norm
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.operators.shifts import KernelOperator, with_image_shifted
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array


@dataclass(frozen=True)
class Steps:
    """What one round of the descent does."""

    image_iterations: int = 10  # the paper's T, for `fpgd`
    kernel_iterations: int = 3  # and for `fista`
    recentre: bool = True


class Descent:
    """The image `x`, the soft kernels `h~` and their shifts `P(h~)`, from the no-shift start.

    `tick` is called at every iteration of the subroutines, so that a caller can report progress or cancel.
    """

    def __init__(self, problem: Problem, steps: Steps, tick: Callable[[], None]) -> None:
        self.problem, self.steps, self.tick = problem, steps, tick
        grid, tuning = problem.grid, problem.tuning
        self.penalty = FusedLasso(grid.shape, DEFAULT_GAMMA if tuning.gamma is None else tuning.gamma, tolerance=1e-2)
        self.mu, self.tau = tuning.mu or 0.0, 0.0
        self.image = np.zeros(grid.shape, complex)
        self.shifts = np.zeros((len(problem.measurements), 3), int)
        self.kernel_shape = kernel_shape(problem)
        self.soft_kernels = one_hot(self.shifts, self.kernel_shape)
        self.history: list[float] = []
        self._live_rows = np.flatnonzero(problem.measurements.any(axis=1))
        self._noise = noise_norm(problem.stated, problem.measurements) if tuning.sigma is None else tuning.sigma
        self._image_alpha, self._kernel_alpha = StepSize(grid.shape), StepSize(self.soft_kernels.shape, (1, 2, 3))
        self.use_frequencies(len(problem.stated.frequencies_hz))

    def run(self, taus: Iterable[float]) -> None:
        """Algorithm 1: one round for each `tau`. A schedule computes the next from the state, and says when to stop."""
        for tau in taus:
            if self.history and self.problem.is_late:
                break
            self.update_image(tau)
            self.update_kernels()
            if self.steps.recentre:
                self.image, self.soft_kernels = recentred(self.image, self.soft_kernels, self._live_rows)
            self.shifts = nearest_shifts(self.soft_kernels)
            self.on_image = Watched(self.image_operator(), self.tick)

    def update_image(self, tau: float) -> None:
        """`x <- fpgd(A_x(h), R_x, y, tau, x, T)`."""
        alpha, iterations = self._image_alpha(self.on_image).item(), self.steps.image_iterations
        self.tau, self.image = tau, fpgd(self.on_image, self.penalty, self.y, tau, self.image, alpha, iterations)
        self.history.append(float(np.linalg.norm(self.residual()) / (np.linalg.norm(self.y) or 1.0)))

    def update_kernels(self) -> None:
        """`h~ <- fista(A_h(x), mu R_h, y, h~, T)`."""
        on_kernels = Watched(self.kernel_operator(), self.tick)
        alpha, iterations = self._kernel_alpha(on_kernels), self.steps.kernel_iterations
        self.soft_kernels = fista(on_kernels, self.mu, self.y, self.soft_kernels, alpha, iterations)

    def use_frequencies(self, count: int) -> None:
        """Work on the lowest `count` frequencies only."""
        stated, y = self.problem.stated, self.problem.measurements
        self.stated = replace(stated, frequencies_hz=stated.frequencies_hz[:count], pulse=stated.pulse[:count])
        self.y, self.sigma = y[:, :count], self._noise * (count / y.shape[1]) ** 0.5
        self.on_image = Watched(self.image_operator(), self.tick)

    def image_operator(self) -> Operator:
        """The paper's `A_x(h)`."""
        return ImagingOperator(self.corrected(), self.problem.grid)

    def kernel_operator(self) -> Operator:
        """The paper's `A_h(x)`."""
        return KernelOperator(self.stated, self.problem.grid, self.image, self.kernel_shape)

    def corrected(self) -> Acquisition:
        return with_image_shifted(self.stated, self.problem.grid.pixel_m * self.shifts[:, ::-1])

    def residual(self) -> Array:
        return self.y - self.on_image.forward(self.image)

    def solution(self) -> Solution:
        return Solution(self.corrected(), self.image, self.history, one_hot(self.shifts, self.kernel_shape))
