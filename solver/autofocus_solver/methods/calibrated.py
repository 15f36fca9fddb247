"""A calibration as any method can use it: the geometry to start from, with bounds as narrow as it is sure."""

from dataclasses import replace

import numpy as np

from autofocus_solver.problem import Problem, Solution

_BOUND_IN_DEVIATIONS = 3.0

OUTDATED = "The antennas have moved since their calibration, so they were found again from their stated positions."


def may_be_outdated(problem: Problem, method: str) -> bool:
    """Whether a failure calls for a second solve, without the calibration. The nodes' estimator makes its own."""
    return problem.prior is not None and not problem.errors.nodes and method == "auto"


def from_calibration(problem: Problem) -> Problem:
    """The problem that is left once the calibration is applied."""
    if (prior := problem.prior) is None:
        return problem
    model, stated = problem.errors, problem.stated
    deviations = np.zeros(len(model.bounds_m))
    np.maximum.at(deviations, model.ends, prior.deviations_m[:, None])
    moves = _BOUND_IN_DEVIATIONS * np.hypot(deviations, prior.position_drift_m)
    delays = _BOUND_IN_DEVIATIONS * float(np.hypot(np.median(deviations), prior.clock_drift_m))
    narrowed = replace(
        model,
        bounds_m=np.minimum(model.bounds_m, moves),
        max_path_offset_m=min(model.max_path_offset_m, delays),
        max_common_offset_m=min(model.max_common_offset_m, delays),
        nodes=model.nodes and replace(model.nodes, max_clock_error_m=min(model.nodes.max_clock_error_m, delays)),
    )
    return replace(problem, stated=prior.applied_to(stated), errors=narrowed, prior=None)


def as_searched(problem: Problem, solution: Solution) -> Problem:
    """The problem whose freedom the solution had, which is what the verdict must make it pay for."""
    narrowed = from_calibration(problem)
    if solution.nodes is None or (solution.route != "nodes acquired" and not solution.nodes.has_moved.any()):
        return narrowed
    return replace(narrowed, errors=problem.errors)
