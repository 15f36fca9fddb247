"""`auto` on the kinds of scene that users have."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver import solve
from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.routes import Candidate, PointSearch
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import no_progress
from benchmarks.scenes import corrected, focus_of
from tests.auto.scenes import WAVELENGTH, assert_focused, misplaced, solved


def test_right_positions_are_left_alone():
    scene = replace(misplaced(2, error=0), max_error_m=3.5 * WAVELENGTH)
    result = solved(scene)
    assert_focused(scene, result, 0.999)
    assert np.abs(result.transmitters - result.stated_transmitters).max() < WAVELENGTH / 50


def test_targets_are_listed_once_with_their_strength_and_show_in_the_image():
    scene = misplaced(3)
    result = solved(scene)
    _, true_places, places = sim.focus_by_target(scene, corrected(scene, result))
    assert len(result.target_amplitudes) == 5
    nearest = np.linalg.norm(places[:, None, :2] - result.target_positions_m, axis=2).argmin(1)
    assert np.abs(result.target_positions_m[nearest] - places[:, :2]).max() < WAVELENGTH / 20
    order = np.linalg.norm(true_places[:, None] - scene.targets.positions_m, axis=2).argmin(1)
    np.testing.assert_allclose(
        np.abs(result.target_amplitudes[nearest]), np.abs(scene.targets.amplitudes[order]), rtol=0.06
    )
    row, column = np.unravel_index(np.abs(result.image).argmax(), result.image.shape)
    brightest = np.array([result.x_m[0], result.y_m[0]]) + result.pixel_m * np.array([column, row])
    assert np.linalg.norm(places[:, :2] - brightest, axis=1).min() < WAVELENGTH / 3
    assert result.history[0] == 1
    assert result.history[-1] == pytest.approx(
        scene.noise_rms * np.sqrt(scene.measurements.size) / np.linalg.norm(scene.measurements), rel=0.02
    )


def test_the_same_job_gives_the_same_result_on_any_number_of_threads():
    job = misplaced(4, psnr_db=7).job()
    one, two = solve(job, threads=1), solve(job, threads=2)
    np.testing.assert_array_equal(one.transmitters, two.transmitters)
    np.testing.assert_array_equal(one.image, two.image)


def test_a_target_20_db_down_is_found():
    places = [(-0.3, 0.1), (0.25, 0.2), (0.0, -0.3), (0.1, 0.05)]
    scene = misplaced(5, targets=sim.targets_at(places, np.array([1, 1j, -0.9, 0.1])), psnr_db=25)
    result = solved(scene)
    assert_focused(scene, result)
    assert len(result.target_amplitudes) == 4
    assert abs(result.target_amplitudes[3]) == pytest.approx(0.1, rel=0.25)


def test_unequal_gains_are_estimated():
    gains = 10 ** np.random.default_rng(0).uniform(-0.5, 0.5, 32)
    scene = misplaced(6, psnr_db=25, row_gains=gains)
    result = solved(scene)
    assert_focused(scene, result)
    assert np.std(result.row_gains - gains / np.sqrt(np.mean(gains**2))) < 0.04  # noise alone gives 0.025


def test_dead_rows_are_named_and_harm_nothing():
    gains = np.ones(32)
    gains[[3, 17, 30]] = 0
    scene = misplaced(7, row_gains=gains)
    scene.measurements[17] = 0
    result = solved(scene)
    assert result.quality.unlocked_rows == [3, 17, 30]
    assert result.focused
    np.testing.assert_array_equal(result.transmitters[17], result.stated_transmitters[17])
    live = replace(corrected(scene, result), row_gains=gains + 0j)
    assert sim.focus(scene, live) > 0.88  # 29 of 32 rows


def test_an_unknown_chirped_pulse_is_estimated():
    stated = sim.acquisition(sim.linear_arrays(32))
    across = np.linspace(-1, 1, len(stated.pulse))
    scene = misplaced(8, replace(stated, pulse=np.exp(-1.5 * across**2 + 2j * across**2)))
    result = solved(scene, pulse=None)
    assert_focused(scene, result)
    pulse = scene.true.pulse
    assert abs(np.vdot(result.pulse, pulse)) > 0.98 * np.linalg.norm(result.pulse) * np.linalg.norm(pulse)


def test_targets_that_fade_in_and_out_of_the_beam():
    scene = misplaced(9, targets=6, psnr_db=25)
    bearings = np.arctan2(scene.true.transmitters[:, :1], -scene.true.transmitters[:, 1:2])
    beams = np.exp(-0.5 * ((bearings - np.linspace(-0.8, 0.8, 6)) / 0.9) ** 2)
    clean = sim.echoes(scene.true, scene.targets.positions_m, scene.targets.amplitudes * beams)
    scene = sim.observe(
        np.random.default_rng(0),
        scene.stated,
        scene.true,
        scene.targets,
        psnr_db=25,
        clean=clean,
        max_error_m=scene.max_error_m,
    )
    assert_focused(scene, solved(scene), 0.95)


def test_clutter_from_outside_the_region():
    scene = misplaced(10)
    outside = sim.echoes(scene.true, np.array([[1.3, 0.4], [-1.1, 1.0], [0.2, 1.5]]), np.array([1, 1j, 2]))
    scene = replace(scene, measurements=scene.measurements + outside)
    assert_focused(scene, solved(scene), 0.95)


def test_extended_targets():
    scene = sim.paper_scene(1, layout="bars", rows=52)
    assert_focused(scene, solved(scene), 0.85)


def test_nothing_depends_on_units_origin_or_row_order():
    """Ultrasound in water, a kilometre from the origin, in microvolts, with the rows shuffled."""
    scale, origin = 0.01, np.array([1000.0, -400.0, 0.0])
    antennas = np.random.default_rng(0).permutation(sim.linear_arrays(32)) * scale
    stated = sim.acquisition(
        sim.antennas.in_space(antennas) + origin,
        frequencies_hz=np.linspace(1.5e6, 4.5e6, 200),
        pulse=np.ones(200),
        wave_speed=1480.0,
    )
    targets = sim.points(np.random.default_rng(1), 5)
    grid = sim.centred_grid(stated.wavelength_m / 4)
    grid = replace(grid, origin_m=tuple(grid.low_m + origin))
    scene = misplaced(
        11, stated, sim.targets_at(targets.positions_m * scale + origin, targets.amplitudes * 1e-6), grid=grid
    )
    assert_focused(scene, solved(scene))


def test_a_narrow_band_from_far_away():
    track = np.column_stack([np.linspace(-200, 200, 120), np.full(120, -7000.0), np.full(120, 7000.0)])
    stated = sim.acquisition(track, frequencies_hz=np.linspace(9.3e9, 9.9e9, 128), pulse=np.ones(128))
    stated = replace(stated, reference_path_m=2 * np.linalg.norm(track, axis=1))
    targets = sim.targets_at([(-4, 3), (5, -2), (1, 6)], np.array([1, 0.7j, -0.6]))
    scene = misplaced(12, stated, targets, grid=sim.centred_grid(0.2, 81), axes=3)
    assert_focused(scene, solved(scene), 0.95)


def test_data_without_noise():
    scene = misplaced(13, psnr_db=np.inf)
    result = solved(scene)
    assert_focused(scene, result, 0.999)
    assert len(result.target_amplitudes) == 5


@pytest.mark.parametrize(("rows", "frequencies"), [(1, 64), (2, 64), (3, 2), (12, 2), (12, 3)])
def test_too_little_data_still_gives_a_finite_answer(rows, frequencies):
    stated = sim.acquisition(sim.arc(rows, 2.5, 100), frequencies_hz=np.linspace(5e9, 7e9, frequencies))
    scene = misplaced(14, stated, targets=2, error=1)
    result = solved(scene)
    assert np.isfinite(result.transmitters).all()
    assert np.isfinite(result.image).all()
    assert rows < 12 or not result.focused or focus_of(scene, result) > 0.5


def test_a_fit_is_not_preferred_for_a_wrong_pulse():
    problem = misplaced(3, error=0).problem()
    data = observe(problem, problem.stated)
    right = PointSearch(data, False, Budget(1.0, no_progress)).deep()
    deaf = data.with_pulse(np.exp(-np.linspace(0, 30, 301)).astype(complex))  # hears almost none of the echoes
    fit = model_order.with_best_amplitudes(replace(right.converged.fit, profiles=deaf.profiles))
    assert Candidate("deaf", right.converged._replace(data=deaf, fit=fit), data).score < right.score - 100


def test_objects_that_the_search_leaves_partly_wrong_are_grown_again():
    scenes = [sim.paper_scene(seed, layout="shapes", layout_seed=4, psnr_db=15) for seed in (5100, 5103, 5104)]
    assert np.mean([focus_of(scene, solved(scene)) for scene in scenes]) > 0.9
