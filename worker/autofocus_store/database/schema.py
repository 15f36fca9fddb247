"""The tables. Times are seconds since 1970 by the database's clock, so machines need not agree on the time."""

from dataclasses import dataclass, fields
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    cast,
    func,
    select,
    text,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

REVISION = "0009"  # the newest migration

QUEUED, RUNNING, SUCCEEDED, FAILED, CANCELED = "queued", "running", "succeeded", "failed", "canceled"
UNFINISHED = (QUEUED, RUNNING)

Checksums = dict[str, dict[str, Any]]  # by a file's name: its `size`, and the `crc32s` of its blocks

metadata = MetaData()
_Serial = BigInteger().with_variant(Integer(), "sqlite")  # SQLite counts up only in a plain INTEGER
IS_NOT_FOCUSED = text("verdict <> 'focused'")  # a query must repeat a partial index's own words to use it

jobs = Table(
    "jobs",
    metadata,
    Column("serial", _Serial, primary_key=True),
    Column("id", Text, nullable=False),
    Column("owner", Text, nullable=False),
    Column("idempotency_key", Text),
    Column("fingerprint", Text),
    Column("name", Text),
    Column("labels", JSON, nullable=False),
    Column("method", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("fraction", Double, nullable=False),
    Column("stage", Text, nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("crashes", Integer, nullable=False),
    Column("error_code", Text),
    Column("error_message", Text),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("expires_at", Double),
    Column("lease_ends_at", Double),
    Column("checksums", JSON(none_as_null=True)),
    Column("priority", Integer, nullable=False, server_default="0"),
    Column("work_s", Double),  # estimated, on one core
    Column("result_bytes", BigInteger, nullable=False, server_default="0"),  # estimated, and kept free until it ends
    Column("not_before", Double),  # a job whose files gave trouble lets others pass until then
    Column("troubled_since", Double),
    Column("search_text", Text, nullable=False, server_default=""),
    Column("callback_url", Text),
    Column("verdict", Text),
    Column("focus_estimate", Double),
    Column("calibration", Text),  # the job whose calibration it started from
    Column("station", Text),  # this and the next three are for a station's frame
    Column("frame", BigInteger),
    Column("keep_s", Double),
    Column("has_images", Boolean),  # once it has succeeded: whether its result's .npz is still kept
    Column("left_s", Double),  # estimated, while it runs
    Index("jobs_by_station", "station", "status", "frame"),
    Index("jobs_with_images", "has_images", "station", "finished_at"),
    Index("jobs_by_id", "id", unique=True),
    Index("jobs_by_idempotency_key", "idempotency_key", "owner", unique=True),
    Index("jobs_by_owner", "owner", "serial"),
    Index("jobs_by_owner_and_status", "owner", "status", "serial"),
    Index("jobs_by_owner_and_name", "owner", "name", "serial"),
    Index("jobs_by_owner_and_kind_of_verdict", "owner", "verdict", "serial"),
    Index("jobs_by_owner_and_station", "owner", "station", "serial"),
    Index("jobs_not_focused", "owner", "serial", sqlite_where=IS_NOT_FOCUSED, postgresql_where=IS_NOT_FOCUSED),
    Index("jobs_by_expiry", "expires_at"),
    sqlite_autoincrement=True,
)
Index(
    "jobs_in_turn",
    jobs.c.status,
    jobs.c.owner,
    jobs.c.priority.desc(),
    jobs.c.serial,
    jobs.c.result_bytes,
    jobs.c.frame,
)

# How much of the solvers' time each key has had. Only the differences count.
shares = Table("shares", metadata, Column("owner", Text, primary_key=True), Column("served_s", Double, nullable=False))

# `jobs.labels` again, in a form that an index can search.
labels = Table(
    "labels",
    metadata,
    Column("serial", _Serial, ForeignKey("jobs.serial", ondelete="CASCADE"), primary_key=True),
    Column("key", Text, primary_key=True),
    Column("value", Text, nullable=False),
    Column("owner", Text, nullable=False),
    Index("labels_by_value", "owner", "key", "value", "serial"),
)

# What tells an expired job from one that never was.
expired = Table(
    "expired",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("forget_at", Double, nullable=False),
    Index("expired_by_age", "forget_at"),
)

# Files that have no job, yet or any more. Only these are ever swept away: a job's folder, or `ID/NAME`.
litter = Table(
    "litter",
    metadata,
    Column("id", Text, primary_key=True),
    Column("sweep_at", Double, nullable=False),
    Column("is_reserved", Boolean),  # for a job that has yet to be added, as against one that was removed
    Index("litter_by_age", "sweep_at"),
)

workers = Table(
    "workers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("host", Text, nullable=False),
    Column("slots", Integer, nullable=False),
    Column("lease_ends_at", Double, nullable=False),
)

# What a process must know of the database itself when it meets it.
RESTORED = "restored"  # its jobs are from a backup, and no service has opened it since
SERVER = "server"  # the run of PostgreSQL on which it is known to lack no job
marks = Table("marks", metadata, Column("name", Text, primary_key=True), Column("value", Text, nullable=False))
SERVERS = select(  # that run, and the present one
    select(marks.c.value).where(marks.c.name == SERVER).scalar_subquery(),
    cast(cast(func.date_part("epoch", func.pg_postmaster_start_time()) * 1000, BigInteger), Text),
)

# Running totals for /metrics. They count each job in the transaction that ends it, and outlive its record.
outcomes = Table(
    "outcomes",
    metadata,
    Column("status", Text, primary_key=True),
    Column("wait_bound_s", Double, primary_key=True),
    Column("run_bound_s", Double, primary_key=True),
    Column("jobs", BigInteger, nullable=False),
    Column("wait_s", Double, nullable=False),
    Column("run_s", Double, nullable=False),
)

events = Table(
    "events",
    metadata,
    Column("owner", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("job", JSON, nullable=False),
    Column("happened_at", Double),  # none once it has been emptied
    Index("events_by_age", "happened_at"),
)

outbox = Table(
    "outbox",
    metadata,
    Column("job_id", Text, primary_key=True),
    Column("owner", Text, nullable=False, server_default=""),
    Column("url", Text, nullable=False),
    Column("host", Text, nullable=False),  # with its port
    Column("path", Text, nullable=False),
    Column("job", JSON, nullable=False),
    Column("tries", Integer, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("due_at", Double, nullable=False),
    Index("outbox_by_turn", "due_at"),
)

_SHOWN = (
    *("id", "name", "labels", "method", "priority", "status", "fraction", "stage", "attempt"),
    *("error_code", "error_message", "created_at", "started_at", "finished_at", "expires_at"),
    *("verdict", "focus_estimate"),
    *("calibration", "station", "frame", "left_s"),
)


@dataclass(frozen=True)
class Record:
    """What is read of a row of `jobs`."""

    serial: int  # the order of acceptance
    id: str
    owner: str  # a digest of the API key; empty without keys
    idempotency_key: str | None
    fingerprint: str | None  # of the body that came with that key
    name: str | None
    labels: dict[str, str]
    method: str
    status: str
    fraction: float
    stage: str
    attempt: int  # how often a worker has claimed it; only the latest claim may write
    crashes: int
    error_code: str | None
    error_message: str | None
    created_at: float
    started_at: float | None
    finished_at: float | None
    expires_at: float | None
    lease_ends_at: float | None
    checksums: Checksums | None  # files of the first format have none
    priority: int  # among its owner's jobs; the highest starts first
    work_s: float | None
    troubled_since: float | None  # when the attempt began that first could not read or write its files
    callback_url: str | None
    verdict: str | None
    focus_estimate: float | None
    calibration: str | None
    station: str | None
    frame: int | None
    has_images: bool | None
    left_s: float | None

    def shown(self) -> dict[str, Any]:
        """What a job's state is made of. Events and webhooks store it, so a name here keeps its meaning."""
        return {name: getattr(self, name) for name in _SHOWN}


class _Now(FunctionElement[float]):
    type = Double()
    inherit_cache = True


@compiles(_Now, "sqlite")
def _now_in_sqlite(*_: Any, **__: Any) -> str:
    return "((julianday('now') - 2440587.5) * 86400.0)"


@compiles(_Now, "postgresql")
def _now_in_postgresql(*_: Any, **__: Any) -> str:
    return "date_part('epoch', statement_timestamp())"


NOW = _Now()
RECORDS: Any = select(*(jobs.c[field.name] for field in fields(Record)))
IS_KEPT = jobs.c.expires_at.is_(None) | (jobs.c.expires_at > NOW)
