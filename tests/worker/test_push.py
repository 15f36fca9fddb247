"""Events and the outbox, on both databases."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import select, update

from autofocus_store.database.schema import events, jobs, outbox
from autofocus_store.errors import EventsGone
from autofocus_store.push.outbox import MOST_OF_A_KEY, MOST_TO_A_PATH, MOST_TO_A_PORT
from tests.support.stores import add, execute


def test_a_reader_misses_no_event_of_concurrent_writers(store):
    def run_job(_):
        add(store)
        while (claim := store.leases.claim()[0]) is None:
            pass
        store.leases.succeed(claim, "focused", {})

    told = []
    with ThreadPoolExecutor(6) as writers:
        writing = [writers.submit(run_job, number) for number in range(30)]
        while not all(writer.done() for writer in writing):
            told += store.events.after("", len(told))
    assert [writer.result() for writer in writing] == [None] * 30
    told += store.events.after("", len(told))
    assert [event.number for event in told] == list(range(1, 91))
    for job_id in {event.job["id"] for event in told}:
        assert [event.job["status"] for event in told if event.job["id"] == job_id] == [
            "queued",
            "running",
            "succeeded",
        ]


def test_a_lapsed_lease_is_an_event_and_its_holders_late_end_is_none(store):
    add(store, callback_url="http://127.0.0.1/")
    claim, _ = store.leases.claim()
    execute(store, update(jobs).values(lease_ends_at=0))
    store.leases.requeue_lapsed()
    assert not store.leases.succeed(claim, "focused", {}) and not store.leases.hand_back(claim, crashed=False)
    assert [event.job["status"] for event in store.events.after("", 0)] == ["queued", "running", "queued"]
    assert store.outbox.count_and_age() == (0, 0)


def test_old_events_go_and_the_numbers_go_on(store):
    for owner in ("north", "north", "south"):
        add(store, owner=owner, name="private")
    execute(store, update(events).where(events.c.owner == "north").values(happened_at=0))
    store.events.prune()
    with store.database.reading() as connection:
        assert connection.scalars(select(events.c.job).where(events.c.owner == "north")).all() == [{}]
    add(store, owner="north")
    assert [event.number for event in store.events.after("north", 2)] == [3]
    assert len(store.events.after("south", 0)) == 1
    for missed in (0, 1):
        with pytest.raises(EventsGone):
            store.events.after("north", missed)


def test_a_message_outlives_its_job_and_has_one_sender_until_its_lease_lapses(store):
    job = add(store, callback_url="http://127.0.0.1/done?token=1")
    store.records.delete(job.id)
    [message] = store.outbox.claim([], lease_s=600)
    assert (message.url, message.job["status"]) == (job.callback_url, "canceled")
    assert store.outbox.claim([], lease_s=600) == []
    execute(store, update(outbox).values(due_at=0))
    store.outbox.settle(*store.outbox.claim([], lease_s=600))
    assert store.outbox.count_and_age() == (0, 0)


def test_no_path_port_or_key_takes_all_places(store):
    urls = ["1/slow"] * (MOST_TO_A_PATH + 2) + [f"1/{number}" for number in range(MOST_TO_A_PORT)]
    urls += [f"{port}/" for port in range(2, MOST_OF_A_KEY)]
    for owner, url in [*(("north", url) for url in urls), ("south", urls[0])]:
        store.records.cancel(add(store, owner=owner, callback_url=f"http://127.0.0.1:{url}").id)
    claimed = []
    while more := store.outbox.claim(claimed, lease_s=600):
        claimed += more
    assert [message.owner for message in claimed] == ["north"] * MOST_OF_A_KEY + ["south"]
    assert sum(message.url.endswith("slow") for message in claimed[:-1]) == MOST_TO_A_PATH
    assert sum(message.host == "127.0.0.1:1" for message in claimed[:-1]) == MOST_TO_A_PORT
