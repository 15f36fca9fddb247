"""A boundary's own echo goes, wherever each row has it, and the scene stays."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import solve
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.simulation.media import line_scan, with_flat_echoes
from tests.jobs.builders import C, relative_error
from tests.media.scans import misses_m

GAP = line_scan(1, (C, C / 2.5), (0.3,), depths_m=(0.6, 1.2), max_error_m=0.05)
WALL = line_scan(2, (C, C / 2.4, C), (0.8, 1.0), depths_m=(1.6, 3.2), max_error_m=0.2, separation_m=0.2)
SOIL = line_scan(3, (C / 2.5,), depths_m=(0.4, 1.1), separation_m=0.1)


@pytest.mark.parametrize(
    ("scene", "levels_db", "leaves"),
    [
        pytest.param(GAP, (30,), {}, id="surface"),
        pytest.param(GAP, (6,), {}, id="faint surface"),
        pytest.param(GAP, (30, 40), {"max_position_error_m": None}, id="under coupling, with the default bound"),
        pytest.param(WALL, (30, 30), {}, id="wall"),
        pytest.param(SOIL, (0, 40), {"remove_flat_echoes": True}, id="ground wave"),
    ],
)
def test_what_is_left_is_the_scene(scene, levels_db, leaves):
    problem = to_problem(with_flat_echoes(scene, *levels_db).job(**leaves))
    assert relative_error(problem.measurements, scene.measurements) < 0.25
    assert len(problem.warnings) == ("remove_flat_echoes" not in leaves)


@pytest.mark.parametrize("bound_m", [0.05, None])
def test_a_shallow_target_is_not_taken_for_the_surface(bound_m):
    scene = line_scan(4, (C, C / 2.5), (0.3,), depths_m=(0.31, 0.4), max_error_m=0.05)
    problem = to_problem(scene.job(max_position_error_m=bound_m))
    np.testing.assert_array_equal(problem.measurements, scene.measurements)


def test_they_stay_when_the_job_says_so():
    scene = with_flat_echoes(GAP)
    np.testing.assert_array_equal(to_problem(scene.job(remove_flat_echoes=False)).measurements, scene.measurements)


def test_dead_rows_and_a_cable_change_nothing():
    scene = with_flat_echoes(GAP)
    delay = np.exp(-1j * 1.7 * scene.stated.wavenumbers) * (np.arange(101) % 10 > 0)[:, None]
    problem = to_problem(replace(scene, measurements=scene.measurements * delay).job(reference_path_m=-1.7))
    assert relative_error(problem.measurements, GAP.measurements * delay) < 0.25


def test_targets_behind_a_loud_wall_are_found():
    result = solve(with_flat_echoes(WALL, 30).job())
    assert result.focused
    assert len(result.target_amplitudes) == 5
    assert misses_m(WALL, result).max() < 0.025
    assert "flat echo" in result.warnings[0]
