"""The last stage of every route: the adjustment, with momentum (Polyak, 1964), on a scene that is only loosely held.

A scene that follows the gates closely takes up a smooth error, and hides it. A loose one soon forgets the geometry
that it was fitted under. Momentum then carries the smooth modes the many radians that they may have to go.
"""

from collections.abc import Callable

from autofocus_solver.estimation.agreement import kept_peaks
from autofocus_solver.estimation.scene.adjustment import Adjustment
from autofocus_solver.estimation.scene.reflectivity import LOOSE
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.runtime.arrays import Array

_TRUST = 0.3  # in the rows' curvature: a row also sees its own share of the scene, which tells it nothing
_LAPS, _STEPS, _SOLVES = 3, 10, 4
_MOMENTUM, _LONGEST_STEP = 0.92, 1.2  # the second in radians of the echoes' phase
_AT_REST, _PROBES = 0.99, 4  # the share of a point's peak that a lap leaves unchanged


def refined(stage: Stage, values: Array, tick: Callable[[], bool]) -> Array:
    """The unknowns' values, for a stage that is set around the stated geometry."""
    adjustment = Adjustment(stage, values, stage.rows, LOOSE, _TRUST)
    for first in range(0, _LAPS * _STEPS, _STEPS):
        for step in range(first, first + _STEPS):
            if not tick():
                return adjustment.values
            adjustment.step(_SOLVES, min(_MOMENTUM, step / (step + 1.5)), _LONGEST_STEP)
        before, after = (
            stage.geometry.with_errors(stage.unknowns.errors(each)) for each in (values, adjustment.values)
        )
        probes, values = adjustment.scene.bright_places(_PROBES), adjustment.values
        if (
            kept_peaks(after, before, probes, after.trace(probes).beam_gains, len(stage.canvas.axes))[0].mean()
            > _AT_REST
        ):
            break
    return values
