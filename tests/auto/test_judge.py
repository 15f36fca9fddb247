"""The judge, on geometries that are given to it, so that no search has a part in the outcome."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver.physics.propagation import beam_vectors
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.problem import Solution
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.simulation.ground import handheld, spotlight, stripmap
from autofocus_solver.verdict.checks import TESTS
from autofocus_solver.verdict.judge import Judge
from autofocus_solver.verdict.ruling import has_heard_enough, is_believed, is_settled, rule, ruling_on
from autofocus_solver.verdict.terms import terms
from autofocus_solver.verdict.weighing import Weighing, Weights, fitted_weights
from benchmarks.drawn.scan import draw
from benchmarks.judge.fitting import fitted
from tests.auto.scenes import WAVELENGTH, misplaced


def heard(scene, *geometries):
    judge = Judge(scene.problem())
    for geometry in geometries:
        judge.hear(Solution(geometry, None))
    return judge


def verdicts(judge):
    return [rule(judge, number, solution, {}).verdict for number, solution in enumerate(judge.solutions)]


def halfway(scene):
    return scene.stated.with_errors((scene.true.states - scene.stated.states) / 2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [misplaced, spotlight])
def test_the_true_geometry_is_chosen_and_shows_the_others_to_be_wrong(make, seed):
    scene = make(seed)
    judge = heard(scene, halfway(scene), scene.true)
    assert judge.weighing.best() == 2
    assert verdicts(judge)[:2] == ["unfocused", "unfocused"]
    assert judge.weighing.focus[2] > 0.7
    # The judge also counts a warp, which leaves a ruined picture as little as a fifth of its focus.
    true = np.array([sim.focus(scene, each) for each in (scene.stated, halfway(scene))])
    assert np.all((true / 5 < judge.weighing.focus[:2]) & (judge.weighing.focus[:2] < true + 0.2))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [misplaced, spotlight])
def test_a_geometry_that_is_only_half_mended_is_not_vouched_for(make, seed):
    scene = make(seed)
    assert ruling_on(scene.problem(), Solution(halfway(scene), None), no_progress).verdict == "unfocused"


def test_a_slab_is_not_given_up_for_the_lens_that_bends_it_into_a_point():
    scene = replace(handheld(0, 0, roughness_m=5e-5, is_slab=True), max_error_m=0.008)
    ranges = np.linalg.norm(scene.stated.transmitters, axis=1)
    lens = sim.displaced(scene.stated, np.outer(ranges.mean() - ranges, [0, 0, 1]))
    judge = heard(scene, lens)
    assert judge.kept[0, 1] < 0.5
    assert judge.weighing.best() == 0
    assert verdicts(judge)[1] != "focused"


@pytest.mark.parametrize("is_better", [True, False])
def test_a_refinement_is_heard_only_if_it_predicts_the_rows_better_than_its_start(is_better, monkeypatch):
    scene = misplaced(0, error=0.2)
    judge, worse = Judge(scene.problem()), scene.true.with_errors(4 * (scene.stated.states - scene.true.states))
    monkeypatch.setattr(judge.proposals, "rounds", lambda *_: [([Solution(scene.stated, None)], no_progress)])
    monkeypatch.setattr(judge.proposals, "refinement", lambda *_: Solution(scene.true if is_better else worse, None))
    list(judge.rounds(no_progress))
    assert len(judge.solutions) == 2 + is_better


def test_a_geometry_that_is_only_likely_waits_for_more_estimators():
    kept = np.array([[1, 0.5], [0.5, 1]])
    likely, sure = (Weighing(np.array(z), kept, np.ones(2)) for z in ([0, 3], [0, 6]))
    assert [is_settled(likely, 1, asked) for asked in (2, 3)] == [False, True]
    assert is_settled(sure, 1, 0)


def test_an_answer_that_settles_the_matter_spares_every_later_estimator():
    judge = Judge(misplaced(0).problem())
    weighing = next(judge.rounds(no_progress))
    assert [each.is_plain for each in judge.solutions] == [False, True]
    assert is_settled(weighing, 1, judge.asked)


@pytest.mark.parametrize(
    ("depth", "route", "is_enough"), [(100, "speckle", True), (100, "search 1", False), (10, "speckle", False)]
)
def test_only_a_large_scan_ends_on_a_contrast_answer_that_is_merely_believed(depth, route, is_enough):
    scene = spotlight(0)
    judge = heard(scene)
    judge.hear(Solution(scene.true, None, route=route))
    judge.weighing, judge.statistics[1]["depth"] = replace(judge.weighing, logits=np.array([-4.0, 2.5])), depth
    assert is_believed(judge.weighing, 1)
    assert has_heard_enough(judge, 1) == is_enough


def test_a_term_beyond_what_the_fit_saw_counts_as_the_last_that_it_saw():
    weights = Weights({"gain": [0, 2]}, {"gain": [1, 0.5]}, [3])
    logits = weights.logits({"gain": np.array([-5, 1, 2, 50])})
    np.testing.assert_allclose(logits, [0, 1 + 3 * np.tanh(0.5), *[2 + 3 * np.tanh(1)] * 2])


def test_ground_that_a_stated_beam_sweeps_is_not_taken_for_a_mirror():
    (found,) = heard(stripmap(0, 0)).statistics
    assert found["lit"] * found["shared"] < 0.7 < found["shared"]


def test_a_beam_that_is_not_stated_is_learned_and_stays_out_of_the_result():
    ratios = []
    for scan in (draw(seed, aperture="sweep", scene="ground", errors="none") for seed in range(8)):
        if width_deg := scan.leaves.get("beamwidth_deg"):
            job = scan.job(beamwidth_deg=None, boresight=None)
            judge = Judge(to_problem(job, Layout.of(job)))
            true = np.linalg.norm(beam_vectors(np.eye(3)[1], width_deg))
            ratios.append(np.sqrt(np.linalg.norm(judge.stated.geometry.beams_or_zeros[0]) / true))
            assert judge.solutions[0].corrected.beams is None
    assert 0.7 < np.median(ratios) < 1.5
    assert heard(misplaced(0, error=0)).stated.geometry.beams is None


def test_a_narrow_beam_is_learned_although_wide_ones_predict_no_better_than_none():
    ratios = []
    for scan in (draw(seed, aperture="narrow sweep", scene="beds", errors="none") for seed in range(8)):
        if width_deg := scan.leaves.get("beamwidth_deg"):
            job = scan.job(beamwidth_deg=None, boresight=None)
            learned = Judge(to_problem(job, Layout.of(job))).stated.geometry.beams_or_zeros[0]
            ratios.append(np.sqrt(np.linalg.norm(learned) / np.linalg.norm(beam_vectors(np.eye(3)[1], width_deg))))
    assert 0.5 < np.median(ratios) < 2


@pytest.mark.parametrize("seed", range(3))
def test_the_errors_of_rows_that_do_not_hear_a_place_do_not_blur_it(seed):
    scene = misplaced(seed, sim.acquisition(sim.arc(96, 2.5, 100)), targets=1, error=0)
    hears = np.arange(96)[:, None] < 40
    echoes = np.where(hears, scene.measurements, 1e-3 * np.roll(scene.measurements, 7, 1))
    shake = np.random.default_rng(seed).uniform(-WAVELENGTH, WAVELENGTH, (96, 2))
    deaf, hearing = (sim.displaced(scene.true, shake * rows) for rows in (~hears, hears))
    judge = heard(replace(scene, measurements=echoes, max_error_m=2 * WAVELENGTH), deaf, hearing)
    assert judge.kept[1, 0] > 0.8 > 0.4 > judge.kept[2, 0]


def test_two_unlike_geometries_that_suit_the_data_alike_leave_each_other_in_doubt():
    alone, alike, unlike = (
        Weighing(np.array([-9.0, 4.0, z]), np.array([[1, 0.1, 0.1], [0.1, 1, kept], [0.1, kept, 1]]), np.ones(3))
        for z, kept in ((-9, 0.2), (4, 0.99), (4, 0.2))
    )
    assert alike.focus[1] > alone.focus[1] > 0.95
    assert unlike.focus[1] == pytest.approx(0.59, abs=0.01)
    assert unlike.chance_ruined[1] == pytest.approx(0.5, abs=0.01)


def test_a_geometry_that_may_do_harm_is_not_applied_although_it_is_the_likeliest():
    weighing = Weighing(np.array([3.5, 4.0]), np.array([[1, 0.3], [0.3, 1]]), np.ones(2))
    assert weighing.focus[1] > weighing.focus[0]
    assert weighing.best() == 0


def test_the_same_gain_is_applied_only_if_it_is_sure():
    """A likely large gain and a sure small one, each of about 0.2."""
    likely = Weighing(np.array([4.0, 4.6]), np.array([[1, 0.3], [0.3, 1]]), np.ones(2))
    sure = Weighing(np.array([0.0, 5.0]), np.array([[1, 0.8], [0.8, 1]]), np.ones(2))
    assert np.diff(likely.focus) == pytest.approx(np.diff(sure.focus), abs=0.02)
    assert (likely.best(), sure.best()) == (0, 1)


def test_what_a_method_learned_of_the_antennas_does_not_favour_its_geometry():
    scene = misplaced(3, error=0.05)
    learned = replace(
        scene.true, pulse=scene.true.pulse**2, beams=-scene.true.transmitters, row_gains=np.full(32, 2 + 0j)
    )
    first, second = heard(scene, scene.true, learned).statistics[1:]
    assert second == pytest.approx(first)


def test_a_geometry_that_is_only_moved_as_a_whole_is_as_good():
    scene = misplaced(4, error=0)
    judge = heard(
        replace(scene, max_error_m=WAVELENGTH), sim.displaced(scene.true, np.tile([0.5 * WAVELENGTH, 0], (32, 1)))
    )
    assert judge.kept[0, 1] > 0.999
    assert verdicts(judge) == ["focused", "focused"]


def test_fitting_finds_weights_under_which_the_true_geometries_win():
    hearings = []
    for seed in range(8):
        scene = misplaced(seed, error=1)
        geometries = [scene.stated, *np.roll([halfway(scene), scene.true], seed)]
        judge = heard(scene, *geometries[1:])
        scores = [{"focus": sim.focus(scene, each), "warp": 0} for each in geometries]
        found = [a | b for a, b in zip(scores, judge.statistics, strict=True)]
        hearings.append({"errors": "shake", "geometries": found, "kept": judge.kept})
    weights = fitted(hearings)
    assert weights.inputs.keys() == fitted_weights().inputs.keys() == terms(judge.statistics, judge.kept).keys()
    chosen = [Weighing.of(each["geometries"], each["kept"], weights).logits.argmax() for each in hearings]
    assert chosen == [2, 1] * 4
    # Earlier weights that prefer the stated geometry, and know no other term, are added to.
    earlier = Weights({"stated": [0, 1]}, {"stated": [3.0, 1.0]}, [1.0])
    added = fitted(hearings, earlier)
    assert (added.inputs["stated"][1], added.outputs[0], added.inputs["gain"][1]) == (1, 1, 0)
    found = terms(judge.statistics, judge.kept)
    assert np.diff(added.logits(found))[0] > np.diff(earlier.logits(found))[0] + 1


@pytest.mark.parametrize("seed", range(6))
def test_a_drawn_scan_is_sharp_at_its_true_positions_and_is_drawn_alike_each_time(seed):
    scan = draw(seed, errors="shake")
    assert scan.score(scan.true).focus == pytest.approx(1)
    assert not scan.score(scan.stated).is_sharp
    np.testing.assert_array_equal(scan.job().measurements, draw(seed, errors="shake").job().measurements)


def test_corrections_that_use_up_every_range_cell_are_not_applied():
    logits, kept = np.array([-5.0, 5.0]), np.array([[1, 0.1], [0.1, 1]])
    assert Weighing(logits, kept, np.array([1.5, 1.0])).best() == 1
    assert Weighing(logits, kept, np.array([1.5, -0.2])).best() == 0


def test_the_manual_lists_every_check_as_it_is():
    rows = [
        f"| `{name}` | {test.threshold:g} or {'more' if test.is_least else 'less'} | {test.meaning} |"
        for name, test in TESTS.items()
    ]
    assert "\n".join(rows) in (Path(__file__).parents[2] / "docs" / "method.md").read_text("utf-8")
