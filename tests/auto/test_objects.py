"""Extended objects, of which free rows can focus one and match the rest by chance."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest

from autofocus_solver import Job, solve
from autofocus_solver import simulation as sim
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.problem import Targets
from benchmarks.dense import SCORER
from benchmarks.scenes import focus_of
from benchmarks.study.scenes import Case
from tests.auto.scenes import solved


def test_many_close_rows_do_not_end_the_search_on_part_of_the_scene():
    scene = Case("dense", "bars", 1).scene()
    result = solved(scene)
    assert focus_of(scene, result) > 0.9
    assert result.focused


def test_a_descent_that_sticks_with_loose_phases_does_not_end_the_search():
    scene = Case("spotlight", trial=3, error=1).scene()
    result = solved(scene)
    assert focus_of(scene, result) > 0.97
    assert result.focused


def test_two_large_amplitudes_that_cancel_do_not_hide_the_other_targets():
    scene = sim.paper_scene(0, error_wavelengths=0)
    problem = replace(scene, max_error_m=0.01).problem()
    data = observe(problem, problem.stated)
    places = np.vstack([scene.targets.positions_m, [[0.5, 0.5, 0], [0.5001, 0.5, 0]]])
    fit = data.start(Targets(places, np.array([1, 1, 1, 1, 1, 10, -10], complex)), data.parameters)
    assert fit.strong_count == pytest.approx(5, abs=0.3)


@pytest.mark.skipif(not SCORER.exists(), reason="the measured scans are not in ../shared")
def test_measured_beds_that_a_crowd_of_points_suits_come_back_as_beds(monkeypatch):
    monkeypatch.syspath_prepend(SCORER)
    scorer, data = import_module("measured"), dict(np.load(SCORER.parent / "data" / "gpr_beds.npz"))
    result = solve(Job.model_validate(scorer.job(data, *scorer.misplace(data, 1, 103))), threads=1)
    found = scorer.Reference(data).compare(result.transmitters.copy(), result.receivers.copy(), result.path_offsets_m)
    assert found["likeness"] > 0.8
    assert abs(found["peak_db"]) < 2
