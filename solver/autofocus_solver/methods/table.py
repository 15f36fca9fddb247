"""The methods: where each lives, the options that it honours, what it costs, and the jobs that compile its code."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from autofocus_solver.errors import Fault
from autofocus_solver.methods.calibrated import from_calibration
from autofocus_solver.methods.costs import Cost, auto_cost, iterations_cost
from autofocus_solver.methods.warm_up import auto_jobs, plane_jobs
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.problem import Method
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.sections import dotted

VOLUME = "z_m"  # as a range; every method takes a plane's height
BOUND_PER_ROW = "max_position_error_m"  # as a list; every method takes a single bound
NODES, VELOCITY, REFERENCE = "transmitter_nodes", "max_velocity_error_m_s", "reference_image"

# These describe the position errors. A method that moves nothing keeps within any such description.
POSITION_PRIORS = frozenset(
    {"errors", BOUND_PER_ROW, "max_receiver_error_m", "rigid_arrays", "receiver_rigid_arrays", "track_correlation_m"}
    | {NODES, "max_clock_error_s", "max_turn_error_deg", "unknown_node_phases", "phase_drift_rad", VELOCITY}
)
DELAYS = frozenset({"max_path_offset_m", "max_common_offset_m"})
LAYERS, TERRAIN = "interfaces_m", "terrain_m"
UNKNOWN_MEDIUM = frozenset({"max_speed_error", "max_interface_error_m"})
SPARSE_IMAGE = frozenset({"gamma", "sigma"})


@dataclass(frozen=True)
class MethodEntry:
    module: str  # holds a function of the method's name; imported on first use, so that validation loads no numba
    options: frozenset[str]
    cost: Callable[[JobFields, Layout], Cost]
    warm_up: Callable[[], Iterator[dict[str, Any]]] = plane_jobs  # the leaves of jobs that reach all its kernels


METHODS = {
    "auto": MethodEntry(
        "auto",
        POSITION_PRIORS | DELAYS | SPARSE_IMAGE | UNKNOWN_MEDIUM | {VOLUME, LAYERS, TERRAIN, REFERENCE, "kernel_size"},
        auto_cost,
        auto_jobs,
    ),
    "bcd": MethodEntry(
        "paper",
        SPARSE_IMAGE | {VOLUME, "mu", "kernel_size", "widen_band"},
        iterations_cost(2300, True, kernel_bytes=64),
    ),
    "backprojection": MethodEntry("paper", POSITION_PRIORS | {VOLUME, LAYERS, TERRAIN, REFERENCE}, iterations_cost(3)),
    "fused_lasso": MethodEntry(
        "paper", POSITION_PRIORS | SPARSE_IMAGE | {VOLUME, LAYERS, TERRAIN}, iterations_cost(30)
    ),
    "measurement_domain": MethodEntry(
        "baselines", SPARSE_IMAGE | DELAYS | {VOLUME, BOUND_PER_ROW}, iterations_cost(400)
    ),
    "coherence": MethodEntry("baselines", SPARSE_IMAGE | {VOLUME, BOUND_PER_ROW}, iterations_cost(150, True)),
    "pga": MethodEntry("baselines", frozenset({VOLUME}), iterations_cost(30)),
    "sharpness": MethodEntry("baselines", frozenset({VOLUME}), iterations_cost(200)),
}


def load_method(name: str) -> Method:
    """It starts from the problem's calibration, if that has one."""
    method = getattr(import_module(f"{__package__}.{METHODS[name].module}"), name)
    if name == "auto":
        method = partial(import_module(f"{__package__}.platforms").platform_first, method)
        return partial(import_module(f"{__package__}.stations").nodes_first, method)
    return lambda problem, progress: method(from_calibration(problem), progress)


def unhonoured_options(job: JobFields) -> Iterator[Fault]:
    """A job that asks a method for anything that its entry does not list is refused."""
    solver = job.solver
    asked = solver.given().keys() - {"method", "time_budget_s", "position_drift_m", "clock_drift_s"}
    if not isinstance(solver.max_position_error_m, np.ndarray):
        asked -= {BOUND_PER_ROW}
    if not solver.widen_band:  # which no other method does anyway
        asked -= {"widen_band"}
    if job.image.is_volume:
        asked |= {VOLUME}
    if job.geometry.transmitter_nodes is not None:
        asked |= {NODES}
    asked |= (job.medium.given() | job.image.given()).keys() & {LAYERS, TERRAIN, REFERENCE}
    if isinstance(job.image.pixel_m, tuple) and len(set(job.image.pixel_m)) > 1 and solver.method == "bcd":
        yield Fault("image.pixel_m", "method bcd shifts by whole square pixels, so it needs one pitch for all axes")
    forms = {
        LAYERS: "a layered medium",
        TERRAIN: "a terrain",
        VOLUME: "a volume",
        NODES: "nodes",
        REFERENCE: "a reference",
        BOUND_PER_ROW: "a bound for each row",
        "errors": solver.errors,
    }
    for name in sorted(asked - METHODS[solver.method].options):
        able = ", ".join(method for method, entry in METHODS.items() if name in entry.options)
        yield Fault(dotted(name), f"method {solver.method} cannot honour {forms.get(name, name)}; these can: {able}")
