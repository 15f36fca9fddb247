"""The scene of Gaussian pixels: its operator, its unknowns, and the two estimators that use it."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver.estimation.agreement import kept_peaks
from autofocus_solver.estimation.coupling import without_coupling
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.response import with_pulse_of
from autofocus_solver.estimation.scene.adjustment import Adjustment
from autofocus_solver.estimation.scene.least_corrections import least_corrections
from autofocus_solver.estimation.scene.prior import Posterior, Prior
from autofocus_solver.estimation.scene.refinement import refined
from autofocus_solver.estimation.scene.stage import Stage, workable_region
from autofocus_solver.estimation.scene.tracking import Tracker
from autofocus_solver.simulation.ground import spotlight
from benchmarks.scenes import rigid_errors
from tests.auto.scenes import WAVELENGTH, misplaced


def staged(scene, **model):
    problem = scene.problem(**model)
    return Stage(problem, problem.stated, problem.grid)


def speckled(seed, error):
    """Sixty points, more than the search for points can hold, from 96 rows that are each off on their own."""
    rng, stated = (
        np.random.default_rng(seed),
        sim.acquisition(sim.arc(96, 2.5, 50), frequencies_hz=np.linspace(4e9, 8e9, 96)),
    )
    middles = np.repeat(rng.uniform(-0.35, 0.35, (4, 2)), 15, 0)
    targets = sim.targets_at(middles + rng.normal(0, 0.04, (60, 2)), rng.normal(size=(60, 2)) @ [1, 1j])
    return misplaced(seed, stated, targets, error=error, psnr_db=25)


def test_a_pixels_echoes_are_the_gates_of_a_point_there():
    scene = misplaced(0, error=0)
    canvas = staged(scene).canvas
    pixels = canvas.zeros()
    pixels[tile := len(pixels) // 2 + 3, 0, 37] = 1
    place = canvas.places(np.array([tile * pixels.shape[2] + 37]))
    stage = staged(replace(scene, measurements=sim.echoes(scene.true, place, np.ones(1))))
    echoes, gates = canvas.echoes(pixels, stage.rows, stage.states) * stage.gates.is_used, stage.gates.samples
    np.testing.assert_allclose(echoes / np.linalg.norm(echoes), gates / np.linalg.norm(gates), atol=2e-3)


def test_the_backprojection_is_the_adjoint_of_the_echoes():
    stage = staged(misplaced(1))
    pixels = np.random.default_rng(0).normal(size=stage.canvas.zeros().shape).astype(np.float32)
    there = np.vdot(stage.canvas.echoes(pixels, stage.rows, stage.states), stage.gates.samples).real
    back = np.vdot(pixels, stage.canvas.backprojection(stage.gates.samples, stage.rows, stage.states))
    assert back == pytest.approx(there, rel=1e-3)


def test_the_unknowns_of_turned_arrays_are_found_from_their_errors():
    scene, arrays = misplaced(2), np.arange(32) // 8
    errors = sim.displaced(
        scene.stated, rigid_errors(np.random.default_rng(0), scene.stated.transmitters, arrays, 0.15)
    ).states
    unknowns, errors = staged(scene, rigid_arrays=arrays).unknowns, errors - scene.stated.states
    np.testing.assert_allclose(unknowns.errors(unknowns.values_of(errors)), errors, atol=1e-5)


def test_the_posteriors_mean_is_that_of_the_dense_prior():
    unknowns, rng = staged(misplaced(3)).unknowns, np.random.default_rng(0)
    prior, slopes, pull = Prior(unknowns), rng.normal(size=(32, 2, 5)), rng.normal(size=64)
    curvature = unknowns.matrix(slopes @ slopes.mT)
    covariance = np.diag(prior.rough) + prior.basis * prior.smooth @ prior.basis.T
    expected = np.linalg.solve(curvature.toarray() + np.linalg.inv(covariance), pull)
    np.testing.assert_allclose(Posterior(prior, curvature).mean(pull), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
def test_an_adjustment_mends_small_rough_errors(seed):
    stage = staged(scene := speckled(seed, 0.15))
    adjustment = Adjustment(stage, np.zeros(stage.unknowns.count), stage.rows)
    for _ in range(4):
        adjustment.step()
    assert sim.focus(scene, scene.stated) < 0.8
    assert sim.focus(scene, scene.stated.with_errors(stage.unknowns.errors(adjustment.values))) > 0.93


@pytest.mark.parametrize("seed", range(2))
def test_a_refinement_mends_a_bend_that_the_scene_hides_from_a_few_adjustments(seed):
    exact = speckled(seed, 0)
    bend = np.outer(0.3 * WAVELENGTH * np.cos(np.linspace(0, 2 * np.pi, 96)), [0, 1])
    scene = replace(exact, stated=sim.displaced(exact.true, bend), max_error_m=WAVELENGTH)
    stage = staged(scene)
    adjustment = Adjustment(stage, start := np.zeros(stage.unknowns.count), stage.rows)
    for _ in range(4):
        adjustment.step()
    adjusted, found = (
        sim.focus(scene, scene.stated.with_errors(stage.unknowns.errors(values)))
        for values in (adjustment.values, refined(stage, start, lambda: True))
    )
    assert adjusted < 0.8 < 0.9 < found


def test_an_uneven_pace_is_smooth_under_the_prior_although_a_raster_turns_back():
    line, column = np.divmod(np.arange(144), 12)
    way = np.where(line % 2, -1, 1)
    places = np.column_stack([0.03 * way * (column - 5.5), 0.03 * line - 2])
    unknowns = staged(misplaced(0, sim.acquisition(places)), times_s=np.arange(144.0)).unknowns
    headings = np.gradient(places, axis=0) / np.linalg.norm(np.gradient(places, axis=0), axis=1, keepdims=True)
    pace, prior = (headings * np.linspace(0.5, 1, 144)[:, None]).ravel(), Prior(unknowns)
    covariance = np.diag(prior.rough) + prior.basis * prior.smooth @ prior.basis.T
    assert pace @ np.linalg.solve(covariance, pace) < 0.01 * pace @ (pace / prior.rough)


def test_tracking_mends_rough_errors_of_a_wavelength():
    def focus(scene):
        values = Tracker(stage := staged(scene)).from_antenna(0.5, lambda: True)
        return sim.focus(scene, scene.stated.with_errors(stage.unknowns.errors(values)))

    scenes = [speckled(seed, 1) for seed in range(5)]
    assert max(sim.focus(scene, scene.stated) for scene in scenes) < 0.3
    assert np.median([focus(scene) for scene in scenes]) > 0.7


def test_a_track_that_has_slipped_is_tracked_anew_from_its_sound_stretch():
    before, after = [], []
    for scene in (speckled(seed, 1) for seed in range(4)):
        slipped = sim.displaced(scene.true, np.outer(np.arange(96) >= 48, [0, 0.7 * WAVELENGTH]))
        stage = staged(scene)
        values = Tracker(stage).from_stretch(stage.values_of(slipped), (0, 0.4), lambda: True)
        before.append(sim.focus(scene, slipped))
        after.append(sim.focus(scene, scene.stated.with_errors(stage.unknowns.errors(values))))
    assert np.median(before) < 0.75 < 0.85 < np.median(after)


@pytest.mark.parametrize("error", [0, 0.1, 0.2])
def test_the_peak_that_a_geometry_keeps_is_that_of_the_direct_sum_wherever_the_scene_is_moved(error):
    scene = misplaced(4, error=error)
    shifted = sim.displaced(scene.stated, np.tile([3 * WAVELENGTH, -WAVELENGTH], (32, 1)))
    peaks, places = kept_peaks(scene.true, shifted, scene.targets.positions_m, np.ones((32, 5)), 2)
    assert peaks.mean() == pytest.approx(sim.focus(scene, scene.stated), abs=0.03)
    np.testing.assert_allclose(places - scene.targets.positions_m, [[3 * WAVELENGTH, -WAVELENGTH, 0]] * 5, atol=0.005)


def test_coupling_is_taken_out_and_the_scene_is_left():
    scene = misplaced(5)
    coupling = 30 * scene.stated.pulse * np.exp(-1j * scene.stated.wavenumbers * 0.01)
    left = without_coupling(replace(scene, measurements=scene.measurements + coupling).problem()).measurements
    assert np.linalg.norm(left - scene.measurements) < 0.05 * np.linalg.norm(scene.measurements)
    assert without_coupling(problem := scene.problem()) is problem


def test_of_a_deep_region_the_part_that_echoes_is_worked_on():
    stated = sim.acquisition(sim.arc(32, 40.0, 3), frequencies_hz=np.linspace(5e9, 7e9, 1024))
    grid = replace(sim.centred_grid(0.05), origin_m=(-2.5, -25.0, 0.0), shape=(1, 1001, 101))
    region = workable_region(misplaced(6, stated, sim.targets_at([(0, 17.0), (1, 18.0)]), 0, grid=grid).problem())
    assert region.low_m[1] < 17 < 18 < region.high_m[1] < region.low_m[1] + 10


def test_a_fit_that_hears_nothing_leaves_the_pulse_as_it_is():
    problem = misplaced(7).problem(pulse_known=False)
    data = observe(problem, problem.stated)
    found = with_pulse_of(data, np.ones((32, 2)), np.full((32, 2), 1e-42 + 0j), np.ones(32))
    np.testing.assert_array_equal(found.acquisition.pulse, data.acquisition.pulse)


def test_an_adjustment_makes_no_move_that_a_distant_scene_cannot_see():
    stage = staged(replace(spotlight(0, 0.02), max_error_m=0.1))
    adjustment = Adjustment(stage, np.zeros(stage.unknowns.count), stage.rows)
    for _ in range(4):
        adjustment.step()
    assert (
        np.abs(stage.unknowns.errors(adjustment.values)[:, :3] @ [0, 0.51, 0.86]).max() < 0.02
    )  # out of the slant plane


@pytest.mark.parametrize("seed", range(3))
def test_a_stretch_of_the_track_that_the_scene_can_follow_is_taken_back(seed):
    scene = spotlight(seed)
    stage, true = staged(scene), scene.true.transmitters
    aside = true + [0.03, 0, 0] * true
    aside *= (np.linalg.norm(true, axis=1) / np.linalg.norm(aside, axis=1))[:, None]
    given = stage.unknowns.values_of(sim.displaced(scene.true, aside - true).states - scene.stated.states)
    least = least_corrections(stage, given)
    assert np.abs(given).max() > 3 * np.abs(least).max()
    assert sim.focus(scene, scene.stated.with_errors(stage.unknowns.errors(least))) > 0.98
