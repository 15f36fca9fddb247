"""The loop that the fits of points and of nodes share, on Rosenbrock's valley."""

import numpy as np
import pytest

from autofocus_solver.estimation.levenberg_marquardt import levenberg_marquardt


def misses(place):
    return np.array([100 * (place[1] - place[0] ** 2), 10 * (1 - place[0])])


class Valley:
    def __init__(self, place):
        self.place, self.slopes = place, np.array([[-200 * place[0], 100], [-10, 0]])

    def stepped(self, damping, length):
        normal = self.slopes.T @ self.slopes + damping * np.eye(2)
        return self.place - length * np.linalg.solve(normal, self.slopes.T @ misses(self.place))

    def fall(self, trial):
        return np.sum(misses(self.place) ** 2 - misses(trial) ** 2)


def test_it_follows_a_curved_valley_whose_full_steps_climb_the_wall():
    start = np.array([-1.2, 1.0])
    assert Valley(start).fall(Valley(start).stepped(0, 1)) < 0
    assert levenberg_marquardt(start, Valley, 100, 1e-9) == pytest.approx([1, 1], abs=1e-4)


def test_it_goes_on_while_the_priors_are_still_being_learned():
    rests = iter([False, False, True, "one too many"])
    levenberg_marquardt(np.ones(2), Valley, 100, 1e-9, lambda place: (place, next(rests)))
    assert next(rests) == "one too many"
