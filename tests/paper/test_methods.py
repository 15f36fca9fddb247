from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.ndimage import maximum_filter

from autofocus_solver import simulation as sim
from autofocus_solver.imaging.sparse import sparse_image
from autofocus_solver.methods.paper.schedule import bcd
from autofocus_solver.methods.paper.trusting import backprojection, fused_lasso
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.problem import Tuning
from autofocus_solver.runtime.progress import no_progress

PIXEL = 0.0125
BAND = np.linspace(1.5e9, 10.5e9, 61)
PLACES = np.array([[-8, 5, 0], [9, 7, 0], [2, -10, 0]]) * PIXEL
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))]


def small_scene(errors=0.0, psnr_db=30, antennas=None, grid=None, amplitudes=(1, 1j, -0.8), **changes):
    """Three targets on a 41 x 41 grid, and errors in pixels."""
    stated = sim.acquisition(sim.arc(16, 1.5, 200) if antennas is None else antennas, frequencies_hz=BAND)
    stated = replace(stated, **changes)
    true = sim.displaced(stated, PIXEL * np.broadcast_to(errors, (len(stated.transmitters), 3)))
    targets, grid = sim.targets_at(PLACES, np.array(amplitudes)), grid or sim.centred_grid(PIXEL, 41)
    return sim.observe(np.random.default_rng(0), stated, true, targets, psnr_db=psnr_db, grid=grid)


def pixel_errors(rows, reach, axes=2):
    errors = np.random.default_rng(1).integers(-reach, reach + 1, (rows // 2, 3)) * (np.arange(3) < axes)
    return np.concatenate([errors, -errors])


def misses(image, scene):
    """How far each target is from the nearest of as many strongest peaks."""
    size = np.abs(image)
    peaks = np.flatnonzero((size == maximum_filter(size, 7)) & (size > 0))
    strongest = scene.grid.points(peaks[np.argsort(-size.flat[peaks])[: len(scene.targets.amplitudes)]])
    return np.linalg.norm(scene.targets.positions_m[:, None] - strongest, axis=-1).min(1)


def image_of(scene, **tuning):
    return sparse_image(replace(scene.problem(), tuning=Tuning(**tuning)), scene.true, no_progress)


@pytest.mark.parametrize(("method", "sidelobes"), [(backprojection, 2 / 16), (fused_lasso, 0.05)])
def test_trusting_methods_read_each_targets_strength(method, sidelobes):
    scene = small_scene()
    solution = method(scene.problem(), no_progress)
    assert solution.corrected is scene.stated
    np.testing.assert_allclose(solution.image[0, [25, 27, 10], [12, 29, 22]], [1, 1j, -0.8], atol=sidelobes)


@pytest.mark.parametrize("psnr_db", [10, 40])
@pytest.mark.parametrize("layout", ["points", "crowded"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_strongest_peaks_are_the_targets(layout, psnr_db, seed):
    scene = sim.paper_scene(seed, psnr_db=psnr_db, layout=layout)
    image = image_of(scene)
    assert misses(image, scene).max() < 2 * PIXEL
    assert np.count_nonzero(image) < 0.1 * image.size


@pytest.mark.parametrize("seed", SEEDS)
def test_a_target_20_db_down_survives_between_pixels(seed):
    scene = sim.paper_scene(seed, layout="three_points")
    targets = sim.targets_at(scene.targets.positions_m, np.array([1, 1j, 0.1]))
    scene = sim.observe(np.random.default_rng(seed), scene.stated, scene.true, targets, psnr_db=30)
    near = np.linalg.norm(scene.grid.points() - targets.positions_m[2], axis=1) < 2 * PIXEL
    assert 0.01 < np.abs(image_of(scene).flat[near]).max() < 0.1


def test_extended_targets_survive():
    scene = sim.paper_scene(0, layout="bars")
    lit = scene.grid.points(np.flatnonzero(image_of(scene)))
    assert np.linalg.norm(scene.targets.positions_m[:, None] - lit, axis=-1).min(1).max() < 2 * PIXEL


def test_noise_leaves_a_few_faint_pixels_and_silence_none():
    scene = sim.paper_scene(0)
    noise = np.random.default_rng(0).normal(size=(*scene.measurements.shape, 2)) @ [1, 1j]
    image = image_of(replace(scene, measurements=noise, true=scene.stated))
    assert 0 < np.count_nonzero(image) < 20
    assert np.linalg.norm(ImagingOperator(scene.stated, scene.grid).forward(image)) < 0.02 * np.linalg.norm(noise)
    assert not image_of(replace(scene, measurements=0 * noise)).any()


def test_a_volume_with_gains_by_frequency():
    antennas = np.concatenate([sim.arc(8, 1.5, 200, height_m=z) for z in (-1, 0, 1)])
    gains = np.random.default_rng(0).normal(size=(24, 61, 2)) @ [1, 1j]
    scene = small_scene(antennas=antennas, grid=sim.centred_grid(PIXEL, 31, 9), row_gains=gains, psnr_db=np.inf)
    assert misses(image_of(scene), scene).max() < 1e-9


def test_sigma_gives_the_least_penalty_for_that_residual():
    scene = small_scene(antennas=sim.arc(6, 1.5, 200), grid=sim.centred_grid(PIXEL, 21))
    y, operator = scene.measurements, ImagingOperator(scene.stated, scene.grid)
    sigma = 0.4 * np.linalg.norm(y)
    image = image_of(scene, gamma=0, sigma=sigma)
    assert np.linalg.norm(y - operator.forward(image)) == pytest.approx(sigma, rel=0.01)
    matrix = np.column_stack([operator.forward(pixel).ravel() for pixel in np.eye(scene.grid.size)])
    x = cp.Variable(scene.grid.size, complex=True)
    least = cp.Problem(cp.Minimize(cp.norm1(x)), [cp.norm(matrix @ x - y.ravel()) <= sigma]).solve(cp.SCS, eps=1e-3)
    assert np.abs(image).sum() == pytest.approx(least, rel=0.01)
    assert not image_of(scene, sigma=2 * np.linalg.norm(y)).any()


def test_bcd_recovers_whole_pixel_errors_with_the_right_sign():
    scene = small_scene(pixel_errors(16, 3))
    solution = bcd(scene.problem(), no_progress)
    assert sim.focus(scene, scene.stated) < 0.5 < 0.9 < sim.focus(scene, solution.corrected)
    assert misses(solution.image, scene).max() < 2 * PIXEL
    assert solution.history[-1] < 0.5 * solution.history[0]
    rows, *place = np.nonzero(solution.kernels)
    assert rows.tolist() == list(range(16))
    assert solution.kernels.sum() == 16
    shifts_m = PIXEL * (np.column_stack(place) - np.array(solution.kernels.shape[1:]) // 2)[:, ::-1]
    np.testing.assert_allclose(solution.corrected.transmitters, scene.stated.transmitters - shifts_m)


@pytest.mark.parametrize("error_wavelengths", [pytest.param(0.25, marks=pytest.mark.slow), 3.5])
def test_bcd_focuses_the_papers_simulation(error_wavelengths):
    scenes = [sim.paper_scene(seed, error_wavelengths=error_wavelengths, psnr_db=15) for seed in (20, 21, 22)]
    assert np.median([sim.focus(scene, bcd(scene.problem(), no_progress).corrected) for scene in scenes]) >= 0.8


def test_bcd_in_a_volume():
    antennas = np.concatenate([sim.arc(8, 1.5, 200, height_m=z) for z in (-1, 0, 1)])
    scene = small_scene(pixel_errors(24, 1, axes=3), antennas=antennas, grid=sim.centred_grid(PIXEL, 31, 7))
    solution = bcd(replace(scene.problem(), tuning=Tuning(kernel_size=5)), no_progress)
    assert solution.kernels.shape == (24, 5, 5, 5)
    assert sim.focus(scene, solution.corrected) > 0.9


@pytest.mark.parametrize("method", [bcd, fused_lasso])
@pytest.mark.parametrize("unit", [2.0**-100, 2.0**100])
def test_defaults_do_not_depend_on_the_datas_unit(method, unit):
    problem = small_scene(pixel_errors(16, 1) * (method is bcd)).problem()
    scaled = method(replace(problem, measurements=unit * problem.measurements), no_progress)
    np.testing.assert_allclose(scaled.image / unit, method(problem, no_progress).image, atol=1e-3)


def test_bcd_leaves_missing_rows_and_pinned_antennas_where_they_are():
    scene = small_scene(pixel_errors(16, 2), row_gains=(np.arange(16) != 3) + 0j, psnr_db=np.inf)
    corrected = bcd(scene.problem(), no_progress).corrected
    assert (corrected.transmitters != scene.stated.transmitters).any()
    np.testing.assert_array_equal(corrected.transmitters[3], scene.stated.transmitters[3])
    pinned = bcd(scene.problem(bounds_m=np.zeros(16)), no_progress)
    np.testing.assert_array_equal(pinned.corrected.transmitters, scene.stated.transmitters)


@pytest.mark.parametrize("method", [bcd, fused_lasso])
@pytest.mark.parametrize("tuning", [Tuning(), Tuning(0, 1e9, 1e9, 1, True), Tuning(1e3, 0, 0, 9, True)])
@pytest.mark.parametrize(("rows", "frequencies", "side"), [(1, 1, 1), (2, 2, 2), (4, 9, 7)])
def test_the_smallest_jobs_and_wildest_parameters_give_finite_answers(method, tuning, rows, frequencies, side):
    stated = sim.acquisition(sim.arc(rows, 1.5, 90), frequencies_hz=np.linspace(2e9, 9e9, frequencies))
    options = {"grid": sim.centred_grid(PIXEL, side), "max_error_m": 0.02}
    scene = sim.observe(np.random.default_rng(0), stated, stated, sim.targets_at(PLACES, np.ones(3)), **options)
    solution = method(replace(scene.problem(), tuning=tuning), no_progress)
    assert np.isfinite([*solution.image.ravel(), *solution.history]).all()


@pytest.mark.parametrize(("method", "sigma", "least"), [(bcd, None, 400), (fused_lasso, None, 2), (fused_lasso, 0, 60)])
def test_progress_rises_at_every_iteration(method, sigma, least):
    fractions = []
    problem = replace(small_scene(pixel_errors(16, 1)).problem(), tuning=Tuning(sigma=sigma))
    method(problem, lambda fraction, stage: fractions.append(fraction))
    assert fractions == sorted(fractions)
    assert len(set(fractions)) >= least
    assert 0 <= fractions[0] < fractions[-1] <= 1
