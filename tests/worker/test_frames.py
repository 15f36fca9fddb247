"""A station's records, on both databases."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from sqlalchemy import func, select, update

from autofocus_store.database.schema import litter
from autofocus_store.database.station_tables import frames, parts, station_files, stations
from autofocus_store.errors import (
    FrameClosed,
    FrameForgotten,
    FrameOutOfStep,
    ImagesDropped,
    KeyReused,
    PartDiffers,
    QueueFull,
    TooManyStations,
)
from autofocus_store.files.checked import StoredFile
from autofocus_store.jobs.frame_order import skip_oldest
from autofocus_store.stations.stations import Calibrated
from autofocus_store.store import Store
from tests.support.stores import PLAN, add, complete, execute, input_of, job_for, solve_next


@pytest.fixture
def station(store):
    return store.stations.add(PLAN, b"template", None)


def count(store, table):
    with store.database.reading() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def test_of_racing_nodes_one_completes_the_frame_and_it_gets_one_job(store, station):
    with ThreadPoolExecutor(8) as senders:
        completed = senders.map(lambda node: store.frames.add_part(station, 0, node, node.encode()), "abababab")
        assert sum(completed) == 1
        assert store.frames.contents(station.id, 0) == {"a": b"a", "b": b"b"}
        [job] = filter(None, senders.map(lambda _: job_for(store, station, 0), range(4)))
    assert store.frames.find(station.id, 0).job_id == job.id
    assert store.frames.contents(station.id, 0) == {}
    assert not store.frames.add_part(station, 0, "a", b"a")
    with pytest.raises(PartDiffers):
        store.frames.add_part(station, 0, "a", b"other")


def test_a_deadline_counts_only_while_we_have_listened_and_then_closes_the_frame_once(store, station):
    store.frames.add_part(station, 0, "a", b"a")
    assert store.frames.due(listened_s=1000) == []
    execute(store, update(frames).values(due_at=0))
    assert store.frames.due(listened_s=599) == []
    assert store.frames.due(listened_s=600) == [(station, 0)]
    assert [store.frames.take(station.id, 0) for _ in range(2)] == [True, False]
    with pytest.raises(FrameClosed):
        store.frames.add_part(station, 0, "b", b"b")
    execute(store, update(frames).values(due_at=0))  # the API that took it has died
    assert store.frames.due(listened_s=0) == [(station, 0)]


def test_frames_run_one_at_a_time_lowest_first_and_hold_up_no_other_job(store, station):
    store.frames.add_part(station, 1, "a", b"a")
    for number in (3, 2):
        complete(store, station, number)
    assert not store.leases.any_waits()
    other = add(store)
    assert store.leases.claim()[0].id == other.id

    complete(store, station, 1)
    with ThreadPoolExecutor(4) as workers:
        [first] = filter(None, workers.map(lambda _: store.leases.claim()[0], range(4)))
    assert first.frame == 1
    store.leases.fail(first, "crashed", "")
    assert [solve_next(store).frame for _ in range(2)] == [2, 3]


def test_a_station_that_is_behind_solves_its_newest_frame_and_skips_its_oldest(store):
    live = store.stations.add(replace(PLAN, max_waiting=13), b"template", None)
    store.frames.add_part(live, 0, "a", b"a")  # unfinished, and no longer waited for
    oldest = [complete(store, live, number) for number in range(1, 16)][:2]
    skip_oldest(store.database, live)
    for job in oldest:
        skipped = store.records.find("", job.id)
        assert (skipped.status, skipped.error_code) == ("canceled", "skipped")
        assert input_of(store.arrays, job.id, skipped.checksums) == b"input"
    assert solve_next(store).frame == 15
    newest = complete(store, live, 16)
    assert [solve_next(store).frame for _ in range(3)] == [16, 14, 13]
    complete(store, live, 0)
    assert [solve_next(store).frame for _ in range(11)] == [12, 0, *range(3, 12)]
    assert store.stations.calibration(live.id).job_id == newest.id


def test_a_station_without_that_bound_solves_every_frame_in_order(store, station):
    for number in range(13):
        complete(store, station, number)
    skip_oldest(store.database, station)
    assert [solve_next(store).frame for _ in range(13)] == list(range(13))


def expire_frames(store):
    execute(store, update(frames).where(frames.c.forget_at.is_not(None)).values(forget_at=0))
    store.retention.apply()


@pytest.mark.parametrize("first", [0, 1_700_000_000])
def test_a_clock_in_place_of_a_frames_number_is_refused(store, station, first):
    complete(store, station, first)
    with pytest.raises(FrameOutOfStep, match=f"reached only {first}"):
        store.frames.add_part(station, 1_700_000_000_000, "a", b"a")
    assert complete(store, station, first + 900_000)  # a long outage


@pytest.mark.parametrize("numbers", [(1_700_000_000_000, 1, 2, 3), (0, 50_000, 1, 2, 3)])
@pytest.mark.parametrize("expires_at_once", [False, True])
def test_a_station_recovers_from_a_stray_number_that_was_let_in(store, station, numbers, expires_at_once):
    for number in numbers:
        last = complete(store, station, number)
        solve_next(store)
        if expires_at_once and number > 3:
            expire_frames(store)
    assert store.stations.calibration(station.id).job_id == last.id
    assert store.stations.activity(station.id).latest == (3, last.id)
    expire_frames(store)
    with pytest.raises(FrameForgotten):
        store.frames.find(station.id, 3)
    assert complete(store, station, 4)


def test_a_straggler_is_solved_and_leaves_the_newer_calibration(store, station):
    newer = complete(store, station, 7)
    solve_next(store)
    complete(store, station, 4)
    assert solve_next(store).frame == 4
    assert store.stations.calibration(station.id) == Calibrated(newer.id, b"of 7")
    store.records.delete(newer.id)
    assert store.stations.calibration(station.id).content == b"of 7"


def test_a_full_queue_refuses_a_new_frame_and_never_one_that_has_a_part(settings):
    store = Store(settings.model_copy(update={"max_queued": 1}))
    station = store.stations.add(PLAN, b"template", None)
    store.frames.add_part(station, 0, "a", b"a")
    with pytest.raises(QueueFull):
        add(store)
    with pytest.raises(QueueFull):
        store.frames.add_part(station, 1, "a", b"a")
    assert complete(store, station, 0).status == "queued"
    store.close()


def test_only_the_newest_frames_keep_their_images(store, station, tmp_path):
    for number in range(4):
        complete(store, station, number)
    ids = [solve_next(store).id for _ in range(4)]
    store.retention.apply()
    execute(store, update(litter).values(sweep_at=0))
    store.litter.sweep()
    records = [store.records.find("", job_id) for job_id in ids]
    assert [record.has_images for record in records] == [False, False, True, True]
    assert [len(list((tmp_path / "arrays here" / job_id).iterdir())) for job_id in ids] == [2, 2, 3, 3]
    assert records[0].expires_at - records[0].finished_at == pytest.approx(900, abs=1)
    assert StoredFile.of(records[0], "result-1.json").read(store.arrays) == b"result"
    with pytest.raises(ImagesDropped):
        StoredFile.of(records[0], "result-1.npz")


def test_a_forgotten_frame_is_never_made_again(store, station):
    complete(store, station, 5)
    solve_next(store)
    expire_frames(store)
    assert count(store, parts) == 0
    with pytest.raises(FrameForgotten):
        store.frames.add_part(station, 5, "a", b"a")
    assert store.frames.find(station.id, 6) is None


def test_a_deleted_stations_parts_are_solved_and_then_nothing_of_it_is_left(store, station):
    store.frames.add_part(station, 0, "a", b"a")
    store.stations.delete(station.id)
    store.retention.apply()
    assert store.stations.newest("") == [] and store.frames.due(listened_s=0) == [(station, 0)]
    job_for(store, station, 0)
    solve_next(store)
    execute(store, update(frames).values(forget_at=0))
    for _ in range(2):
        store.retention.apply()
    assert [count(store, table) for table in (stations, station_files, frames, parts)] == [0, 0, 0, 0]


def test_a_nodes_health_counts_the_frames_that_went_on_without_it(store, station):
    last = complete(store, station, 0)
    solve_next(store)
    for number in (1, 2):
        store.frames.add_part(station, number, "a", b"a")
    execute(store, update(frames).where(frames.c.number == 1).values(due_at=0))
    store.frames.take(station.id, 1)
    activity = store.stations.activity(station.id, station.nodes)
    assert (activity.recent_frames, activity.waiting_frames, activity.latest) == (2, 2, (0, last.id))
    assert {node: (each.missed_frames, each.last_frame) for node, each in activity.health.items()} == {
        "a": (0, 2),
        "b": (1, 0),
    }


def test_a_key_makes_one_station_and_stations_have_a_limit(settings):
    store, keyed = Store(settings.model_copy(update={"max_stations": 1})), replace(PLAN, idempotency_key="k")
    with ThreadPoolExecutor(4) as makers:
        assert len({made.id for made in makers.map(lambda _: store.stations.add(keyed, b"t", None), range(4))}) == 1
    with pytest.raises(KeyReused):
        store.stations.add(replace(keyed, fingerprint="other"), b"t", None)
    with pytest.raises(TooManyStations):
        store.stations.add(PLAN, b"t", None)
    assert store.stations.add(replace(PLAN, owner="other"), b"t", None).owner == "other"
    store.close()
