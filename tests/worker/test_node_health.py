"""Whether a node still sends, and when it last moved, on both databases."""

import pytest
from sqlalchemy import update

from autofocus_store.database.station_tables import frames, parts
from tests.support.stores import PLAN, complete, execute


@pytest.fixture
def station(store):
    return store.stations.add(PLAN, b"template", None)


def health(store, station):
    return store.stations.activity(station.id, station.nodes).health


def states(store, station):
    return [each.state for each in health(store, station).values()]


def let_pass(store, seconds):
    execute(store, update(parts).values(received_at=parts.c.received_at - seconds))


def close_with(store, station, number, node):
    let_pass(store, 1)
    store.frames.add_part(station, number, node, b"rows")
    execute(store, update(frames).where(frames.c.number == number).values(due_at=0))
    store.frames.take(station.id, number)


@pytest.mark.parametrize(("interval_s", "patience_s"), [(0.25, 10), (600, 1800), (None, 60)])
def test_all_nodes_are_silent_once_overdue_at_the_stations_own_rate(store, station, interval_s, patience_s):
    assert states(store, station) == ["unheard"] * 2
    for number in range(4 if interval_s else 1):
        let_pass(store, interval_s or 0)
        complete(store, station, number)
    let_pass(store, 0.5 * patience_s)
    assert states(store, station) == ["sending"] * 2
    let_pass(store, 0.6 * patience_s)
    assert states(store, station) == ["silent"] * 2


def test_a_node_is_silent_when_a_frame_closes_without_it_and_is_back_with_its_next_part(store, station):
    complete(store, station, 0)
    let_pass(store, 1)
    store.frames.add_part(station, 1, "a", b"rows")
    assert states(store, station) == ["sending"] * 2  # the frame still waits for it
    close_with(store, station, 2, "a")
    assert states(store, station) == ["sending", "silent"]
    store.frames.add_part(station, 3, "b", b"rows")
    assert (states(store, station), health(store, station)["b"].missed_frames) == (["sending"] * 2, 1)


def test_a_node_that_is_in_no_recent_frame_keeps_its_time(store, station, monkeypatch):
    monkeypatch.setattr("autofocus_store.stations.stations.RECENT_FRAMES", 2)
    complete(store, station, 0)
    at = health(store, station)["b"].last_heard_at
    for number in (1, 2):
        close_with(store, station, number, "a")
    gone = health(store, station)["b"]
    assert (gone.state, gone.last_frame, gone.last_heard_at) == ("silent", None, pytest.approx(at - 2, abs=1e-3))


def test_silence_and_a_move_outlast_their_frames(store, station):
    for number, moved in enumerate((["b"], [])):
        job = complete(store, station, number)
        assert store.leases.succeed(store.leases.claim()[0], "focused", {}, learnt=b"{}", moved_nodes=moved)
    let_pass(store, 3600)
    before = health(store, station)
    execute(store, update(frames).values(forget_at=0))
    store.retention.apply()
    after = health(store, station)
    assert (after["a"].last_move, after["b"].last_move.frame) == (None, 0) and after["b"].last_move.job_id != job.id
    assert [(each.state, each.last_frame, each.last_heard_at) for each in after.values()] == [
        ("silent", None, each.last_heard_at) for each in before.values()
    ]


def test_a_late_frame_that_is_judged_by_a_later_calibration_moves_no_node(store, station):
    for number, moved in ((5, []), (4, ["a"])):
        complete(store, station, number)
        assert store.leases.succeed(store.leases.claim()[0], "focused", {}, learnt=b"{}", moved_nodes=moved)
    assert health(store, station)["a"].last_move is None
