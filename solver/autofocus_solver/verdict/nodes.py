"""A further test for a station. Its rows repeat each other within a pair of nodes, so they are far fewer witnesses
than they seem, and the fringes of pairs that disagree can pass for a scene."""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.nodes.answer import node_coherences
from autofocus_solver.estimation.nodes.thresholds import THRESHOLDS
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.schema.result import Quality

_DISAGREE = (
    "Not focused: each pair of nodes sees targets, but the pairs do not agree on them, so peaks in the image may be "
    "fringes. Use method auto or a calibration, and check max_clock_error_s and max_position_error_m."
)


def with_nodes_judged(problem: Problem, solution: Solution, quality: Quality) -> Quality:
    """A focused station's nodes must agree, in envelope and phase. Their own estimator has measured that already."""
    if not (problem.errors.nodes and quality.focused):
        return quality
    coherences = node_coherences(problem, solution.corrected) if solution.nodes is None else solution.nodes.coherence
    if np.median(coherences[coherences > 0] if coherences.any() else 0) > THRESHOLDS.usable:
        return quality
    quality = replace(quality, focus_estimate=None, focus_low=None, focus_high=None)
    return replace(quality, focused=False, verdict="unproven", warnings=[_DISAGREE, *quality.warnings])
