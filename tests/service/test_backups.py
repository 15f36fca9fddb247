"""`autofocus backup` and `autofocus restore`."""

import os
import shutil
import sqlite3
import tarfile
import threading
import time
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest
from sqlalchemy import case, update

from autofocus_store import backups
from autofocus_store.backups import back_up, restore
from autofocus_store.database.schema import jobs
from autofocus_store.database.station_tables import frames
from autofocus_store.errors import SetupError
from autofocus_store.jobs.listing import Selection
from autofocus_store.settings import DAY_S, Settings
from autofocus_store.store import Store
from tests.support.disks import altered
from tests.support.jobs import small_job
from tests.support.processes import run_documented, wait_for
from tests.support.services import Command
from tests.support.stores import PLAN, add, complete, execute, input_of, solve_next, upload


def contents(settings):
    """Every record with its input, once the litter is swept and no other file is left."""
    with closing(Store(settings)) as store:
        records = store.records.newest("", 10_000, Selection())
        store.litter.sweep()
        assert set(store.arrays.folders()) == {record.id for record in records}
        return [(record, input_of(store.arrays, record.id, record.checksums)) for record in records]


def filled(settings, size=3):
    with closing(Store(settings)) as store:
        for number in range(size):
            add(store, upload(store, os.urandom(100)), name=f"scan {number}", key=os.urandom(4).hex(), site="roof")
    return settings


def run(verb, folder, *flags, **settings):
    with Command(verb, folder, *flags, **settings) as command:
        return command.process.wait(120), command.latest_log


def test_a_backup_taken_under_writes_replaces_what_a_killed_service_left(start_service, tmp_path):
    service, backup, stop = start_service(), tmp_path / "backup", threading.Event()
    earlier = service.succeeds(small_job(name="earlier"))
    image = service.http.get(f"/v1/jobs/{earlier}/image").content

    def keep_writing():
        for number in count():
            job_id = service.submit(small_job())
            if number % 2 or number > 20:  # or a slow backup would leave hundreds to solve
                service.http.delete(f"/v1/jobs/{job_id}")
            if stop.wait(0.01):
                return

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        assert run("backup", tmp_path, backup, data_dir=service.data_dir)[0] == 0
    finally:
        stop.set()
        writer.join()
    assert run("restore", tmp_path, backup, "--replace", data_dir=service.data_dir) == (
        2,
        f"Cannot restore: a service or another command is using {service.data_dir}. Stop it first\n",
    )
    later = service.succeeds(small_job(name="later"))
    service.http.delete(f"/v1/jobs/{earlier}")
    service.kill()
    assert (service.data_dir / "jobs.sqlite-wal").stat().st_size > 0

    code, said = run("restore", tmp_path, backup, "--replace", data_dir=service.data_dir)
    service.start()
    ids = [job["id"] for job in service.listening().http.get("/v1/jobs?limit=500").json()["jobs"]]
    assert code == 0 and f": {len(ids)} jobs" in said
    assert later not in ids and service.http.get(f"/v1/jobs/{earlier}/image").content == image
    for job_id in ids:
        assert service.finished(job_id)["status"] == "succeeded"
        assert service.http.get(f"/v1/jobs/{job_id}/result").status_code == 200
    service.wait_until(lambda: not (service.data_dir / "arrays" / later).exists(), "the other files to be swept")


@pytest.mark.parametrize(("keep_s", "kept_s"), [(1, DAY_S), (90 * DAY_S, 90 * DAY_S)])
@pytest.mark.parametrize("opened", ["restored", "backup"])
def test_the_jobs_and_frames_of_an_old_backup_are_kept_anew_from_the_start(tmp_path, opened, keep_s, kept_s):
    source = Settings(data_dir=tmp_path / "source")
    with closing(Store(source)) as store:
        station = store.stations.add(PLAN, b"template", None)
        add(store), add(store), complete(store, station, 0)
        old, lasting, frame = (solve_next(store).id for _ in range(3))
        execute(store, update(jobs).values(expires_at=case((jobs.c.id == lasting, 2.0**33), else_=1.0)))
        execute(store, update(frames).values(forget_at=1))
    back_up(source, tmp_path / "backup")
    restore(Settings(data_dir=tmp_path / "restored"), tmp_path / "backup", replace=False)
    began, settings = time.time(), Settings(data_dir=tmp_path / opened, keep_s=keep_s)
    with closing(Store(settings)) as store:
        store.retention.apply()
        assert store.litter.expire() == [] and store.frames.find(station.id, 0).job_id == frame
        ends = [store.records.find("", job_id).expires_at for job_id in (old, frame, lasting)]
        assert began - 1 <= ends[0] - kept_s == ends[1] - kept_s <= time.time() + 1 and ends[2] == 2.0**33
        execute(store, update(jobs).where(jobs.c.id == old).values(expires_at=1))
    with closing(Store(settings)) as store:  # and only once
        assert store.litter.expire() == [old]


def test_the_manuals_commands_keep_every_job(tmp_path):
    before = contents(settings := filled(Settings(data_dir=tmp_path / "data")))
    run_documented("deploying.md", "autofocus backup", tmp_path, data_dir=settings.data_dir)
    assert contents(settings) == contents(Settings(data_dir=tmp_path / "backups/monday")) == before


def test_a_job_whose_id_was_reserved_before_the_backup_leaves_no_files(tmp_path):
    settings = filled(Settings(data_dir=tmp_path / "data"))
    with closing(Store(settings)) as store:
        uploaded = upload(store)
        back_up(settings, tmp_path / "backup")
        add(store, uploaded)
    restore(settings, tmp_path / "backup", replace=True)
    assert len(contents(settings)) == 3


@pytest.mark.parametrize("verb", ["backup", "restore"])
def test_either_command_may_be_killed_and_run_again(tmp_path, verb):
    source, backup = filled(Settings(data_dir=tmp_path / "source"), size=150), tmp_path / "backup"
    target = Settings(data_dir=tmp_path / "target")
    if verb == "restore":
        back_up(source, backup)
    data_dir, written = (source.data_dir, backup) if verb == "backup" else (target.data_dir, target.data_dir)
    with Command(verb, tmp_path, backup, data_dir=data_dir) as command:
        wait_for(lambda: list(written.glob("arrays/*/input.npz")), "the first file", interval_s=0.001)
        command.process.kill()
    if (written / f"{verb}.unfinished").exists():  # else it had ended, which a busy machine may let it do
        with pytest.raises(SetupError, match="cut short"):
            Store(Settings(data_dir=written))
        with pytest.raises(SetupError, match="cut short"):
            restore(Settings(data_dir=tmp_path / "other"), written, replace=True)
        assert run(verb, tmp_path, backup, data_dir=data_dir)[0] == 0
    assert contents(Settings(data_dir=written)) == contents(source)


def test_a_restore_killed_between_any_two_of_its_last_steps_is_refused_and_then_finished(tmp_path, monkeypatch):
    source = filled(Settings(data_dir=tmp_path / "source"))
    back_up(source, tmp_path / "backup")
    for steps in range(5):
        target, flushes = filled(Settings(data_dir=tmp_path / f"target {steps}")), iter(range(steps))
        with monkeypatch.context() as patch, pytest.raises(StopIteration):
            patch.setattr(backups, "_flush", lambda _, flushes=flushes: next(flushes))
            restore(target, tmp_path / "backup", replace=True)
        if steps < 4:
            with pytest.raises(SetupError, match="cut short"):
                Store(target)
            restore(target, tmp_path / "backup", replace=False)
        assert contents(target) == contents(source)


def test_jobs_move_from_sqlite_to_postgresql_and_s3_and_back(tmp_path, postgres, s3):
    first, last = filled(Settings(data_dir=tmp_path / "first")), Settings(data_dir=tmp_path / "last")
    shared = filled(Settings(data_dir=tmp_path / "shared", database_url=postgres.new_database(), **s3.new_place()), 1)
    back_up(first, tmp_path / "one")
    with pytest.raises(SetupError, match="--replace"):
        restore(shared, tmp_path / "one", replace=False)
    restore(shared, tmp_path / "one", replace=True)
    assert contents(shared) == contents(first)

    assert back_up(filled(shared, 1), tmp_path / "two").jobs == 4
    restore(last, tmp_path / "two", replace=False)
    assert contents(last) == contents(shared)


def test_a_first_format_directory_is_backed_up_as_it_is_and_restored_whole(tmp_path):
    with tarfile.open(Path(__file__).with_name("first_format.tar.gz")) as archive:
        archive.extractall(tmp_path, filter="data")
    shutil.copytree(tmp_path / "data", tmp_path / "plain copy")
    back_up(Settings(data_dir=tmp_path / "data"), tmp_path / "backup")
    for name in ("data", "backup"):
        with closing(sqlite3.connect(tmp_path / name / "jobs.sqlite")) as database:
            assert database.execute("SELECT version_num FROM alembic_version").fetchall() == [("0001",)]
    for name in ("backup", "plain copy"):
        copied = restore(Settings(data_dir=tmp_path / f"from {name}"), tmp_path / name, replace=False)
        assert (copied.jobs, copied.lost) == (5, {})


def test_a_damaged_file_is_named_and_costs_no_other_its_copy(tmp_path):
    source = filled(Settings(data_dir=tmp_path / "source"))
    file = next(source.data_dir.glob("arrays/*/input.npz"))
    file.write_bytes(altered(file.read_bytes()))
    code, said = run("backup", tmp_path, tmp_path / "backup", data_dir=source.data_dir)
    assert code == 1 and f"{file.parent.name}/input.npz is damaged" in said
    assert len(list(tmp_path.glob("backup/arrays/*/input.npz"))) == 2


def test_a_corrupt_database_is_replaced_and_a_corrupt_backup_changes_nothing(tmp_path):
    source = filled(Settings(data_dir=tmp_path / "source"))
    before = contents(source)
    for name in ("good", "bad"):
        back_up(source, tmp_path / name)
    os.truncate(tmp_path / "bad/jobs.sqlite", 20_000)
    with pytest.raises(SetupError, match="Nothing was changed"):
        restore(source, tmp_path / "bad", replace=True)
    assert contents(source) == before
    (source.data_dir / "jobs.sqlite").write_bytes(os.urandom(20_000))
    restore(source, tmp_path / "good", replace=True)
    assert contents(source) == before


def test_slips_are_refused_before_anything_is_written(tmp_path):
    source = filled(Settings(data_dir=tmp_path / "source"))
    before = contents(source)
    for cause, slip in {
        "is not empty": lambda: back_up(source, source.data_dir),
        "holds no jobs": lambda: back_up(Settings(data_dir=tmp_path / "mistyped"), tmp_path / "backup"),
        "is not a backup": lambda: restore(source, tmp_path, replace=True),
        "directory itself": lambda: restore(source, source.data_dir, replace=True),
    }.items():
        with pytest.raises(SetupError, match=cause):
            slip()
    assert contents(source) == before and [path.name for path in tmp_path.iterdir()] == ["source"]


def test_a_station_moves_with_its_calibration_and_its_open_frames(tmp_path, postgres):
    first = Settings(data_dir=tmp_path / "first")
    shared = Settings(
        data_dir=tmp_path / "shared", database_url=postgres.new_database(), storage_url=(tmp_path / "arrays").as_uri()
    )
    with closing(Store(first)) as store:
        station = store.stations.add(PLAN, b"template", b"calibration")
        store.frames.add_part(station, 3, "a", b"\0rows")
    last = Settings(data_dir=tmp_path / "last")
    for source, target in ((first, shared), (shared, last)):
        back_up(source, folder := tmp_path / f"of {source.data_dir.name}")
        restore(target, folder, replace=False)
    with closing(Store(last)) as store:
        assert store.stations.newest("") == [station] and store.frames.contents(station.id, 3) == {"a": b"\0rows"}
        assert store.stations.calibration(station.id).content == b"calibration"


def test_images_that_a_station_drops_during_a_backup_are_no_loss(tmp_path, monkeypatch):
    settings, snapshot = Settings(data_dir=tmp_path / "data"), backups._snapshot
    with closing(Store(settings)) as store:
        station = store.stations.add(PLAN, b"template", None)
        for number in range(3):
            complete(store, station, number)
        oldest = solve_next(store).id
        for _ in range(2):
            solve_next(store)

        def snapshot_and_drop(*arguments):
            snapshot(*arguments)
            store.retention.apply()
            store.arrays.remove_file(f"{oldest}/result-1.npz")

        monkeypatch.setattr(backups, "_snapshot", snapshot_and_drop)
        assert back_up(settings, tmp_path / "backup").lost == {}
    assert restore(Settings(data_dir=tmp_path / "restored"), tmp_path / "backup", replace=False).lost == {}
