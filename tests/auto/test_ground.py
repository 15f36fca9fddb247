"""`auto` and the verdict on scenes that are not a few points."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver.simulation.ground import handheld, spotlight
from benchmarks.scenes import focus_of
from tests.auto.scenes import solved, warned


@pytest.mark.parametrize(("error", "is_rough"), [(4, False), (1, True)], ids=["drift", "shake"])
def test_ground_is_focused_and_the_estimate_is_right(error, is_rough):
    for seed in range(3):
        scene = spotlight(seed, error, is_rough=is_rough)
        result = solved(scene)
        quality, focus = result.quality, focus_of(scene, result)
        assert sim.focus(scene, scene.stated) < 0.6
        assert (result.route, quality.verdict) == ("speckle", "focused")
        assert focus > 0.9
        assert quality.focus_low - 0.05 <= focus <= quality.focus_high
        np.testing.assert_array_equal(result.image, result.backprojection)
        assert len(result.target_amplitudes) <= 2


def test_right_positions_over_ground_are_kept():
    scene = replace(spotlight(3, 0), max_error_m=0.1)
    result = solved(scene)
    np.testing.assert_array_equal(result.transmitters, result.stated_transmitters)
    assert result.focused


@pytest.mark.parametrize(("error", "verdict"), [(0, "focused"), (4, "unfocused")])
def test_a_plain_backprojection_of_ground_is_judged(error, verdict):
    scene = replace(spotlight(4, error), max_error_m=0.13)
    quality = solved(scene, method="backprojection").quality
    assert quality.verdict == verdict
    assert quality.focus_estimate == pytest.approx(sim.focus(scene, scene.stated), abs=0.3 if error else 0.05)


def test_ground_with_delays_times_and_shuffled_rows():
    scene, order = spotlight(5), np.random.default_rng(0).permutation(128)
    shuffled = replace(
        scene, measurements=scene.measurements[order], stated=scene.stated.rows(order), true=scene.true.rows(order)
    )
    assert focus_of(shuffled, solved(shuffled, times_s=0.1 * order, max_path_offset_m=0.02)) > 0.9


def test_many_rows_of_noise_prove_nothing_and_lock_none():
    scene = spotlight(6, 1, rows=64)
    noise = np.random.default_rng(0).normal(size=(64, 128)).view(complex)
    result = solved(replace(scene, measurements=noise), max_position_error_m=0.01)
    assert result.quality.verdict == "unproven"
    assert result.quality.unlocked_rows == list(range(64))
    np.testing.assert_array_equal(result.transmitters, result.stated_transmitters)


def test_a_flat_slab_is_not_bent_into_a_point():
    result = solved(replace(handheld(0, 0, roughness_m=0, is_slab=True), max_error_m=0.008))
    assert np.abs(result.transmitters - result.stated_transmitters).max() < 2e-4


def test_an_object_that_is_drawn_to_one_point_is_not_called_focused():
    scene = handheld(1, 1.0)
    result = solved(scene, method="sharpness")
    assert not result.focused
    assert warned(result, "Not focused")
