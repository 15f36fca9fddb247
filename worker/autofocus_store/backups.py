"""`autofocus backup` and `autofocus restore`. A backup is a data directory, whatever database and storage it is of.

Either command may be killed at any point. It leaves a flag file that keeps its half-made work from being used, and
running it again finishes the work.
"""

import fcntl
import os
import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import Connection, MetaData, delete, insert, inspect, select, text, update

from autofocus_store.database.schema import NOW, jobs, litter, marks, metadata, workers
from autofocus_store.database.sqlite import FILE_NAME, try_lock
from autofocus_store.database.transactions import Database, revision_of
from autofocus_store.errors import ArrayMissing, SetupError, StoreUnavailable, disk_errors
from autofocus_store.files.arrays import Arrays, away, mark, require_marker
from autofocus_store.files.checked import StoredFile, names_that_count, result_name
from autofocus_store.files.folder import opened
from autofocus_store.jobs.restored import mark_as_restored
from autofocus_store.settings import Settings, make_data_dir
from autofocus_store.store import UNFINISHED_BACKUP, UNFINISHED_RESTORE, has_marker, open_arrays, open_database

_ROWS_AT_ONCE = 1000
_STAGING = "restore.staging"


@dataclass
class Copied:
    jobs: int = 0
    size: int = 0
    lost: dict[str, list[str]] = field(default_factory=dict)  # by job: what was missing or damaged at the source


def back_up(settings: Settings, folder: Path) -> Copied:
    """The service may be running. The schema stays as it is, so the release that wrote the data opens the backup."""
    if settings.database_url is None and not (settings.data_dir / FILE_NAME).exists():
        raise SetupError(f"{settings.data_dir} holds no jobs to back up. See --data-dir")
    if (settings.data_dir / UNFINISHED_RESTORE).exists():
        raise SetupError(f"a restore into {settings.data_dir} was cut short, so there is nothing whole to back up")
    backup, arrays = _as_data_dir(folder), open_arrays(settings)
    if not has_marker(arrays):
        raise away()
    with closing(open_database(settings)) as source, _sole_use(backup):
        with disk_errors():
            _begin_backup(backup.data_dir)
        _snapshot(source, backup)
        with closing(open_database(backup)) as copy:
            copied = _copy_files(copy, arrays, open_arrays(backup))
            _forget_deleted_jobs(source, copy, open_arrays(backup), copied)
            with copy.transaction() as connection:
                if inspect(connection).has_table(marks.name):  # for a service that is started on the backup itself
                    mark_as_restored(copy, connection)
        with disk_errors():
            (backup.data_dir / "write.lock").unlink()
            _remove_flag(backup.data_dir / UNFINISHED_BACKUP)
    return copied


def restore(settings: Settings, folder: Path, replace: bool) -> Copied:
    """The files go first, and then the records all at once."""
    backup = _as_data_dir(folder)
    _require_backup(backup, settings)
    staging = _as_data_dir(settings.data_dir / _STAGING)
    flag, arrays = settings.data_dir / UNFINISHED_RESTORE, open_arrays(settings)
    with _sole_use(settings), ExitStack() as stack:
        _require_free(settings, may_hold_jobs=replace or flag.exists())
        stack.callback(shutil.rmtree, staging.data_dir, ignore_errors=True)
        records = stack.enter_context(closing(_staged(backup, staging)))
        with disk_errors():
            _put_flag(flag)
        copied = _copy_files(records, open_arrays(backup), arrays)
        _note_other_jobs_files_as_litter(records, arrays)
        if settings.database_url:
            _load_into_postgresql(records, settings)
        else:
            records.close()
            _put_in_place(staging.data_dir / FILE_NAME, settings.data_dir)
        with disk_errors():
            _remove_flag(flag)
    return copied


def _as_data_dir(folder: Path) -> Settings:
    return Settings.model_construct(data_dir=folder.expanduser().absolute())


@contextmanager
def _sole_use(settings: Settings) -> Iterator[None]:
    make_data_dir(settings)
    with opened(settings.data_dir) as descriptor:
        if not try_lock(descriptor, fcntl.LOCK_EX):
            raise SetupError(f"a service or another command is using {settings.data_dir}. Stop it first")
        yield


def _flush(path: Path) -> None:
    with opened(path) as descriptor:
        os.fsync(descriptor)


def _put_flag(flag: Path) -> None:
    flag.touch(0o600)
    _flush(flag.parent)


def _remove_flag(flag: Path) -> None:
    _flush(flag.parent)
    flag.unlink()
    _flush(flag.parent)


def _remove_database(folder: Path) -> None:
    """With its log, which SQLite would apply to whatever file next had the database's name."""
    for ending in ("-wal", "-shm", "-journal", ""):
        (folder / f"{FILE_NAME}{ending}").unlink(missing_ok=True)


def _begin_backup(folder: Path) -> None:
    if not (folder / UNFINISHED_BACKUP).exists() and {path.name for path in folder.iterdir()} - {"lost+found"}:
        raise SetupError(f"{folder} is not empty. Give each backup a new folder")
    _put_flag(folder / UNFINISHED_BACKUP)
    _remove_database(folder)
    with suppress(FileNotFoundError):
        shutil.rmtree(folder / "arrays")


def _snapshot(source: Database, backup: Settings) -> None:
    """The records as they stood at one moment."""
    with source.snapshot() as connection:
        if (revision := revision_of(connection)) is None:
            raise SetupError("the database holds no jobs to back up")
        if not source.is_sqlite:
            with closing(open_database(backup)) as copy:
                copy.migrate(revision)
                with copy.alone() as target:
                    _copy_rows(connection, target, _tables_of(target))
            return
        with disk_errors():
            (backup.data_dir / FILE_NAME).touch(0o600)
        try:
            with closing(sqlite3.connect(backup.data_dir / FILE_NAME)) as file:
                # In one step. A copy made in several starts again whenever another connection writes.
                connection.connection.backup(file, pages=-1)
        except sqlite3.Error as error:
            raise StoreUnavailable(f"database: {error}") from error


def _tables_of(sqlite: Connection) -> MetaData:
    tables = MetaData()
    tables.reflect(sqlite, only=lambda name, _: name != "alembic_version")
    return tables


def _copy_rows(source: Connection, target: Connection, tables: MetaData) -> None:
    for table in tables.sorted_tables:
        for rows in source.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE)).mappings().partitions():
            target.execute(insert(table), [dict(row) for row in rows])


def _copy_files(records: Database, source: Arrays, target: Arrays) -> Copied:
    """Those that the records point to, each checked on the way."""
    if not has_marker(target):
        mark(target)
    copied = Copied()
    with records.reading() as connection:
        for job in connection.execute(select(_tables_of(connection).tables["jobs"])).mappings():
            checksums = job.get("checksums") or {}
            copied.jobs += 1
            for name in sorted({*names_that_count(job["status"], job["attempt"], job.get("has_images")), *checksums}):
                try:
                    content = StoredFile(f"{job['id']}/{name}", checksums.get(name)).read(source)
                except ArrayMissing as error:
                    copied.lost.setdefault(job["id"], []).append(str(error))
                except StoreUnavailable as error:
                    require_marker(source)  # one unreadable file must not cost all the others their copy
                    copied.lost.setdefault(job["id"], []).append(f"{job['id']}/{name} cannot be read ({error})")
                else:
                    target.put(job["id"], {name: content})
                    copied.size += len(content)
    return copied


def _forget_deleted_jobs(source: Database, copy: Database, arrays: Arrays, copied: Copied) -> None:
    """A job that was deleted or expired while its files were copied is no loss, and is left out whole.

    Nor are the images that a station dropped meanwhile.
    """
    with copy.reading() as connection:
        table = _tables_of(connection).tables["jobs"]
    for job_id, faults in list(copied.lost.items()):
        with source.reading() as connection:
            job = connection.execute(select(table).where(table.c.id == job_id)).mappings().one_or_none()
        if job is None:
            copy.write(delete(jobs).where(jobs.c.id == job_id))
            arrays.remove(job_id)
            faults.clear()
            copied.jobs -= 1
        elif job.get("has_images") is False:
            dropping = update(jobs).where(jobs.c.id == job_id, jobs.c.has_images)
            copy.write(dropping.values(has_images=False, checksums=job["checksums"]))
            faults[:] = [fault for fault in faults if result_name(job["attempt"], "npz") not in fault]
        if not faults:
            del copied.lost[job_id]


def _require_backup(backup: Settings, settings: Settings) -> None:
    folder = backup.data_dir
    if (folder / UNFINISHED_BACKUP).exists() or (folder / UNFINISHED_RESTORE).exists():
        raise SetupError(f"{folder} was cut short while it was written, so it cannot be restored")
    if not ((folder / FILE_NAME).is_file() and has_marker(open_arrays(backup))):
        raise SetupError(f"{folder} is not a backup: it must hold {FILE_NAME} and arrays/")
    if folder.resolve() == settings.data_dir.resolve():
        raise SetupError(f"{folder} is the data directory itself. See --data-dir")


def _require_free(settings: Settings, may_hold_jobs: bool) -> None:
    """A data directory has its lock. On PostgreSQL, only workers show themselves."""
    if settings.database_url is None and (may_hold_jobs or not (settings.data_dir / FILE_NAME).exists()):
        return  # without opening the database, which may be corrupt
    with closing(open_database(settings)) as database, database.reading() as connection:
        if revision_of(connection) is None:
            return
        if not database.is_sqlite and connection.scalar(select(workers.c.id).where(workers.c.lease_ends_at >= NOW)):
            raise SetupError("a worker is using this database. Stop every API and worker first")
        if not may_hold_jobs and connection.scalar(select(jobs.c.id).limit(1)):
            raise SetupError("the store already holds jobs. Pass --replace to remove them and restore the backup's")


def _staged(backup: Settings, staging: Settings) -> Database:
    """The backup's records, checked and brought up to date. The backup itself is only read."""
    with disk_errors():
        shutil.rmtree(staging.data_dir, ignore_errors=True)
        staging.data_dir.mkdir(0o700)
        (staging.data_dir / FILE_NAME).touch(0o600)
        for name in (FILE_NAME, f"{FILE_NAME}-wal"):  # a copy of a killed service's data directory has a log
            with suppress(FileNotFoundError):
                shutil.copyfile(backup.data_dir / name, staging.data_dir / name)
    try:
        with closing(sqlite3.connect(staging.data_dir / FILE_NAME)) as file:
            [verdict] = file.execute("PRAGMA integrity_check(1)").fetchone()
            file.execute("SELECT id FROM jobs LIMIT 1")
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        raise SetupError(f"the backup's {FILE_NAME} is damaged ({verdict}). Nothing was changed")
    records = open_database(staging)
    records.migrate()
    with records.transaction() as connection:
        mark_as_restored(records, connection)
    return records


def _note_other_jobs_files_as_litter(records: Database, arrays: Arrays) -> None:
    """The service sweeps them, once the records that replace theirs are in place."""
    with records.transaction() as connection:
        kept = set(connection.scalars(select(jobs.c.id)))
        for name in arrays.folders():
            if re.fullmatch("[0-9a-f]{32}", name) and name not in kept:
                # Ids are reserved ahead, so the backup may already note a later job's, to be swept only in an hour.
                records.put(connection, litter, id=name, sweep_at=0, is_reserved=False)
        connection.execute(delete(workers))


def _put_in_place(database: Path, data_dir: Path) -> None:
    with disk_errors():
        if database.with_name(f"{FILE_NAME}-wal").exists():  # closing a database folds its log in, given room
            raise StoreUnavailable(f"database: {database} could not be completed. Is the disk full?")
        _flush(database)
        _remove_database(data_dir)
        _flush(data_dir)
        database.replace(data_dir / FILE_NAME)


def _load_into_postgresql(records: Database, settings: Settings) -> None:
    with closing(open_database(settings)) as database:
        database.migrate()
        with records.reading() as source, database.alone() as target:
            for table in reversed(metadata.sorted_tables):
                target.execute(delete(table))
            _copy_rows(source, target, metadata)
            target.execute(text("SELECT setval(pg_get_serial_sequence('jobs', 'serial'), max(serial)) FROM jobs"))
