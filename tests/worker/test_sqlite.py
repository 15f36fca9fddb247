import fcntl
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import Engine, event

from autofocus_store.database.sqlite import Sqlite, try_lock
from autofocus_store.errors import SetupError, StoreUnavailable
from autofocus_store.jobs.listing import Selection
from autofocus_store.settings import Settings
from autofocus_store.store import Store
from scripts.install_tools import TOOLS, TOOLS_DIR
from tests.support.processes import ROOT, MissingProgram, environment
from tests.support.stores import add, upload


def test_the_store_works_on_the_sqlite_of_rhel_9_and_debian_11(tmp_path):
    old = TOOLS_DIR / "old-sqlite" / TOOLS["old-sqlite"].library
    ours = {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines() if "libsqlite3" in line}
    if not (old.exists() and ours):
        raise MissingProgram("SQLite 3.34 is not installed, or this Python cannot load it")
    # Ours comes second, for the newer functions that Python's module was linked to and that we never call.
    env = environment() | {"LD_PRELOAD": f"{old} {ours.pop()}"}
    script = "import sqlite3, sys, pytest; print(sqlite3.sqlite_version); sys.exit(pytest.main(sys.argv[1:]))"
    tests = ["tests/worker/test_store.py", "tests/worker/test_turns.py", "-k", "not postgresql"]
    tests.append("--confcutdir=tests/worker")  # they need no solver
    command = [sys.executable, "-c", script, *tests, "-p", "no:cacheprovider", f"--basetemp={tmp_path}"]
    run = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert run.stdout.startswith("3.34.") and run.returncode == 0, run.stdout[-3000:] + run.stderr


def test_one_that_is_too_old_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(SetupError, match=r"3\.24 or later"):
        Store(Settings(data_dir=tmp_path))


def test_every_write_and_commit_holds_the_lock_that_keeps_checkpoints_from_commits(tmp_path):
    unlocked, writes = [], []

    def note(_connection, _cursor=None, statement="COMMIT", *_):
        if statement.split()[0] not in ("SELECT", "PRAGMA"):
            writes.append(statement)
            with (tmp_path / "write.lock").open() as lock:
                unlocked.extend([statement] * try_lock(lock.fileno(), fcntl.LOCK_SH))

    moments = ("before_cursor_execute", "commit")
    for moment in moments:
        event.listen(Engine, moment, note)
    try:
        with closing(Store(Settings(data_dir=tmp_path, keep_s=1e-3, lease_s=2))) as store:
            ids = [add(store, site="roof").id for _ in range(3)]
            claim, _ = store.leases.claim()
            store.leases.renew(claim, 0.5, "half")
            store.leases.succeed(claim, "focused", {})
            store.records.cancel(ids[1])
            store.records.delete(ids[2])
            store.litter.abandon(upload(store)[0])
            for step in (store.leases.requeue_lapsed, store.litter.expire, store.litter.sweep):
                step()
            store.records.newest("", 1, Selection())
    finally:
        for moment in moments:
            event.remove(Engine, moment, note)
    assert len(writes) > 40 and unlocked == []


def test_a_writer_that_froze_stalls_other_writers_only_for_a_while_and_readers_not_at_all(tmp_path):
    with closing(Store(Settings(data_dir=tmp_path))) as store, closing(Sqlite(tmp_path)) as other:
        job = add(store)
        with (tmp_path / "write.lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            assert store.records.find("", job.id) == job
            with pytest.raises(StoreUnavailable, match="another writer"), other.transaction(patience_s=0.1):
                pass
