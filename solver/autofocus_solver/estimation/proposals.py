"""Every estimator's answers, cheapest first. They only propose: whether any is applied is for the judge to say."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from autofocus_solver.estimation.placing import following_platforms, least_moved, within_bounds
from autofocus_solver.estimation.points.answer import as_solution
from autofocus_solver.estimation.points.neighbours import has_distinct_echoes, is_crowded
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.routes import Candidate, best_fit
from autofocus_solver.estimation.sampling import CROWD_S, FEWEST_DENSE_ROWS, SEARCH_S
from autofocus_solver.estimation.scene.adjustment import Adjustment
from autofocus_solver.estimation.scene.least_corrections import least_corrections
from autofocus_solver.estimation.scene.refinement import refined
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.estimation.scene.tracking import Tracker
from autofocus_solver.estimation.speckle.descent import Descent
from autofocus_solver.estimation.speckle.likelihood import Echoes
from autofocus_solver.estimation.unknowns import Kind
from autofocus_solver.physics.row_state import INDEX
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import Progress, ticker, within

Estimator = Callable[[Progress], Iterator[Solution]]

_QUICK_S = 1e-3  # a search always makes its first round
_ADJUSTMENTS = 4
_MOST_TRACKED = 1500  # antennas: each takes about a millisecond
_TYPICAL_TICKS, _PROPOSING = 100, 0.8


def _until_it_diverges(answers: Iterator[Solution]) -> Iterator[Solution]:
    with suppress(FloatingPointError, np.linalg.LinAlgError):
        yield from answers


class Proposals:
    """For a problem, and the stage around its stated geometry."""

    def __init__(self, problem: Problem, stage: Stage) -> None:
        self._problem, self._stage, self._data = problem, stage, observe(problem, problem.stated)
        self.points: Candidate | None = None  # the likeliest fit of points

    def rounds(self, progress: Progress, most: int | None = None) -> Iterator[tuple[Iterator[Solution], Progress]]:
        """One estimator's answers at a time, each worked out when it is asked for, and the rest of its progress."""
        estimators = self._estimators()
        edges = (1 - 0.6 ** np.arange(len(estimators) + 1)) / (1 - 0.6 ** len(estimators))
        for number, estimator in enumerate(estimators[:most]):
            if number and self._problem.is_late:
                return
            own = within(progress, edges[number], edges[number + 1])
            yield _until_it_diverges(estimator(within(own, 0, _PROPOSING))), within(own, _PROPOSING, 1)

    def refinement(self, start: Solution, progress: Progress) -> Solution | None:
        """Of any geometry. There is none if it diverges, or if nothing may move."""
        stage = self._stage
        with suppress(FloatingPointError, np.linalg.LinAlgError):
            if stage.unknowns.count and not self._problem.is_late:
                values = stage.unknowns.values_of(start.corrected.states[stage.live] - stage.geometry.states)
                route = "descent" if start.route == "kept" else start.route or ""
                return self.solution(refined(stage, values, self._ticker(progress, "refining")), route)
        return None

    def _estimators(self) -> list[Estimator]:
        """Which of points and ground comes first changes only the time that is taken."""
        data, is_few = self._data, len(self._data.live) < FEWEST_DENSE_ROWS
        first: list[Estimator] = [partial(self._by_points, _QUICK_S), self._by_contrast]
        deep = partial(self._by_points, (CROWD_S if is_crowded(data) else SEARCH_S) if is_few else SEARCH_S / 2)
        first = first if is_few or has_distinct_echoes(data) or self._problem.errors.has_unknown_medium else first[::-1]
        return [*first, self._by_tracking, deep]

    def _by_points(self, seconds: float, progress: Progress) -> Iterator[Solution]:
        budget = Budget(seconds, progress, self._problem.deadline)
        found = best_fit(self._data, not self._problem.pulse_known, budget, self.points)
        if self.points is None or found.score > self.points.score:
            self.points = found
            yield as_solution(self._problem, found)

    def _by_contrast(self, progress: Progress) -> Iterator[Solution]:
        if self._can_descend():
            tick = self._ticker(progress, "sharpening the ground")
            values = self._stage.unknowns.values_of(
                Descent(Echoes(self._problem, self._problem.stated), tick).run().errors[:, :-1]
            )
            yield self.solution(values, "speckle")
            yield self.solution(self._adjusted(values, tick), "speckle")

    def _by_tracking(self, progress: Progress) -> Iterator[Solution]:
        unknowns, tick = self._stage.unknowns, self._ticker(progress, "tracking")
        if (modes := unknowns.track_modes) is None or modes.members > _MOST_TRACKED:
            return
        if unknowns.families[0].kind != Kind.POSITION:  # with every antenna pinned, the first family is their delays
            return
        if (values := Tracker(self._stage).run(tick)) is None:
            return
        yield (tracked := self.solution(values, "tracking"))
        if self._can_descend():
            echoes = Echoes(self._problem, tracked.corrected)
            errors = echoes.start.states - echoes.stated.states + Descent(echoes, tick).by_long_looks().errors[:, :-1]
            yield self.solution(self._adjusted(unknowns.values_of(errors), tick), "tracking")

    def _can_descend(self) -> bool:
        problem, stage = self._problem, self._stage
        if (
            problem.errors.nodes
            or problem.errors.has_unknown_medium
            or problem.grid.terrain
            or not stage.unknowns.count
        ):
            return False
        return (
            len(np.unique(np.rint(stage.geometry.phase_centres / (0.01 * problem.stated.wavelength_m)), axis=0)) >= 16
        )

    def _adjusted(self, values: Array, tick: Callable[[], bool]) -> Array:
        adjustment = Adjustment(self._stage, values, self._stage.rows)
        for _ in range(_ADJUSTMENTS):
            if tick():
                adjustment.step()
        return adjustment.values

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
