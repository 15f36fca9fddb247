"""The other sign convention, as a rival to every geometry."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.scene.gates import range_gates
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.progress import Progress
from autofocus_solver.verdict.checks import TESTS
from autofocus_solver.verdict.judge import Judge

_AS_LOUD = 0.7  # in the region: a rival that is quieter has its echoes elsewhere
_ESTIMATORS, _MOVE_WEIGHT = 2, 0.25


def lead_of_the_other_sign(judge: Judge, progress: Progress) -> float | None:
    """If the conjugate data also has its echoes in the region, as where range repeats, and focuses."""
    problem = judge.problem
    other = replace(problem, measurements=problem.measurements.conj())
    if problem.is_late or _loudness(other, judge) < _AS_LOUD * _loudness(problem, judge):
        return None
    rival = Judge(other)
    for weighing in rival.rounds(progress, _ESTIMATORS):
        if weighing.focus.max() >= TESTS["expected_focus"].threshold:
            (ours, our_move), (theirs, their_move) = map(_best_gain_and_move, (judge, rival))
            # From afar the two fit alike, but the wrong one must bend the track by twice the wavefront's curve.
            return float(np.log(theirs / ours) + _MOVE_WEIGHT * np.clip(np.log(our_move / their_move), -1, 1))
    return None


def _best_gain_and_move(judge: Judge) -> tuple[float, float]:
    best = judge.statistics[judge.weighing.logits.argmax()]
    return best["near"] + best["far"] + max(best["points"], 0) + 1, best["use_along"] + best["price"] + 0.1


def _loudness(problem: Problem, judge: Judge) -> float:
    rows = judge.stated.live[sample_rows(len(judge.stated.live), 48)]
    return (
        range_gates(
            problem.measurements[rows], problem.stated.rows(rows), problem.pulse_known, problem.grid.box_m, 0
        ).unit
        ** 2
    )
