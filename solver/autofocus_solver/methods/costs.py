"""Estimates of a solve's memory and time, from the job's sizes alone. They are for refusing and planning."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from autofocus_solver.estimation.sampling import CROWD_S, FEWEST_DENSE_ROWS, SEARCH_S
from autofocus_solver.physics.grid import DIRECT_ERROR_DB
from autofocus_solver.prepare.antennas import error_model, node_ids
from autofocus_solver.prepare.gate import gate_cells
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.schema.job import JobFields

_PROCESS_BYTES = 400e6  # the interpreter, NumPy, compiled code, and the fits of a small job
_LOOKUPS_PER_S = 5e8  # pixel-rows on one core
_PROFILE_SAMPLES_PER_CELL = 16
_SPECKLE_PASSES = 100
_VERDICT_S, _FINISHING_PASSES = 3.0, 8  # for what follows a method: at most, and as backprojections
_SLOWEST = 2.5  # times the modelled time: hard data on a busy core


@dataclass(frozen=True)
class Cost:
    memory_bytes: float
    work_s: float  # on one core, for data so hard that every iteration is used
    usual_s: float  # for data that focuses readily


def iterations_cost(
    passes: int, moves_antennas: bool = False, kernel_bytes: int = 0
) -> Callable[[JobFields, Layout], Cost]:
    """For a method that costs about `passes` backprojections, and `kernel_bytes` for each pixel of each kernel."""
    return partial(_cost, passes=passes, moves_antennas=moves_antennas, kernel_bytes=kernel_bytes)


def auto_cost(job: JobFields, layout: Layout) -> Cost:
    rows, shared = len(job.measurements), _shared_unknowns(job, layout)
    memory, work = (400 * rows + 100 * shared) * shared, (12 * rows + 3 * shared) * shared**2
    if (nodes := node_ids(job)) is not None:  # each echo's slopes by the nodes' unknowns and two dozen targets' places
        memory += 64 * rows * 24 * (8 * len(nodes) + 72)
    if rows >= FEWEST_DENSE_ROWS and nodes is None:
        work += _speckle_work(layout)
        memory += 8e3 * rows
    plain = _cost(job, layout, 15, True, 0, work, SEARCH_S if rows >= FEWEST_DENSE_ROWS else CROWD_S / 2)
    return replace(plain, memory_bytes=plain.memory_bytes + float(np.ceil(memory)))


def _cost(
    job: JobFields,
    layout: Layout,
    passes: int,
    moves_antennas: bool,
    kernel_bytes: int,
    other_work: float = 0.0,
    search_s: float = 0.0,
) -> Cost:
    solver, grid = job.solver, layout.grid
    rows, frequencies = len(job.measurements), len(layout.stated.frequencies_hz)
    samples = rows * max(job.measurements.shape[1], len(layout.places))
    kernels = rows * float(2 * layout.kernel_reach + 1) ** grid.dimensions
    drawn_bytes = 8 * bool(solver.kernel_size)  # other kernels are drawn on demand, and kept small

    # A path that may be wrong is searched, which costs far more than one that is only held.
    doubt = 2 * layout.largest_error_m * moves_antennas + solver.max_path_offset_m + solver.max_common_offset_m
    doubt += 2 * solver.max_clock_error_s * job.geometry.speed * moves_antennas
    cell_m = min(layout.range_resolution_m, layout.stated.wavelength_m * 8)
    profiles = rows * _PROFILE_SAMPLES_PER_CELL * (layout.range_depth_m + 10 * doubt) / cell_m
    gate = gate_cells(job, layout)

    memory = (
        _PROCESS_BYTES
        + 120 * samples
        + (150.0 if passes < 30 else 250.0) * grid.size
        + 8 * profiles
        + (kernel_bytes or drawn_bytes) * kernels
        + 64 * frequencies * gate
    )
    one_pass = _imaging_work(layout) + 10 * (profiles + samples)
    once = other_work + 10 * frequencies * gate * min(gate, frequencies)
    if job.preprocess.is_traces and (job.band.count or job.band.frequencies_hz is not None):
        once += job.measurements.shape[1] * len(layout.places) * (20 + rows / 4)
    usual_s = (once + passes * one_pass + 100 * kernels * bool(kernel_bytes)) / _LOOKUPS_PER_S
    is_swept = layout.stated.beams is not None and rows >= FEWEST_DENSE_ROWS  # the verdict's looks then grow long
    most_s = _SLOWEST * (usual_s + search_s + is_swept * _speckle_work(layout) / _LOOKUPS_PER_S)
    if solver.time_budget_s:
        overrun_s = _SLOWEST * (once + max(_FINISHING_PASSES, passes / 20) * one_pass) / _LOOKUPS_PER_S
        most_s = min(most_s, solver.time_budget_s + overrun_s)
    return Cost(float(np.ceil(memory)), most_s + _VERDICT_S, min(usual_s, most_s))


def _speckle_work(layout: Layout) -> float:
    """The look-ups of a fit to the ground, which is scored on about as many cells across as there are rows."""
    rows, cells = len(layout.stated.transmitters), min(4 + 2 * layout.range_depth_m / layout.range_resolution_m, 200.0)
    return _SPECKLE_PASSES * min(rows**2 * cells, 2e8)


def _imaging_work(layout: Layout) -> float:
    """The look-ups of one backprojection. One that is seen from afar, in few directions, is factorised."""
    grid, stated, rows = layout.grid, layout.stated, len(layout.stated.transmitters)
    direct, ends = rows * float(grid.size), np.vstack([stated.transmitters, stated.receivers])
    ground_range_m = np.linalg.norm((ends - grid.centre_m)[:, :2], axis=1).min()
    is_plain = grid.terrain is None and len(stated.medium) == 1 and grid.max_error_db > DIRECT_ERROR_DB
    if not is_plain or grid.is_volume or layout.diagonal_m + layout.aperture_m > ground_range_m / 2:
        return direct
    cells = float(np.prod((grid.high_m - grid.low_m)[:2] / layout.resolution_m + 1))
    return min(direct, 300 * max(grid.size, 3 * cells) * max(1, rows / 4096))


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
