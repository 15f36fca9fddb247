"""The job store: records in a database, inputs and results beside it. A file counts once a record points to it."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from sqlalchemy import select

from autofocus_store.database.schema import jobs
from autofocus_store.database.sqlite import Sqlite, try_lock
from autofocus_store.database.transactions import Database
from autofocus_store.errors import SetupError, StoreUnavailable, disk_errors
from autofocus_store.files.arrays import FORMAT_VERSION, Arrays, format_version, mark
from autofocus_store.files.folder import Folder, opened
from autofocus_store.files.litter import Litter
from autofocus_store.jobs.frames import Frames
from autofocus_store.jobs.leases import Leases
from autofocus_store.jobs.records import Records
from autofocus_store.jobs.recovery import recover_forgotten_jobs
from autofocus_store.jobs.restored import keep_restored_jobs
from autofocus_store.push.events import Events
from autofocus_store.push.outbox import Outbox
from autofocus_store.settings import PREFIX, Settings, make_data_dir, reveal
from autofocus_store.stations.retention import Retention
from autofocus_store.stations.stations import Stations

# While one of these files is in a data directory, only the command that made it may use the directory.
UNFINISHED_BACKUP, UNFINISHED_RESTORE = "backup.unfinished", "restore.unfinished"


class Store:
    """Opening it creates or upgrades whatever is needed."""

    def __init__(self, settings: Settings) -> None:
        make_data_dir(settings)
        self._use = _share_data_dir(settings)
        self.database = open_database(settings)
        try:
            self.database.even_if_full(self.database.migrate)
            self.database.keep_spare_room()
            self.arrays = open_arrays(settings)
            self._require_our_storage()
            self.database.even_if_full(lambda: keep_restored_jobs(self.database, settings.keep_s))
            with suppress(StoreUnavailable):  # the reconciler tries again
                recover_forgotten_jobs(self.database, self.arrays)
        except BaseException:
            self.close()
            raise
        self.records = Records(self.database, self.arrays, settings)
        self.leases = Leases(self.database, settings)
        self.litter = Litter(self.database, self.arrays)
        self.events = Events(self.database, settings)
        self.outbox = Outbox(self.database)
        self.stations = Stations(self.database, settings)
        self.frames = Frames(self.database, self.records)
        self.retention = Retention(self.database)

    def _require_our_storage(self) -> None:
        has_jobs = self.database.scalar(select(jobs.c.id).limit(1)) is not None
        if has_marker(self.arrays):
            return
        if has_jobs:
            raise SetupError(
                "the database holds jobs, but their arrays are not in this storage: "
                f"check that it is mounted, and {PREFIX}STORAGE_URL"
            )
        mark(self.arrays)

    def close(self) -> None:
        self.database.close()
        os.close(self._use)


def open_database(settings: Settings) -> Database:
    if settings.database_url is None:
        return Sqlite(settings.data_dir)
    from autofocus_store.database.postgresql import Postgresql

    return Postgresql(reveal(settings.database_url), settings.allow_lagging_standby)


def open_arrays(settings: Settings) -> Arrays:
    if settings.storage_url is None:
        return Folder(settings.data_dir / "arrays", is_shared=False)
    if settings.storage_url.startswith("file://"):
        return Folder(Path(unquote(settings.storage_url.removeprefix("file://"))), is_shared=True)
    from autofocus_store.files.bucket import Bucket

    return Bucket(settings)


def has_marker(arrays: Arrays) -> bool:
    """A newer release's is refused."""
    if (version := format_version(arrays)) is not None and version > FORMAT_VERSION:
        raise SetupError(f"the storage has format {version}, from a newer release")
    return version is not None


def _share_data_dir(settings: Settings) -> int:
    """A descriptor that keeps `restore` out for as long as it is open."""
    folder = settings.data_dir
    with disk_errors(), opened(folder) as descriptor:
        if not try_lock(descriptor, fcntl.LOCK_SH):
            raise SetupError(f"`autofocus backup` or `restore` is writing to {folder}")
        if (folder / UNFINISHED_RESTORE).exists():
            raise SetupError(f"a restore into {folder} was cut short. Run `autofocus restore` again")
        if (folder / UNFINISHED_BACKUP).exists():
            raise SetupError(f"{folder} is a backup that was cut short")
        return os.dup(descriptor)
