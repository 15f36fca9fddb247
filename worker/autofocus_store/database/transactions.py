"""Transactions on SQLite or PostgreSQL, and bringing the schema up to date."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection, Engine, Executable, Table, exc, inspect, text

from autofocus_store.database.schema import REVISION
from autofocus_store.errors import SetupError, StoreUnavailable

Answer = TypeVar("Answer")
Parameters = Mapping[str, Any] | None

MIGRATIONS = Path(__file__).with_name("migrations")
# The connection that was used last still has the pages that the next query needs.
POOL = {"pool_size": 4, "max_overflow": 16, "pool_timeout": 10, "pool_use_lifo": True, "hide_parameters": True}


class Database:
    """What the two share. `open_database` gives the one that the settings name."""

    is_sqlite: bool
    engine: Engine
    upsert: Callable[[Table], Any]  # an INSERT that offers `on_conflict_do_...`

    @abstractmethod
    def reading(self) -> AbstractContextManager[Connection]:
        """For queries alone. It never waits for a writer."""

    @abstractmethod
    def transaction(self, durable: bool = True) -> AbstractContextManager[Connection]:
        """Commits on leaving; flushed to disk, unless a power cut may as well undo it. Never open one in another."""

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[Connection]:
        """For a backup: it may read for as long as it needs."""

    @abstractmethod
    def alone(self) -> AbstractContextManager[Connection]:
        """A transaction with no time limit, of which only one runs at a time."""

    @abstractmethod
    def _translate(self, error: exc.DBAPIError) -> Exception | None:
        """What only this kind of database can tell, such as that its disk is full."""

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except exc.TimeoutError as error:
            raise StoreUnavailable("database: all connections are in use") from error
        except exc.DBAPIError as error:
            if known := self._translate(error):
                raise known from error
            if isinstance(error, exc.OperationalError | exc.InterfaceError | exc.InternalError):
                raise StoreUnavailable(f"database: {error.orig}") from error
            raise

    def rows(self, query: Executable, parameters: Parameters = None) -> Sequence[Any]:
        with self.reading() as connection:
            return connection.execute(query, parameters).all()

    def scalar(self, query: Executable, parameters: Parameters = None) -> Any:
        with self.reading() as connection:
            return connection.scalar(query, parameters)

    def write(self, statement: Executable, parameters: Parameters = None, durable: bool = True) -> bool:
        """In a transaction of its own. False if it met no row."""
        with self.transaction(durable) as connection:
            return bool(connection.execute(statement, parameters).rowcount)

    def put(self, connection: Connection, table: Table, **row: Any) -> None:
        """Add the row, or change the one that has its primary key."""
        adding = self.upsert(table).values(row)
        changes = {name: adding.excluded[name] for name in row if name not in table.primary_key}
        connection.execute(adding.on_conflict_do_update(index_elements=list(table.primary_key), set_=changes))

    def lock(self, connection: Connection, name: str) -> None:
        """Other transactions that lock this name wait until this one has ended. SQLite's writer is alone already."""

    def require_lasting_commit(self, connection: Connection) -> None:
        """Before accepting what only the database holds: stations and their parts. Jobs are found again without it."""

    def keep_spare_room(self) -> None:
        """For `even_if_full`, where the disk is ours."""

    def even_if_full(self, action: Callable[[], Answer]) -> Answer:
        """For what must work on a full disk: starting, and whatever frees room."""
        return action()

    def transact_even_if_full(self, action: Callable[..., Answer], *arguments: Any) -> Answer:
        """`action(connection, *arguments)`, in a transaction."""

        def transact() -> Answer:
            with self.transaction() as connection:
                return action(connection, *arguments)

        return self.even_if_full(transact)

    def migrate(self, target: str = REVISION) -> None:
        """Safe to run from many processes at once, and to be killed in."""
        with self.alone() as connection:
            if revision_of(connection) != target:
                from alembic import command, config  # slow to import, and seldom needed

                alembic = config.Config(attributes={"connection": connection})
                alembic.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
                command.upgrade(alembic, target)

    def close(self) -> None:
        self.engine.dispose()


def revision_of(connection: Connection) -> str | None:
    """The schema's, if there is one. A newer release's is refused."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if revision is not None and revision > REVISION:
        raise SetupError(f"the database has schema {revision}, from a newer release; this one knows {REVISION}")
    return revision
