"""What `auto` does over many seeds, since one seed may be lucky, and what it must not depend on."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver import solve
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.routes import PointSearch
from autofocus_solver.physics.propagation import beam_vectors
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.simulation.ground import beam_leaves, spotlight, stripmap
from autofocus_solver.verdict.judge import Judge
from benchmarks.drawn.scan import draw
from benchmarks.rings import sonar_ring
from benchmarks.scenes import focus_of
from benchmarks.verdicts import counts, outcome
from tests.auto.scenes import misplaced, solved


@pytest.mark.parametrize(
    ("error", "psnr_db", "least", "rate"),
    [(0.25, 20, 0.99, 1), (3.5, 20, 0.99, 1), (11, 20, 0.99, 1), (3.5, 8, 0.9, 0.8)],
)
def test_errors_of_many_wavelengths_are_repaired(error, psnr_db, least, rate):
    scenes = [misplaced(seed, error=error, psnr_db=psnr_db) for seed in range(100, 110)]
    assert np.mean([sim.focus(scene, scene.stated) for scene in scenes]) < 0.6
    results = [(scene, solved(scene)) for scene in scenes]
    assert np.mean([result.focused and focus_of(scene, result) >= least for scene, result in results]) >= rate
    assert all(result.route.startswith(("descent", "search")) for _, result in results)


@pytest.mark.parametrize("errors", ["per_measurement", "per_antenna"])
def test_transmitters_and_receivers_may_swap(errors):
    antennas = sim.linear_arrays(32)
    scene = misplaced(1, sim.acquisition(antennas, antennas * 0.9 + [0.2, 0, 0]), error=1)
    swapped = {"transmitters": scene.stated.receivers[:, :2], "receivers": scene.stated.transmitters[:, :2]}
    one, other = solved(scene, errors=errors), solved(scene, errors=errors, **swapped)
    np.testing.assert_allclose(one.transmitters, other.receivers, atol=1e-3)
    np.testing.assert_allclose(one.target_positions_m, other.target_positions_m, atol=1e-3)


def along_a_track(seed):
    """Ten reflectors, of which a 14 degree beam lights a few at a time."""
    rng, rows = np.random.default_rng(seed), 160
    track = np.column_stack([np.linspace(-3.5, 3.5, rows), np.zeros(rows)])
    beam = {"boresight": [0.0, 1.0], "beamwidth_deg": 14.0}
    stated = sim.acquisition(track, frequencies_hz=np.linspace(5e9, 7e9, 96), pulse=np.ones(96))
    stated = replace(stated, beams=np.tile(beam_vectors(np.array([0, 1.0, 0]), 14), (rows, 1)))
    places = np.column_stack([np.linspace(-2.5, 2.5, 10), rng.uniform(6, 9, 10)])
    targets = sim.targets_at(places, np.exp(2j * np.pi * rng.random(10)))
    grid = replace(sim.centred_grid(0.04), origin_m=(-3.0, 5.5, 0.0), shape=(1, 101, 151))
    return misplaced(seed, stated, targets, error=2, psnr_db=25, grid=grid), beam


def is_repaired_under_a_beam(seed, is_stated):
    scene, beam = along_a_track(seed)
    result = solved(scene, **(beam if is_stated else {}))
    return result.focused and focus_of(scene, result) > 0.95


def test_reflectors_under_a_narrow_beam():
    assert is_repaired_under_a_beam(0, True)


@pytest.mark.slow
def test_reflectors_under_a_beam_that_is_not_stated():
    assert sum(is_repaired_under_a_beam(seed, False) for seed in range(6)) >= 3


def test_a_narrow_beam_gets_pixels_of_its_own_resolution():
    scene, beam = along_a_track(0)
    narrow, wide = (scene.job(pixel_m=None, method="backprojection", **each) for each in (beam, {}))
    assert solve(wide).pixel_m < 0.02 < 0.03 < solve(narrow).pixel_m < 0.05


def test_a_search_goes_on_past_a_fit_that_was_left_in_doubt():
    problem = misplaced(100).problem()
    search = PointSearch(observe(problem, problem.stated), False, budget := Budget(0.5, no_progress))
    found = search.quick()
    assert found.is_plain
    assert not budget.is_spent
    assert (search.deep() or found).score >= found.score
    assert budget.is_spent


def test_a_search_that_goes_on_does_not_repeat_its_first_round():
    problem, stages = misplaced(100).problem(), []
    search = PointSearch(observe(problem, problem.stated), False, Budget(1e-3, lambda _, stage: stages.append(stage)))
    search.deep()
    assert "searching" in stages
    stages.clear()
    assert search.deep() is None
    assert not stages


def test_retracking_repairs_arrays_that_one_run_of_the_tracker_does_not():
    once, again = [], []
    for scan in (draw(seed, aperture="multistatic", scene="metal", errors="shake") for seed in range(4)):
        judge = Judge(to_problem(job := scan.job(), Layout.of(job)))
        for estimator, found in (
            (judge.proposals._by_tracking, once),
            (partial(judge.proposals._by_retracking, judge), again),
        ):
            found.append(scan.score(next(estimator(no_progress)).corrected).focus)
    assert np.mean(again) > max(np.mean(once) + 0.1, 0.8)


@pytest.mark.slow
def test_drawn_scans_are_seldom_harmed_or_misjudged_and_often_repaired():
    repaired, harmed, ruined, doubted = map(
        np.mean, counts(outcome("auto", seed) for seed in range(200_000, 200_060)).values()
    )
    assert repaired >= 0.25
    assert harmed <= 0.05
    assert ruined <= 0.05
    assert doubted <= 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "least_repaired"),
    [
        (lambda seed: sonar_ring(seed, 1), 3),
        (lambda seed: sonar_ring(seed, 0.5, is_rough=True), 0),
        (lambda seed: spotlight(seed, 16), 0),
        (lambda seed: sim.paper_scene(seed, layout="shapes", psnr_db=8), 0),
        (lambda seed: sim.paper_scene(seed, layout="shapes", psnr_db=15), 3),
        (stripmap, 4),
    ],
    ids=["drifting ring", "shaken ring", "steep drift", "faint shapes", "shapes", "stripmap"],
)
def test_hard_scenes_are_repaired_or_not_called_focused(make, least_repaired):
    scenes = [make(seed) for seed in range(5)]
    results = [solved(scene, **beam_leaves(scene.stated)) for scene in scenes]
    focus, said = (
        np.array([focus_of(*each) for each in zip(scenes, results, strict=True)]),
        [each.focused for each in results],
    )
    assert not np.any(said & (focus < 0.5))
    assert np.sum(said & (focus > 0.85)) >= least_repaired
