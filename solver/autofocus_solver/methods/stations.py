"""`auto` for a station: the nodes' own estimator, and the general ones where its scene is not one of points."""

from autofocus_solver.estimation.nodes.answer import locate_nodes
from autofocus_solver.estimation.sampling import SEARCH_S
from autofocus_solver.methods.calibrated import from_calibration
from autofocus_solver.problem import Method, Problem, Solution
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import Progress


def nodes_first(general: Method, problem: Problem, progress: Progress) -> Solution:
    is_for_nodes = problem.errors.nodes and not (problem.errors.has_unknown_medium or problem.grid.terrain)
    found = locate_nodes(problem, Budget(SEARCH_S, progress, problem.deadline)) if is_for_nodes else None
    return found or general(from_calibration(problem), progress)
