from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from autofocus_solver import simulation as sim
from autofocus_solver.simulation.ground import spotlight
from benchmarks.cylinders import experiment_scene


def moved(points):
    return Rotation.from_euler("z", 4, degrees=True).apply(points) + np.array([0.3, -0.2, 0])


def test_true_positions_score_one_and_stated_ones_little():
    scene = sim.paper_scene(3)
    assert sim.focus(scene, scene.true) == pytest.approx(1, abs=1e-3)
    assert sim.focus(scene, scene.stated) < 0.25


def test_rigid_motion_costs_nothing():
    scene = sim.paper_scene(4)
    antennas = moved(scene.true.transmitters)
    gains, truth, places = sim.focus_by_target(scene, replace(scene.true, transmitters=antennas, receivers=antennas))
    assert gains.min() > 0.999
    np.testing.assert_allclose(places, moved(truth), atol=1e-3)
    np.testing.assert_allclose(sim.rigid_fit(truth, places), moved(truth), atol=1e-3)


def test_phase_errors_cost_what_theory_says():
    scene = sim.paper_scene(5, rows=400, frequencies=64, layout="three_points")
    phases = np.random.default_rng(0).normal(0, 0.8, 400)
    corrected = replace(scene.true, row_gains=np.exp(1j * phases))
    assert sim.focus(scene, corrected) == pytest.approx(np.exp(-(0.8**2) / 2), abs=0.03)


def test_a_delay_may_be_repaired_by_gains_for_each_frequency():
    rng = np.random.default_rng(6)
    stated, delays = sim.acquisition(sim.linear_arrays()), rng.uniform(-0.2, 0.2, 32)
    scene = sim.observe(rng, stated, sim.displaced(stated, [0, 0], path_offsets_m=delays), sim.points(rng, 3))
    assert sim.focus(scene, stated) < 0.4
    assert sim.focus(scene, replace(stated, row_gains=np.exp(-1j * np.outer(delays, stated.wavenumbers)))) > 0.999


def test_cylinders_may_be_focused_at_their_surfaces_but_not_behind_their_axes():
    scene = experiment_scene()
    assert sim.focus(scene, sim.displaced(scene.true, [0, 0], path_offsets_m=-2 * 0.035)) > 0.99
    assert sim.focus(scene, sim.displaced(scene.true, [0, 0], path_offsets_m=2 * 0.035)) < 0.7


def test_volumes_are_scored_along_three_axes():
    rng = np.random.default_rng(7)
    stated = sim.acquisition(np.concatenate([sim.arc(12, 2.0, 120, height) for height in (-0.8, 0, 0.8)]))
    true = sim.displaced(stated, sim.position_errors(rng, 36, 0.1, axes=3))
    scene = sim.observe(rng, stated, true, sim.points(rng, 3, 0.2, axes=3), grid=sim.centred_grid(0.02, 31, 31))
    assert sim.focus(scene, sim.displaced(true, [0, 0, 0.2])) > 0.999
    assert sim.focus(scene, stated) < 0.35


def test_a_slide_that_hides_in_whole_wavelengths_of_path_costs_nothing():
    scene = spotlight(0, 0)
    true, place = scene.true, scene.targets.positions_m[[4]]
    ramp = (true.paths(place) - true.paths(place + np.array([5.0, 0, 0])))[:, 0]
    wrapped = ramp - true.wavelength_m * np.rint(ramp / true.wavelength_m)
    assert sim.focus(scene, replace(true, reference_path_m=true.reference_path_m - wrapped)) > 0.9
