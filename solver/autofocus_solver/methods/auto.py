"""`auto`: see docs/method.md."""

import numpy as np

from autofocus_solver.estimation.placing import least_moved
from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.answer import (
    common_covariance,
    corrected_acquisition,
    listed_targets,
    uncertainties,
)
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.refinement import held_to_bounds
from autofocus_solver.estimation.points.routes import best_fit
from autofocus_solver.estimation.points.target_figures import target_figures
from autofocus_solver.estimation.points.trilateration import trilaterated
from autofocus_solver.methods.costs import SEARCH_S
from autofocus_solver.methods.other_speed import other_speed
from autofocus_solver.problem import Problem, Solution, Targets
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import Progress
from autofocus_solver.verdict.decoys import weigh_evidence

_WORTH_MOVING = 0.45
_KEPT = (
    "No correction that the job allows focuses this data better than chance, so the stated positions were kept. "
    "Check the region, the units and max_position_error_m."
)


def auto(problem: Problem, progress: Progress) -> Solution:
    progress(0.0, "compressing range")
    best = best_fit(
        observe(problem, problem.stated), not problem.pulse_known, Budget(SEARCH_S, progress, problem.deadline)
    )
    if refuted := other_speed(problem, best, progress):
        return refuted
    data, fit = best.converged[:2]
    if (
        not best.is_plain
        and (strength := weigh_evidence(data, fit, 0 * fit.errors, data.parameters.count).strength) < 1
    ):
        is_nearly_focused = data.model.bounds_m.max() < data.profiles.wavelength / 2
        if not (strength >= _WORTH_MOVING and (model_order.is_clean(fit) or not is_nearly_focused)):
            return Solution(problem.stated, None, best.converged.misfits, warnings=[_KEPT], route="kept")
    converged = trilaterated(held_to_bounds(best.converged))
    corrected = corrected_acquisition(problem, converged.data, converged.fit)
    targets, spreads = listed_targets(problem, converged), uncertainties(problem, converged)
    corrected, places = least_moved(problem, corrected, targets.positions_m, np.abs(corrected.row_gains) > 0)
    return Solution(
        corrected,
        None,
        converged.misfits,
        targets=Targets(places, targets.amplitudes),
        uncertainty_m=spreads,
        target_figures=target_figures(problem, converged, targets),
        route=best.route,
        common_covariance=common_covariance(converged) if problem.errors.has_unknown_medium else None,
    )
