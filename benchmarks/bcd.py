"""A whole `bcd` solve beside the same iterations with dense matrices, and its memory on the paper's experiment."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from autofocus_solver import simulation
from autofocus_solver.methods.paper.blind import Descent, Steps
from autofocus_solver.methods.paper.kernels import one_hot
from autofocus_solver.methods.paper.schedule import SCHEDULES, bcd, best_descent
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.problem import Problem, Tuning
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import no_progress
from benchmarks.cylinders import experiment_scene
from benchmarks.timing import on_threads, report


def dense_matrices(problem: Problem) -> Array:
    """Every `A_m`, `[M, F, N]` complex64."""
    stated = problem.stated
    matrices = np.empty((*stated.weights.shape, problem.grid.size), np.complex64)
    for matrix, paths, weights in zip(matrices, stated.paths(problem.grid.points()), stated.weights, strict=True):
        matrix[:] = phase_ramps(-stated.wavenumbers, paths) * weights[:, None]
    return matrices


@dataclass
class DenseOperator:
    """The paper's `A_m F^H D F` for planes: a convolution by FFT with what is held `fixed`, then a matrix product."""

    matrices: Array
    fixed: Array
    image_shape: tuple[int, ...]
    kernel_shape: tuple[int, ...]
    on_kernels: bool

    def __post_init__(self) -> None:
        (ny, nx), reach = self.image_shape[1:], self.kernel_shape[-1] // 2
        self._padded = fft.next_fast_len(ny + reach), fft.next_fast_len(nx + reach)
        self._window = np.s_[..., reach : reach + ny, reach : reach + nx]
        self._spectrum = fft.fft2(self.fixed.astype(np.complex64), self._padded)

    def forward(self, values: Array, /) -> Array:
        images = fft.ifft2(self._spectrum * fft.fft2(values.astype(np.complex64), self._padded))[self._window]
        return np.array([matrix @ image.ravel() for matrix, image in zip(self.matrices, images, strict=True)])

    def adjoint(self, measurements: Array, /) -> Array:
        images = np.zeros((len(measurements), 1, *self._padded), np.complex64)
        for matrix, row, image in zip(self.matrices, measurements.astype(np.complex64), images, strict=True):
            image[self._window] = (row.conj() @ matrix).conj().reshape(self.image_shape)
        spectra = fft.fft2(images) * self._spectrum.conj()
        if self.on_kernels:
            return fft.ifft2(spectra).real[..., : self.kernel_shape[1], : self.kernel_shape[2]]
        return fft.ifft2(spectra.sum(0))[..., : self.image_shape[1], : self.image_shape[2]]


class DenseDescent(Descent):
    """Algorithm 1 as it is, on the operators as the paper writes them."""

    def __init__(self, matrices: Array, problem: Problem, steps: Steps, tick: Callable[[], None]) -> None:
        self.matrices = matrices
        super().__init__(problem, steps, tick)

    def image_operator(self) -> DenseOperator:
        kernels = one_hot(self.shifts, self.kernel_shape)
        return DenseOperator(self.matrices, kernels, self.image.shape, self.kernel_shape, on_kernels=False)

    def kernel_operator(self) -> DenseOperator:
        return DenseOperator(self.matrices, self.image, self.image.shape, self.kernel_shape, on_kernels=True)


def peak_megabytes() -> float:
    bcd(replace(experiment_scene(0).problem(), tuning=Tuning(kernel_size=39)), no_progress)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        megabytes = fresh.apply(peak_megabytes)
    report("bcd's peak memory, MB", megabytes, at_most=600, note="52 x 301 measurements, 39 x 39 kernels")

    scene = simulation.paper_scene(0, psnr_db=15)
    problem = scene.problem()
    start = partial(DenseDescent, dense_matrices(problem))
    solves = {"ours": partial(bcd, problem), "dense": partial(best_descent, problem, schedules=SCHEDULES, start=start)}
    seconds: dict[str, list[float]] = {"ours": [], "dense": []}
    focus = {}
    with on_threads(1):
        bcd(problem, no_progress)
        for name in ("ours", "ours", "dense", "ours", "ours"):  # the dense solve is too long to repeat
            began = time.process_time()
            solution = solves[name](no_progress)
            seconds[name].append(time.process_time() - began)
            focus[name] = f"{simulation.focus(scene, solution.corrected):.2f} in {len(solution.history)} rounds"
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    note = "; ".join(f"{name} {medians[name]:.2f} s, focus {focus[name]}" for name in solves)
    report("bcd, times its speed with dense matrices", medians["dense"] / medians["ours"], at_least=20, note=note)


if __name__ == "__main__":
    main()
