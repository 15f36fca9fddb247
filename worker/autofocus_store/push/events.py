"""Each change of a job's status, written in the transaction that makes it. A key's events are numbered without gaps."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update

from autofocus_store.database.schema import NOW, Record, events
from autofocus_store.database.transactions import Database
from autofocus_store.errors import EventsGone
from autofocus_store.settings import Settings

BATCH = 200
PRUNE_BATCH = 5000

_IS_OWN = events.c.owner == bindparam("whose")
_LATEST = select(func.coalesce(func.max(events.c.number), 0)).where(_IS_OWN)
_ADD = insert(events).values(owner=bindparam("whose"), number=_LATEST.scalar_subquery() + 1, happened_at=NOW)
_AFTER = select(events.c.number, events.c.job).where(_IS_OWN, events.c.number > bindparam("last"))
_NEXT = _AFTER.order_by(events.c.number).limit(BATCH)


@dataclass(frozen=True)
class Event:
    number: int
    job: dict[str, Any]  # `Record.shown()` as it was then


def add_event(database: Database, connection: Connection, record: Record) -> None:
    """Late in its transaction, since the key's other events wait for the commit: so they appear in their order."""
    database.lock(connection, f"events of {record.owner}")
    connection.execute(_ADD, {"whose": record.owner, "job": record.shown()})


class Events:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        is_old = events.c.happened_at < NOW - settings.events_keep_s
        self._old = select(events.c.owner, events.c.number).where(is_old).limit(PRUNE_BATCH)

    def latest(self, owner: str) -> int:
        return self._database.scalar(_LATEST, {"whose": owner}) or 0

    def after(self, owner: str, number: int) -> list[Event]:
        found = [Event(*row) for row in self._database.rows(_NEXT, {"whose": owner, "last": number})]
        if found and (found[0].number != number + 1 or not found[0].job):
            raise EventsGone
        return found

    def prune(self) -> None:
        """Of a key's old events the newest stays, emptied, so that the numbers go on from it."""
        newest = {row.owner: row.number for row in sorted(self._database.rows(self._old))}
        for owner, number in newest.items():
            with self._database.transaction(durable=False) as connection:
                connection.execute(delete(events).where(events.c.owner == owner, events.c.number < number))
                emptying = update(events).where(events.c.owner == owner, events.c.number == number)
                connection.execute(emptying.values(job={}, happened_at=None))
