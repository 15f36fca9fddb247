"""One judge for every geometry that is offered, whatever method found it. The stated one is always heard first."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.coupling import without_coupling
from autofocus_solver.estimation.proposals import Proposals
from autofocus_solver.estimation.scene.stage import Stage, workable_region
from autofocus_solver.problem import Problem, Solution
from autofocus_solver.runtime.progress import Progress
from autofocus_solver.verdict.splits import Splits
from autofocus_solver.verdict.statistics import statistics
from autofocus_solver.verdict.survey import Survey
from autofocus_solver.verdict.weighing import Weighing


class Judge:
    """Geometries are numbered in the order in which they were heard."""

    def __init__(self, problem: Problem) -> None:
        self.problem = without_coupling(problem)
        self.stated = Stage(self.problem, problem.stated, workable_region(self.problem))
        self._splits = Splits(self.stated.geometry.phase_centres)
        self.solutions: list[Solution] = []
        self.surveys: list[Survey] = []
        self.statistics: list[dict[str, float]] = []
        self.kept = np.zeros((0, 0))
        self._add(Solution(problem.stated, None, route="kept"), self.stated)

    @cached_property
    def proposals(self) -> Proposals:
        return Proposals(self.problem, self.stated)

    def hear(self, solution: Solution) -> int:
        """Gives its number."""
        stated = self.problem.stated  # what a method learned of the antennas besides would favour its geometry
        geometry = replace(solution.corrected, pulse=stated.pulse, beams=stated.beams)
        self._add(solution, Stage(self.problem, geometry, self.stated.region))
        return len(self.solutions) - 1

    def rounds(self, progress: Progress, most: int | None = None) -> Iterator[Weighing]:
        """Hear one estimator after another, for as long as the caller goes on."""
        for solutions in self.proposals.rounds(progress, most):
            for solution in solutions:
                self.hear(solution)
            yield self.weighing

    def _add(self, solution: Solution, stage: Stage) -> None:
        survey = Survey(stage, self._splits)
        self.kept = np.pad(self.kept, (0, 1), constant_values=1)
        self.kept[-1, :-1] = self.kept[:-1, -1] = [survey.kept_by(other) for other in self.surveys]
        self.solutions.append(solution)
        self.surveys.append(survey)
        self.statistics.append(statistics(survey, self.stated))
        self.weighing = Weighing.of(self.statistics, self.kept)
