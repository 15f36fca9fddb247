"""`auto`: the estimators propose, and the judge chooses. See docs/method.md."""

from dataclasses import replace

from autofocus_solver.estimation.common_delay import common_delay
from autofocus_solver.estimation.other_speed import other_speed
from autofocus_solver.estimation.placing import within_bounds
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.estimation.proposals import FIRST_ESTIMATORS
from autofocus_solver.estimation.regular_tracks import regular_tracks
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.progress import Progress, within
from autofocus_solver.verdict.deviations import with_deviations
from autofocus_solver.verdict.judge import Judge
from autofocus_solver.verdict.ruling import ALIKE, Judged, against_rivals, has_heard_enough, refuting, rule
from autofocus_solver.verdict.weighing import BEST_FOCUS

_SEARCHING = 0.9  # of the progress bar
_WORTHY_RISE, _LEAST_RISE = 1.05, 1.0  # of what another track predicts, as a factor and in nats a row
_SURE_DELAY = 3.5  # deviations
_KEPT = "No correction was shown to beat the stated positions, so they were kept."


def auto(problem: Problem, progress: Progress) -> Solution:
    progress(0.0, "compressing range")
    first = Judge(problem)
    judge = regular = _of_the_likeliest_track(problem, first)
    number, checking = _searched(judge, within(progress, 0, _SEARCHING)), within(progress, _SEARCHING, _SEARCHING)
    if number and (delayed := _with_a_common_delay(judge, number, first.stated, checking)):
        judge, number = delayed
    points, warnings = judge.proposals.points, []
    # Points of the wrong sign need loose phases.
    is_steady = points and points.converged.fit.spreads.phase_noise < THRESHOLDS.steady_phase
    rivals = {} if is_steady and judge.solutions[number].is_plain else against_rivals(judge, number, checking)
    if points and (speed := other_speed(judge.problem, points, checking)):
        rivals["other_speed"], warnings = speed[0], [speed[1]]
    if refuted := refuting(rivals):
        judge, number = first if regular is not first else judge, 0
    solution, is_restated = judge.solutions[number], regular is not first and not refuted
    if not number:
        listing = next((each for each in judge.solutions if each.targets), replace(solution, is_dense=True))
        route = "other speed" if "other_speed" in refuted else "regular track" if is_restated else "kept"
        solution = replace(solution, history=listing.history, is_dense=listing.is_dense, route=route)
    if is_restated:
        solution = replace(solution, corrected=within_bounds(problem, solution.corrected))
    ruling = rule(judge, number, solution, rivals, problem)
    is_moved = bool(number or is_restated)
    if len(judge.solutions) > 1 and judge.stated.unknowns.count and (is_moved or ruling.verdict == "focused"):
        weighing, start = judge.weighing, first if is_restated else judge
        fitted = judge.surveys[number if is_moved else 1 + int(weighing.logits[1:].argmax())].stage.geometry
        lost = 0.0 if solution.is_plain else max(BEST_FOCUS - weighing.focus[number], 1 - ALIKE)
        solution = with_deviations(judge.problem, start.stated, judge.surveys[number], fitted, solution, lost)
    warnings += [_KEPT] * (not is_moved and not refuted and ruling.verdict != "focused")
    return Judged(**vars(replace(solution, warnings=warnings)), ruling=ruling)


def _of_the_likeliest_track(problem: Problem, stated: Judge) -> Judge:
    """No regular track was fitted to the data, so how well its rows predict each other is a fair test."""
    best, least = None, _WORTHY_RISE * stated.promise(0) + _LEAST_RISE
    for track in regular_tracks(problem):
        if not problem.is_late and (foresight := stated.survey_of(track).foresight) > least:
            best, least = replace(problem, stated=track), _WORTHY_RISE * foresight
    return Judge(best) if best else stated


def _searched(judge: Judge, progress: Progress, most: int | None = None) -> int:
    number = 0
    for _ in judge.rounds(progress, most):
        if has_heard_enough(judge, number := _chosen(judge)):
            break
    return number


def _chosen(judge: Judge) -> int:
    """The judge's best. Of geometries that are as good as that one, a fit of points says most, since it lists its
    targets with their deviations, and after it the stated one, since it changes nothing."""
    best = judge.weighing.best()
    alike = [number for number, kept in enumerate(judge.kept[:, best]) if kept >= ALIKE]
    listing = [number for number in alike if not judge.solutions[number].is_dense and number]
    return listing[-1] if listing else 0 if 0 in alike else best


def _with_a_common_delay(judge: Judge, number: int, sent: Stage, progress: Progress) -> tuple[Judge, int] | None:
    """The search again, if the corrections to what was `sent` have more of a delay in common than chance allows."""
    problem, model, focus = judge.problem, judge.problem.errors, judge.weighing.focus[number]
    if model.max_common_offset_m or model.has_unknown_medium or problem.is_late:
        return None
    delay, deviation = common_delay(sent, judge.surveys[number].stage.geometry)
    if not max(_SURE_DELAY * deviation, problem.stated.wavelength_m / 8) < abs(delay) < 2 * judge.stated.size_m:
        return None
    stated = replace(problem.stated, reference_path_m=problem.stated.reference_path_m - delay)
    delayed = replace(problem, stated=stated, errors=replace(model, max_common_offset_m=abs(delay) / 2))
    chosen = _searched(again := Judge(delayed), progress, FIRST_ESTIMATORS)
    return (again, chosen) if chosen and again.weighing.focus[chosen] > focus - 0.05 else None
