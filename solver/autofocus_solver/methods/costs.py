"""Estimates of a solve's memory and time, from the job's sizes alone. They are for refusing and planning."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from autofocus_solver.prepare.antennas import error_model
from autofocus_solver.prepare.gate import gate_cells
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.schema.job import JobFields

_PROCESS_BYTES = 300e6  # the interpreter, NumPy and compiled code
_LOOKUPS_PER_S = 5e8  # pixel-rows on one core
_PROFILE_SAMPLES_PER_CELL = 16
SEARCH_S = 6.0  # the point search's budget


@dataclass(frozen=True)
class Cost:
    memory_bytes: float
    work_s: float  # on one core


def iterations_cost(
    passes: int, moves_antennas: bool = False, kernel_bytes: int = 0
) -> Callable[[JobFields, Layout], Cost]:
    """For a method that costs about `passes` backprojections, and `kernel_bytes` for each pixel of each kernel."""
    return partial(_cost, passes=passes, moves_antennas=moves_antennas, kernel_bytes=kernel_bytes)


def auto_cost(job: JobFields, layout: Layout) -> Cost:
    plain, rows, shared = _cost(job, layout, 15, True, 0), len(job.measurements), _shared_unknowns(job, layout)
    memory, work = (400 * rows + 100 * shared) * shared, (12 * rows + 3 * shared) * shared**2
    return Cost(plain.memory_bytes + float(np.ceil(memory)), plain.work_s + work / _LOOKUPS_PER_S)


def _cost(job: JobFields, layout: Layout, passes: int, moves_antennas: bool, kernel_bytes: int) -> Cost:
    solver, grid = job.solver, layout.grid
    rows, frequencies = len(job.measurements), len(layout.stated.frequencies_hz)
    samples = rows * max(job.measurements.shape[1], len(layout.places))
    width = 2 * layout.kernel_reach + 1
    kernels = rows * float(width) ** grid.dimensions
    kernel_bytes = kernel_bytes or 8 * bool(solver.kernel_size)  # others are drawn on demand, and kept small

    delays = solver.max_path_offset_m + solver.max_common_offset_m
    depth = layout.range_depth_m + 2 * layout.largest_error_m * moves_antennas + delays
    profiles = rows * _PROFILE_SAMPLES_PER_CELL * depth / min(layout.range_resolution_m, layout.stated.wavelength_m * 8)
    gate = gate_cells(job, layout)

    memory = (
        _PROCESS_BYTES
        + 120 * samples
        + 250.0 * grid.size
        + 24 * profiles
        + kernel_bytes * kernels
        + 64 * frequencies * gate
    )
    one_pass = rows * float(grid.size) + 10 * (profiles + samples)
    work = passes * one_pass + 10 * frequencies * gate * min(gate, frequencies)
    if kernel_bytes > 8:
        work += 100 * kernels
    if job.preprocess.is_traces and (job.band.count or job.band.frequencies_hz is not None):
        work += job.measurements.shape[1] * len(layout.places) * (20 + rows / 4)
    return Cost(float(np.ceil(memory)), work / _LOOKUPS_PER_S)


def _shared_unknowns(job: JobFields, layout: Layout) -> float:
    """About how many unknowns tie rows together. `auto` holds them in dense matrices."""
    solver = job.solver
    if solver.errors != "per_antenna" and solver.rigid_arrays is None and not solver.track_correlation_m:
        return 0.0
    model = error_model(job, layout)
    is_shared, is_free = model.uses > 1, model.rigid_arrays < 0
    antennas, platforms = np.count_nonzero(is_shared), float(np.count_nonzero(is_free & is_shared))
    if model.track_correlation_m:
        lengths = np.ptp(layout.stated.transmitters, axis=0) / model.track_correlation_m
        platforms = min(float(is_free.sum()), float(np.prod(1 + 2 * lengths + 3 * np.minimum(lengths, 1))))
    return model.axes * (platforms + 2 * (model.rigid_arrays.max() + 1)) + antennas * bool(model.max_path_offset_m)
