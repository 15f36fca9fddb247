"""Each kind of unknown, alone and together."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from benchmarks.scenes import focus_of, rigid_errors
from tests.auto.scenes import WAVELENGTH, assert_focused, directive_array, misplaced, solved


def multistatic(seed, psnr_db=20, delays_m=0.0, common_m=0.0):
    """Four transmitters heard by sixteen receivers, each antenna with its own error and delay."""
    rng = np.random.default_rng(seed)
    sending, hearing = np.divmod(np.arange(64), 16)
    stated = sim.acquisition(sim.arc(4, 3.0, 160)[sending], sim.linear_arrays(16)[hearing])
    errors, delays = sim.position_errors(rng, 20, 2 * WAVELENGTH), rng.uniform(-delays_m, delays_m, 20)
    offsets = delays[sending] + delays[4 + hearing] + common_m
    true = sim.displaced(stated, errors[sending], errors[4 + hearing], path_offsets_m=offsets)
    return sim.observe(rng, stated, true, sim.points(rng, 5), psnr_db=psnr_db, max_error_m=2 * WAVELENGTH)


def test_each_antenna_has_one_error_in_all_its_rows():
    scene = multistatic(1, psnr_db=10)
    result = solved(scene, errors="per_antenna")
    assert_focused(scene, result)
    assert len(np.unique(result.transmitters, axis=0)) == 4
    assert len(np.unique(result.receivers, axis=0)) == 16


@pytest.mark.parametrize("seed", range(4))
def test_directive_elements_keep_two_targets_at_their_true_spacing(seed):
    scene = directive_array(seed, error=1.5, noise=1e-3)
    result, places = solved(scene, errors="per_antenna"), scene.targets.positions_m
    toward = places - scene.true.transmitters[::24, None]
    found = result.target_positions_m[:2][np.argsort(result.target_positions_m[:2, 0])]
    ranges = np.linalg.norm(result.transmitters[::24, None] - found, axis=2)
    assert result.focused
    assert np.std(ranges - np.linalg.norm(toward, axis=2), axis=0).max() < WAVELENGTH / 20
    assert abs(np.linalg.norm(found[0] - found[1]) - np.linalg.norm(places[0] - places[1])) < 0.7 * WAVELENGTH


def test_clocks():
    delays = np.random.default_rng(0).uniform(-0.3, 0.3, 32)
    scene = misplaced(2, error=2, path_offsets_m=delays)
    result = solved(scene, max_path_offset_m=0.3)
    assert_focused(scene, result)
    assert np.corrcoef(result.path_offsets_m, delays)[0, 1] > 0.8


def test_clocks_of_surveyed_antennas_are_measured():
    delays = np.random.default_rng(0).uniform(-0.3, 0.3, 32)
    scene = misplaced(3, error=0, path_offsets_m=delays)
    result = solved(scene, max_path_offset_m=0.3)
    assert_focused(scene, result)
    np.testing.assert_array_equal(result.transmitters, result.stated_transmitters)
    assert np.std(result.path_offsets_m - delays) < WAVELENGTH / 4


@pytest.mark.parametrize(("error", "tolerance_m"), [(0, 0.005), (1, 0.15)])
def test_a_common_delay_longer_than_the_region_is_deep(error, tolerance_m):
    scene = misplaced(4, error=error, path_offsets_m=2.2)
    result = solved(scene, max_common_offset_m=3.0)
    assert_focused(scene, result)
    np.testing.assert_allclose(result.path_offsets_m, 2.2, atol=tolerance_m)


def test_antenna_errors_clocks_and_a_common_delay_combine():
    scene = multistatic(5, delays_m=0.1, common_m=1.0)
    assert_focused(scene, solved(scene, errors="per_antenna", max_path_offset_m=0.2, max_common_offset_m=1.5))


def test_a_volume():
    rng = np.random.default_rng(6)
    antennas = np.vstack([sim.arc(14, 2.5, 120, height) for height in (-1.0, 0.2, 1.4)])
    targets = sim.points(rng, 5, 0.22, axes=3)
    scene = misplaced(
        6, sim.acquisition(antennas), targets, error=2, grid=sim.centred_grid(WAVELENGTH / 3, 41, 41), axes=3
    )
    result = solved(scene)
    assert_focused(scene, result)
    assert (result.image.ndim, result.kernels.ndim, result.target_positions_m.shape) == (3, 4, (5, 3))


def test_three_pinned_antennas_fix_the_scenes_place():
    scene, pinned = misplaced(7), [0, 15, 31]
    errors = scene.true.transmitters - scene.stated.transmitters + [0.04, -0.03, 0]  # the others are off on average too
    errors[pinned] = 0
    scene = sim.observe(
        np.random.default_rng(0), scene.stated, sim.displaced(scene.stated, errors), scene.targets, psnr_db=20
    )
    bounds = np.full(32, scene.max_error_m)
    bounds[pinned] = 0
    result = solved(scene, max_position_error_m=bounds)
    np.testing.assert_array_equal(result.transmitters[pinned], result.stated_transmitters[pinned])
    misses = np.linalg.norm(scene.targets.positions_m[:, None, :2] - result.target_positions_m, axis=2).min(1)
    assert misses.max() < WAVELENGTH / 10


def test_rigid_arrays_stay_rigid_and_help_in_noise():
    rng, arrays = np.random.default_rng(8), np.arange(32) // 8
    stated = sim.acquisition(sim.linear_arrays(32))
    true = sim.displaced(stated, rigid_errors(rng, stated.transmitters, arrays, 3.5 * WAVELENGTH))
    scene = sim.observe(rng, stated, true, sim.points(rng, 5), psnr_db=6, max_error_m=3.5 * WAVELENGTH)
    result = solved(scene, rigid_arrays=arrays)
    assert_focused(scene, result, 0.96)
    assert focus_of(scene, result) > focus_of(scene, solved(scene))  # which finds the arrays for itself
    lengths = [
        np.linalg.norm(ends[::8] - ends[7::8], axis=1) for ends in (result.transmitters, stated.transmitters[:, :2])
    ]
    np.testing.assert_allclose(*lengths, rtol=1e-9)


def test_a_smooth_track_helps_in_noise():
    rng = np.random.default_rng(9)
    stated = sim.acquisition(sim.arc(64, 2.5, 100))
    true = sim.displaced(stated, sim.smooth_errors(rng, stated.transmitters, 3 * WAVELENGTH, 0.8))
    scene = sim.observe(rng, stated, true, sim.points(rng, 5), psnr_db=5, max_error_m=3.5 * WAVELENGTH)
    result = solved(scene, track_correlation_m=0.8)
    assert_focused(scene, result, 0.95)
    assert focus_of(scene, result) > focus_of(scene, solved(scene)) + 0.03


@pytest.mark.parametrize("error", [0.25, 1.0])
def test_eight_frequencies_from_a_ring_around_extended_targets(error):
    rng = np.random.default_rng(10)
    sending, hearing = np.divmod(np.arange(12 * 36), 36)
    stated = sim.acquisition(
        sim.arc(12, 0.72)[sending], sim.arc(36, 0.76)[hearing], frequencies_hz=np.arange(1, 9) * 1e9, pulse=np.ones(8)
    )
    outlines = [
        sim.outline(np.array(corners), 0.012)
        for corners in ([(-0.1, 0.0), (-0.06, 0.05)], [(0.05, -0.08), (0.11, -0.06)])
    ]
    targets = sim.targets_at(np.vstack(outlines))
    errors = sim.position_errors(rng, 48, error * stated.wavelength_m)
    true = sim.displaced(stated, errors[sending], errors[12 + hearing])
    scene = sim.observe(rng, stated, true, targets, psnr_db=25, grid=sim.centred_grid(0.008, 51))
    assert_focused(scene, solved(replace(scene, max_error_m=error * stated.wavelength_m), errors="per_antenna"), 0.85)
