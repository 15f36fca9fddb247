"""Simulated scenes with their truth. What the package exports is public; the rest serves tests and benchmarks."""

from autofocus_solver.simulation.antennas import (
    acquisition,
    arc,
    linear_arrays,
    position_errors,
    smooth_errors,
)
from autofocus_solver.simulation.layouts import LAYOUTS, outline, points, targets_at
from autofocus_solver.simulation.paper_setup import Simulation, paper_scene, simulate
from autofocus_solver.simulation.scene import Scene, centred_grid, displaced, echoes, observe
from autofocus_solver.simulation.score import focus, focus_by_target, rigid_fit
from autofocus_solver.simulation.station import StationFrame, simulate_station
from autofocus_solver.simulation.station_yard import simulate_yard

__all__ = [
    "LAYOUTS",
    "Scene",
    "Simulation",
    "StationFrame",
    "acquisition",
    "arc",
    "centred_grid",
    "displaced",
    "echoes",
    "focus",
    "focus_by_target",
    "linear_arrays",
    "observe",
    "outline",
    "paper_scene",
    "points",
    "position_errors",
    "rigid_fit",
    "simulate",
    "simulate_station",
    "simulate_yard",
    "smooth_errors",
    "targets_at",
]
