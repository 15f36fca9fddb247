"""An image that follows the ground."""

import numpy as np
import pytest

from autofocus_solver import load_result, solve
from autofocus_solver import simulation as sim
from autofocus_solver.physics.grid import Grid
from autofocus_solver.problem import Targets
from tests.jobs.builders import fault, job
from tests.media.scans import misses_m


def ground(x, y):
    return 0.35 * x + 0.25 * np.sin(2 * y) + 0.1 * x * y


TERRAIN = {
    "terrain_m": ground(np.linspace(-1.2, 1.2, 25), np.linspace(-1, 1.4, 61)[:, None]),
    "terrain_x_m": (-1.2, 1.2),
    "terrain_y_m": (-1, 1.4),
}
PLACES = np.array([[-0.7, 0.5], [0.6, 0.7], [0.1, -0.6], [0.75, -0.3], [-0.5, -0.45], [0.0, 0.1]])


def flight(error_m):
    """Most of a circle at a height of 3 m, from which no plane focuses all the targets."""
    rng = np.random.default_rng(0)
    stated = sim.acquisition(sim.arc(64, 4.0, 200, 3.0), frequencies_hz=np.linspace(1e9, 3e9, 81))
    errors = sim.position_errors(rng, 64, error_m, 3)
    targets = Targets(np.column_stack([PLACES, ground(*PLACES.T)]), np.ones(6, complex))
    true, grid = sim.displaced(stated, errors - errors.mean(0)), Grid((-1.0, -1.0, 0.0), (1, 81, 81), 0.025)
    return sim.observe(rng, stated, true, targets, psnr_db=25, grid=grid)


def test_a_backprojection_over_terrain_focuses_what_a_plane_smears(tmp_path):
    scene = flight(0.0)
    sent = scene.job(method="backprojection", **TERRAIN)
    result = solve(sent)
    assert result.focused
    assert misses_m(scene, result).max() < 0.01
    assert misses_m(scene, solve(scene.job(method="backprojection"))).max() > 0.1
    result.reimage(sent, x_m=(0, 1)).save(tmp_path / "half.npz")
    half = load_result(tmp_path / "half.npz")
    np.testing.assert_allclose(half.surface_m, ground(half.axes[0], half.axes[1][:, None]), atol=1e-3)
    np.testing.assert_allclose(half.backprojection, result.backprojection[:, 40:], atol=2e-3)
    assert fault(result.reimage, sent, x_m=(0, 2)).field == "image.terrain_x_m"


def test_auto_corrects_a_flight_over_terrain():
    scene = flight(0.1)
    result = solve(scene.job(**TERRAIN))
    assert result.focused
    assert misses_m(scene, result).max() < 0.02
    np.testing.assert_allclose(result.target_positions_m[:, 2], ground(*result.target_positions_m[:, :2].T), atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        ({"terrain_y_m": None}, "image.terrain_y_m", "is required"),
        ({"terrain_x_m": (0, 1)}, "image.terrain_x_m", "covers 0 to 1 m"),
        ({"terrain_m": [[0, 1]]}, "image.terrain_m", "at least two heights"),
        ({"terrain_m": [[0, 1], [-9999, 0]]}, "image.terrain_m", "marks a void"),
        ({"terrain_m": [[0, 1], [np.nan, 0]]}, "image.terrain_m", "finite"),
        ({"z_m": (0, 1)}, "image.terrain_m", "not a volume"),
        ({"method": "pga"}, "image.terrain_m", "method pga cannot honour a terrain"),
    ],
)
def test_a_bad_terrain_is_refused(changes, field, words):
    found = fault(job, **(TERRAIN | changes))
    assert found.field == field
    assert words in found.cause
