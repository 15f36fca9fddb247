"""Targets from an image's peaks, for methods that list none themselves."""

import numpy as np

from autofocus_solver.imaging.peaks import strongest_peaks
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.terrain import draped
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

MOST_TARGETS = 32
_WEAKEST = 0.3  # of the strongest peak: above the first sidelobes of an unweighted band, which reach 0.22
_APART = 1.5  # resolution cells between two targets
_SURROUNDINGS = 4  # resolution cells
_OVER_SPECKLE = 6.0  # times the highest power that even speckle reaches, since real ground is patchy
_MOST_SAMPLES = 2**16  # of the measurements, to fit amplitudes to


def detect_targets(
    image: Array, grid: Grid, acquisition: Acquisition, measurements: Array, is_dense: bool = False
) -> Targets:
    """The image's distinct peaks, placed between pixels, with amplitudes fitted to the measurements.

    In a dense image only those count that speckle would not give.
    """
    size = np.abs(image)
    cell = np.maximum(
        acquisition.resolution_m(grid.centre_m), min(acquisition.path_resolution_m / 2, acquisition.wavelength_m)
    )
    found = strongest_peaks(
        size, MOST_TARGETS, np.diag((grid.pitch_m / (_APART * cell)) ** 2), least=_WEAKEST * size.max()
    )
    peaks = np.column_stack(np.unravel_index(found, grid.shape))
    if is_dense:
        reach = np.ceil(_SURROUNDINGS * np.minimum(cell / grid.pitch_m, 16)).astype(int)[::-1]
        peaks = peaks[[_stands_out(size, peak, reach) for peak in peaks]].reshape(-1, 3)
    positions = grid.low_m + grid.pitch_m * (peaks + _between_pixels(np.pad(size, 1), peaks + 1))[:, ::-1]
    positions = draped(positions, grid.terrain)
    amplitudes = _amplitudes(acquisition, measurements, positions)
    order = np.argsort(-np.abs(amplitudes))
    return Targets(positions[order], amplitudes[order])


def _stands_out(size: Array, peak: Array, reach: Array) -> bool:
    """From the upper quartile of its surroundings, so that the edge of a bright patch does not."""
    around = size[tuple(map(slice, np.maximum(peak - reach, 0), peak + reach + 1))]
    return bool(size[tuple(peak)] ** 2 > _OVER_SPECKLE * np.log(size.size + 1) * np.quantile(around, 0.75) ** 2)


def _between_pixels(size: Array, peaks: Array) -> Array:
    """The top of the parabola through each peak and its neighbours, in pixels from the peak along each axis."""
    before, after = (
        np.column_stack([size[tuple((peaks + s).T)] for s in way * np.eye(3, dtype=int)]) for way in (-1, 1)
    )
    bend = 2 * size[tuple(peaks.T)][:, None] - before - after
    inside = (peaks > 1) & (peaks < np.array(size.shape) - 2) & (bend > 0)
    return np.where(inside, (after - before) / np.where(inside, 2 * bend, 1), 0)


def _amplitudes(acquisition: Acquisition, measurements: Array, positions: Array) -> Array:
    """Least squares, on a fixed sample of the measurements where they are many."""
    if not len(positions):
        return np.zeros(0, complex)
    picked = np.arange(measurements.size)
    if len(picked) > _MOST_SAMPLES:
        picked = np.random.default_rng(0).choice(len(picked), _MOST_SAMPLES, replace=False)
    rows, columns = np.unravel_index(picked, measurements.shape)
    paths = trace(acquisition.states, acquisition.beams_or_zeros, positions)
    lengths = paths.lengths[rows]
    if sweep := acquisition.sweep:
        lengths = lengths + sweep.rates(paths.by_state)[rows] * sweep.offsets_s[columns, None]
    turns = lengths * (acquisition.frequencies_hz[columns, None] / acquisition.wave_speed)
    phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    gains = acquisition.row_gains
    weights = (gains[rows] if gains.ndim == 1 else gains[rows, columns]) * acquisition.pulse[columns]
    echoes = (np.cos(phases) - 1j * np.sin(phases)) * weights[:, None] * paths.beam_gains[rows]
    adjoint = echoes.conj().T
    return np.linalg.lstsq(adjoint @ echoes, adjoint @ measurements[rows, columns], rcond=1e-2)[0]
