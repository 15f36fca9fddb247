"""Focused radar images from antennas whose positions are only roughly known.

The names in `__all__` are the library; every module is internal. They load on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from autofocus_solver.errors import JobError
    from autofocus_solver.limits import Limits
    from autofocus_solver.pipeline.calibration import Calibration
    from autofocus_solver.pipeline.job import Job
    from autofocus_solver.pipeline.linear import linear_operator
    from autofocus_solver.pipeline.loading import load_calibration, load_job, load_result, load_scan
    from autofocus_solver.pipeline.one_call import autofocus
    from autofocus_solver.pipeline.report import check
    from autofocus_solver.pipeline.result import Result
    from autofocus_solver.pipeline.solving import solve
    from autofocus_solver.simulation import Simulation, StationFrame, simulate, simulate_station, simulate_yard

_HOMES = {
    "Calibration": "pipeline.calibration",
    "Job": "pipeline.job",
    "JobError": "errors",
    "Limits": "limits",
    "Result": "pipeline.result",
    "Simulation": "simulation",
    "StationFrame": "simulation",
    "autofocus": "pipeline.one_call",
    "check": "pipeline.report",
    "linear_operator": "pipeline.linear",
    "load_calibration": "pipeline.loading",
    "load_job": "pipeline.loading",
    "load_result": "pipeline.loading",
    "load_scan": "pipeline.loading",
    "simulate": "simulation",
    "simulate_station": "simulation",
    "simulate_yard": "simulation",
    "solve": "pipeline.solving",
}
__all__ = [
    "Calibration",
    "Job",
    "JobError",
    "Limits",
    "Result",
    "Simulation",
    "StationFrame",
    "autofocus",
    "check",
    "linear_operator",
    "load_calibration",
    "load_job",
    "load_result",
    "load_scan",
    "simulate",
    "simulate_station",
    "simulate_yard",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
