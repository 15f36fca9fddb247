"""From a job to a result: prepare, run the method, judge."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from autofocus_solver.estimation.medium import medium_doubts
from autofocus_solver.imaging.drawn_kernels import MOST_STORED_BYTES
from autofocus_solver.imaging.plain import unweighted
from autofocus_solver.methods.calibrated import OUTDATED, as_searched, may_be_outdated
from autofocus_solver.methods.table import load_method
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.pipeline.job import Job
from autofocus_solver.pipeline.media import medium_fields
from autofocus_solver.pipeline.platforms import repeat_fields, velocity_fields
from autofocus_solver.pipeline.provenance import provenance_of
from autofocus_solver.pipeline.reimaging import with_window
from autofocus_solver.pipeline.result import Result
from autofocus_solver.pipeline.stations import station_fields
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.layout import KERNEL_MARGIN_PIXELS, Layout
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.prepare.scaling import Scaling
from autofocus_solver.prepare.screening import outlier_warnings
from autofocus_solver.prepare.warnings import job_warnings
from autofocus_solver.problem import Method, Outliers, Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.blas import BLAS
from autofocus_solver.runtime.progress import Progress, no_progress, within
from autofocus_solver.runtime.threads import available_cores, together, using_threads
from autofocus_solver.schema.result import Quality

_METHOD_SHARE, _FORMED_SHARE = 0.85, 0.9  # of the progress bar: with the method, and the corrected backprojection
_ITERATING_SHARE = 0.8  # of a time budget; the rest is for the verdict and the images
_WEIGHTS = ("pulse", "row_gains", "beams")
_MOST_LISTED_SAMPLES = 10_000
_LATE = "The time ran out, so this is the best answer so far. A larger solver.time_budget_s may give a better one."
_EMPTY = (
    "The method's own image came out empty, so `image` is the plain backprojection. If solver.sigma, gamma or mu is "
    "given, leave it out to have it chosen from the data."
)
_SIGMA = (
    "solver.sigma is as large as the measurements' norm, which an empty image meets, so it was chosen from the data."
)


def solve(job: Job, *, progress: Progress | None = None, threads: int | None = None) -> Result:
    """Run the job's method on `threads` threads (default: all cores).

    `progress(fraction, stage)` is called several times a second, and cancels the solve by raising.
    """
    started, report = time.monotonic(), progress or no_progress
    report(0.0, "preparing")
    method = load_method(job.solver.method)
    with using_threads(threads or available_cores()), BLAS.on_one_thread():
        layout = Layout.of(job)
        provenance, problem = provenance_of(job, layout), to_problem(job, layout)
        warnings = [*job_warnings(job, layout), *outlier_warnings(problem.outliers)]
        if (sigma := problem.tuning.sigma) and sigma >= 0.99 * np.linalg.norm(problem.measurements):
            problem, warnings = replace(problem, tuning=replace(problem.tuning, sigma=None)), [*warnings, _SIGMA]
        if budget_s := job.solver.time_budget_s:
            problem = replace(problem, deadline=started + _ITERATING_SHARE * budget_s)
        scaling = Scaling.of(problem)
        problem = scaling.apply(problem)
        solution, quality, images = _solve_and_judge(problem, method, report, job.solver.method == "backprojection")
        if not quality.focused and may_be_outdated(problem, job.solver.method):
            afresh = _solve_and_judge(replace(problem, prior=None), method, within(report, 1, 1), False)
            if afresh[1].focused:
                solution, quality, images = afresh[0].with_warning(OUTDATED), *afresh[1:]
        warnings += [*problem.warnings, *solution.warnings, *_image_warnings(job, images), *quality.warnings]
        warnings += medium_doubts(problem, solution)
        quality = _with_outliers(replace(quality, warnings=list(dict.fromkeys(warnings))), problem.outliers)
        result = scaling.undo(_result(job, layout, problem, solution, quality, images))
    result = with_window(result._with(provenance=provenance), job, threads)
    result = result._with(**repeat_fields(problem, result.backprojection))
    report(1.0, "done")
    return result


class _Images(NamedTuple):
    final: Array
    before: Array  # plain backprojections, at the stated positions and at the corrected ones
    after: Array
    is_late: bool  # the deadline had passed when the last iteration ended


def _solve_and_judge(
    problem: Problem, method: Method, report: Progress, only_backprojects: bool
) -> tuple[Solution, Quality, _Images]:
    """Independent steps run side by side, so that each fills the other's single-threaded stretches."""
    from autofocus_solver.imaging.sparse import image_of
    from autofocus_solver.operators import backproject
    from autofocus_solver.operators.subapertures import backproject_subapertures
    from autofocus_solver.verdict import assess

    def plain(acquisition: Acquisition, progress: Progress = no_progress) -> Array:
        if problem.errors.nodes:
            ends = problem.errors.rigid_arrays[problem.errors.ends]
            return backproject_subapertures(acquisition, problem.grid, problem.measurements, ends)
        return backproject(acquisition, problem.grid, problem.measurements, progress, compact=True)

    def judging(fraction: float, stage: str) -> None:
        imaging(0.0, "judging")

    def own_image() -> tuple[Array, bool]:
        if solution.is_dense and problem.tuning.gamma is None and problem.tuning.sigma is None:
            return after, problem.is_late
        is_plain = all(np.array_equal(getattr(solution.corrected, name), getattr(at, name)) for name in _WEIGHTS)
        start = np.asarray(after, complex) if is_plain and solution.image is None else None
        return image_of(problem, solution, imaging, start), problem.is_late

    solving, imaging = within(report, 0, _METHOD_SHARE), within(report, _FORMED_SHARE, 1)
    if only_backprojects and problem.prior is None:  # the method's image is then the one at the stated positions
        solving(0.0, "backprojecting")
        before = backproject(problem.stated, problem.grid, problem.measurements, solving, compact=True)
        solution = Solution(problem.stated, before)
    else:
        solution, before = together(lambda: method(problem, solving), lambda: plain(problem.stated))
    at = unweighted(solution.corrected, problem.stated)
    after = before if at is problem.stated else plain(at, within(report, _METHOD_SHARE, _FORMED_SHARE))
    imaging(0.0, "judging")
    own, quality = together(own_image, lambda: assess(as_searched(problem, solution), solution, before, after, judging))
    return solution, quality, _Images(own[0], before, after, is_late=own[1])


def _image_warnings(job: Job, images: _Images) -> Iterator[str]:
    if images.is_late and job.solver.method != "backprojection":
        yield _LATE
    if not images.final.any() and images.after.any():
        yield _EMPTY


def _with_outliers(quality: Quality, found: Outliers) -> Quality:
    return replace(
        quality,
        outlier_rows=found.rows.tolist(),
        outlier_samples=found.samples[:_MOST_LISTED_SAMPLES].tolist(),
        outlier_frequencies_hz=found.frequencies_hz.tolist(),
    )


def _kernel_reach(job: Job, layout: Layout) -> int:
    """Past the error bound. Where that would make them large, kernels only reach as far as their shifts need."""
    size = 4 * len(job.measurements) * (2 * layout.kernel_reach + 1) ** layout.grid.dimensions
    return layout.kernel_reach if job.solver.kernel_size or size <= MOST_STORED_BYTES else KERNEL_MARGIN_PIXELS


def _result(
    job: Job, layout: Layout, problem: Problem, solution: Solution, quality: Quality, images: _Images
) -> Result:
    from autofocus_solver.imaging.detection import detect_targets

    grid, stated, corrected, axes = problem.grid, problem.stated, solution.corrected, problem.errors.axes
    final = images.final if images.final.any() else images.after
    targets = solution.targets or detect_targets(final, grid, corrected, problem.measurements, solution.is_dense)
    gains = corrected.row_gains if corrected.row_gains.ndim == 1 else corrected.row_gains[:, layout.places]
    x_m, y_m, z_m = np.column_stack([grid.low_m, grid.high_m])
    layers = slice(None) if grid.is_volume else 0
    kernels: Any = None if solution.kernels is None else np.asarray(solution.kernels[:, layers], np.float32)
    pulse = np.asarray(corrected.pulse[layout.places], complex)
    return Result(
        name=job.name,
        route=solution.route,
        origin_wgs84=job.geometry.origin_wgs84,
        method=job.solver.method,
        image=np.asarray(final[layers], np.complex64),
        backprojection=np.asarray(images.after[layers], np.complex64),
        before=np.asarray(images.before[layers], np.complex64),
        x_m=x_m,
        y_m=y_m,
        z_m=np.asarray(z_m[layers]),
        pixel_m=grid.pixel_m,
        wavelength_m=stated.wavelength_m,
        kernels=kernels,
        kernel_reach=_kernel_reach(job, layout) if kernels is None else None,
        transmitters=corrected.transmitters[:, :axes],
        receivers=corrected.receivers[:, :axes],
        stated_transmitters=stated.transmitters[:, :axes],
        stated_receivers=stated.receivers[:, :axes],
        path_offsets_m=stated.reference_path_m - corrected.reference_path_m,
        row_gains=np.asarray(gains, complex),
        frequencies_hz=spectra.frequencies(job),
        pulse=pulse.conj()
        if job.preprocess.conjugate
        else pulse,  # with the job's own sign, so that it can be given again
        target_positions_m=targets.positions_m[:, : 3 if z_m.any() else axes],
        target_amplitudes=np.asarray(targets.amplitudes, complex),
        history=np.array(solution.history, float),
        quality=quality,
        **station_fields(job, problem, solution, quality, 3 if z_m.any() else axes),
        **medium_fields(problem, solution),
        **velocity_fields(problem, solution),
    )
