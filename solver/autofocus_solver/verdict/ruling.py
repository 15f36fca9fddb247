"""The judge's ruling on one geometry: its checks, its verdict and its warnings."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from autofocus_solver.estimation.nodes.answer import node_coherences
from autofocus_solver.estimation.proposals import FIRST_ESTIMATORS
from autofocus_solver.estimation.scene.stage import Stage, workable_region
from autofocus_solver.problem import NodeEstimates, Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress
from autofocus_solver.schema.result import Check, Verdict
from autofocus_solver.verdict.checks import TESTS, checked
from autofocus_solver.verdict.diagnosis import NODES_DISAGREE, diagnose, why_not_focused
from autofocus_solver.verdict.judge import Judge
from autofocus_solver.verdict.rivals import lead_of_the_other_sign
from autofocus_solver.verdict.splits import Splits
from autofocus_solver.verdict.survey import Survey
from autofocus_solver.verdict.weighing import BEST_FOCUS, Weighing

_SETTLED = (0.97, 0.96, 0.95, 0.9, 0.85)  # expected focus that ends the search, after so many estimators
_MANY_CELLS = 10_000  # of range that echo, in all rows together
_SHARP = 0.9  # an expected focus, and a share of the peak
ALIKE = 0.97  # share of the peak past which two geometries count as one
_BLURRED, _SHOWN = 0.7, 0.7  # a focus, and the chance of less at which a geometry is shown to be wrong
_MARGIN, _SURE_SIGN = 0.03, 0.3


class Ruling(NamedTuple):
    verdict: Verdict
    checks: list[Check]
    focus: tuple[float, float, float] | None  # the estimate, and the ends of its interval
    warnings: list[str]
    noise_rms: float
    locked_rows: Array

    @property
    def evidence(self) -> float:
        """The weakest check over its threshold, so that a focused result has at least 1."""
        ratios = [
            each.value / each.threshold if TESTS[each.name].is_least else 2 - each.value / each.threshold
            for each in self.checks
        ]
        return max(min(ratios), 0.0)


@dataclass(frozen=True)
class Judged(Solution):
    """A solution that the judge chose, and so has ruled on already."""

    ruling: Ruling = field(kw_only=True)


def ruling_on(problem: Problem, solution: Solution, progress: Progress) -> Ruling:
    if solution.nodes is not None:
        return _on_locked_nodes(problem, solution, solution.nodes)
    judge, stated, corrected = Judge(problem), problem.stated, solution.corrected
    has_phases = corrected.row_gains.ndim > 1 or np.angle(corrected.row_gains * stated.row_gains.conj()).any()
    number = judge.hear(solution) if has_phases or not np.array_equal(corrected.states, stated.states) else 0
    is_searched = solution.route == "kept"  # by a station, which found nothing
    # A geometry that a method has only half mended can look right until a better one is heard.
    if (number or judge.weighing.focus[0] < _SHARP) and not is_searched:
        for weighing in judge.rounds(progress):
            is_doubted = judge.asked >= FIRST_ESTIMATORS and not is_believed(weighing, number)
            if is_doubted or has_heard_enough(judge, int(weighing.focus.argmax())):
                break
    rivals = {} if is_searched else against_rivals(judge, number, progress)
    return rule(judge, number, solution, rivals)


def _on_locked_nodes(problem: Problem, solution: Solution, nodes: NodeEstimates) -> Ruling:
    """Rigid nodes have too few unknowns to fake a scene, and their estimator has measured each one's focus. So no
    rival is sought, which a live station could not wait for."""
    stage = Stage(problem, solution.corrected, workable_region(problem))
    survey, focus = Survey(stage, Splits(stage.geometry.phase_centres)), median_share(nodes.coherence)
    checks = checked({"held_out_gain": survey.gain, "nodes_agree": focus})
    if not all(each.passed for each in checks):
        return Ruling("unproven", checks, None, [NODES_DISAGREE], survey.noise_rms, stage.live[:0])
    is_locked = nodes.is_locked[problem.errors.rigid_arrays[problem.errors.ends[stage.live]]].all(1)
    return Ruling("focused", checks, with_margins(focus), [], survey.noise_rms, stage.live[is_locked])


def median_share(coherences: Array) -> float:
    return float(np.median(coherences[coherences > 0])) if coherences.any() else 0.0


def with_margins(focus: float) -> tuple[float, float, float]:
    """The estimate and the ends of its interval, for a focus that the nodes' estimator has measured."""
    return min(focus, 1.0), focus - _MARGIN, min(focus + _MARGIN, 1.0)


def has_heard_enough(judge: Judge, number: int) -> bool:
    """A geometry need only be believed if its points leave nothing but noise, or if contrast has had its say on a
    large scan, where the later estimators take longest and find least."""
    cells = len(judge.stated.rows) * judge.statistics[number]["depth"]
    is_final = judge.solutions[number].is_plain or (
        cells > _MANY_CELLS and any(each.route == "speckle" for each in judge.solutions)
    )
    return is_settled(judge.weighing, number, judge.asked) or (is_final and is_believed(judge.weighing, number))


def is_settled(weighing: Weighing, number: int, asked: int) -> bool:
    """After so many estimators. A geometry that is half mended looks right until a better one is heard."""
    return bool(weighing.focus[number] >= _SETTLED[min(asked, len(_SETTLED) - 1)])


def is_believed(weighing: Weighing, number: int) -> bool:
    """By the checks that rest on the weights."""
    values = {"expected_focus": weighing.focus[number], "chance_ruined": weighing.chance_ruined[number]}
    return all(each.passed for each in checked(values))


def against_rivals(judge: Judge, number: int, progress: Progress) -> dict[str, float]:
    """The values of the checks that need another search. Positions that focus as they are stated vouch for the sign."""
    is_vouched_for = judge.kept[0, number] >= _SHARP <= judge.weighing.focus[number]
    lead = None if is_vouched_for else lead_of_the_other_sign(judge, progress)
    return {} if lead is None else {"other_sign": lead}


def refuting(rivals: dict[str, float]) -> list[str]:
    """The rivals that win. One that wins by its smaller bend alone only raises a doubt."""
    failed = [each for each in checked(rivals) if not each.passed]
    return [each.name for each in failed if each.name != "other_sign" or each.value > _SURE_SIGN]


def rule(
    judge: Judge, number: int, solution: Solution, rivals: dict[str, float], sent: Problem | None = None
) -> Ruling:
    """`sent` is the job, if the judge's own has another track."""
    problem, weighing, survey = judge.problem, judge.weighing, judge.surveys[number]
    focus, live = float(weighing.focus[number]), judge.stated.live
    values = {
        "expected_focus": focus,
        "chance_ruined": float(weighing.chance_ruined[number]),
        "held_out_gain": max(survey.gain, survey.points_gain * len(live)),
        "spare_cells": float(weighing.spare_cells[number]),
        "spare_rows": float(len(live) - problem.grid.dimensions),
    }
    if problem.errors.nodes:
        values["nodes_agree"] = median_share(node_coherences(problem, solution.corrected))
    checks = checked(values | rivals)
    failed = [each.name for each in checks if not each.passed]
    is_refuted = bool(refuting(rivals))
    is_blurred = weighing.chance_under(_BLURRED)[number] >= _SHOWN and "spare_rows" not in failed
    verdict: Verdict = "unfocused" if is_refuted or is_blurred else "unproven" if failed else "focused"
    margin = _MARGIN + 2 * float(weighing.scatter[number])
    estimate = BEST_FOCUS * float(np.average(weighing.kept[number], weights=softmax(weighing.logits)))  # if one is true
    interval = estimate, max(min(focus - margin, estimate), 0.0), min(max(focus + margin, estimate), 1.0)
    is_known = not failed or (not is_refuted and weighing.none < 0.5 and "spare_rows" not in failed)
    locked = live[survey.is_locked] if not failed else live[:0]
    warnings = list(why_not_focused(failed, verdict, weighing, number))
    warnings += diagnose(judge, number, solution, not failed, sent or problem)
    return Ruling(verdict, checks, interval if is_known else None, warnings, survey.noise_rms, locked)
