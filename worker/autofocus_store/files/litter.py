"""Removing what is no longer wanted. Files are noted as litter before they can be orphaned, so a kill leaves none."""

import logging
import math
import time
from contextlib import suppress
from uuid import uuid4

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from autofocus_store.database.schema import NOW, expired, jobs, litter
from autofocus_store.database.transactions import Database
from autofocus_store.errors import StoreUnavailable
from autofocus_store.files.arrays import Arrays
from autofocus_store.settings import DAY_S

log = logging.getLogger(__name__)

UPLOAD_PATIENCE_S = 3600
RETRY_S = 600
REMEMBER_EXPIRED_S = 365 * DAY_S
BATCH = 200
IDS_AT_ONCE, BUSY_S = 8, 2.0

_NOTE = insert(litter).values(id=bindparam("job_id"), sweep_at=NOW + bindparam("after_s"))
_RESERVE = _NOTE.values(is_reserved=True)
_DUE = select(jobs.c.id, jobs.c.owner).where(jobs.c.expires_at <= NOW).limit(BATCH)
_TO_SWEEP = select(litter.c.id).where(litter.c.sweep_at <= NOW).limit(BATCH)


class Litter:
    def __init__(self, database: Database, arrays: Arrays) -> None:
        self._database = database
        self._arrays = arrays
        self._noted: list[str] = []
        self._noted_at = -math.inf

    def new_job_id(self) -> str:
        """Already noted, so its files may be written. Adding its record strikes the note out."""
        age_s = time.monotonic() - self._noted_at
        if age_s < BUSY_S:
            with suppress(IndexError):
                return self._noted.pop()
        # While jobs stream in, one commit serves many. Sweeping an id that was never used does no harm.
        ids = [uuid4().hex for _ in range(IDS_AT_ONCE if age_s < 2 * BUSY_S else 1)]
        with self._database.transaction() as connection:
            connection.execute(_RESERVE, [{"job_id": job_id, "after_s": UPLOAD_PATIENCE_S} for job_id in ids])
        self._noted, self._noted_at = ids[1:], time.monotonic()
        return ids[0]

    def sweep_in(self, folder: str, seconds: float, unless_noted: bool = False) -> None:
        """For a folder that is never a job's."""
        due = {"sweep_at": NOW + seconds}
        note = self._database.upsert(litter).values(id=folder, **due)
        keeping, moving = note.on_conflict_do_nothing(), note.on_conflict_do_update(index_elements=["id"], set_=due)
        self._database.write(keeping if unless_noted else moving, durable=False)

    def abandon(self, job_id: str) -> None:
        """Remove the files of a submission that failed, unless its record was committed after all."""
        due = update(litter).where(litter.c.id == job_id).values(sweep_at=NOW, is_reserved=False)
        with suppress(StoreUnavailable):  # then the sweep removes them
            if self._database.write(due):
                self._arrays.remove(job_id)

    def expire(self) -> list[str]:
        """Turn a batch of jobs whose time is up into litter."""
        return self._database.transact_even_if_full(_expire) if self._database.scalar(_DUE) else []

    def sweep(self) -> None:
        due = [row.id for row in self._database.rows(_TO_SWEEP)]
        stuck = []
        for job_id in due:
            try:
                (self._arrays.remove_file if "/" in job_id else self._arrays.remove)(job_id)
            except StoreUnavailable as error:
                self._arrays.require_writable()  # then this folder alone is at fault, and must not keep the others
                log.warning("files cannot be removed", extra={"job_id": job_id, "cause": str(error)})
                stuck.append(job_id)
        if due:
            with self._database.transaction() as connection:
                connection.execute(delete(litter).where(litter.c.id.in_(due)))
                if stuck:
                    connection.execute(_NOTE, [{"job_id": job_id, "after_s": RETRY_S} for job_id in stuck])


def _expire(connection: Connection) -> list[str]:
    owners = {row.id: row.owner for row in connection.execute(_DUE.with_for_update(skip_locked=True))}
    if owners:
        connection.execute(delete(jobs).where(jobs.c.id.in_(owners)))
        connection.execute(_NOTE, [{"job_id": job_id, "after_s": 0} for job_id in owners])
        remembered = [{"id": job_id, "owner": owner} for job_id, owner in owners.items()]
        connection.execute(insert(expired).values(forget_at=NOW + REMEMBER_EXPIRED_S), remembered)
    connection.execute(delete(expired).where(expired.c.forget_at < NOW))
    return list(owners)
