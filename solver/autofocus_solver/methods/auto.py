"""`auto`: see docs/method.md."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.placing import least_moved
from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.answer import (
    common_covariance,
    corrected_acquisition,
    listed_targets,
    uncertainties,
)
from autofocus_solver.estimation.points.mirrors import rests_on_one_fading_echo
from autofocus_solver.estimation.points.neighbours import (
    has_distinct_echoes,
    is_crowded,
    is_swept_ground,
    leaves_ground,
)
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.refinement import held_to_bounds
from autofocus_solver.estimation.points.routes import Candidate, best_fit
from autofocus_solver.estimation.points.settling import with_settled_medium
from autofocus_solver.estimation.points.target_figures import target_figures
from autofocus_solver.estimation.points.trilateration import trilaterated
from autofocus_solver.estimation.sampling import FEWEST_DENSE_ROWS
from autofocus_solver.methods.costs import CROWD_S, SEARCH_S
from autofocus_solver.methods.other_speed import other_speed
from autofocus_solver.problem import Problem, Solution, Targets
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import Progress, within
from autofocus_solver.verdict.decoys import weigh_evidence

_WORTH_MOVING = 0.45
_MIRROR_TARGETS = 2.0  # a lens gathers a mirror's echoes into about one point
_QUICK_S = 1e-3  # a search always makes its first round
_SHAPE = (
    "The echoes could be sharpened only by bending the track like a lens, and a smooth surface or a layer would give "
    "the same echoes. So the stated positions were kept. Point reflectors in the scene would tell the two apart."
)
_KEPT = (
    "No correction that the job allows focuses this data better than chance, so the stated positions were kept. "
    "Check the region, the units and max_position_error_m."
)


def auto(problem: Problem, progress: Progress) -> Solution:
    """Where rows show distinct echoes, one quick search for points comes first.

    Then the ground is tried, and where that leaves a doubt, the full search.
    """
    progress(0.0, "compressing range")
    data = observe(problem, problem.stated)

    def search(seconds: float, start: float, stop: float, refuted: Candidate | None = None) -> Candidate:
        budget = Budget(seconds, within(progress, start, stop), problem.deadline)
        return best_fit(data, not problem.pulse_known, budget, refuted)

    if len(data.live) < FEWEST_DENSE_ROWS:
        return _by_points(problem, search(CROWD_S if is_crowded(data) else SEARCH_S, 0, 1), progress)
    quick = search(_QUICK_S, 0, 0.1) if has_distinct_echoes(data) else None
    refuted = None
    if (
        quick
        and (quick.is_plain or quick.is_overdetermined)
        and not quick.may_hide_a_medium
        and not quick.could_be_shape
        and (problem.stated.beams is None or not is_swept_ground(*quick.converged[:2]))
    ):
        if (solution := _by_points(problem, quick, progress)).route != "kept":
            return solution
        refuted = quick
    from autofocus_solver.methods.auto_speckle import by_speckle  # SciPy takes longer to load than points to solve

    ground, is_sure = by_speckle(problem, quick is not None, within(progress, 0.1, 0.7))
    # Distinct echoes and halves that disagree speak for points under a beam that the job does not state.
    is_doubted = quick is not None and ground is not None and not (ground.cross_check and ground.cross_check.is_telling)
    if ground and is_sure and not is_doubted:  # but the ground, too, can be bent to suit a wrong speed
        return (quick and other_speed(problem, quick, progress)) or ground
    if quick is None or is_doubted or not (ground or problem.is_late or _is_a_mirror(quick)):
        quick = search(SEARCH_S / 3 if ground and not is_doubted else SEARCH_S, 0.7, 1, refuted)
    if ground and not _is_proven(problem, quick):
        return other_speed(problem, quick, progress) or ground
    return replace(_by_points(problem, quick, progress), has_tried_ground=ground is None)


def _is_proven(problem: Problem, found: Candidate) -> bool:
    data, fit = found.converged[:2]
    if found.could_be_shape or (
        fit.local.size and (rests_on_one_fading_echo(data, fit) or model_order.is_partial(fit))
    ):
        return False
    return weigh_evidence(data, fit, 0 * fit.errors, data.parameters.count).strength >= 1


def _is_a_mirror(found: Candidate) -> bool:
    """Whether it could be the scene's own shape, which no longer search can mend, and not a poor fit to many points."""
    return found.could_be_shape and found.converged.fit.strong_count <= _MIRROR_TARGETS


def _by_points(problem: Problem, best: Candidate, progress: Progress) -> Solution:
    if refuted := other_speed(problem, best, progress):
        return refuted
    data, fit = best.converged[:2]
    is_dense = leaves_ground(data, fit)
    if best.could_be_shape:
        return Solution(problem.stated, None, best.converged.misfits, warnings=[_SHAPE], route="kept", is_dense=True)
    if (
        not best.is_plain
        and (strength := weigh_evidence(data, fit, 0 * fit.errors, data.parameters.count).strength) < 1
    ):
        is_nearly_focused = data.model.bounds_m.max() < data.profiles.wavelength / 2
        if not (strength >= _WORTH_MOVING and (model_order.is_clean(fit) or not is_nearly_focused)):
            return Solution(
                problem.stated, None, best.converged.misfits, warnings=[_KEPT], route="kept", is_dense=is_dense
            )
    converged = trilaterated(held_to_bounds(with_settled_medium(best.converged)))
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
        is_dense=is_dense,
        common_covariance=common_covariance(converged) if problem.errors.has_unknown_medium else None,
    )
