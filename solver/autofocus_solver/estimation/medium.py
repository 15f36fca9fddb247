"""What an estimate of the medium leaves open, in words."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.estimation.unknowns import BOUND_IN_SIGMAS, common_bounds, common_limits
from autofocus_solver.physics.row_state import DELAY, INDEX, boundaries, indices
from autofocus_solver.problem import Problem, Solution

_UNLEARNED = 0.5  # of the prior's deviation
_TIED, _WORTH_SAYING = 0.9, 0.15  # a correlation, and the share of the prior's deviation over which it matters


def names(size: int) -> dict[int, str]:
    """The job's field for each part of a state that all rows may share."""
    fields = {DELAY: "the common delay", INDEX: "wave_speed"}
    fields |= {part: f"layer_speeds[{layer}]" for layer, part in enumerate(indices(size)[1:])}
    return fields | {part: f"interfaces_m[{layer}]" for layer, part in enumerate(boundaries(size))}


def medium_doubts(problem: Problem, solution: Solution) -> Iterator[str]:
    if (covariance := solution.common_covariance) is None:
        return
    bounds, (least, most) = common_bounds(problem.errors, problem.stated), common_limits(problem.errors, problem.stated)
    name, deviations = names(len(bounds)), np.sqrt(np.diag(covariance))
    unknown = np.flatnonzero(bounds).tolist()
    left_open = {part: deviations[part] * BOUND_IN_SIGMAS[1] / bounds[part] for part in unknown}
    loose = [part for part in unknown if left_open[part] > _WORTH_SAYING]
    tied = [a for a in loose if sum(abs(covariance[a, b]) > _TIED * deviations[a] * deviations[b] for b in loose) > 1]
    if tied:
        yield (
            f"The data cannot separate {' and '.join(name[part] for part in tied)}: a change of one is made good by "
            "another, and may move the targets in depth. See their standard deviations, and measure one of them."
        )
    if unlearned := [name[part] for part in loose if left_open[part] > _UNLEARNED and part not in (*tied, DELAY)]:
        yield (
            f"The data says little of {' and '.join(unlearned)}, so the result, and with it the targets' depth, rests "
            "largely on what the job states. See the standard deviations."
        )
    errors = solution.corrected.states[0] - problem.stated.states[0]
    is_past = np.maximum(least - errors, errors - most) > 2 * deviations
    if past := [name[part] for part in unknown if is_past[part] and part != DELAY]:
        yield f"The estimate of {' and '.join(past)} lies outside the job's bound. Check the stated value."
