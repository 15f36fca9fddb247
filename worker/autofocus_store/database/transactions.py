"""Transactions on SQLite or PostgreSQL, and bringing the schema up to date."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol, TypeVar

from sqlalchemy import Connection, Table, exc, inspect, text

from autofocus_store.database.schema import REVISION
from autofocus_store.database.sqlite import Sqlite
from autofocus_store.errors import SetupError, StoreFull, StoreUnavailable
from autofocus_store.settings import PREFIX, Settings, reveal

Answer = TypeVar("Answer")

MIGRATIONS = Path(__file__).with_name("migrations")
# The connection that was used last still has the pages that the next query needs.
_POOL = {"pool_size": 4, "max_overflow": 16, "pool_timeout": 10, "pool_use_lifo": True, "hide_parameters": True}


class _Kind(Protocol):
    """What differs between the two."""

    def reading(self) -> AbstractContextManager[Connection]: ...
    def writing(self, durable: bool) -> AbstractContextManager[Connection]: ...
    def snapshot(self) -> AbstractContextManager[Connection]: ...
    def migrating(self) -> AbstractContextManager[Connection]: ...
    def has_lagging_standby(self, connection: Connection) -> bool: ...
    def lock(self, connection: Connection, name: str) -> None: ...
    def translate(self, error: exc.DBAPIError) -> Exception | None: ...
    def keep_spare_room(self) -> None: ...
    def ways_to_free_room(self) -> Iterator[None]: ...
    def close(self) -> None: ...


class Database:
    def __init__(self, settings: Settings) -> None:
        self.is_sqlite = settings.database_url is None
        self._may_lag = settings.allow_lagging_standby
        self._kind: _Kind
        if self.is_sqlite:
            self._kind = Sqlite(settings.data_dir, _POOL)
        else:
            from autofocus_store.database.postgresql import Postgresql

            self._kind = Postgresql(reveal(settings.database_url), _POOL)

    def reading(self) -> AbstractContextManager[Connection]:
        """For queries alone. It never waits for a writer."""
        return self._translated(self._kind.reading())

    def transaction(self, durable: bool = True) -> AbstractContextManager[Connection]:
        """Commits on leaving; flushed to disk, unless a power cut may as well undo it. Never open one in another."""
        return self._translated(self._kind.writing(durable))

    @contextmanager
    def _translated(self, opening: AbstractContextManager[Connection]) -> Iterator[Connection]:
        try:
            with opening as connection:
                yield connection
        except exc.TimeoutError as error:
            raise StoreUnavailable("database: all connections are in use") from error
        except exc.DBAPIError as error:
            if known := self._kind.translate(error):
                raise known from error
            if isinstance(error, exc.OperationalError | exc.InterfaceError | exc.InternalError):
                raise StoreUnavailable(f"database: {error.orig}") from error
            raise

    def lock(self, connection: Connection, name: str) -> None:
        """Other transactions that lock this name wait until this one has ended."""
        self._kind.lock(connection, name)

    def require_lasting_commit(self, connection: Connection) -> None:
        """Before accepting what only the database holds: stations and their parts. Jobs are found again without it."""
        if not self._may_lag and self._kind.has_lagging_standby(connection):
            raise StoreUnavailable(
                "database: its commits do not wait for its standby, so a failover could lose stations and their parts. "
                f"Set PostgreSQL's synchronous_standby_names, or {PREFIX}ALLOW_LAGGING_STANDBY=true"
            )

    def even_if_full(self, action: Callable[[], Answer]) -> Answer:
        """For what must work on a full disk: starting, and whatever frees room."""
        with suppress(StoreFull):
            return action()
        for _ in self._kind.ways_to_free_room():
            with suppress(StoreFull):
                return action()
        return action()

    def keep_spare_room(self) -> None:
        self._kind.keep_spare_room()

    def upsert(self, table: Table) -> Any:
        """An INSERT that offers `on_conflict_do_...`."""
        from sqlalchemy.dialects import postgresql, sqlite

        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    def snapshot(self) -> AbstractContextManager[Connection]:
        """For a backup: it may read for as long as it needs."""
        return self._translated(self._kind.snapshot())

    def alone(self) -> AbstractContextManager[Connection]:
        """A transaction with no time limit, of which only one runs at a time."""
        return self._translated(self._kind.migrating())

    def migrate(self, target: str = REVISION) -> None:
        """Safe to run from many processes at once, and to be killed in."""
        with self.alone() as connection:
            if revision_of(connection) != target:
                from alembic import command, config  # slow to import, and seldom needed

                alembic = config.Config(attributes={"connection": connection})
                alembic.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
                command.upgrade(alembic, target)

    def close(self) -> None:
        self._kind.close()


def revision_of(connection: Connection) -> str | None:
    """The schema's, if there is one. A newer release's is refused."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if revision is not None and revision > REVISION:
        raise SetupError(f"the database has schema {revision}, from a newer release; this one knows {REVISION}")
    return revision
