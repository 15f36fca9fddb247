"""Running totals of how jobs ended and how long they took, shared by all processes."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

from sqlalchemy import Connection, func, select

from autofocus_store.database.schema import NOW, QUEUED, RUNNING, Record, jobs, outcomes
from autofocus_store.database.transactions import Database

BOUNDS_S = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3600, math.inf)
NEVER_STARTED = -1.0  # stands for both bounds of a job canceled in the queue


@dataclass(frozen=True)
class Tally:
    """The jobs that ended one way, with their wait and run times in one bucket each."""

    status: str
    wait_bound_s: float
    run_bound_s: float
    jobs: int
    wait_s: float
    run_s: float


@dataclass(frozen=True)
class Census:
    queued: int
    running: int
    oldest_queued_s: float
    tallies: list[Tally]


@cache
def _adding(database: Database) -> Any:
    statement = database.upsert(outcomes)
    sums = {name: outcomes.c[name] + statement.excluded[name] for name in ("jobs", "wait_s", "run_s")}
    return statement.on_conflict_do_update(index_elements=list(outcomes.primary_key), set_=sums)


def count_outcome(database: Database, connection: Connection, record: Record) -> None:
    if record.started_at is None or record.finished_at is None:
        tally = Tally(record.status, NEVER_STARTED, NEVER_STARTED, 1, 0, 0)
    else:
        times_s = max(0, record.started_at - record.created_at), max(0, record.finished_at - record.started_at)
        wait_bound_s, run_bound_s = (next(bound for bound in BOUNDS_S if time_s <= bound) for time_s in times_s)
        tally = Tally(record.status, wait_bound_s, run_bound_s, 1, *times_s)
    connection.execute(_adding(database), vars(tally))


def take_census(database: Database) -> Census:
    count_and_age = select(func.count(), NOW - func.min(jobs.c.created_at))
    with database.reading() as connection:
        queued, oldest_s = connection.execute(count_and_age.where(jobs.c.status == QUEUED)).one()
        running, _ = connection.execute(count_and_age.where(jobs.c.status == RUNNING)).one()
        return Census(queued, running, oldest_s or 0, [Tally(*row) for row in connection.execute(select(outcomes))])
