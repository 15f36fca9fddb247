"""fastsar's own loop of imaging and phase gradient autofocus, as a rival. It needs the extra `benchmark`."""

from dataclasses import replace

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array


def corrected_by_fastsar(stated: Acquisition, grid: Grid, measurements: Array) -> Acquisition:
    """It is made for one narrow aperture far away, along x, with even frequencies and a region round the origin."""
    from fastsar.autofocus import autofocus

    to_origin = stated.paths(np.zeros((1, 3)))
    history = measurements * stated.pulse.conj() * np.exp(1j * to_origin * stated.wavenumbers)
    first_hz, step_hz = stated.frequencies_hz[0], stated.frequencies_hz[1] - stated.frequencies_hz[0]
    pixels = grid.shape[2], grid.shape[1], grid.pixel_m, grid.pixel_m
    _, phases = autofocus(history.astype(np.complex64), stated.transmitters, first_hz, step_hz, *pixels, backend="cpu")
    return replace(stated, row_gains=np.exp(1j * phases))
