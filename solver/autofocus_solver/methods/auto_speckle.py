"""`auto` on dense ground: the speckle estimator's answer, where it can be believed."""

from itertools import count

import numpy as np

from autofocus_solver.estimation.placing import following_platforms, least_moved
from autofocus_solver.estimation.speckle.answer import fit_ground
from autofocus_solver.physics.row_state import INDEX
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.progress import Progress

_SURE_AGREEMENT = 0.95
_SURE_CONTRAST = 0.15  # nats a sample: three times what noise gives
_TYPICAL_TICKS = 60


def by_speckle(problem: Problem, may_be_points: bool, progress: Progress) -> tuple[Solution | None, bool]:
    """None where the ground does not fix a geometry. Also whether no search for points could do better."""
    ticks = count()

    def tick() -> bool:
        progress(1 - 0.5 ** (next(ticks) / _TYPICAL_TICKS), "sharpening the ground")
        return not problem.is_late

    if (fit := fit_ground(problem, tick)) is None:
        return None, False
    check, live = fit.cross_check(), fit.echoes.live
    is_crowded = fit.bright_cells >= len(live) or (
        check.is_telling and not (may_be_points or problem.errors.per_antenna)
    )
    is_sure = check.agreement >= _SURE_AGREEMENT or (fit.contrast >= _SURE_CONTRAST and is_crowded)
    if not fit.improves_on_stated():
        kept = Solution(problem.stated, None, route="kept", is_dense=True, cross_check=fit.cross_check(problem.stated))
        return kept if check.is_telling else None, is_sure
    errors = np.zeros((len(problem.measurements), problem.stated.state_size))
    errors[:, INDEX:], errors[live] = fit.errors[0, INDEX:-1], fit.errors[:, :-1]
    corrected = following_platforms(problem.stated, problem.errors, errors, live)
    corrected = least_moved(problem, corrected, np.zeros((0, 3)), np.isin(np.arange(len(errors)), live))[0]
    spreads = fit.deviations_m()
    return Solution(corrected, None, uncertainty_m=spreads, route="speckle", is_dense=True, cross_check=check), is_sure
