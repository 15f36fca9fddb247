"""`pga`: phase gradient autofocus (Wahl, Eichel, Ghiglia and Jakowatz, 1994), in its form for backprojection.

A backprojected image has no azimuth FFT that leads back to the pulses. So "shift the brightest scatterer to the
centre" becomes "read every row's range profile at that scatterer's path", which holds in the near field too.
"""

import numpy as np

from autofocus_solver.imaging.peaks import strongest_peaks
from autofocus_solver.methods.baselines.shared import misfit, track_order, with_phases
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress, no_progress

MOST_ITERATIONS = 20
MOST_SCATTERERS = 32
DIMMEST = 0.5  # of the brightest scatterer's magnitude
WINDOW_SHRINK = 0.8
NARROWEST_WINDOW = 3  # cross-range cells to each side
TOLERANCE_RAD = 0.01


def pga(problem: Problem, progress: Progress = no_progress) -> Solution:
    """Select scatterers, window them, estimate the phase error that they share, and repeat with a narrower window.

    The estimate is the maximum-likelihood one over the whole aperture, the principal singular vector. Summing the
    phase differences of neighbouring rows instead lets their noise add up.
    """
    operator, measurements = ImagingOperator(problem.stated, problem.grid), problem.measurements
    order = track_order(problem)
    phasors = np.ones(len(measurements), complex)
    history: list[float] = []
    half_window = float(len(order))
    for iteration in range(MOST_ITERATIONS):
        progress(iteration / MOST_ITERATIONS, "phase gradient")
        turned = measurements * phasors.conj()[:, None]
        points = _brightest_on_each_range_line(problem, operator.adjoint(turned), order[len(order) // 2])
        samples = _row_samples(problem.stated, turned, points)[order]
        history.append(misfit(samples, np.broadcast_to(samples.mean(axis=0), samples.shape)))
        common = np.linalg.svd(_windowed(samples, half_window), full_matrices=False)[0][:, 0]
        correction = np.unwrap(np.angle(common))
        phasors[order] *= np.exp(1j * (correction - correction.mean()))
        if correction.std() < TOLERANCE_RAD or problem.is_late:
            break
        half_window = max(NARROWEST_WINDOW, half_window * WINDOW_SHRINK)
    return with_phases(problem, phasors, history)


def _brightest_on_each_range_line(problem: Problem, image: Array, middle_row: int) -> Array:
    """Places `[K, 3]` of the brightest peaks, one for each range cell as the middle of the aperture sees it."""
    stated, magnitude = problem.stated, np.abs(image)
    peaks = strongest_peaks(magnitude, 16 * MOST_SCATTERERS)
    points = problem.grid.points(peaks[magnitude.flat[peaks] >= DIMMEST * magnitude.max()])
    paths = stated.rows(np.array([middle_row])).paths(points)[0] + stated.reference_path_m[middle_row]
    _, first = np.unique(np.floor(paths * np.ptp(stated.wavenumbers) / (2 * np.pi)), return_index=True)
    return points[np.sort(first)[:MOST_SCATTERERS]]


def _row_samples(stated: Acquisition, measurements: Array, points: Array) -> Array:
    """What each row adds to the image at each point, `[M, K]`."""
    matched = (measurements * stated.weights.conj()).astype(np.complex64)
    paths = np.ascontiguousarray(stated.paths(points).T)
    return np.column_stack([np.einsum("mf,mf->m", matched, phase_ramps(path, stated.wavenumbers)) for path in paths])


def _windowed(samples: Array, half_window: float) -> Array:
    """Keep the cross-range cells near each scatterer. Padding keeps the aperture's two ends apart."""
    rows = len(samples)
    cells = np.fft.fft(samples, 2 * rows, axis=0)
    cells[np.abs(np.fft.fftfreq(2 * rows, 1 / rows)) > half_window] = 0
    return np.fft.ifft(cells, axis=0)[:rows]
