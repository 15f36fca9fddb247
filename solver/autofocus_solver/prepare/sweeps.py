"""The motion of an FMCW radar within its sweeps, from the job's times."""

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.propagation import beams_at
from autofocus_solver.physics.row_state import ENDS
from autofocus_solver.physics.track import Sweep, channels, travels, velocities
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields

_STILL_RAD = 1e-3  # at the sweep's ends

OVERLAPPING = (
    "geometry.times_s puts an antenna's sweeps closer together than they are long, so the motion within a sweep was "
    "left out. Check that the times are in seconds."
)


def motion_in_sweeps(job: JobFields, stated: Acquisition, grid: Grid) -> tuple[Sweep | None, tuple[str, ...]]:
    """None where nothing moves. Also any warning."""
    slope, times = job.preprocess.sweep_slope_hz_per_s, job.geometry.times_s
    if slope is None or times is None or not np.ptp(times):
        return None, ()
    offsets = (stated.frequencies_hz - stated.frequencies_hz[[0, -1]].mean()) / slope
    antennas = np.stack([stated.transmitters, stated.receivers], 1)
    numbers = channels(antennas, times, stated.wavelength_m)
    is_one_array = not numbers.any() and (
        job.solver.rigid_arrays is not None or job.geometry.transmitter_nodes is not None
    )
    if is_one_array or not travels(antennas[numbers == 0], times[numbers == 0]):
        return None, ()
    if np.median(np.diff(np.sort(times[numbers == 0]))) < 0.9 * np.ptp(offsets):
        return None, (OVERLAPPING,)
    moving = velocities(antennas, times, numbers)
    if stated.wavenumbers[-1] * np.ptp(offsets) * np.abs(moving).max() < _STILL_RAD:
        return None, ()
    # What the antennas look at has the typical Doppler shift, and with that taken out little is left to model.
    looks = grid.centre_m - antennas
    if stated.beams is not None:
        looks = np.stack([beams_at(stated.beams, end) for end in ENDS], 1)
    rates = -np.sum(np.vecdot(moving, looks) / (np.linalg.norm(looks, axis=2) + 1e-300), 1)
    return Sweep(offsets, moving, rates), ()


def remove_doppler(measurements: Array, wavenumbers: Array, sweep: Sweep) -> None:
    """In place. Echoes from where the antennas look are then those of antennas that stand still."""
    phases = np.outer(sweep.removed_rates.astype(np.float32), (wavenumbers * sweep.offsets_s).astype(np.float32))
    turns = np.empty(phases.shape, np.complex64)
    np.cos(phases, out=turns.real)
    np.sin(phases, out=turns.imag)
    measurements *= turns
