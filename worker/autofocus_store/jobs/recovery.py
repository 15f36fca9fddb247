"""Finding again the jobs that PostgreSQL forgets when a standby that lags behind takes over.

Each submission is stored beside its input before its record is committed. Whenever the server has changed, or has
started again, those that have no record are queued.
"""

import json
import logging
from dataclasses import replace

from sqlalchemy import ColumnElement, Connection, exists, func, select

from autofocus_store.database.schema import NOW, SERVER, SERVERS, expired, jobs, litter, marks
from autofocus_store.database.transactions import Database
from autofocus_store.errors import ArrayMissing
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.checked import StoredFile
from autofocus_store.files.litter import UPLOAD_PATIENCE_S
from autofocus_store.jobs.backlog import Backlog
from autofocus_store.jobs.records import SUBMISSION, Submission, queue_job

log = logging.getLogger(__name__)

_TAKEN_OVER_AT = func.date_part(
    "epoch", func.coalesce(func.pg_last_xact_replay_timestamp(), func.pg_postmaster_start_time())
)


def recover_forgotten_jobs(database: Database, arrays: Arrays) -> None:
    """It must have returned before any litter is swept, since that is what a forgotten job's files look like."""
    if database.is_sqlite:
        return
    [(last, present)] = database.rows(SERVERS)
    if last == present:
        return
    known = {job.id for job in database.rows(select(jobs.c.id))}
    for folder in sorted(set(arrays.folders()) - known) if last else ():  # a new database has forgotten nothing
        try:
            submission = Submission(**json.loads(StoredFile(f"{folder}/{SUBMISSION}", None).read(arrays)))
        except (ArrayMissing, TypeError):
            continue
        with database.transaction() as connection:
            if _queue_again(database, connection, replace(submission, id=folder)):
                log.warning("job recovered from the storage: the database had lost it", extra={"job_id": folder})
    with database.transaction() as connection:
        database.put(connection, marks, name=SERVER, value=present)


def _queue_again(database: Database, connection: Connection, job: Submission) -> bool:
    def any_has(*conditions: ColumnElement[bool]) -> bool:
        return bool(connection.scalar(select(exists().where(*conditions))))

    database.lock(connection, "recovery")
    was_removed = any_has(litter.c.id == job.id, litter.c.is_reserved.is_not(True)) or any_has(expired.c.id == job.id)
    if was_removed or any_has(jobs.c.id == job.id):
        return False
    has_its_key = (jobs.c.owner == job.owner) & (jobs.c.idempotency_key == job.idempotency_key)
    if job.idempotency_key is not None and any_has(has_its_key):  # it was sent again
        if any_has(has_its_key, jobs.c.created_at <= _TAKEN_OVER_AT):  # since this try had come to nothing
            return False
        job = replace(job, idempotency_key=None, fingerprint=None)  # each may have had a 202
    database.put(connection, litter, id=job.id, sweep_at=NOW + UPLOAD_PATIENCE_S)
    queue_job(database, connection, Backlog(connection), job)
    return True
