"""`auto`: a global search for a start, then a descent and a joint refinement. See docs/method.md."""

from autofocus_solver.estimation.auto.answer import corrected_acquisition, listed_targets, uncertainties
from autofocus_solver.estimation.auto.locking import held_to_bounds
from autofocus_solver.estimation.auto.strategy import Attempt, best_fit
from autofocus_solver.estimation.auto.trilateration import trilaterated
from autofocus_solver.estimation.fitting import census
from autofocus_solver.estimation.fitting.survey import make_survey
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.progress import Progress

_WORTH_MOVING = 0.45  # of the evidence that the verdict asks for

_KEPT = (
    "No correction that the job allows focuses this data better than chance, so the stated positions were kept. "
    "Check the region, the units and max_position_error_m."
)


def auto(problem: Problem, progress: Progress) -> Solution:
    progress(0.0, "compressing range")
    best = best_fit(make_survey(problem, problem.stated), not problem.pulse_known, progress)
    if not _is_worth_moving(best):
        return Solution(problem.stated, None, best.locked.misfits, warnings=[_KEPT])
    locked = trilaterated(held_to_bounds(best.locked))
    corrected = corrected_acquisition(problem, locked.survey, locked.fit)
    targets, spreads = listed_targets(problem, locked), uncertainties(problem, locked)
    return Solution(corrected, None, locked.misfits, targets=targets, uncertainty_m=spreads)


def _is_worth_moving(best: Attempt) -> bool:
    """An unproven fit is still the best guess in noise. In clutter it may spoil what the stated positions show."""
    if best.is_plain or best.evidence.strength >= 1:
        return True
    survey, fit = best.locked.survey, best.locked.fit
    is_nearly_focused = survey.model.bounds_m.max() < survey.profiles.wavelength / 2
    return best.evidence.strength >= _WORTH_MOVING and (census.is_clean(fit) or not is_nearly_focused)
