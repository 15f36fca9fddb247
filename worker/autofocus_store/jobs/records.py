"""Job records as clients see them: add, find, list, cancel, delete."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Executable, bindparam, delete, exists, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from autofocus_store.database.schema import (
    CANCELED,
    IS_KEPT,
    NOW,
    QUEUED,
    RECORDS,
    RUNNING,
    SERVERS,
    Checksums,
    Record,
    expired,
    jobs,
    labels,
    litter,
)
from autofocus_store.database.station_tables import frames
from autofocus_store.database.transactions import Database
from autofocus_store.errors import KeyReused, QueueFull, StoreFull, StoreUnavailable
from autofocus_store.files.arrays import Arrays
from autofocus_store.jobs.backlog import Backlog, charge
from autofocus_store.jobs.listing import Selection, newest_first, search_text
from autofocus_store.jobs.outcomes import count_outcome
from autofocus_store.push.events import add_event
from autofocus_store.push.outbox import owe_webhook
from autofocus_store.settings import PREFIX, Settings

SUBMISSION = "submission.json"  # see `recovery`

# Built once, because every submission and every poll runs them.
_BY_ID = RECORDS.where(jobs.c.id == bindparam("job"))
_FIND = _BY_ID.where(IS_KEPT)
_FIND_ALL = RECORDS.where(jobs.c.id.in_(bindparam("ids", expanding=True)))
_BY_KEY = RECORDS.where(jobs.c.idempotency_key == bindparam("key"), jobs.c.owner == bindparam("owner"), IS_KEPT)
_ADD = insert(jobs).values(status=QUEUED, stage=QUEUED, fraction=0, attempt=0, crashes=0, created_at=NOW)
_KEEP_FILES = delete(litter).where(litter.c.id == bindparam("id"), litter.c.sweep_at > NOW)
_STATUS = select(jobs.c.status).where(jobs.c.id == bindparam("job"))


@dataclass(frozen=True)
class Submission:
    id: str
    owner: str
    idempotency_key: str | None
    fingerprint: str | None
    name: str | None
    labels: dict[str, str]
    method: str
    checksums: Checksums
    work_s: float
    result_bytes: int
    priority: int = 0
    callback_url: str | None = None
    calibration: str | None = None
    station: str | None = None
    frame: int | None = None
    keep_s: float | None = None


def record_of(connection: Connection, job_id: str) -> Record:
    return Record(*connection.execute(_BY_ID, {"job": job_id}).one())


def queue_job(database: Database, connection: Connection, backlog: Backlog, submission: Submission) -> Record:
    if not connection.execute(_KEEP_FILES, {"id": submission.id}).rowcount:
        raise StoreUnavailable("storing the input took so long that it may have been swept away")
    backlog.join(database, connection, submission.owner)
    text = search_text(submission.id, submission.name, submission.labels)
    connection.execute(_ADD, vars(submission) | {"search_text": text})
    record = record_of(connection, submission.id)
    if record.labels:
        job = {"serial": record.serial, "owner": record.owner}
        connection.execute(insert(labels), [job | {"key": k, "value": v} for k, v in record.labels.items()])
    add_event(database, connection, record)
    return record


def ending(which: ColumnElement[bool], status: str, keep_s: float) -> Executable:
    """The statement that ends a job, unless it has ended. Run it with `end_job`."""
    statement = update(jobs).where(which, jobs.c.finished_at.is_(None))
    expires_at = NOW + func.coalesce(jobs.c.keep_s, keep_s)
    return statement.values(
        status=status, stage=status, finished_at=NOW, expires_at=expires_at, left_s=None, lease_ends_at=None
    )


def end_job(
    database: Database, connection: Connection, statement: Executable, parameters: dict[str, Any], was_running: bool
) -> Record | None:
    """The job is the parameter `job`."""
    if not connection.execute(statement, parameters).rowcount:
        return None
    record = record_of(connection, parameters["job"])
    if was_running and record.started_at and record.finished_at:
        charge(connection, record.owner, record.finished_at - record.started_at)
    if record.station:
        is_its_frame = (frames.c.station == record.station) & (frames.c.number == record.frame)
        connection.execute(update(frames).where(is_its_frame).values(forget_at=record.expires_at))
    owe_webhook(connection, record)
    count_outcome(database, connection, record)
    add_event(database, connection, record)
    return record


def require_room(arrays: Arrays, settings: Settings, needed_bytes: int) -> None:
    if (free_bytes := arrays.free_bytes()) - needed_bytes < settings.min_free_bytes:
        raise StoreFull(
            f"storage: {free_bytes} bytes are free, unfinished jobs would need {needed_bytes}, "
            f"and {PREFIX}MIN_FREE_BYTES is {settings.min_free_bytes}"
        )


class Records:
    def __init__(self, database: Database, arrays: Arrays, settings: Settings) -> None:
        self._database = database
        self._arrays = arrays
        self._settings = settings
        self._cancel = ending(jobs.c.id == bindparam("job"), CANCELED, settings.keep_s)

    def add(self, submission: Submission) -> tuple[Record, int]:
        """Queue a job whose input is stored, and say how many waited for a solver before it.

        Of rivals with one idempotency key, all get the winner's record.
        """
        if not self._database.is_sqlite:
            self._arrays.put(submission.id, {SUBMISSION: json.dumps(vars(submission)).encode()})
        try:
            with self._database.transaction() as connection:
                backlog = Backlog(connection)
                self.require_place(backlog, submission.owner, submission.result_bytes)
                record = queue_job(self._database, connection, backlog, submission)
            return record, backlog.queued - backlog.queued_frames
        except (IntegrityError, QueueFull, StoreFull) as error:
            if earlier := self.replay(submission.owner, submission.idempotency_key, submission.fingerprint):
                return earlier, 0
            if isinstance(error, IntegrityError):
                raise StoreUnavailable("the job with this idempotency key is just being removed") from error
            raise

    def backlog(self) -> Backlog:
        with self._database.reading() as connection:
            return Backlog(connection)

    def require_place(self, backlog: Backlog, owner: str, size: int) -> None:
        """In the queue, and for so many bytes beside the results that accepted jobs have yet to store."""
        if backlog.places >= (limit := self._settings.max_queued):
            raise QueueFull(f"The queue is full: the limit is {limit} waiting jobs ({PREFIX}MAX_QUEUED).")
        if backlog.places_of(owner) >= (limit := self._settings.queue_limit_of_a_key):
            raise QueueFull(f"This key has {limit} waiting jobs, which is its limit ({PREFIX}MAX_QUEUED_PER_KEY).")
        require_room(self._arrays, self._settings, backlog.result_bytes + size)

    def made_with(self, owner: str, idempotency_key: str | None) -> Record | None:
        if idempotency_key is None:
            return None
        found = self._database.rows(_BY_KEY, {"key": idempotency_key, "owner": owner})
        return Record(*found[0]) if found else None

    def replay(self, owner: str, idempotency_key: str | None, fingerprint: str | None) -> Record | None:
        """The job that this key has already made, if any."""
        record = self.made_with(owner, idempotency_key)
        if record and record.fingerprint != fingerprint:
            raise KeyReused
        return record

    def find(self, owner: str, job_id: str) -> Record | None:
        with self._database.reading() as connection:
            row = connection.execute(_FIND, {"job": job_id}).one_or_none()
            if row is None and not self._database.is_sqlite and len(set(connection.execute(SERVERS).one())) > 1:
                raise StoreUnavailable("database: its server is new, and the jobs that it lacks are being looked for")
        return Record(*row) if row and row.owner == owner else None

    def has_expired(self, owner: str, job_id: str) -> bool:
        due = exists().where(jobs.c.id == job_id, jobs.c.owner == owner, jobs.c.expires_at <= NOW)
        gone = exists().where(expired.c.id == job_id, expired.c.owner == owner)
        return bool(self._database.scalar(select(due | gone)))

    def find_all(self, job_ids: Collection[str]) -> dict[str, Record]:
        return {row.id: Record(*row) for row in self._database.rows(_FIND_ALL, {"ids": list(job_ids)})}

    def newest(self, owner: str, limit: int, selection: Selection) -> list[Record]:
        return [Record(*row) for row in self._database.rows(newest_first(owner, selection).limit(limit))]

    def cancel(self, job_id: str) -> Record | None:
        """None if it had ended. Its worker, if it has one, finds out when it next renews the lease."""
        return self._database.transact_even_if_full(self._stop, job_id)

    def _stop(self, connection: Connection, job_id: str) -> Record | None:
        was_running = connection.scalar(_STATUS, {"job": job_id}) == RUNNING
        return end_job(self._database, connection, self._cancel, {"job": job_id}, was_running)

    def delete(self, job_id: str) -> None:
        """An unfinished job is canceled first, so that whoever waits for its end hears of it."""
        self._database.transact_even_if_full(self._remove, job_id)

    def _remove(self, connection: Connection, job_id: str) -> None:
        self._stop(connection, job_id)
        if connection.execute(delete(jobs).where(jobs.c.id == job_id)).rowcount:
            # Swept once more later, since a worker may be writing a result at this moment.
            connection.execute(insert(litter).values(id=job_id, sweep_at=NOW + self._settings.lease_s))
