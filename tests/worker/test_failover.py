"""A real standby, which takes over without the last commits."""

import sys
from contextlib import ExitStack, closing

import pytest
from sqlalchemy import update

from autofocus_store.database.schema import jobs, litter
from autofocus_store.errors import StoreUnavailable
from autofocus_store.jobs.listing import Selection
from autofocus_store.jobs.recovery import recover_forgotten_jobs
from autofocus_store.settings import Settings
from autofocus_store.store import Store
from tests.support.processes import wait_for
from tests.support.servers import Postgres
from tests.support.stores import PLAN, add, execute, input_of, upload


@pytest.fixture
def stack():
    with ExitStack() as cleanup:
        yield cleanup


def test_jobs_that_the_standby_missed_are_found_again_and_no_others(stack, tmp_path, monkeypatch):
    primary = stack.enter_context(Postgres())
    url = primary.new_database()
    place = {"data_dir": tmp_path, "storage_url": (tmp_path / "arrays").as_uri()}
    with closing(Store(Settings(database_url=url, **place))) as store:
        kept, deleted, expired = (add(store) for _ in range(3))
        store.records.delete(deleted.id)  # its files are still there, and so are the next one's
        execute(store, update(jobs).where(jobs.c.id == expired.id).values(expires_at=1))
        store.litter.expire()
        on_its_way, never_accepted = upload(store), upload(store)
        with pytest.raises(SystemExit), monkeypatch.context() as patch:  # an API that dies before its commit
            patch.setattr(store.records, "require_place", lambda *_: sys.exit())
            add(store, key="repeated")
        repeated = add(store, key="repeated")
    standby = stack.enter_context(Postgres(standby_of=primary))
    standby.stop()
    both = url.replace(f":{primary.port}/", f":{primary.port},127.0.0.1:{standby.port}/")
    store, other = (stack.enter_context(closing(Store(Settings(database_url=both, **place)))) for _ in range(2))
    stale, _ = store.leases.claim()
    lost = [add(store, on_its_way), add(store, key="k", name="scan", priority=3, site="roof"), add(store, key="twice")]
    primary.crash()
    standby.start()
    standby.promote()

    with pytest.raises(StoreUnavailable, match="being looked for"):  # and not a 404
        store.records.find("", lost[0].id)
    again = add(other, key="twice")
    execute(store, update(litter).where(litter.c.is_reserved).values(sweep_at=0))  # the outage was long
    for _ in range(2):
        recover_forgotten_jobs(store.database, store.arrays)
        store.litter.sweep()
    found = {job.id: job for job in store.records.newest("", 9, Selection())}
    assert set(found) == {job.id for job in (kept, repeated, again, *lost)}
    for job in lost:
        assert (found[job.id].status, input_of(store.arrays, job.id, found[job.id].checksums)) == ("queued", b"input")
    same = other.records.made_with("", "k")
    assert (same.id, same.name, same.priority, same.labels) == (lost[1].id, "scan", 3, {"site": "roof"})
    assert store.records.find("", never_accepted[0]) is None

    claims = {claim.id: claim for claim, _ in (store.leases.claim() for _ in found)}
    assert claims[kept.id].attempt == stale.attempt and not store.leases.succeed(stale, "focused", {})
    assert store.leases.succeed(claims[kept.id], "focused", {})


def test_what_only_the_database_holds_is_refused_beside_a_standby_that_may_lag(stack, tmp_path):
    primary = stack.enter_context(Postgres())
    primary.execute(f"CREATE USER guest PASSWORD '{primary.password}'")
    primary.execute("CREATE DATABASE theirs OWNER guest")
    url = primary.url("theirs").replace("//autofocus:", "//guest:")
    place = {"data_dir": tmp_path, "database_url": url, "storage_url": (tmp_path / "arrays").as_uri()}
    careful, told = (
        stack.enter_context(closing(Store(Settings(**place, allow_lagging_standby=allowed))))
        for allowed in (False, True)
    )

    station = careful.stations.add(PLAN, b"template", None)

    def refusal(store):
        try:
            store.frames.add_part(station, 0, "a", b"rows")
        except StoreUnavailable as error:
            return str(error)

    assert not refusal(careful)
    stack.enter_context(Postgres(standby_of=primary))
    assert "AUTOFOCUS_ALLOW_LAGGING_STANDBY" in wait_for(lambda: refusal(careful), "the standby to connect")
    with pytest.raises(StoreUnavailable, match="standby"):
        careful.stations.add(PLAN, b"template", None)
    assert not refusal(told) and add(careful).status == "queued"
    primary.execute("ALTER SYSTEM SET synchronous_standby_names = '*'")
    primary.execute("SELECT pg_reload_conf()")
    wait_for(lambda: not refusal(careful), "the standby to be waited for")
