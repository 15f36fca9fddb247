"""A medium's way from a job's fields to the picture and the result, and the refusal of bad ones."""

import numpy as np
import pytest

from autofocus_solver import Job, load_result, solve
from autofocus_solver.simulation.media import line_scan
from tests.jobs.builders import C, fault, job
from tests.media.scans import misses_m

WALL = {"normal": (0, 1), "interfaces_m": (-0.6, -0.4), "layer_speeds": (C / 2, C)}
GAP = line_scan(0, (C, C / 2.5), (0.3,), depths_m=(0.6, 1.2), max_error_m=0, rows=41, separation_m=0.2)


@pytest.mark.parametrize("method", ["backprojection", "fused_lasso"])
def test_targets_under_an_air_gap_are_imaged_where_they_are(method):
    result = solve(GAP.job(method=method))
    assert misses_m(GAP, result).max() < GAP.grid.pixel_m / 2
    assert result.focused


def test_permittivities_stand_for_speeds():
    by_speed = GAP.job(method="backprojection")
    other = by_speed.replace(permittivity=1.0, layer_permittivities=6.25)
    assert other.medium.layer_speeds is None
    np.testing.assert_allclose(solve(other).image, solve(by_speed).image, atol=1e-5)
    assert solve(job(permittivity=4.0, method="backprojection")).wave_speed == C / 2


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_the_medium_survives_files(tmp_path, ending):
    sent = GAP.job(method="backprojection")
    assert Job.from_npz(sent.to_npz()) == sent == Job.from_json(sent.model_dump_json(exclude_none=True))
    solve(sent).save(tmp_path / f"result.{ending}")
    document = load_result(tmp_path / f"result.{ending}").document()
    assert (document.wave_speed, document.normal, document.interfaces_m) == (C, [0, 1], [0.3])
    assert document.layer_speeds == pytest.approx([C / 2.5])


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"interfaces_m": (-0.4, -0.6)}, "medium.interfaces_m", "greater than the one before"),
        ({"interfaces_m": (-1.0, -0.4)}, "medium.interfaces_m", "row 0 lies beyond it"),
        ({"normal": (0, -1)}, "medium.interfaces_m", "points away from the antennas"),
        ({"normal": (0, 2)}, "medium.normal", "unit vector"),
        ({"normal": None}, "medium.normal", "is required"),
        ({"layer_speeds": None}, "medium.layer_speeds", "is required"),
        ({"layer_speeds": (0, C)}, "medium.layer_speeds", "greater than 0"),
        ({"layer_speeds": (0.1, C)}, "medium.layer_speeds", "0.1 m/ns is 1e8"),
        ({"layer_speeds": (2 * C, C)}, "medium.layer_speeds", "faster than light"),
        ({"layer_speeds": (C, C / 2, C)}, "medium.layer_speeds", "has 3 items but interfaces_m has 2"),
        ({"layer_permittivities": (4, 1)}, "medium.layer_permittivities", "give only one"),
        ({"layer_speeds": None, "layer_permittivities": (0.5, 1)}, "medium.layer_permittivities", "at least 1"),
        ({"wave_speed": 2e8, "permittivity": 2.0}, "geometry.permittivity", "give only one"),
        ({"max_speed_error": 20}, "solver.max_speed_error", "20 % is 0.2"),
        ({"max_speed_error": (0.2, 0)}, "solver.max_speed_error", "needs 3"),
        ({"max_interface_error_m": (0.1,)}, "solver.max_interface_error_m", "has 1 items"),
        ({"max_interface_error_m": 0.15}, "solver.max_interface_error_m", "lets boundaries 0 and 1 meet"),
        ({"method": "bcd"}, "medium.interfaces_m", "method bcd cannot honour a layered medium"),
        ({"method": "backprojection", "max_speed_error": 0.1}, "solver.max_speed_error", "these can: auto"),
    ],
)
def test_a_bad_medium_is_refused(changes, field, words):
    found = fault(job, **(WALL | changes))
    assert found.field == field
    assert words in found.cause
