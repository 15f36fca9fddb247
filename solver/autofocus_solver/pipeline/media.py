"""The medium and the terrain as a result reports them."""

from typing import Any

import numpy as np

from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.row_state import boundaries, indices
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array


def medium_fields(problem: Problem, solution: Solution) -> dict[str, Any]:
    corrected, size = solution.corrected, solution.corrected.state_size
    speeds, is_layered = corrected.speeds, bool(len(corrected.interfaces_m))
    fields: dict[str, Any] = {"wave_speed": float(speeds[0]), "surface_m": surface_of(problem.grid)}
    if is_layered:
        axes = 3 if corrected.normal[2] else problem.errors.axes
        fields |= {
            "normal": corrected.normal[:axes],
            "interfaces_m": corrected.interfaces_m,
            "layer_speeds": speeds[1:],
        }
    if solution.common_covariance is not None:
        deviations = np.sqrt(np.diag(solution.common_covariance))
        of_speeds = speeds * deviations[indices(size)] / corrected.indices
        fields["wave_speed_sd"] = float(of_speeds[0])
        if is_layered:
            fields |= {"layer_speeds_sd": of_speeds[1:], "interfaces_sd_m": deviations[boundaries(size)]}
    return fields


def surface_of(grid: Grid) -> Array | None:
    return None if grid.terrain is None else grid.points()[:, 2].reshape(grid.shape[1:])
