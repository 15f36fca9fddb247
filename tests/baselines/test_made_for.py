"""Each rival succeeds on the problem it was made for."""

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver.methods.baselines.perturbations import coherence
from autofocus_solver.methods.baselines.phase_gradient import pga
from autofocus_solver.methods.baselines.row_filters import measurement_domain
from autofocus_solver.methods.baselines.sharpest_phases import sharpness
from autofocus_solver.operators import backproject
from benchmarks.study.scenes import Case


def spotlight_with_phase_errors(seed, phases):
    rng = np.random.default_rng(seed)
    band = np.linspace(9.8e9, 10.2e9, 64)
    stated = sim.acquisition(sim.arc(64, 5000, 2), frequencies_hz=band, pulse=np.ones(64), reference_path_m=10_000)
    true = sim.displaced(stated, [0, 0], row_gains=np.exp(1j * phases))
    return sim.observe(rng, stated, true, sim.points(rng, 6, reach_m=5), psnr_db=15, grid=sim.centred_grid(0.25, 80))


@pytest.mark.parametrize("method", [pga, sharpness])
@pytest.mark.parametrize("seed", range(3))
def test_phase_methods_repair_a_smooth_phase_error(method, seed):
    along = np.linspace(-1, 1, 64)
    scene = spotlight_with_phase_errors(seed, 12 * along**2 + 2 * np.cos(9 * along + seed))
    solution = method(scene.problem())
    assert sim.focus(scene, scene.stated) < 0.6
    assert sim.focus(scene, solution.corrected) > 0.95
    assert np.abs(solution.image).max() > 0.85  # the strongest target has strength 1
    assert np.array_equal(solution.corrected.transmitters, scene.stated.transmitters)


@pytest.mark.parametrize("method", [pga, sharpness])
def test_phase_methods_repair_independent_phase_errors(method):
    scene = spotlight_with_phase_errors(3, np.random.default_rng(3).normal(0, 1.3, 64))
    assert sim.focus(scene, scene.stated) < 0.6
    assert sim.focus(scene, method(scene.problem()).corrected) > 0.95


def focus_after_delays(seed):
    rng = np.random.default_rng(seed)
    stated = sim.acquisition(sim.linear_arrays(32, bearings_deg=(0,), length_m=1.5))
    delays, gains = rng.uniform(-0.2, 0.2, 32), np.exp(2j * np.pi * rng.random(32))
    true = sim.displaced(stated, [0, 0], path_offsets_m=delays, row_gains=gains)
    scene = sim.observe(rng, stated, true, sim.points(rng, 4), psnr_db=20)
    corrected = measurement_domain(scene.problem(max_path_offset_m=0.2)).corrected
    assert sim.focus(scene, stated) < 0.4
    assert corrected.row_gains.shape == (32, 301)
    assert np.abs(backproject(corrected, scene.grid, scene.measurements)).max() > 0.8
    return sim.focus(scene, corrected)


@pytest.mark.slow
def test_measurement_domain_repairs_delays_of_several_wavelengths():
    assert np.mean([focus_after_delays(seed) for seed in range(4)]) > 0.9


@pytest.mark.parametrize(
    "layout", ["points", *(pytest.param(more, marks=pytest.mark.slow) for more in ("three_points", "crowded"))]
)
def test_coherence_repairs_the_papers_errors_given_52_positions_an_array(layout):
    scene = Case("dense", layout, trial=50, psnr_db=20).scene()
    assert sim.focus(scene, scene.stated) < 0.3
    assert sim.focus(scene, coherence(scene.problem()).corrected) > 0.9
