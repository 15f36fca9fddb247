"""Job records as workers see them. A claim is a lease: it lapses unless renewed, and only its holder may write."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Executable, bindparam, delete, select, update

from autofocus_store.database.schema import FAILED, NOW, QUEUED, RUNNING, SUCCEEDED, Checksums, Record, jobs, workers
from autofocus_store.database.transactions import Database
from autofocus_store.jobs.backlog import Backlog
from autofocus_store.jobs.frame_order import IS_HELD_UP
from autofocus_store.jobs.records import end_job, ending, record_of
from autofocus_store.push.events import add_event
from autofocus_store.settings import Settings
from autofocus_store.stations.stations import keep_calibration, lock_station

WORKER_LEASE_S = 5

# Statements are built once: building one takes longer than running it. Parameters named as columns are set.
_IS_HELD = (jobs.c.id == bindparam("job")) & (jobs.c.attempt == bindparam("claim")) & jobs.c.lease_ends_at.is_not(None)
_IS_HELD &= jobs.c.started_at == bindparam("since")  # a standby that has missed a claim gives its number out again
_LAPSED = select(jobs.c.id).where(jobs.c.status == RUNNING, jobs.c.lease_ends_at < NOW)
_REQUEUE = update(jobs).values(status=QUEUED, stage=QUEUED, fraction=0, left_s=None, lease_ends_at=None)
_POSTPONE = _REQUEUE.where(_IS_HELD).values(stage="waiting for the storage", not_before=NOW + bindparam("pause_s"))
_MAY_START = (
    jobs.c.status == QUEUED,
    jobs.c.not_before.is_(None) | (jobs.c.not_before <= NOW),
    jobs.c.frame.is_(None) | ~IS_HELD_UP,
)
_ANY = select(jobs.c.id).where(*_MAY_START).limit(1)
_NEXT = _ANY.where(jobs.c.owner == bindparam("whose")).order_by(jobs.c.priority.desc(), jobs.c.serial)
_NEXT = _NEXT.with_for_update(skip_locked=True)
_LIVE = select(workers.c.id, workers.c.host, workers.c.slots).where(workers.c.lease_ends_at >= NOW)
_FORGET_DEAD = delete(workers).where(workers.c.lease_ends_at < NOW)


@dataclass(frozen=True)
class LiveWorker:
    id: str
    host: str
    slots: int


def _held(claim: Record, **columns: Any) -> dict[str, Any]:
    return {"job": claim.id, "claim": claim.attempt, "since": claim.started_at, **columns}


class Leases:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        extend = update(jobs).values(lease_ends_at=NOW + settings.lease_s)
        self._claim = extend.where(jobs.c.id == bindparam("job")).values(
            status=RUNNING, stage="starting", attempt=jobs.c.attempt + 1, started_at=NOW
        )
        self._renew = extend.where(_IS_HELD)
        self._succeed, self._fail = (ending(_IS_HELD, status, settings.keep_s) for status in (SUCCEEDED, FAILED))
        self._is_quick = jobs.c.work_s <= settings.quick_job_s

    def any_waits(self, only_quick: bool = False) -> bool:
        return self._database.scalar(_ANY.where(self._is_quick) if only_quick else _ANY) is not None

    def claim(self, only_quick: bool = False) -> tuple[Record | None, Backlog]:
        """The job whose turn it is, now ours, and the backlog as it stood before."""
        next_job = _NEXT.where(self._is_quick) if only_quick else _NEXT
        with self._database.transaction(durable=False) as connection:
            backlog = Backlog(connection, with_open_frames=False)
            for owner in backlog.owners_in_turn():
                if job_id := connection.scalar(next_job, {"whose": owner}):
                    connection.execute(self._claim, {"job": job_id})
                    return self._changed(connection, job_id), backlog
            return None, backlog

    def renew(self, claim: Record, fraction: float, stage: str, left_s: float | None = None) -> bool:
        """False once the job is canceled, deleted or given to another worker."""
        progress = _held(claim, fraction=fraction, stage=stage, left_s=left_s)
        return self._database.write(self._renew, progress, durable=False)  # a power cut ends the lease's holder too

    def succeed(
        self,
        claim: Record,
        verdict: str,
        checksums: Checksums,
        focus_estimate: float | None = None,
        started_from: str | None = None,
        learnt: bytes = b"",
        moved_nodes: Sequence[str] = (),
    ) -> bool:
        """A frame started from the calibration of the job `started_from`, and hands on the one that it has `learnt`."""
        parameters = _held(claim, fraction=1, checksums=(claim.checksums or {}) | checksums)
        parameters |= {"verdict": verdict, "focus_estimate": focus_estimate}
        with self._database.transaction() as connection:
            if claim.station:
                parameters |= {"calibration": started_from, "has_images": True}
                lock_station(self._database, connection, claim.station)
            record = end_job(self._database, connection, self._succeed, parameters, was_running=True)
            if record and claim.station and learnt:
                keep_calibration(self._database, connection, record, learnt, moved_nodes)
            return record is not None

    def fail(self, claim: Record, code: str, message: str) -> bool:
        parameters = _held(claim, error_code=code, error_message=message)
        with self._database.transaction() as connection:
            return end_job(self._database, connection, self._fail, parameters, was_running=True) is not None

    def hand_back(self, claim: Record, crashed: bool) -> bool:
        """Return the job to its place in the queue."""
        return self._requeue(_REQUEUE.where(_IS_HELD), _held(claim, crashes=claim.crashes + crashed))

    def postpone(self, claim: Record, pause_s: float, troubled_since: float | None) -> bool:
        """The same, but others pass it meanwhile."""
        return self._requeue(_POSTPONE, _held(claim, pause_s=pause_s, troubled_since=troubled_since))

    def _requeue(self, statement: Executable, parameters: dict[str, Any]) -> bool:
        with self._database.transaction(durable=False) as connection:
            if is_held := bool(connection.execute(statement, parameters).rowcount):
                self._changed(connection, parameters["job"])
            return is_held

    def _changed(self, connection: Connection, job_id: str) -> Record:
        add_event(self._database, connection, record := record_of(connection, job_id))
        return record

    def requeue_lapsed(self) -> list[str]:
        """Take jobs back from workers that went away. That is not the job's fault, so it counts as no crash."""
        if self._database.scalar(_LAPSED) is None:
            return []
        with self._database.transaction() as connection:
            # By owner, so that two of these transactions never wait for each other's events.
            lapsed = list(connection.scalars(_LAPSED.order_by(jobs.c.owner).with_for_update(skip_locked=True)))
            connection.execute(_REQUEUE.where(jobs.c.id.in_(lapsed)))
            return [self._changed(connection, job_id).id for job_id in lapsed]

    def announce(self, worker: LiveWorker) -> None:
        """Workers hold leases on their own names, by which others know that they live."""
        with self._database.transaction(durable=False) as connection:
            connection.execute(_FORGET_DEAD)
            self._database.put(connection, workers, **vars(worker), lease_ends_at=NOW + WORKER_LEASE_S)

    def withdraw(self, worker_id: str) -> None:
        self._database.write(delete(workers).where(workers.c.id == worker_id), durable=False)

    def require_writable(self) -> None:
        self._database.write(_FORGET_DEAD, durable=False)

    def live_workers(self) -> list[LiveWorker]:
        return [LiveWorker(*row) for row in self._database.rows(_LIVE)]
