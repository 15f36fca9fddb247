"""PostgreSQL, reached directly or through a pooler. No server, however it fails, holds a caller for long."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy import Connection, create_engine, exc, make_url
from sqlalchemy.dialects.postgresql import insert

from autofocus_store.database.transactions import POOL, Database
from autofocus_store.errors import SetupError, StoreFull, StoreUnavailable
from autofocus_store.settings import PREFIX

GREETING_PATIENCE_S = 4
ANSWER_PATIENCE_S = 20.0
REST_S = 1.0  # after a server has kept us waiting, so that the callers queued behind us need not wait in turn

# Neither a slow statement nor a client that froze while holding a lock may stall the others for long. These are set
# in each transaction: poolers refuse them in the `options` parameter, and would pass a session's on to other clients.
_TIMEOUTS = {"statement_timeout": "15s", "idle_in_transaction_session_timeout": "10s"}
_DEFAULTS = {"connect_timeout": "4", "tcp_user_timeout": "15000", "keepalives_idle": "10"}
_MIGRATION_LOCK = int.from_bytes(b"autofocs")  # any number that other users of the database are unlikely to pick
_DISK_FULL, _NOT_PERMITTED, _NO_SCHEMA = "53100", "42501", "3F000"
# Any user may see this much. A logical subscriber has a database, and cannot take over.
_HAS_LAGGING_STANDBY = """
SELECT (current_setting('synchronous_standby_names') = '' OR current_setting('synchronous_commit') IN ('off', 'local'))
AND (
    EXISTS (SELECT FROM pg_replication_slots WHERE slot_type = 'physical' AND NOT temporary)
    OR EXISTS (
        SELECT FROM pg_stat_replication AS sender JOIN pg_stat_activity AS process USING (pid)
        WHERE process.datid IS NULL AND sender.application_name NOT IN ('pg_basebackup', 'pg_receivewal')
    )
)"""


class _ImpatientConnection(psycopg.Connection[Any]):
    """The server's timeouts freeze with the server, and its kernel still answers TCP's. So we keep the time here."""

    patience_s: float | None = ANSWER_PATIENCE_S

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        began = time.monotonic()
        try:
            return super().wait(gen, interval, timeout or self.patience_s)
        except psycopg.OperationalError:
            if self.patience_s is None or time.monotonic() - began < self.patience_s:
                raise
            self.pgconn.finish()
            raise psycopg.OperationalError(f"no answer within {self.patience_s:g} s") from None


def connection_parameters(address: str) -> dict[str, Any]:
    """libpq's keywords. SQLAlchemy forgives more in a password; only libpq knows lists of hosts and socket folders."""
    try:
        url = make_url(address).set(drivername="postgresql+psycopg")
        given = {} if {",", "%"} & set(url.host or "") else url.get_dialect()().create_connect_args(url)[1]
    except (exc.ArgumentError, ValueError):
        given = {}
    try:
        given = conninfo_to_dict(make_conninfo(**given) if given else address)
    except psycopg.ProgrammingError:  # its message may repeat the password
        raise SetupError(
            f"{PREFIX}DATABASE_URL is not postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
            "or has a parameter that libpq does not know"
        ) from None
    has_choice = "," in str(given.get("host") or given.get("hostaddr"))
    return _DEFAULTS | ({"target_session_attrs": "read-write"} if has_choice else {}) | given


class Postgresql(Database):
    is_sqlite, upsert = False, staticmethod(insert)

    def __init__(self, address: str, may_lag: bool) -> None:
        parameters = connection_parameters(address)
        own_options = parameters.get("options", "").replace("-", "_")
        self._timeouts = {name: value for name, value in _TIMEOUTS.items() if name not in own_options}
        self._may_lag, self._rest_until = may_lag, 0.0
        # Without prepared statements each query is planned for its own values: few jobs are queued, most have ended.
        self.engine = create_engine(
            "postgresql+psycopg://",
            creator=lambda: _ImpatientConnection.connect(prepare_threshold=None, **parameters),
            **POOL,
        )

    def reading(self) -> AbstractContextManager[Connection]:
        return self._transaction(self._timeouts, ANSWER_PATIENCE_S)

    def transaction(self, durable: bool = True) -> AbstractContextManager[Connection]:
        """Always durable: workers outlive a server's crash, and must find their claims after it."""
        return self._transaction(self._timeouts, ANSWER_PATIENCE_S)

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        with self._transaction({}, None) as connection:
            connection.rollback()  # the level can be set only before a transaction's first query
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield connection

    @contextmanager
    def alone(self) -> Iterator[Connection]:
        with self._transaction(dict.fromkeys(_TIMEOUTS, "0"), None) as connection:
            try:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
                yield connection
            except exc.ProgrammingError as error:
                if getattr(error.orig, "sqlstate", None) not in (_NOT_PERMITTED, _NO_SCHEMA):
                    raise
                cause = str(error.orig).partition("\n")[0]
                raise SetupError(
                    f"the user in {PREFIX}DATABASE_URL cannot create or use our tables ({cause}). "
                    "Make it the database's owner, or: GRANT USAGE, CREATE ON SCHEMA public TO that user"
                ) from None

    @contextmanager
    def _transaction(self, timeouts: dict[str, str], patience_s: float | None) -> Iterator[Connection]:
        with self._translating(), self._connect(timeouts) as connection:
            _driver(connection).patience_s = patience_s
            yield connection
            connection.commit()

    def _connect(self, timeouts: dict[str, str]) -> Connection:
        if (began := time.monotonic()) < self._rest_until:
            raise StoreUnavailable("database: it does not answer")
        try:
            connection = self._begin(timeouts, is_last_try=False) or self._begin(timeouts, is_last_try=True)
        except exc.SQLAlchemyError:
            if time.monotonic() - began > REST_S:
                self._rest_until = time.monotonic() + REST_S
            raise
        assert connection is not None
        return connection

    def _begin(self, timeouts: dict[str, str], is_last_try: bool) -> Connection | None:
        """None if the pool's connections have died or turned read-only: by now the address may lead elsewhere."""
        connection = self.engine.connect()
        _driver(connection).patience_s = GREETING_PATIENCE_S
        settings = "".join(f", set_config('{name}', '{value}', true)" for name, value in timeouts.items())
        try:
            read_only = connection.exec_driver_sql(
                f"SELECT current_setting('transaction_read_only'){settings}"
            ).scalar()
        except exc.DBAPIError:
            connection.close()
            if is_last_try:
                raise
            return None
        if read_only == "off" or is_last_try:
            return connection
        connection.invalidate()
        connection.close()
        self.engine.dispose()
        return None

    def require_lasting_commit(self, connection: Connection) -> None:
        if not self._may_lag and connection.exec_driver_sql(_HAS_LAGGING_STANDBY).scalar():
            raise StoreUnavailable(
                "database: its commits do not wait for its standby, so a failover could lose stations and their parts. "
                f"Set PostgreSQL's synchronous_standby_names, or {PREFIX}ALLOW_LAGGING_STANDBY=true"
            )

    def lock(self, connection: Connection, name: str) -> None:
        number = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=7).digest())
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({number})")

    def _translate(self, error: exc.DBAPIError) -> Exception | None:
        state = getattr(error.orig, "sqlstate", None)
        kind = StoreFull if state == _DISK_FULL else StoreUnavailable if state == _NOT_PERMITTED else None
        return kind(f"database: {error.orig}") if kind else None


def _driver(connection: Connection) -> Any:
    return connection.connection.driver_connection
