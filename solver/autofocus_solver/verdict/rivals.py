"""The other sign convention, as a rival to every geometry.

From afar, the conjugate of a scan is the scan of the same scene turned by half a turn, along a track that is bent by
twice the wavefront's curve. The two then predict the rows alike, and only the size of that bend tells them apart.
"""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.common_delay import common_delay
from autofocus_solver.estimation.proposals import FIRST_ESTIMATORS
from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.scene.gates import range_gates
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress
from autofocus_solver.verdict.checks import TESTS
from autofocus_solver.verdict.judge import Judge

_AS_LOUD = 0.7  # in the region: a rival that is quieter has its echoes elsewhere
_SURE = 0.9  # an expected focus past which the rival can only be that geometry's mirror image
_FREEDOM = 5  # of a bend's Student distribution: its deviation is known from five modes
_BEND_WEIGHT = 0.1  # of its log odds, beside the log of the gains' ratio
_MOST_ODDS = 2.0  # since a cable or a round body bends the right sign's track too


def lead_of_the_other_sign(judge: Judge, progress: Progress) -> float | None:
    """If the conjugate data also has its echoes in the region, as where range repeats, and focuses."""
    problem, ours = judge.problem, int(judge.weighing.logits.argmax())
    other = replace(problem, measurements=problem.measurements.conj())
    if problem.is_late or _loudness(other, judge) < _AS_LOUD * _loudness(problem, judge):
        return None
    rival, believed = Judge(other), TESTS["expected_focus"].threshold
    if judge.stated.unknowns.count:
        rival.hear(rival.proposals.solution(_mirrored(judge, ours), "mirror"))
    if judge.weighing.focus[ours] < _SURE:
        for weighing in rival.rounds(progress, FIRST_ESTIMATORS):
            if weighing.focus.max() >= believed:
                break
    if rival.weighing.focus.max() < min(believed, max(judge.weighing.focus[ours] - 0.2, 0.6)):
        return None
    (gain, odds), (our_gain, our_odds) = _merits(rival, int(rival.weighing.logits.argmax())), _merits(judge, ours)
    return float(np.log(gain / our_gain) + _BEND_WEIGHT * np.clip(odds - our_odds, -_MOST_ODDS, _MOST_ODDS))


def _mirrored(judge: Judge, number: int) -> Array:
    """The unknowns' values under which the conjugate's paths to the region's centre are this geometry's, negated."""
    stage, geometry = judge.stated, judge.surveys[number].stage.geometry
    paths, period = geometry.trace(stage.region.centre_m[None]), geometry.path_period_m
    changes = -2 * paths.lengths
    changes -= period * np.rint(changes.mean() / period)
    errors, sights = geometry.states - stage.geometry.states, paths.by_state[:, 0, :DELAY]
    # What all rows share only says where the turned scene lies.
    shifts = paths.by_point[:, 0, : stage.region.dimensions]
    changes -= shifts @ np.linalg.lstsq(shifts, changes, 1e-6)[0]
    errors[:, :DELAY] += changes * sights / (np.sum(sights**2, 1, keepdims=True) + 1e-30)
    return stage.unknowns.values_of(errors)


def _merits(judge: Judge, number: int) -> tuple[float, float]:
    """The held-out gain, and the log likelihood of the bend."""
    found = judge.statistics[number]
    bend, deviation = common_delay(judge.stated, judge.surveys[number].stage.geometry)
    odds = -(_FREEDOM + 1) / 2 * np.log1p((bend / (deviation + 1e-300)) ** 2 / _FREEDOM)
    gain = found["near"] + found["far"] + max(found["points"], 0) + 1
    return gain, float(odds)


def _loudness(problem: Problem, judge: Judge) -> float:
    rows = judge.stated.live[sample_rows(len(judge.stated.live), 48)]
    gates = range_gates(
        problem.measurements[rows], problem.stated.rows(rows), problem.pulse_known, problem.grid.box_m, 0
    )
    return gates.unit**2
