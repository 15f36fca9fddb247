"""Every estimator's answers, cheapest first. They only propose: whether any is applied is for the judge to say."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from autofocus_solver.estimation.placing import following_platforms, least_moved, within_bounds
from autofocus_solver.estimation.points.answer import as_solution
from autofocus_solver.estimation.points.neighbours import has_distinct_echoes, is_crowded
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.routes import Candidate, PointSearch
from autofocus_solver.estimation.sampling import CROWD_S, FEWEST_DENSE_ROWS, SEARCH_S
from autofocus_solver.estimation.scene.joining import joined
from autofocus_solver.estimation.scene.least_corrections import least_corrections
from autofocus_solver.estimation.scene.refinement import refined
from autofocus_solver.estimation.scene.retracking import generations, retracked
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.estimation.scene.tracking import Tracker
from autofocus_solver.estimation.speckle.descent import Descent
from autofocus_solver.estimation.speckle.likelihood import Echoes
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.row_state import INDEX
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import Progress, no_progress, ticker, within

Estimator = Callable[[Progress], Iterator[Solution]]

FIRST_ESTIMATORS = 2  # points and contrast, which are all that a second opinion can wait for
_FEWEST_IN_LOOKS = 16  # distinct places
_TYPICAL_TICKS, _PROPOSING = 100, 0.8
_HEADWAY = 1.01  # the factor for which a generation of retracking is followed by another


class Critic(Protocol):
    """What an estimator may know of the answers before its own."""

    def most_promising(self) -> tuple[float, Solution]: ...

    def promise_of(self, solution: Solution) -> float: ...


def _until_it_diverges(answers: Iterator[Solution]) -> Iterator[Solution]:
    with suppress(FloatingPointError, np.linalg.LinAlgError):
        yield from answers


class Proposals:
    """For a problem, and the stage around its stated geometry."""

    def __init__(self, problem: Problem, stage: Stage, beams: Array | None) -> None:
        """The stage's `beams` may be learned ones. The search for points learns its own."""
        self._problem, self._stage, self._data = problem, stage, observe(problem, problem.stated)
        self._beams = beams
        self._refined: list[Solution] = []
        self._searching: Progress = no_progress  # the part of the bar that the search for points is in
        self.points: Candidate | None = None  # the likeliest fit of points

    def rounds(
        self, critic: Critic, progress: Progress, most: int | None = None
    ) -> Iterator[tuple[Iterator[Solution], Progress]]:
        """One estimator's answers at a time, each worked out when it is asked for, and the rest of its progress."""
        estimators = self._estimators(critic)
        edges = (1 - 0.6 ** np.arange(len(estimators) + 1)) / (1 - 0.6 ** len(estimators))
        for number, estimator in enumerate(estimators[:most]):
            if number and self._problem.is_late:
                return
            own = within(progress, edges[number], edges[number + 1])
            yield _until_it_diverges(estimator(within(own, 0, _PROPOSING))), within(own, _PROPOSING, 1)

    def refinement(self, start: Solution, progress: Progress) -> Solution | None:
        """Of any geometry. There is none if it diverges, if nothing may move, or if `start` is one already."""
        stage = self._stage
        with suppress(FloatingPointError, np.linalg.LinAlgError):
            if stage.unknowns.count and not self._problem.is_late and all(start is not each for each in self._refined):
                tick = self._ticker(progress, "refining")
                return self._refined_from(stage.values_of(start.corrected), start.route or "", tick)
        return None

    def _refined_from(self, values: Array, route: str, tick: Callable[[], bool]) -> Solution:
        self._refined.append(self.solution(refined(self._stage, values, tick), route))
        return self._refined[-1]

    def _estimators(self, critic: Critic) -> list[Estimator]:
        """Which of points and ground comes first changes only the time that is taken."""
        data, is_few = self._data, len(self._data.live) < FEWEST_DENSE_ROWS
        seconds = (CROWD_S if is_crowded(data) else SEARCH_S) if is_few else SEARCH_S / 2
        budget = Budget(seconds, lambda share, stage: self._searching(share, stage), self._problem.deadline)
        search = PointSearch(data, not self._problem.pulse_known, budget)
        quick, deep = (partial(self._by_points, each) for each in (search.quick, search.deep))
        first: list[Estimator] = [quick, self._by_contrast]
        first = first if is_few or has_distinct_echoes(data) or self._problem.errors.has_unknown_medium else first[::-1]
        return [*first, self._by_descent, self._by_tracking, partial(self._by_retracking, critic), deep]

    def _by_points(self, search: Callable[[], Candidate | None], progress: Progress) -> Iterator[Solution]:
        self._searching = progress
        if found := search():
            self.points = found
            yield as_solution(self._problem, found)

    def _by_contrast(self, progress: Progress) -> Iterator[Solution]:
        """Under a beam, contrast is taken against a local mean. That suits ground, but hides a few bright objects."""
        if not self._has_looks():
            return
        tick = self._ticker(progress, "sharpening the ground")
        for beams in [None] if self._beams is None else [self._beams, None]:
            errors = Descent(self._echoes(self._problem.stated, beams), tick).run().errors[:, :-1]
            yield self.solution(self._stage.unknowns.values_of(errors), "speckle")

    def _by_descent(self, progress: Progress) -> Iterator[Solution]:
        stage, tick = self._stage, self._ticker(progress, "refining")
        stated = np.zeros(stage.unknowns.count)
        if stage.unknowns.count:
            yield self._refined_from(stated, "descent", tick)
        if len(stage.seams.ranks):
            yield self._refined_from(joined(stage, stated, stage.seams.ranks, tick), "joining", tick)

    def _by_tracking(self, progress: Progress) -> Iterator[Solution]:
        unknowns, tick = self._stage.unknowns, self._ticker(progress, "tracking")
        if unknowns.track is None or (values := Tracker(self._stage).from_antenna(0.5, tick)) is None:
            return
        yield (tracked := self.solution(values, "tracking"))
        if self._has_looks():  # which see the slow bend that a tracker gathers
            echoes = self._echoes(tracked.corrected, self._beams)
            errors = echoes.start.states - echoes.stated.states + Descent(echoes, tick).by_long_looks().errors[:, :-1]
            yield self.solution(unknowns.values_of(errors), "tracking")

    def _by_retracking(self, critic: Critic, progress: Progress) -> Iterator[Solution]:
        """Only the best of its attempts is proposed: they share their stretches, and would vouch for each other."""
        stage, tick, tried = self._stage, self._ticker(progress, "tracking again"), [critic.most_promising()]

        def best(first: int = 0) -> tuple[float, Solution]:
            return max(tried[first:], key=lambda each: each[0])

        for generation in generations(stage):
            before, first = best()[0], len(tried)
            for values in retracked(stage, generation, lambda: stage.values_of(best()[1].corrected), tick):
                tried.append((critic.promise_of(solution := self.solution(values, "tracking")), solution))
            if len(tried) > first and (adjusted := self.refinement(best(first)[1], progress)):
                tried.append((critic.promise_of(adjusted), adjusted))
            if best()[0] <= _HEADWAY * before:
                break
        if best() is not tried[0]:
            self._refined.append(best()[1])  # its refinement has been tried
            yield best()[1]

    def _echoes(self, start: Acquisition, beams: Array | None) -> Echoes:
        lit = replace(self._problem, stated=replace(self._problem.stated, beams=beams))
        return Echoes(lit, replace(start, beams=beams))

    def _has_looks(self) -> bool:
        problem, model, stage = self._problem, self._problem.errors, self._stage
        if model.nodes or model.has_unknown_medium or problem.grid.terrain or not stage.unknowns.count:
            return False
        places = np.rint(stage.geometry.phase_centres / (0.01 * problem.stated.wavelength_m))
        return len(np.unique(places, axis=0)) >= _FEWEST_IN_LOOKS

    def solution(self, values: Array, route: str) -> Solution:
        """For the unknowns' values."""
        problem, live = self._problem, self._stage.live
        values = values if problem.grid.terrain else least_corrections(self._stage, values)
        errors, own = 0 * problem.stated.states, self._stage.unknowns.errors(values)
        errors[:, INDEX:], errors[live] = own[0, INDEX:], own
        corrected = following_platforms(problem.stated, problem.errors, errors, live)
        corrected = least_moved(problem, corrected, np.zeros((0, 3)), np.isin(np.arange(len(errors)), live))[0]
        return Solution(within_bounds(problem, corrected), None, route=route, is_dense=True)

    def _ticker(self, progress: Progress, stage: str) -> Callable[[], bool]:
        return ticker(progress, stage, lambda: self._problem.is_late, _TYPICAL_TICKS)
