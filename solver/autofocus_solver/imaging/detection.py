"""Targets from an image's peaks, for methods that list none themselves."""

from itertools import product

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition, resolution_m
from autofocus_solver.physics.grid import Grid
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

MOST_TARGETS = 32
_WEAKEST = 0.3  # of the strongest peak: above the first sidelobes of an unweighted band, which reach 0.22
_MOST_SAMPLES = 2**16  # of the measurements, to fit amplitudes to


def detect_targets(image: Array, grid: Grid, acquisition: Acquisition, measurements: Array) -> Targets:
    """The image's distinct peaks, placed between pixels, with amplitudes fitted to the measurements."""
    size = np.pad(np.abs(image), 1)
    peaks = _peaks(size)
    positions = grid.low_m + grid.pixel_m * (peaks - 1 + _between_pixels(size, peaks))[:, ::-1]

    range_cell = acquisition.wave_speed / (2 * np.ptp(acquisition.frequencies_hz))
    cell = np.maximum(resolution_m(acquisition, grid.centre_m), min(range_cell, acquisition.wavelength_m))
    kept: list[Array] = []
    while len(positions) and len(kept) < MOST_TARGETS:
        kept.append(positions[0])
        positions = positions[np.linalg.norm((positions - positions[0]) / cell, axis=1) > 1.5]
    positions = np.reshape(kept, (-1, 3))
    amplitudes = _amplitudes(acquisition, measurements, positions)
    order = np.argsort(-np.abs(amplitudes))
    return Targets(positions[order], amplitudes[order])


def _peaks(size: Array) -> Array:
    """Indices `[N, 3]` of the strong local maxima of a zero-padded image, strongest first."""
    peaks = np.argwhere(size > _WEAKEST * size.max())
    for step in product((-1, 0, 1), repeat=3):
        peaks = peaks[size[tuple(peaks.T)] >= size[tuple((peaks + step).T)]]
    return peaks[np.argsort(-size[tuple(peaks.T)], kind="stable")]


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
    turns = acquisition.paths(positions)[rows] * (acquisition.frequencies_hz[columns, None] / acquisition.wave_speed)
    phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    echoes = (np.cos(phases) - 1j * np.sin(phases)) * acquisition.weights[rows, columns][:, None]
    adjoint = echoes.conj().T
    return np.linalg.lstsq(adjoint @ echoes, adjoint @ measurements[rows, columns], rcond=1e-2)[0]
