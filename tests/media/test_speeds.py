"""Unknown speeds and boundaries, estimated with the positions; and a speed that is stated wrongly."""

import re

import numpy as np
import pytest

from autofocus_solver import solve
from autofocus_solver.simulation.media import line_scan
from tests.jobs.builders import C
from tests.media.scans import misses_m

SOIL = C / 2.6


def test_the_soils_speed_is_found_with_a_common_delay_and_kept_for_a_new_image():
    scene = line_scan(0, (SOIL,), depths_m=(0.4, 1.1), stated_speeds=(1.17 * SOIL,), separation_m=0.1)
    job = scene.job(max_speed_error=0.2, reference_path_m=0.04, max_common_offset_m=0.05)
    result = solve(job)
    assert (result.focused, result.warnings) == (True, [])
    assert abs(result.wave_speed - SOIL) < 3 * result.wave_speed_sd < 0.01 * SOIL
    assert misses_m(scene, result).mean() < 0.008
    again = result.reimage(job).backprojection
    np.testing.assert_allclose(again, result.backprojection, atol=1e-3 * np.abs(again).max())


def test_the_speed_under_an_air_gap_is_found_and_the_airs_is_left_alone():
    scene = line_scan(1, (C, SOIL), (0.3,), depths_m=(0.6, 1.2), stated_speeds=(C, 0.85 * SOIL), max_error_m=0.05)
    result = solve(scene.job(max_speed_error=0.2))
    assert (result.focused, result.wave_speed, result.wave_speed_sd) == (True, C, 0)
    assert abs(result.layer_speeds[0] - SOIL) < 3 * result.layer_speeds_sd[0] < 0.05 * SOIL
    assert misses_m(scene, result).mean() < 0.012


def test_a_walls_thickness_is_found_unless_its_speed_is_unknown_too():
    scene = line_scan(2, (C, C / 2.4, C), (0.8, 1.0), depths_m=(1.4, 2.2), stated_interfaces_m=(0.8, 1.05), psnr_db=25)
    result = solve(scene.job(max_interface_error_m=(0, 0.08)))
    assert abs(result.interfaces_m[1] - 1.0) < 3 * result.interfaces_sd_m[1] < 0.02
    assert result.warnings == []

    both = solve(scene.job(max_interface_error_m=(0, 0.08), max_speed_error=0.2))
    assert abs(both.layer_speeds[0] - C / 2.4) < 3 * both.layer_speeds_sd[0]
    assert both.layer_speeds_sd[0] > 0.05 * C / 2.4
    assert any("layer_speeds[0]" in warning and "depth" in warning for warning in both.warnings)


@pytest.mark.parametrize(("factor", "error_m", "bound_m"), [(1.06, 0.0, None), (0.85, 0.02, 0.02)])
def test_a_wrong_speed_is_named_and_nothing_is_bent(factor, error_m, bound_m):
    scene = line_scan(3, (SOIL,), depths_m=(0.4, 1.1), stated_speeds=(factor * SOIL,), max_error_m=error_m)
    result = solve(scene.job(max_position_error_m=bound_m))
    assert result.quality.verdict == "unfocused"
    np.testing.assert_array_equal(result.transmitters, result.stated_transmitters)
    assert float(re.search(r"Try wave_speed = (\S+)", result.warnings[0])[1]) == pytest.approx(SOIL, rel=0.01)


def test_a_right_speed_is_not_doubted():
    scene = line_scan(4, (SOIL,), depths_m=(0.4, 1.1), max_error_m=0.08)
    result = solve(scene.job())
    assert (result.focused, result.warnings, result.wave_speed, result.wave_speed_sd) == (True, [], SOIL, None)


def test_a_bound_that_applies_to_no_medium_is_pointed_out():
    scene = line_scan(5, (C,), depths_m=(1.0, 2.0), max_error_m=0, rows=41)
    assert "max_speed_error changes nothing" in solve(scene.job(max_speed_error=0.1)).warnings[0]
