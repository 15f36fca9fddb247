"""One judge for every geometry that is offered, whatever method found it. The stated one is always heard first."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.coupling import without_coupling
from autofocus_solver.estimation.proposals import Proposals
from autofocus_solver.estimation.scene.stage import Stage, workable_region
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.progress import Progress
from autofocus_solver.verdict.beams import likeliest_beams
from autofocus_solver.verdict.splits import Splits
from autofocus_solver.verdict.statistics import of_the_scan, promise, statistics
from autofocus_solver.verdict.survey import Survey
from autofocus_solver.verdict.weighing import Weighing

_AS_PROMISING = 0.85  # of the best earlier start
_SAME_BASIN = 0.9  # share of the peak


class Judge:
    """Geometries are numbered in the order in which they were heard."""

    def __init__(self, problem: Problem) -> None:
        self.problem = without_coupling(problem)
        stage = Stage(self.problem, problem.stated, workable_region(self.problem))
        self._beams, survey = likeliest_beams(self.problem, Survey(stage, Splits(stage.geometry.phase_centres)))
        self.stated, self._splits = survey.stage, survey.splits
        self.solutions: list[Solution] = []
        self.surveys: list[Survey] = []
        self.statistics: list[dict[str, float]] = []
        self.kept = np.zeros((0, 0))  # the share of a peak that geometry i keeps if j is the true one
        self.asked = 0  # estimators that have had their say
        self._starts: list[int] = []
        self._refined: list[int] = []
        kept = Solution(problem.stated, None, route="kept")
        self._add(kept, survey, statistics(survey, self.stated, kept) | of_the_scan(self.problem, self.stated))

    @cached_property
    def proposals(self) -> Proposals:
        return Proposals(self.problem, self.stated, self._beams)

    def hear(self, solution: Solution) -> int:
        """Gives its number."""
        return self._add(solution, *self._surveyed(solution))

    def rounds(self, progress: Progress, most: int | None = None) -> Iterator[Weighing]:
        """Hear one answer after another, and each estimator's best refined, for as long as the caller goes on."""
        for solutions, rest in self.proposals.rounds(self, progress, most):
            numbers = []
            for solution in solutions:
                numbers.append(self.hear(solution))
                yield self.weighing
            if numbers:
                self._refine(max(numbers, key=self.promise), rest)
            self.asked += 1
            yield self.weighing

    def _refine(self, start: int, progress: Progress) -> None:
        """Unless an earlier start was clearly better, or a refinement has led there already. Where the model does not
        suit the scene, a refinement drifts off, so one is heard only if it predicts the rows better than its start."""
        least = _AS_PROMISING * max(map(self.promise, self._starts), default=0)
        if self.solutions[start].is_plain or self.promise(start) < least:
            return
        self._starts.append(start)
        is_known = self.kept[start, self._refined].max(initial=0) >= _SAME_BASIN
        if not is_known and (solution := self.proposals.refinement(self.solutions[start], progress)):
            survey, found = self._surveyed(solution)
            if found["promise"] > self.promise(start):
                self._refined.append(self._add(solution, survey, found))

    def promise(self, number: int) -> float:
        return self.statistics[number]["promise"]

    def most_promising(self) -> tuple[float, Solution]:
        number = max(range(len(self.solutions)), key=self.promise)
        return self.promise(number), self.solutions[number]

    def promise_of(self, solution: Solution) -> float:
        """Of a geometry that is not heard."""
        return promise(self.survey_of(solution.corrected), self.stated)

    def survey_of(self, geometry: Acquisition) -> Survey:
        stated = self.problem.stated  # what a method learned of the antennas besides would favour its geometry
        geometry = replace(geometry, pulse=stated.pulse, beams=self._beams)
        return Survey(Stage(self.problem, geometry, self.stated.region), self._splits)

    def _surveyed(self, solution: Solution) -> tuple[Survey, dict[str, float]]:
        survey = self.survey_of(solution.corrected)
        return survey, statistics(survey, self.stated, solution)

    def _add(self, solution: Solution, survey: Survey, found: dict[str, float]) -> int:
        self.kept = np.pad(self.kept, (0, 1), constant_values=1)
        for number, other in enumerate(self.surveys):
            self.kept[number, -1], self.kept[-1, number] = survey.kept_by(other), other.kept_by(survey)
        self.solutions.append(solution)
        self.surveys.append(survey)
        self.statistics.append(found)
        self.weighing = Weighing.of(self.statistics, self.kept)
        return len(self.solutions) - 1
