"""`measurement_domain`: blind deconvolution that blames each row's error on a short filter of its own.

The model is `y_m = D(g_m) A_m x`. As in the least-squares self-calibration of Balzano and Nowak, and of Ling and
Strohmer, the unknown is the inverse filter `s_m = B h_m`, which makes the misfit `|D(y_m) B h_m - A_m x|` linear in
both the taps `h_m` and the image `x`. The columns of `B` are the delays that the job's error bounds allow.

Those authors rule out the zero solution by one linear constraint, which would favour one delay over the others.
Here each filter has unit power instead, as in Ling and Strohmer's spectral variant.
"""

from dataclasses import replace

import numpy as np

from autofocus_solver.methods.baselines.lags import Lags
from autofocus_solver.methods.baselines.shared import (
    TINY,
    lasso_steps,
    misfit,
    with_sparse_image,
)
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress, no_progress, within

SOFT_ITERATIONS = 50
DELAY_ITERATIONS = 7
RECENTRED_AT = (30, SOFT_ITERATIONS)  # iterations
IMAGE_SPARSITY = (0.25, 0.12)  # the l1 weight, first and last, as a share of the image's peak
TAP_SPARSITY = (-0.3, 1.5)  # the power by which strong taps are favoured, first and last


def measurement_domain(problem: Problem, progress: Progress = no_progress) -> Solution:
    """Alternate a sparse image and sparse filters. The filters start broad and end as one delay and phase each.

    A filter that is made sparse early locks onto the first image's speckle.
    """
    operator, measurements = ImagingOperator(problem.stated, problem.grid), problem.measurements
    stated, errors = problem.stated, problem.errors
    lags = Lags(stated, 2 * float(errors.bounds_m.max()) + errors.max_path_offset_m + errors.max_common_offset_m)
    prior = np.exp(-0.5 * (lags.paths_m / max(lags.paths_m[-1], lags.pitch_m)) ** 2)
    image, filters = np.zeros(problem.grid.shape, complex), np.ones(measurements.shape, np.complex64)
    history = []
    for iteration in range(SOFT_ITERATIONS + DELAY_ITERATIONS):
        progress(0.7 * iteration / (SOFT_ITERATIONS + DELAY_ITERATIONS), "estimating filters")
        image_sparsity, tap_sparsity = (
            float(np.interp(iteration, (0, SOFT_ITERATIONS), ends)) for ends in (IMAGE_SPARSITY, TAP_SPARSITY)
        )
        image = lasso_steps(operator, measurements * filters, image, image_sparsity, steps=1)
        echo = operator.forward(image)
        history.append(misfit(measurements * filters, echo))
        cross_spectra = measurements * echo.conj()
        taps = lags.profiles(cross_spectra) * prior
        delays_m = lags.refined(np.abs(taps) ** 2, np.abs(taps).argmax(axis=1))
        is_late = problem.is_late
        if iteration < SOFT_ITERATIONS and not is_late:
            filters = _reweighted_filters(lags, taps, tap_sparsity)
        else:
            filters = phase_ramps(delays_m, stated.wavenumbers)
            filters *= np.exp(-1j * np.angle(np.sum(filters * cross_spectra, axis=1, keepdims=True)))
        if is_late:
            break
        if iteration in RECENTRED_AT:
            filters *= phase_ramps(-_explained_by_a_shift(problem, delays_m), stated.wavenumbers)
            image = lasso_steps(operator, measurements * filters, np.zeros_like(image), image_sparsity, steps=3)

    corrected = replace(stated, row_gains=stated.row_gains[:, None] * filters.conj())
    return with_sparse_image(problem, corrected, history, within(progress, 0.7, 1))


def _explained_by_a_shift(problem: Problem, delays_m: Array) -> Array:
    """The part of the rows' delays that only moves the scene, and blurs it a little in doing so."""
    slopes = problem.stated.trace(problem.grid.centre_m[None]).by_point[:, 0, : problem.grid.dimensions]
    rows = problem.measurements.any(axis=1)
    return slopes @ np.linalg.lstsq(slopes[rows], delays_m[rows])[0]


def _reweighted_filters(lags: Lags, taps: Array, power: float) -> Array:
    """Inverse filters `[M, F]` of unit power, from the taps that fit best, each weighted by a power of its size."""
    sizes = np.abs(taps) / np.maximum(np.abs(taps).max(axis=1, keepdims=True), TINY)
    filters = (taps.conj() * np.maximum(sizes, 1e-6) ** power).astype(np.complex64) @ lags.ramps
    return filters / np.maximum(np.sqrt(np.mean(np.abs(filters) ** 2, axis=1, keepdims=True)), np.float32(1e-30))
