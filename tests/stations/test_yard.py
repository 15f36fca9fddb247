"""Among clutter, nodes find each other, learn what stands still, and list the people who walk through."""

import json
from functools import cache

import numpy as np
import pytest

from autofocus_solver import Calibration, JobError, simulate_yard, solve
from autofocus_solver.simulation import station_yard
from benchmarks.station_yard import scores
from tests.stations.frames import at_node, changed, statuses, with_clock_step


@cache
def yard(**options):
    return list(simulate_yard(**{"seed": 1, "frames": 9, "knock_at": 6} | options))


@cache
def watched(**options):
    return list(scores(yard(**options)))


def after_five(frame):
    return solve(frame.job.calibrated(watched()[4].result))


def test_the_nodes_find_each_other_in_the_first_frame():
    frame, (result, off_m, *_) = yard()[0], watched()[0]
    assert (result.focused, result.route, result.warnings) == (True, "nodes ranged", [])
    assert np.linalg.norm(frame.job.geometry.receivers - frame.receivers, axis=1).mean() > 0.1
    assert off_m < 0.015
    assert np.abs(result.path_offsets_m - frame.path_offsets_m).max() < 0.02 < 0.5 < np.ptp(frame.path_offsets_m)
    assert np.linalg.norm(result.node_position_sd_m[:, :2], axis=1).max() < 0.02
    assert (len(result.target_moving), result.quality.focus_estimate) == (0, None)


def test_each_person_is_listed_once_within_the_stated_deviations():
    later = watched()[2:]
    assert [(each.found, len(each.result.target_moving)) for each in later] == [(2, 2)] * 7
    misses, deviations = (np.vstack([getattr(each, name) for each in later]) for name in ("misses_m", "deviations_m"))
    assert 0.5 < np.sqrt(np.mean((misses / deviations) ** 2)) < 1.5
    assert np.median(np.linalg.norm(misses, axis=1)) < 0.15
    result = later[0].result
    assert [target.moving for target in result.document().targets] == [True, True]
    y, x = np.unravel_index(np.abs(result.image).argmax(), result.image.shape)
    assert np.linalg.norm(result.target_positions_m[:, :2] - [result.axes[0][x], result.axes[1][y]], axis=1).min() < 0.5


def test_only_a_knock_moves_a_node():
    assert [each.moved for each in watched()] == [each.knocked for each in watched()]
    assert all(each.result.focused and each.nodes_off_m < 0.015 for each in watched())
    first, before, knocked = (watched()[frame].result for frame in (0, 5, 6))
    assert np.allclose(before.receivers, first.receivers, atol=1e-9, rtol=0)
    steps = np.sort(np.linalg.norm(knocked.node_position_m - first.node_position_m, axis=1))
    assert steps[-2] < 1e-9
    assert steps[-1] == pytest.approx(0.2, abs=0.02)


def test_people_who_block_a_direct_wave_knock_no_node():
    run = watched(seed=25, people=4, frames=12, knock_at=None)
    assert [(each.moved, each.result.focused) for each in run] == [([], True)] * 12


def test_a_frames_phases_are_found_against_the_static_scene():
    frame, turns = yard()[5], np.array([0.0, 1.0, -2.0, 2.5])
    sender, hearer, _ = np.indices((4, 4, 6)).reshape(3, -1)
    gains = np.exp(1j * (turns[hearer] - turns[sender]))
    turned = after_five(changed(frame, measurements=1e6 * frame.job.measurements * gains[:, None]))
    wavenumber, usual = 2 * np.pi / turned.wavelength_m, watched()[5].result
    later = np.exp(-1j * wavenumber * (turned.path_offsets_m - usual.path_offsets_m))
    assert np.abs(turned.row_gains * later / usual.row_gains - gains).max() < 0.1
    assert np.abs(turned.target_positions_m - watched()[5].result.target_positions_m).max() < 0.02


def test_a_clock_that_steps_is_named_and_followed():
    frame = with_clock_step(yard()[5], "C", 1.1)
    result = after_five(frame)
    assert (statuses(result), len(result.target_moving)) == ("locked locked moved locked", 2)
    assert np.abs(result.path_offsets_m - frame.path_offsets_m).max() < 0.02


def test_a_node_that_hears_only_noise_is_lost_and_comes_back():
    frame, noise = yard()[5], 2e-3 * np.random.default_rng(0).normal(size=(96, 201, 2)) @ [1, 1j]
    is_its = np.logical_or(*at_node(frame, "B"))[:, None]
    result = after_five(changed(frame, measurements=np.where(is_its, noise, frame.job.measurements)))
    assert statuses(result) == "locked lost locked locked"
    assert statuses(solve(frame.job.calibrated(result))) == "locked locked locked locked"


def test_a_frame_of_another_scene_moves_no_node():
    result = after_five(changed(yard()[5], measurements=yard()[5].job.measurements[:, ::-1].conj()))
    assert not result.focused
    assert "changed altogether" in result.warnings[0]
    assert np.allclose(result.receivers, watched()[0].result.receivers, atol=1e-9, rtol=0)


def test_an_empty_yard_is_healthy_and_what_is_parked_becomes_background():
    run = [each.result for each in watched(frames=14, people=0, knock_at=None, park_at=5)]
    assert all(each.focused and not each.warnings for each in run)
    assert [len(each.target_moving) for each in run] == [0] * 5 + [1] * 5 + [0] * 4
    assert np.linalg.norm(run[7].target_positions_m[0, :2] - [2, -3]) < 0.4
    sizes = [len(json.loads(each.calibration.to_json())["static_scene"]["settled"]) for each in run]
    assert len(set(sizes)) == 1


def test_nodes_that_cannot_hear_each_other_find_people_and_claim_no_more():
    run = watched(hidden=True)
    assert {each.result.verdict for each in run} == {"unproven"}
    assert "known only to" in run[-1].result.warnings[0]
    assert sum(each.found for each in run[2:]) >= 13
    assert [each.moved for each in run] == [each.knocked for each in run]
    assert not run[-1].result.calibration.is_proven
    step = (run[6].result.receivers - run[5].result.receivers) - (yard()[6].receivers - yard()[5].receivers)
    assert np.linalg.norm(step, axis=1).max() < 0.1


def test_two_nodes_among_clutter_prove_nothing():
    result = solve(yard(nodes=2, frames=1)[0].job)
    assert (result.verdict, len(result.target_moving)) == ("unproven", 0)


def test_an_unknown_pulse_is_not_taken_for_range():
    frame, across = yard()[0], np.linspace(-1, 1, 201)
    [found] = scores([changed(frame, measurements=frame.job.measurements * np.exp(0.2 * across + 0.3j * across**2))])
    assert found.result.focused
    assert found.nodes_off_m < 0.015


def test_a_calibration_that_was_stored_without_a_static_scene_starts_one():
    stored = json.loads(watched()[4].result.calibration.to_json())
    del stored["static_scene"]
    result = solve(yard()[5].job.calibrated(Calibration.from_json(json.dumps(stored))))
    assert result.focused
    assert result.calibration.static_scene.frames == 1
    assert np.abs(result.receivers - watched()[0].result.receivers)[:, :2].max() < 0.02


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"settled": "not base64"}, "static_scene.settled: is not the base64 text"),
        ({"ages": "AAAA"}, "static_scene.ages: does not fit"),
        ({"node_phases_rad": "AAAAAAAA+H8="}, r"static_scene.node_phases_rad\[0\]: must be finite"),
        ({"node_phases_rad": "AAAAAAAAAAA="}, "static_scene: does not fit"),
    ],
)
def test_a_spoilt_static_scene_is_refused_by_name(change, cause):
    stored = json.loads(watched()[0].result.calibration.to_json())
    with pytest.raises(JobError, match=cause):
        Calibration.from_json(json.dumps(stored | {"static_scene": stored["static_scene"] | change}))


@pytest.mark.slow
def test_masts_that_creep_are_followed(monkeypatch):
    monkeypatch.setattr(station_yard, "_CREEP_M", 4e-4)
    run = list(scores(frames := list(simulate_yard(seed=1, frames=250, knock_at=None, people=1))))
    assert np.abs(frames[-1].receivers - frames[0].receivers).max() > 0.04
    assert np.mean([each.result.focused for each in run]) > 0.9
    assert max(each.nodes_off_m for each in run if each.result.focused) < 0.05
    assert np.mean([each.found for each in run]) > 0.9
    assert np.mean([each.false_movers for each in run]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", [{}, {"locked": True}, {"hidden": True}], ids=str)
def test_rates_over_many_yards(kind):
    runs = [list(scores(simulate_yard(seed=seed, nodes=3 + seed % 3, **kind))) for seed in range(700, 706)]
    every, later = [each for run in runs for each in run], [each for run in runs for each in run[3:]]
    assert sum(each.found for each in later) >= 0.9 * sum(each.people for each in later)
    assert np.mean([each.false_movers for each in later]) <= 0.1
    assert all(each.moved == each.knocked for each in every)
    assert all(each.nodes_off_m < 0.05 for each in every if each.result.focused)
    assert "hidden" in kind or np.mean([each.result.focused for each in every]) >= 0.75
