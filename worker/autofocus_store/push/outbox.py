"""Webhooks that are owed. One is written in the transaction that ends its job, and stays until a receiver has it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Any
from urllib.parse import urlsplit

from sqlalchemy import Connection, delete, func, insert, or_, select, update

from autofocus_store.database.schema import NOW, Record, outbox
from autofocus_store.database.transactions import Database

# How many of one key's may be on their way at once, so that a slow receiver takes no place that another needs.
MOST_TO_A_PATH, MOST_TO_A_PORT, MOST_OF_A_KEY = 8, 32, 128
_PLACES = {("owner", "path"): MOST_TO_A_PATH, ("owner", "host"): MOST_TO_A_PORT, ("owner",): MOST_OF_A_KEY}
BATCH = 64


@dataclass(frozen=True)
class Message:
    job_id: str
    owner: str
    url: str
    host: str  # with its port
    path: str  # the URL without its query
    job: dict[str, Any]  # `Record.shown()` at its end, so that the message outlives the job
    tries: int  # before this one
    age_s: float

    def places(self) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
        """Those that it takes while it is on its way, each as columns and their values."""
        return [(names, tuple(getattr(self, name) for name in names)) for names in _PLACES]


_MESSAGES: Any = select(*(outbox.c[field.name] for field in fields(Message)[:-1]), NOW - outbox.c.created_at)


def owe_webhook(connection: Connection, record: Record) -> None:
    if url := record.callback_url:
        message = {"job_id": record.id, "owner": record.owner, "url": url}
        message |= {"host": urlsplit(url).netloc, "path": url.partition("?")[0]}
        connection.execute(insert(outbox).values(**message, job=record.shown(), tries=0, created_at=NOW, due_at=NOW))


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def claim(self, on_their_way: Collection[Message], lease_s: float) -> list[Message]:
        """Those that are due and have a place. They are due again after `lease_s`, in case their sender dies."""
        taken = Counter(place for message in on_their_way for place in message.places())
        due = _MESSAGES.where(outbox.c.due_at <= NOW).order_by(outbox.c.due_at)
        for names, values in (place for place, count in taken.items() if count >= _PLACES[place[0]]):
            due = due.where(or_(*(outbox.c[name] != value for name, value in zip(names, values, strict=True))))
        if not self._database.rows(due.limit(1)):
            return []
        claimed = []
        with self._database.transaction(durable=False) as connection:
            for row in connection.execute(due.limit(BATCH).with_for_update(skip_locked=True)).all():
                message = Message(*row)
                if all(taken[place] < _PLACES[place[0]] for place in message.places()):
                    taken.update(message.places())
                    claimed.append(message)
            leasing = update(outbox).where(outbox.c.job_id.in_([message.job_id for message in claimed]))
            connection.execute(leasing.values(due_at=NOW + lease_s))
        return claimed

    def postpone(self, message: Message, pause_s: float) -> None:
        statement = update(outbox).where(outbox.c.job_id == message.job_id)
        self._database.write(statement.values(due_at=NOW + pause_s, tries=message.tries + 1), durable=False)

    def settle(self, message: Message) -> None:
        """Not flushed: if a power cut undoes it, the message only comes once more."""
        self._database.write(delete(outbox).where(outbox.c.job_id == message.job_id), durable=False)

    def count_and_age(self) -> tuple[int, float]:
        [(count, oldest_s)] = self._database.rows(select(func.count(), NOW - func.min(outbox.c.created_at)))
        return count, oldest_s or 0.0
