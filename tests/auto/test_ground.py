"""`auto` and the verdict on scenes that are not a few points."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver.estimation.speckle.cycles import may_slip, only_blurs
from autofocus_solver.estimation.speckle.descent import Descent
from autofocus_solver.estimation.speckle.likelihood import Echoes
from autofocus_solver.physics.propagation import beam_vectors
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.simulation import ground
from autofocus_solver.simulation.ground import beam_leaves, handheld, spotlight, stripmap
from autofocus_solver.verdict.judge import Judge
from autofocus_solver.verdict.weighing import HARM
from benchmarks.rings import microwave_ring, sonar_ring
from benchmarks.scenes import focus_of
from benchmarks.survey_focus import survey
from tests.auto.scenes import assert_focused, misplaced, solved, warned


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_rough", [False, True])
def test_ground_is_focused_and_the_estimate_is_right(is_rough, seed):
    scene = spotlight(seed, 1 if is_rough else 4, is_rough=is_rough)
    result = solved(scene)
    quality, focus = result.quality, focus_of(scene, result)
    assert sim.focus(scene, scene.stated) < 0.6
    assert quality.verdict == "focused"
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
    assert not warned(result, "conjugate")


def test_an_object_that_is_drawn_to_one_point_is_not_called_focused():
    scene = handheld(1, 1.0)
    result = solved(scene, method="sharpness")
    assert not result.focused
    assert warned(result, "Not focused")


@pytest.mark.parametrize("make", [stripmap, handheld])
def test_a_stripmap_and_an_object_are_repaired_and_called_focused(make):
    scene = make(0)
    result = solved(scene, **beam_leaves(scene.stated))
    assert sim.focus(scene, scene.stated) < 0.6
    assert focus_of(scene, result) > 0.85
    assert result.focused


@pytest.mark.parametrize("make", [stripmap, handheld])
def test_an_exact_stripmap_and_an_exact_object_are_kept_and_called_focused(make):
    scene = make(1, 0)
    result = solved(replace(scene, max_error_m=scene.stated.wavelength_m), **beam_leaves(scene.stated))
    assert (result.route, result.quality.verdict) == ("kept", "focused")


@pytest.mark.parametrize(
    ("make", "errors", "seed"),
    [(microwave_ring, "per_antenna", 7002), (microwave_ring, "per_antenna", 0), (sonar_ring, None, 7002)],
)
def test_mirror_like_edges_in_a_ring_are_not_harmed_or_misjudged(make, errors, seed):
    scene = make(seed)
    result = solved(replace(scene, max_error_m=scene.stated.wavelength_m), errors=errors)
    assert focus_of(scene, result) > 0.99
    assert result.quality.verdict != "unfocused"
    assert not warned(result, "conjugate")


def test_faint_points_in_a_ring_are_called_focused():
    scene = misplaced(0, sim.acquisition(sim.arc(32, 3.0)), targets=12, error=1, psnr_db=7)
    assert_focused(scene, solved(scene))


def test_an_exact_scan_of_a_slab_is_not_told_that_its_positions_are_off():
    scene = handheld(9301, error_wavelengths=0, roughness_m=5e-5, is_slab=True)
    scene = replace(scene, max_error_m=scene.stated.wavelength_m)
    result = solved(scene, **beam_leaves(scene.stated), method="backprojection")
    assert result.quality.verdict != "unfocused"
    assert not warned(result, "positions are off")


def test_contrast_follows_a_drift_of_over_half_a_cycle_between_rows():
    scene = spotlight(4, 16)
    paths = (scene.true.paths(np.zeros((1, 3))) - scene.stated.paths(np.zeros((1, 3))))[:, 0]
    assert np.abs(np.diff(paths)).max() > scene.stated.wavelength_m / 2
    judge = Judge(scene.problem())
    solutions, _ = next(judge.proposals.rounds(judge, no_progress))
    assert sim.focus(scene, next(solutions).corrected) > 0.95


@pytest.mark.slow
def test_steep_drifts_are_mostly_repaired():
    scenes = [spotlight(seed, 16) for seed in range(6)]
    assert np.mean([focus_of(scene, solved(scene)) for scene in scenes]) > 0.85


def test_rows_far_closer_than_the_echoes_need_narrow_the_ground():
    scene = survey(600, 256, error_m=0.01)
    problem = scene.problem()
    ground = Echoes(problem, problem.stated).ground
    assert ground.oversampling > 2
    assert ground.high[-1] > scene.grid.high_m[0]


def test_beams_that_look_in_from_a_ring_do_not_widen_the_ground():
    problem = misplaced(0, sim.acquisition(sim.arc(128, 3.0)), error=0).problem()
    inward = replace(problem.stated, beams=beam_vectors(-problem.stated.transmitters / 3, 40))
    lit, unlit = (Echoes(replace(problem, stated=each), each).ground for each in (inward, problem.stated))
    assert np.prod(lit.high - lit.low) == pytest.approx(np.prod(unlit.high - unlit.low), rel=0.1)


def test_phases_that_slide_the_image_are_judged_by_what_they_keep():
    scene = spotlight(1)
    result = solved(scene, method="measurement_domain")
    focus = sim.focus(scene, replace(scene.stated, row_gains=result.row_gains))
    assert focus > 0.85
    assert result.quality.focus_estimate == pytest.approx(focus, abs=0.1)


@pytest.mark.slow
def test_uncertainties_over_ground_cover_the_errors_along_the_line_of_sight():
    scores = []
    for seed in range(16):
        scene = spotlight(seed)
        result, sight = (
            solved(scene),
            scene.stated.transmitters / np.linalg.norm(scene.stated.transmitters, axis=1)[:, None],
        )
        misses = np.vecdot(result.transmitters - scene.true.transmitters, sight)
        misses -= sight[:, :2] @ np.linalg.lstsq(sight[:, :2], misses)[0]  # the scene's own place is not known
        scores.append(misses / result.quality.uncertainty_along_m)
    assert np.mean(np.abs(scores) < 2) > 0.85
    assert np.std(scores) > 0.3


@pytest.mark.parametrize("is_rough", [False, pytest.param(True, marks=pytest.mark.slow)], ids=["drift", "shake"])
def test_a_slab_behind_errors_as_strong_as_a_lens_is_neither_harmed_nor_vouched_for(is_rough):
    result = solved(scene := handheld(100, 1.5, roughness_m=5e-5, is_slab=True, is_rough=is_rough))
    assert not result.focused
    assert focus_of(scene, result) > sim.focus(scene, scene.stated) - HARM


def test_bright_ground_does_not_steer_the_short_looks_of_a_stripmap():
    scene = stripmap(100, 6)
    assert focus_of(scene, solved(scene, **beam_leaves(scene.stated))) > 0.95


@pytest.mark.parametrize("is_shaken", [False, True])
def test_smearing_a_bright_field_is_told_from_repairing_a_shake(is_shaken, monkeypatch):
    fields = ground.fields

    def with_a_bright_one(*arguments):
        places, strengths = (made := fields(*arguments)).positions_m, made.amplitudes
        return Targets(places, strengths * np.where(np.linalg.norm(places - [0, 30, 0], axis=1) < 2, 5.6, 1))

    if is_shaken:
        monkeypatch.setattr(ground, "drift", lambda rng, rows, _, most: sim.position_errors(rng, len(rows), most, 3))
    else:
        monkeypatch.setattr(ground, "fields", with_a_bright_one)
    problem = stripmap(1, 0.7 if is_shaken else 2).problem()
    descent = Descent(Echoes(problem, problem.stated), lambda: True)
    descent._descend(2 * descent.echoes.aperture.spacing_m, rounds=2)
    assert may_slip(descent.echoes, descent.blocks[0])
    assert only_blurs(descent.likelihood, descent.errors) != is_shaken


@pytest.mark.slow
def test_a_stripmap_of_the_other_sign_is_not_called_focused():
    scene = stripmap(9512)
    assert not solved(replace(scene, measurements=scene.measurements.conj()), **beam_leaves(scene.stated)).focused


def with_a_noisy_tracker(scene, seed, wavelengths):
    """The true track is smooth, and each stated position is off on its own."""
    largest = wavelengths * scene.true.wavelength_m
    errors = sim.position_errors(np.random.default_rng(seed), len(scene.measurements), largest, 3)
    return replace(scene, stated=sim.displaced(scene.true, errors), max_error_m=largest)


@pytest.mark.parametrize("wavelengths", [1, 2])
def test_points_behind_a_noisy_tracker_are_not_taken_for_a_mirror(wavelengths):
    exact = spotlight(0, 0)
    targets = Targets(np.array([[-5.0, -4, 0], [6, 2, 0], [1, 8, 0]]), np.array([1, 0.5, 0.4], complex))
    points = ground.scanned(np.random.default_rng(0), exact.stated, np.zeros((128, 3)), targets, exact.grid, 0)
    scene = with_a_noisy_tracker(replace(points, targets=targets), 0, wavelengths)
    result = solved(scene)
    assert focus_of(scene, result) > 0.97
    assert result.focused


def test_a_slab_behind_a_noisy_tracker_is_repaired_and_not_bent_into_a_point():
    result = solved(scene := with_a_noisy_tracker(handheld(0, 0, roughness_m=5e-5, is_slab=True), 0, 0.3))
    assert result.route == "regular track"
    assert sim.focus(scene, scene.stated) < 0.5 < 0.9 < focus_of(scene, result)


def test_distant_ground_whose_conjugate_needs_a_costlier_bend_is_not_told_to_switch_sign():
    scene = spotlight(5002)  # its conjugate is predicted a little better
    result = solved(scene)
    assert not warned(result, "conjugate")
    assert focus_of(scene, result) > 0.95


def test_a_bound_that_only_just_holds_the_errors_costs_no_focus():
    focus = []
    for scene in (spotlight(seed, 8) for seed in range(3)):
        largest = np.linalg.norm(scene.true.transmitters - scene.stated.transmitters, axis=1).max()
        focus.append(focus_of(scene, solved(scene, max_position_error_m=largest)))
    assert np.median(focus) > 0.98
    assert min(focus) > 0.95


def test_the_conjugate_of_distant_ground_is_doubted_where_its_bend_is_far_more_than_the_errors():
    for scene in (spotlight(seed, 1) for seed in range(3)):
        result = solved(replace(scene, measurements=scene.measurements.conj()), max_position_error_m=0.3)
        assert not result.focused
        assert warned(result, "conjugate")
        assert solved(scene, max_position_error_m=0.3).focused
