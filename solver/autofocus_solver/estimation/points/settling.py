"""The last word on an unknown medium, which rests on the fine shape of each target's curve across the rows."""

import numpy as np

from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.bundle_adjustment import Linearised, adjust
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.refinement import Converged
from autofocus_solver.estimation.points.thresholds import THRESHOLDS

_STEPS, _STRIDE, _ARRIVED = 20, 0.3, 0.003  # the last two in deviations of the priors


def with_settled_medium(converged: Converged) -> Converged:
    """Adjusted to the end, and with one point for each object if those keep steady phases.

    An echo that fades with the angle can also be written as a few unresolved points. Those bend its curve, and so
    would bias a speed by several of its standard deviations.
    """
    if not converged.data.model.has_unknown_medium:
        return converged
    fit, equations = _down_the_valley(converged.fit)
    is_satellite = model_order.satellites(fit.profiles, fit.targets, THRESHOLDS.one_object) | model_order.side_echoes(
        fit
    )
    if is_satellite.any():
        loose = fit.spreads._replace(fading=0.3, phase_noise=0.1)
        compact = model_order.with_best_amplitudes(fit.keeping(np.flatnonzero(~is_satellite)).reweighted(spreads=loose))
        compact, its_equations = _down_the_valley(adjust(compact, 4)[0])
        if compact.spreads.phase_noise < THRESHOLDS.steady_phase:
            fit, equations = compact, its_equations
    return converged._replace(fit=fit, equations=equations)


def _down_the_valley(fit: Fit) -> tuple[Fit, Linearised]:
    """A speed trades against depths and thicknesses along a flat, curved valley. Every useful step climbs its wall, so
    a descent that must fall at each step stalls. Here short steps are taken unchecked, and only the end is judged."""
    trial = fit
    for _ in range(_STEPS):
        equations = Linearised(trial)
        length = np.abs(equations.covariance[equations.shared_index] @ equations.gradient).max()
        if not length > _ARRIVED:
            break
        trial = equations.stepped(0.0, min(1.0, _STRIDE / length))
    trial, equations = adjust(trial, 3, learn=False)
    return (trial, equations) if trial.cost(fit) < fit.cost() else (fit, Linearised(fit))
