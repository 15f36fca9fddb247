"""A delay that the job does not declare. A cable, or the radius of round targets, moves every antenna along its line
of sight by the same amount, and one delay is cheaper to believe than many equal errors."""

import numpy as np

from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.physics.acquisition import Acquisition

_FEWEST_MEMBERS, _STEEPEST = 12, 100.0


def common_delay(stated: Stage, fitted: Acquisition) -> tuple[float, float]:
    """The path that the live rows' corrections have in common, and the deviation that chance would give it."""
    unknowns, centre = stated.unknowns, stated.region.centre_m[None]
    if (modes := unknowns.track_modes) is None or modes.members < _FEWEST_MEMBERS:
        return 0.0, np.inf
    paths, family = stated.geometry.trace(centre), unknowns.families[0]
    columns = np.column_stack([np.ones(len(paths.lengths)), paths.by_point[:, 0, : stated.region.dimensions]])
    changes = (fitted.paths(centre) - paths.lengths)[:, 0]
    solver = np.linalg.pinv(columns, 1e-7)
    left = family.means(np.repeat(changes - columns @ (solver @ changes), 2).reshape(-1, 2, 1))
    squares = modes.coefficients(left)[:, 0] ** 2
    # The delay lies in the smoothest modes. Their variance is carried on from the next ones, in case the errors drift.
    smooth, rough = squares[3:8].mean(), squares[8:24].mean() + 1e-300
    variance = max(smooth, rough) * np.clip(smooth / rough, 1, _STEEPEST)
    scatter = np.sum(solver[0] ** 2) * len(changes) / modes.members * (4 if len(changes) > modes.members else 1)
    return float(solver[0] @ changes), float(np.sqrt(variance * scatter))
