"""Whose job starts next, on SQLite and on PostgreSQL."""

import pytest
from sqlalchemy import update

from autofocus_store.database.schema import NOW, jobs
from autofocus_store.errors import QueueFull
from autofocus_store.settings import Settings
from autofocus_store.store import Store
from tests.support.stores import add, execute


def run_next(store, seconds_by_owner):
    claim, _ = store.leases.claim()
    execute(store, update(jobs).where(jobs.c.id == claim.id).values(started_at=NOW - seconds_by_owner[claim.owner]))
    claim = store.records.find(claim.owner, claim.id)
    store.leases.succeed(claim, "focused", {})
    return claim.owner


def test_one_keys_backlog_does_not_starve_anothers_job(store):
    for _ in range(20):
        add(store, owner="a")
    running, _ = store.leases.claim()
    lone = add(store, owner="b")
    assert store.leases.claim()[0].id == lone.id
    assert running.owner == store.leases.claim()[0].owner == "a"


def test_one_solvers_time_is_shared_equally_however_long_the_jobs(store):
    for owner in "a" * 4 + "b" * 12:
        add(store, owner=owner)
    order = "".join(run_next(store, {"a": 350, "b": 100}) for _ in range(14))
    assert (order.count("a"), order.count("b")) == (3, 11), order  # 1,050 s and 1,100 s
    assert "bbbbb" not in order and "aa" not in order


def test_time_left_unused_is_not_saved_up(store):
    for _ in range(8):
        add(store, owner="a")
    for _ in range(4):
        run_next(store, {"a": 3600})
    for _ in range(4):
        add(store, owner="b")
    order = "".join(run_next(store, {"a": 100, "b": 101}) for _ in range(6))
    assert order.count("a") == order.count("b")


def test_priority_orders_a_keys_own_jobs_and_no_others(store):
    low, first, high, second = (add(store, owner="a", priority=priority).id for priority in (-1, 0, 100, 0))
    assert store.leases.claim()[0].id == high
    add(store, owner="a", priority=100)
    modest = add(store, owner="b", priority=-100).id
    claims = [store.leases.claim()[0].id for _ in range(5)]
    assert (claims[0], claims[2:]) == (modest, [first, second, low])


def test_the_extra_solver_takes_only_quick_jobs(store):
    add(store, work_s=3600)
    assert store.leases.any_waits() and not store.leases.any_waits(only_quick=True)
    quick = add(store, work_s=0.1)
    assert store.leases.claim(only_quick=True)[0].id == quick.id
    assert store.leases.claim(only_quick=True)[0] is None


def test_a_postponed_job_lets_others_pass_and_then_has_its_place_again(store):
    ids = [add(store).id for _ in range(3)]
    assert store.leases.postpone(store.leases.claim()[0], 600, None)
    assert store.leases.claim()[0].id == ids[1]
    execute(store, update(jobs).where(jobs.c.id == ids[0]).values(not_before=NOW - 1))
    assert store.leases.claim()[0].id == ids[0]


@pytest.mark.parametrize(
    ("changes", "limit"), [({"api_keys": "the-first-long-key,the-second-long-key"}, 2), ({"max_queued_per_key": 3}, 3)]
)
def test_no_key_can_fill_the_queue_for_the_others(tmp_path, changes, limit):
    store = Store(Settings(data_dir=tmp_path, max_queued=4, **changes))
    for _ in range(limit):
        add(store, owner="a")
    with pytest.raises(QueueFull, match="AUTOFOCUS_MAX_QUEUED_PER_KEY"):
        add(store, owner="a")
    assert add(store, owner="b").status == "queued"
    store.close()
