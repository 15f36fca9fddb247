"""The store's promises, on SQLite and on PostgreSQL."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import delete, insert, select, text, update

from autofocus_store.database.schema import REVISION, jobs, labels, litter, metadata
from autofocus_store.database.transactions import MIGRATIONS
from autofocus_store.errors import ArrayMissing, KeyReused, SetupError, StoreUnavailable
from autofocus_store.files.arrays import mark
from autofocus_store.jobs.listing import Selection
from autofocus_store.jobs.outcomes import take_census
from autofocus_store.store import Store, open_arrays, open_database
from tests.support.disks import unmounted
from tests.support.stores import add, execute, input_of, upload


def test_the_migrations_build_the_schema_that_the_code_uses(store):
    assert ScriptDirectory(str(MIGRATIONS)).get_current_head() == REVISION
    with store.database.transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_dropping_a_column_keeps_labels_serials_and_the_order_of_indexes(settings):
    mark(open_arrays(settings))
    job = {"owner": "", "labels": {}, "method": "auto", "status": "succeeded", "stage": "", "verdict": "unfocused"}
    job |= dict.fromkeys(("fraction", "attempt", "crashes", "created_at"), 1)
    with closing(open_database(settings)) as database:
        database.migrate("0006")
        with database.transaction() as connection:
            connection.execute(insert(jobs), [job | {"id": job_id} for job_id in ("kept", "deleted")])
            connection.execute(insert(labels).values(serial=1, key="site", value="roof", owner=""))
            connection.execute(delete(jobs).where(jobs.c.id == "deleted"))
    with closing(Store(settings)) as store:
        [kept] = store.records.newest("", 9, Selection(labels=[("site", "roof")]))
        assert (kept.id, kept.verdict, add(store).serial) == ("kept", "unfocused", 3)
        store.records.delete("kept")
        with store.database.reading() as connection:
            assert connection.execute(select(labels)).all() == []
            listing = "sql FROM sqlite_master" if store.database.is_sqlite else "indexdef FROM pg_indexes"
            definitions = str(connection.scalars(text(f"SELECT {listing}")).all())
    assert "priority DESC" in definitions and re.search(r"WHERE \(?verdict <> ", definitions)


def test_concurrent_claims_take_each_job_once_oldest_first(store):
    ids = [add(store).id for _ in range(30)]
    first, backlog = store.leases.claim()
    assert (first.id, first.status, first.attempt, backlog.queued) == (ids[0], "running", 1, 30)
    with ThreadPoolExecutor(8) as workers:
        claims = [claim for claim, _ in workers.map(lambda _: store.leases.claim(), range(40)) if claim]
    assert sorted(claim.id for claim in claims) == sorted(ids[1:])


def test_only_the_latest_attempt_may_write_and_only_once(store):
    job_id = add(store).id
    add(store)
    stale, _ = store.leases.claim()
    assert store.leases.requeue_lapsed() == []
    execute(store, update(jobs).where(jobs.c.id == job_id).values(lease_ends_at=0))
    assert store.leases.requeue_lapsed() == [job_id]
    assert not store.leases.succeed(stale, "focused", {})

    current, _ = store.leases.claim()
    assert (current.id, current.attempt, current.crashes) == (job_id, 2, 0)
    assert not store.leases.renew(stale, 0.5, "late")
    assert not store.leases.succeed(stale, "focused", {})
    assert not store.leases.fail(stale, "crashed", "late")
    assert not store.leases.hand_back(stale, crashed=True)
    assert store.leases.succeed(current, "unfocused", {}, 0.25)
    assert not store.leases.succeed(current, "focused", {})
    assert store.records.cancel(job_id) is None
    ended = store.records.find("", job_id)
    assert (ended.verdict, ended.focus_estimate) == ("unfocused", 0.25)
    assert [(tally.status, tally.jobs) for tally in take_census(store.database).tallies] == [("succeeded", 1)]


def test_a_cancellation_beats_a_later_success(store):
    job_id = add(store).id
    claim, _ = store.leases.claim()
    assert store.records.cancel(job_id).status == "canceled"
    assert not store.leases.succeed(claim, "focused", {})


def test_the_loser_of_a_race_for_a_key_gets_the_winners_job(store):
    winner = add(store, key="k", fingerprint="same")
    assert add(store, key="k", fingerprint="same") == winner
    with pytest.raises(KeyReused):
        add(store, key="k", fingerprint="other")


def test_filters_treat_users_text_as_text(store):
    odd = "50% '_\"; ü\\"
    wanted = add(store, name=odd, site=odd, day="1")
    add(store, name="50", site=odd, day="2")
    for selection in (Selection({"name": odd}), Selection(labels=[("site", odd), ("day", "1")])):
        assert store.records.newest("", 10, selection) == [wanted]
    assert store.records.newest("", 10, Selection({"name": "%"})) == []
    assert store.records.newest("other", 10, Selection()) == []


def test_search_finds_parts_of_names_labels_and_ids_in_either_case(store):
    roof, street = add(store, name="Roof scan, gain=50%", site="NORTH"), add(store, name="Große Straße Ü_2")
    add(store, name="Roof scan", owner="other")
    for words, found in {
        "oof SCAN": [roof],
        "gain=5": [roof],
        "site=north roof": [roof],
        "GROSSE ü_": [street],
        "U\N{COMBINING DIAERESIS}": [street],
        street.id[:12].upper(): [street],
        "%": [roof],
        "r_of": [],
        "roof straße": [],
        " ": [street, roof],
    }.items():
        assert store.records.newest("", 10, Selection(search=words)) == found, words


def test_files_of_an_upload_that_was_killed_are_swept_and_no_others(store):
    orphan, accepted = upload(store), add(store)
    store.litter.sweep()
    assert input_of(store.arrays, *orphan) == b"input"

    execute(store, update(litter).values(sweep_at=0))
    store.litter.sweep()
    store.litter.abandon(accepted.id)  # as after a commit whose answer was lost
    assert input_of(store.arrays, accepted.id, accepted.checksums) == b"input"
    with pytest.raises(ArrayMissing):
        input_of(store.arrays, *orphan)
    with pytest.raises(StoreUnavailable):
        add(store, orphan)


def test_files_do_not_count_as_swept_while_the_storage_is_away(store, tmp_path):
    upload(store)
    execute(store, update(litter).values(sweep_at=0))
    with unmounted(tmp_path / "arrays here"), pytest.raises(StoreUnavailable):
        store.litter.sweep()
    store.litter.sweep()
    assert store.arrays.folders() == []


def test_a_folder_that_cannot_be_removed_keeps_no_other(store, tmp_path):
    stuck = store.litter.new_job_id()
    (tmp_path / "arrays here" / stuck).touch()
    upload(store)
    execute(store, update(litter).values(sweep_at=0))
    store.litter.sweep()
    with store.database.reading() as connection:
        assert (store.arrays.folders(), connection.scalars(select(litter.c.id)).all()) == ([], [stuck])


def test_expiry_takes_only_what_is_due(store):
    due, kept = add(store, site="roof").id, add(store).id
    for job_id in (due, kept):
        store.records.cancel(job_id)
    execute(store, update(jobs).where(jobs.c.id == due).values(expires_at=0))
    for step in (lambda: None, store.litter.expire, store.litter.sweep):
        step()
        assert store.records.find("", due) is None
        assert [store.records.has_expired(*who) for who in (("", due), ("other", due), ("", kept))] == [1, 0, 0]
    assert store.arrays.folders() == [kept]


def test_a_newer_releases_data_is_left_alone(store, settings):
    store.arrays.put_marker(b'{"format_version": 2}')
    with pytest.raises(SetupError, match=r"storage .* newer release"):
        Store(settings)
    execute(store, text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SetupError, match=r"database .* newer release"):
        Store(settings)


def test_the_wrong_storage_for_a_database_is_refused(store, settings, tmp_path):
    add(store)
    with pytest.raises(SetupError, match="AUTOFOCUS_STORAGE_URL"):
        Store(settings.model_copy(update={"storage_url": (tmp_path / "elsewhere").as_uri()}))
