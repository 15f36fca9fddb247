"""Greedy growth: one target at a time, as in matching pursuit, but scored by the marginal likelihood."""

from collections.abc import Callable

import numpy as np

from autofocus_solver.estimation.points.hypotheses import Hypothesis, HypothesisSpace
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.problem import NO_TARGETS, Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import parallel_map

Spend = Callable[[list[Hypothesis], int], bool]
"""Told the scenes that are about to be extended, and in how many places each. False stops the search."""


def search(space: HypothesisSpace, effort: int, most_targets: int, commons: list[Array], spend: Spend) -> Hypothesis:
    """The best scene from `effort` first targets for each of `commons`, the errors that all rows might share.

    Among strong echoes, one wrong choice spoils all that follow, so each first target grows a scene of its own. Among
    faint ones no single choice is sure, so the scenes of each size compete in one beam.
    """
    anchors = [anchor for common in commons for anchor in _anchors(space, effort, common)]
    anchors = parallel_map(lambda scene: space.settle(space.improve(scene), 2), anchors)
    if not space.is_tempered:
        return _grow(space, anchors, effort, 2 if effort == 1 else 4, most_targets, spend)
    return max(
        (_grow(space, [anchor], 1, 2, most_targets, spend) for anchor in anchors), key=lambda each: each.penalised
    )


def _grow(
    space: HypothesisSpace, beam: list[Hypothesis], width: int, tries: int, most_targets: int, spend: Spend
) -> Hypothesis:
    rows = len(space.gains) * space.pixels.typical_coverage
    finished, least_rise = list(beam), THRESHOLDS.coarseness * rows if space.is_tempered else -THRESHOLDS.faint_loss
    while (parents := [scene for scene in beam if scene.count < most_targets]) and spend(parents, tries):
        broods = parallel_map(lambda scene: _extensions(space, scene, tries), parents)
        children = [
            child
            for parent, brood in zip(parents, broods, strict=True)
            for child in brood
            if child.count <= THRESHOLDS.pattern or child.penalised > parent.penalised + least_rise
        ]
        beam = parallel_map(lambda scene: space.settle(scene, 2), _distinct(children, width))
        finished += beam
    return max(finished, key=lambda each: each.penalised)


def _anchors(space: HypothesisSpace, count: int, common: Array) -> list[Hypothesis]:
    empty = space.judge(NO_TARGETS, common)
    found = space.propose(empty)
    places = space.pixels.peaks(found.coherent, count, THRESHOLDS.peak_separation, 1.5 * space.blur_m)
    return [_with_target(space, empty, place, found.harmonic.flat[place]) for place in places]


def _extensions(space: HypothesisSpace, scene: Hypothesis, tries: int) -> list[Hypothesis]:
    """The scene with one more target, in each of the likeliest places."""
    found = space.propose(scene)
    places = space.pixels.peaks(found.coherent, tries, THRESHOLDS.peak_separation)
    if scene.count < THRESHOLDS.pattern:
        places = np.union1d(places, space.pixels.peaks(found.envelope, tries // 2, THRESHOLDS.peak_separation))
    return parallel_map(
        lambda place: space.improve(_with_target(space, scene, place, found.harmonic.flat[place])), places
    )


def _with_target(space: HypothesisSpace, scene: Hypothesis, place: int, harmonic: complex) -> Hypothesis:
    size = max(1.2 * space.noise, 0.6 * float(np.median(np.abs(scene.targets.amplitudes))) if scene.count else 0)
    positions = np.vstack([scene.targets.positions_m, space.pixels.grid.points(np.array([place]))])
    amplitudes = np.append(scene.targets.amplitudes, size * np.exp(1j * np.angle(harmonic)))
    return space.judge(Targets(positions, amplitudes), scene.common)


def _distinct(scenes: list[Hypothesis], count: int) -> list[Hypothesis]:
    """The best scenes, less those that suit the rows just as a better one of their size does."""
    kept: list[Hypothesis] = []
    for scene in sorted(scenes, key=lambda each: -each.penalised):
        if len(kept) == count:
            break
        rivals = (other for other in kept if other.count == scene.count)
        if all(np.std(scene.row_scores - other.row_scores) > 0.3 * np.std(scene.row_scores) for other in rivals):
            kept.append(scene)
    return kept
