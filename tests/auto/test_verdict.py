"""The verdict, its figures and its warnings."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from autofocus_solver import Job, solve
from autofocus_solver import simulation as sim
from autofocus_solver.estimation.points.answer import corrected_acquisition
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.routes import PointSearch
from autofocus_solver.problem import Solution
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.verdict import assess
from benchmarks.cylinders import experiment_scene
from benchmarks.scenes import corrected, faint_points
from tests.auto.scenes import WAVELENGTH, directive_array, misplaced, solved, warned
from tests.support.measured import SCANS, needs_scans


def test_noise_is_not_focused():
    result = solved(misplaced(1, targets=sim.targets_at(np.zeros((1, 2)), 0), error=1))
    assert not result.focused
    assert warned(result, "Not focused")


@pytest.mark.parametrize("targets", [3, 4])
def test_rows_that_saw_different_scenes_are_not_focused(targets):
    rows = [misplaced(seed, targets=targets).measurements[seed] for seed in range(32)]
    result = solved(replace(misplaced(0), measurements=np.array(rows)))
    assert not result.focused


@pytest.mark.parametrize("method", ["backprojection", "fused_lasso"])
@pytest.mark.parametrize(("error", "is_focused"), [(0, True), (0.35, False), (3.5, False)])
def test_methods_that_move_nothing_get_the_same_test(method, error, is_focused):
    scene = replace(misplaced(2, error=error), max_error_m=3.5 * WAVELENGTH)
    assert solved(scene, method=method).focused == is_focused


@pytest.mark.slow
def test_right_positions_are_focused_even_if_no_single_row_shows_a_target():
    scene = misplaced(3, sim.acquisition(sim.arc(400, 2.5, 100)), targets=3, error=0, psnr_db=-3)
    result = solved(replace(scene, max_error_m=WAVELENGTH))
    assert result.focused
    assert sim.focus(scene, corrected(scene, result)) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_faint_points_are_focused_on_their_true_track_and_not_on_one_that_drifts(seed):
    assert not solved(faint_points(seed), method="backprojection").focused
    assert solved(faint_points(seed, 0), method="backprojection").focused


@needs_scans
def test_a_few_strong_rows_of_a_directive_array_prove_its_faint_ones():
    scan = dict(np.load(SCANS / "steel_pins.npz"))
    echoes = scan.pop("measurements")
    noise = np.random.default_rng(0).normal(0, 0.7 * echoes.std(), (*echoes.shape, 2)) @ [1, 1j]
    assert solve(Job.from_arrays(**scan, measurements=echoes + noise, method="backprojection"), threads=1).focused


def test_noise_and_sharpness_are_reported():
    scene = misplaced(4)
    quality = solved(scene).quality
    assert quality.noise_rms == pytest.approx(scene.noise_rms, rel=0.1)
    assert quality.sharpness_before < 2 < 5 < quality.sharpness_after
    assert quality.warnings == []
    assert quality.unlocked_rows == []


@pytest.mark.slow
def test_uncertainties_cover_the_errors():
    """Relative to the scene, 95 % of the errors along and across the line of sight lie within two deviations."""
    scores = []
    for seed in range(36):  # a scene's rows share much of their error
        scene = misplaced(seed, psnr_db=15)
        result = solved(scene)
        _, true_places, places = sim.focus_by_target(scene, corrected(scene, result))
        ours, theirs = places @ [1, 1j, 0], true_places @ [1, 1j, 0]
        turn = np.exp(1j * np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean())))
        true = scene.true.transmitters @ [1, 1j, 0] - theirs.mean()
        errors = ((result.transmitters @ [1, 1j] - ours.mean()) * turn - true) * np.abs(true) / true
        scores.append(
            [errors.real / result.quality.uncertainty_along_m, errors.imag / result.quality.uncertainty_across_m]
        )
    for direction in np.concatenate(scores, axis=1):
        assert 0.91 < np.mean(np.abs(direction) < 2) < 0.985
        assert 0.6 < np.mean(np.abs(direction) < 1) < 0.77


def test_a_bound_that_is_too_small_is_named():
    scene = misplaced(5, error=2)
    assert warned(solved(scene, max_position_error_m=0.65 * scene.max_error_m), "at or past max_position_error_m")


@pytest.mark.parametrize(
    "make",
    [partial(misplaced, 6), partial(sim.paper_scene, 9703), partial(sim.paper_scene, 9509)],
    ids=["plain", "passes-for-a-mirrored-scene", "passes-for-another-mirrored-scene"],
)
def test_the_other_sign_convention_is_named(make):
    scene = make()
    result = solved(replace(scene, measurements=scene.measurements.conj()))
    assert not result.focused
    assert warned(result, "conjugate")


@pytest.mark.parametrize("seed", [9800, 9802])
def test_one_row_cannot_tell_the_sign_convention(seed):
    result = solved(sim.paper_scene(seed), missing_rows=list(range(31)))
    assert result.quality.verdict == "unproven"
    assert not warned(result, "conjugate")


def test_echoes_outside_the_region_are_named_with_their_distance():
    scene = misplaced(7, targets=sim.targets_at([(0, 0), (0.1, 0.05), (-0.05, 0.1)]), error=1, path_offsets_m=3.0)
    result = solved(scene)
    assert not result.focused
    (warning,) = [each for each in result.warnings if "outside the region" in each]
    assert float(warning.split("about ")[1].split()[0]) == pytest.approx(3, abs=0.25)


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_targets_are_named(count):
    result = solved(scene := misplaced(8, targets=count))
    assert sim.focus(scene, corrected(scene, result)) > 0.95
    assert result.focused or count == 1  # free rows can draw any lone body to one point
    assert warned(result, "Too few targets")


def test_a_solution_that_is_only_shifted_as_a_whole_is_focused():
    scene = misplaced(9, error=0.25)
    shifted = sim.displaced(scene.true, np.tile([0.7 * WAVELENGTH, -0.5 * WAVELENGTH], (32, 1)))
    blank = np.zeros(scene.grid.shape, complex)
    quality = assess(scene.problem(), Solution(shifted, blank), blank, blank)
    assert quality.focused
    assert quality.unlocked_rows == []


def test_a_few_points_fitted_to_extended_targets_prove_nothing():
    """Such a fit beats decoys, since neighbouring rows repeat what it leaves out, but its geometry is wrong."""
    verdicts = []
    for seed in range(6):
        scene = sim.paper_scene(seed, layout="shapes", rows=52)
        problem = scene.problem()
        search = PointSearch(observe(problem, problem.stated), False, Budget(1.0, no_progress))
        data, fit = next(search.first_round).converged[:2]
        geometry, blank = corrected_acquisition(problem, data, fit), np.zeros(scene.grid.shape, complex)
        if sim.focus(scene, geometry) < 0.4:
            verdicts.append(assess(problem, Solution(geometry, blank, targets=fit.targets), blank, blank).focused)
    assert verdicts
    assert not any(verdicts)


@pytest.mark.parametrize("seed", range(3))
def test_the_interval_of_a_repaired_scene_holds_its_focus(seed):
    scene = misplaced(seed)
    result = solved(scene)
    assert result.quality.focus_low <= sim.focus(scene, corrected(scene, result)) <= result.quality.focus_high


def test_one_live_row_proves_nothing():
    assert solved(sim.paper_scene(1), missing_rows=list(range(31))).quality.verdict == "unproven"


def test_blurred_data_whose_conjugate_also_falls_in_the_region_is_not_told_to_switch_sign():
    assert not warned(solved(experiment_scene(0), method="backprojection"), "conjugate")


def test_faint_right_data_whose_conjugate_also_falls_in_the_region_is_not_told_to_switch_sign():
    result = solved(directive_array(0, error=0, noise=1.5), method="backprojection", errors="per_antenna")
    assert result.focused
    assert not warned(result, "conjugate")
