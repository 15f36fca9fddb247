"""Nodes are found from their survey, tracked from a calibration, and named when they fail."""

import numpy as np
import pytest

from autofocus_solver import simulate, solve
from autofocus_solver.estimation.nodes.answer import _Frame
from autofocus_solver.estimation.nodes.routes import tracked_fit
from autofocus_solver.operators import backproject
from autofocus_solver.operators.subapertures import backproject_subapertures
from autofocus_solver.physics.acquisition import in_space
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.runtime.budget import Budget
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.simulation import rigid_fit
from benchmarks.station import score
from tests.stations.frames import (
    at_node,
    changed,
    first_result,
    frames,
    statuses,
    with_a_person,
    with_clock_step,
    with_noise_in,
)

ALL_LOCKED = "locked locked locked locked"


def next_result(frame):
    return solve(frame.job.calibrated(first_result()))


def is_sharp(frame, result):
    found = score(frame, result)
    is_listed = len(result.target_amplitudes) == len(frame.target_positions_m)
    return result.focused and is_listed and found.focus > 0.97 and found.misses_m.max() < 0.01


def test_the_first_frame_gives_targets_clocks_and_headings():
    frame, result = frames()[0], first_result()
    assert is_sharp(frame, result)
    assert (statuses(result), result.warnings) == (ALL_LOCKED, [])
    assert np.abs(result.path_offsets_m - frame.path_offsets_m).max() < 0.002
    assert np.ptp(frame.path_offsets_m) > 1
    b_from_a = frame.path_offsets_m[at_node(frame, "A")[0] & at_node(frame, "B")[1]][0] / 299_792_458
    assert result.node_clock_s[1] - result.node_clock_s[0] == pytest.approx(b_from_a, abs=1e-11)
    true, found = ((ends[7:32:8] - ends[:32:8]) @ [1, 1j] for ends in (frame.receivers, result.receivers))
    turns = np.angle(true / found, deg=True)
    assert np.ptp(turns) < 0.3
    # 128 rows add 21 dB to each one's 20, and amplitudes lie between 0.7 and 1.
    assert ((result.target_snr_db > 37) & (result.target_snr_db < 41.5)).all()
    assert np.count_nonzero(result.image) == 6
    assert not result.target_fringe_ambiguous.any()


def test_a_knocked_node_is_named_and_found_while_the_map_holds_still():
    result, start = first_result(), score(frames()[0], first_result()).places_m
    for frame in frames()[1:]:
        result = solve(frame.job.calibrated(result))
        found = score(frame, result)
        assert is_sharp(frame, result)
        assert result.node_id[result.node_status != "locked"].tolist() == list(frame.knocked_node or "")
        assert [each[:16] for each in result.warnings] == [
            f"Node {name} has moved" for name in frame.knocked_node or ""
        ]
        assert np.linalg.norm(found.places_m - start, axis=1)[:-2].max() < 0.015
        assert (found.misses_m < 3 * found.deviations_m).all()
        assert found.deviations_m.max() < 0.015


def test_points_that_walk_are_moving_and_reflectors_are_not():
    frame, result = frames()[1], next_result(frames()[1])
    listed = np.linalg.norm(frame.target_positions_m[:, None] - result.target_positions_m, axis=2).argmin(1)
    assert result.target_moving[listed].tolist() == [False] * 4 + [True] * 2
    assert not first_result().target_moving.any()


def test_a_person_among_reflectors_is_listed_once_and_drags_no_node():
    place = np.array([-2.4, 4.2])
    result = next_result(with_a_person(frames()[1], place, seed=1))
    assert (result.focused, statuses(result), len(result.target_moving)) == (True, ALL_LOCKED, 7)
    assert result.target_moving[np.linalg.norm(result.target_positions_m - place, axis=1) < 0.5].tolist() == [True]
    assert np.abs(result.receivers - first_result().receivers).max() < 0.005


def test_a_person_in_the_first_frame_does_not_bend_the_map():
    result = solve(with_a_person(frames()[0], np.array([-3, 4.2]), seed=0).job)
    assert result.focused
    assert np.abs(result.receivers - first_result().receivers).max() < 0.02


def test_a_person_alone_moves_no_node_and_proves_nothing():
    result = first_result()
    for step, frame in enumerate(frames(knock_at=None)[1:]):
        place = np.array([0.6 * step - 2.4, 4.2])
        result = solve(with_a_person(frame, place, seed=step, reflectors=False).job.calibrated(result))
        assert (result.focused, "moved" in statuses(result), result.target_moving.tolist()) == (False, False, [True])
        assert np.linalg.norm(result.target_positions_m[0] - place) < 0.3
        assert np.array_equal(result.calibration.receivers, first_result().receivers)


@pytest.mark.parametrize("path_m", [0.1, 1.1], ids=["one cycle", "past the envelope"])
def test_a_clock_that_steps_is_found_again(path_m):
    frame = with_clock_step(frames()[1], "C", path_m)
    result = next_result(frame)
    assert statuses(result) == "locked locked moved locked"
    assert result.warnings[0].startswith("Node C has moved")
    assert is_sharp(frame, result)


def test_a_node_that_hears_only_noise_is_lost_and_moves_nothing():
    frame = with_noise_in(frames()[1], np.logical_or(*at_node(frames()[1], "B")))
    result = next_result(frame)
    assert statuses(result) == "locked lost locked locked"
    assert "were not found: B" in result.warnings[0]
    assert np.abs(result.receivers - first_result().receivers).max() < 0.005


def test_a_node_that_was_silent_at_first_joins_later():
    first, second = frames()[:2]
    result = solve(first.job.replace(missing_rows=np.flatnonzero(np.logical_or(*at_node(first, "D")))))
    assert statuses(result) == "locked locked locked silent"
    result = solve(second.job.calibrated(result))
    assert statuses(result) == ALL_LOCKED
    assert is_sharp(second, result)


def test_an_empty_frame_lists_nothing_and_hands_its_calibration_on():
    empty = next_result(with_noise_in(frames()[1], np.ones(128, bool)))
    assert (empty.focused, len(empty.target_amplitudes)) == (False, 0)
    assert empty.calibration == first_result().calibration.model_copy(update={"idle_frames": 1})
    assert is_sharp(frames()[1], solve(frames()[1].job.calibrated(empty)))


def test_unknown_phases_unequal_gains_and_an_unknown_pulse():
    frame, rng, across = frames()[0], np.random.default_rng(1), np.linspace(-1, 1, 161)
    sender, hearer, _ = np.indices((4, 4, 8)).reshape(3, -1)
    phases, sizes = rng.uniform(-3, 3, 4), rng.uniform(0.7, 1.4, 4)
    gains = sizes[sender] * sizes[hearer] * np.exp(1j * (phases[hearer] - phases[sender]))
    measurements = frame.job.measurements * np.outer(gains, np.exp(0.5j * across**2))
    frame = changed(frame, measurements=measurements, unknown_node_phases=True)
    result = solve(frame.job)
    assert result.focused
    assert len(result.target_amplitudes) == 6
    assert score(frame, result).misses_m.max() < 0.01
    assert np.corrcoef(np.abs(result.row_gains), np.abs(gains))[0, 1] > 0.98
    peak = np.abs(result.reimage(frame.job, pixel_m=0.01, **_around(result.target_positions_m[0])).backprojection).max()
    assert peak > 0.9 * np.abs(result.target_amplitudes[0])


def _around(place):
    return {"x_m": (place[0] - 0.1, place[0] + 0.1), "y_m": (place[1] - 0.1, place[1] + 0.1)}


def test_pinned_nodes_put_the_scene_at_its_true_place():
    frame = frames()[0]
    ends = [
        np.isin(nodes, ["A", "D"])
        for nodes in (frame.job.geometry.transmitter_nodes, frame.job.geometry.receiver_nodes)
    ]
    job = frame.job.replace(
        transmitters=np.where(ends[0][:, None], frame.transmitters, frame.job.geometry.transmitters),
        receivers=np.where(ends[1][:, None], frame.receivers, frame.job.geometry.receivers),
        max_position_error_m=0.5 * ~ends[0],
        max_receiver_error_m=0.5 * ~ends[1],
    )
    assert np.abs(score(frame, solve(job)).places_m[:, :2] - frame.target_positions_m).max() < 0.01


def test_two_nodes_cannot_tell_the_fringes_of_faint_targets_apart():
    first, second = frames(nodes=2)[:2]
    result = solve(second.job.calibrated(solve(first.job)))
    assert result.target_fringe_ambiguous.mean() > 0.6
    assert "neighbouring fringe" in result.warnings[0]


def test_targets_without_nodes_state_honest_deviations():
    ratios = []
    for seed in range(4):
        simulation = simulate(seed=seed)
        result, truth = solve(simulation.job), in_space(simulation.target_positions_m)
        listed = in_space(result.target_positions_m)
        nearest = np.linalg.norm(truth[:, None] - listed, axis=2).argmin(1)
        misses = np.linalg.norm(rigid_fit(truth, listed[nearest]) - listed[nearest], axis=1)
        ratios += list(misses / np.linalg.norm(result.target_position_sd_m[nearest], axis=1))
        assert not result.target_fringe_ambiguous.any()
        assert 30 < result.target_snr_db[0] < 37  # 32 rows add 15 dB to each one's 20
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 2


def test_factorised_backprojection_is_the_plain_one():
    problem = to_problem(frames()[0].job.replace(x_m=(-2, 1.3), y_m=(0, 2), z_m=(0, 0.05)))
    arguments = problem.stated, problem.grid, problem.measurements
    plain, fast = (
        backproject(*arguments),
        backproject_subapertures(*arguments, problem.errors.rigid_arrays[problem.errors.ends]),
    )
    assert 0 < np.linalg.norm(fast - plain) < 10 ** (-50 / 20) * np.linalg.norm(plain)


def test_reflectors_that_are_out_of_phase_where_they_stood_put_the_nodes_in_doubt():
    """A knock by nearly whole cycles can fit as well as none, with every reflector on a neighbouring fringe."""
    problem = to_problem(frames()[1].job.calibrated(first_result()))
    frame, budget, points = _Frame(problem), Budget(1, no_progress), problem.static_scene.points
    fits = [
        tracked_fit(frame.blank, frame.covariance, problem.prior, budget, points + x * np.eye(4)[0]) for x in (0, 0.04)
    ]
    assert [len(each.suspects) for each in fits] == [0, 4]
