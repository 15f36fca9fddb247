import numpy as np
import pytest

from autofocus_solver import simulate
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.simulation import paper_scene


def test_the_default_job_is_the_papers_set_up():
    simulation = simulate()
    problem = to_problem(simulation.job)
    assert problem.measurements.shape == (32, 301)
    assert problem.grid.shape == (1, 101, 101)
    assert problem.pulse_known
    errors = np.linalg.norm(simulation.true_positions_m - problem.stated.transmitters[:, :2], axis=1)
    assert 3 < errors.max() / problem.stated.wavelength_m <= 3.5


def test_the_job_carries_the_scene_unchanged():
    arguments = {"seed": 3, "error_wavelengths": 1.0, "psnr_db": 10.0, "layout": "bars", "rows": 18, "frequencies": 150}
    sent, direct = to_problem(simulate(**arguments).job), paper_scene(**arguments).problem()
    np.testing.assert_allclose(sent.measurements, direct.measurements)
    np.testing.assert_allclose(sent.stated.weights, direct.stated.weights)
    np.testing.assert_allclose(sent.grid.points(), direct.grid.points(), atol=1e-12)
    np.testing.assert_allclose(sent.errors.bounds_m, direct.errors.bounds_m)


def test_the_seed_decides_the_job():
    first, again, other = (to_problem(simulate(seed=seed).job).measurements for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("seed", -1),
        ("error_wavelengths", -0.5),
        ("psnr_db", float("nan")),
        ("layout", "circle"),
        ("rows", 8.5),
        ("rows", 3),
        ("frequencies", 10**9),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        simulate(**{name: value})


@pytest.mark.parametrize("layout", ["spotlight", "stripmap", "handheld"])
def test_dense_layouts_are_jobs_with_errors_of_the_size_asked(layout):
    made = simulate(layout=layout, error_wavelengths=1.5)
    errors = np.linalg.norm(made.true_positions_m - made.job.geometry.transmitters, axis=1)
    assert errors.max() == pytest.approx(1.5 * 299_792_458 / np.mean(made.job.band.frequencies_hz))
    assert (made.job.geometry.beamwidth_deg is not None) == (layout == "stripmap")
    with pytest.raises(ValueError, match="has its own"):
        simulate(layout=layout, rows=40)
