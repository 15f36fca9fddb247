"""SQLite in the data directory: one writer at a time, and room set aside for the day that the disk is full."""

import fcntl
import os
import shutil
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sqlalchemy import URL, Connection, create_engine, event, exc
from sqlalchemy.dialects.sqlite import insert

from autofocus_store.database.transactions import POOL, Answer, Database
from autofocus_store.errors import SetupError, StoreFull, StoreUnavailable, disk_errors
from autofocus_store.settings import MIB, PREFIX

FILE_NAME = "jobs.sqlite"
OLDEST_VERSION = (3, 24)  # the first with ON CONFLICT. RETURNING came only with 3.35, so we do without it
PATIENCE_S = 10
SPARE_BYTES, SPARE_SLICE_BYTES = 4 * MIB, MIB // 4
_NO_ROOM_BYTES = 2**16


class Sqlite(Database):
    is_sqlite, upsert = True, staticmethod(insert)

    def __init__(self, folder: Path) -> None:
        if sqlite3.sqlite_version_info < OLDEST_VERSION:
            raise SetupError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and 3.24 or later is needed. "
                f"Use another Python, or PostgreSQL ({PREFIX}DATABASE_URL)"
            )
        self._folder = folder
        self._spare = folder / "spare-room"
        self._thread_turn = threading.Lock()
        with disk_errors():
            self._lock_file = os.open(folder / "write.lock", os.O_RDWR | os.O_CREAT, 0o600)
            # SQLite gives its log the same mode. Never open a file that exists: closing it would drop SQLite's locks.
            with suppress(FileExistsError):
                (folder / FILE_NAME).touch(0o600, exist_ok=False)
        weakref.finalize(self, os.close, self._lock_file)  # not in `close`, which another thread may outlast
        url = URL.create("sqlite", database=str(folder / FILE_NAME))
        self.engine = create_engine(url, connect_args={"timeout": PATIENCE_S, "isolation_level": "IMMEDIATE"}, **POOL)

        @event.listens_for(self.engine, "connect")
        def _configure(connection: sqlite3.Connection, _: object) -> None:
            for pragma in ("fullfsync = ON", "foreign_keys = ON"):
                connection.execute(f"PRAGMA {pragma}")

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self._translating(), self.engine.connect() as connection:
            yield connection

    snapshot = reading

    @contextmanager
    def transaction(self, durable: bool = True, patience_s: float = PATIENCE_S) -> Iterator[Connection]:
        with self._translating(), self._turn_to_write(patience_s), self.engine.begin() as connection:
            # With a write-ahead log, NORMAL may lose the last commits in a power cut, but in no other fault.
            if connection.info.get("is_durable") != durable:
                connection.exec_driver_sql(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                connection.info["is_durable"] = durable
            yield connection

    @contextmanager
    def alone(self) -> Iterator[Connection]:
        with self.transaction(patience_s=threading.TIMEOUT_MAX) as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def _turn_to_write(self, patience_s: float) -> Iterator[None]:
        """Unlike SQLite's own lock, this also covers the checkpoint that follows a commit.

        Before 3.51.3, a checkpoint that meets another connection's commit can corrupt the database
        (sqlite.org/wal.html, "The WAL-Reset Bug"). Here the two never meet.
        """
        deadline, pause_s = time.monotonic() + patience_s, 0.0005
        too_long = f"database: another writer has held it for {patience_s:g} s"
        if not self._thread_turn.acquire(timeout=patience_s):
            raise StoreUnavailable(too_long)
        try:
            while not try_lock(self._lock_file, fcntl.LOCK_EX):  # a blocking flock has no deadline
                if time.monotonic() > deadline:
                    raise StoreUnavailable(too_long)
                time.sleep(pause_s)
                pause_s = min(1.5 * pause_s, 0.01)
            yield
        finally:
            fcntl.flock(self._lock_file, fcntl.LOCK_UN)
            self._thread_turn.release()

    def _translate(self, error: exc.DBAPIError) -> Exception | None:
        code = getattr(error.orig, "sqlite_errorcode", 0) & 0xFF
        # Only a failed write of pages is called "full". A log or an index that cannot be made is an "I/O error".
        if code == sqlite3.SQLITE_FULL or (code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN) and self._is_full()):
            return StoreFull("database: the disk is full")
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return StoreUnavailable(f"database: {error.orig}. `autofocus restore` puts a backup in its place")
        return None

    def _is_full(self) -> bool:
        with disk_errors():
            return shutil.disk_usage(self._folder).free < _NO_ROOM_BYTES

    def keep_spare_room(self) -> None:
        # Not in append mode: of two processes that do this at once, the second must overwrite the first.
        with suppress(OSError), os.fdopen(os.open(self._spare, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
            missing = SPARE_BYTES - file.seek(0, os.SEEK_END)
            if missing > 0 and shutil.disk_usage(self._folder).free >= missing + SPARE_BYTES:
                file.write(os.urandom(missing))  # zeros would take no room on a file system that compresses

    def even_if_full(self, action: Callable[[], Answer]) -> Answer:
        """The spare room goes last, and a slice at a time, because whatever filled the disk may still be writing."""
        for slice_bytes in (0, *[SPARE_SLICE_BYTES] * (SPARE_BYTES // SPARE_SLICE_BYTES)):
            with suppress(StoreFull):
                return action()
            with suppress(OSError):
                os.truncate(self._spare, max(0, self._spare.stat().st_size - slice_bytes))
            # After a checkpoint the log is written from its start again, into room that it already has.
            with suppress(StoreUnavailable), self.transaction() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(RESTART)").close()
        return action()


def try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
