"""Webhooks that are owed. One is written in the transaction that ends its job, and stays until a receiver has it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Any
from urllib.parse import urlsplit

from sqlalchemy import Connection, delete, func, insert, select, update

from autofocus_store.database.schema import NOW, Record, outbox
from autofocus_store.database.transactions import Database

# How many may be on their way at once, so that a slow receiver takes no place that another needs.
MOST_TO_A_PATH, MOST_TO_A_HOST = 8, 64
BATCH = 64


@dataclass(frozen=True)
class Message:
    job_id: str
    url: str
    host: str
    path: str  # the URL without its query
    job: dict[str, Any]  # `Record.shown()` at its end, so that the message outlives the job
    tries: int  # before this one
    age_s: float


_MESSAGES: Any = select(*(outbox.c[field.name] for field in fields(Message)[:-1]), NOW - outbox.c.created_at)


def owe_webhook(connection: Connection, record: Record) -> None:
    if url := record.callback_url:
        message = {"job_id": record.id, "url": url, "host": urlsplit(url).hostname, "path": url.partition("?")[0]}
        connection.execute(insert(outbox).values(**message, job=record.shown(), tries=0, created_at=NOW, due_at=NOW))


class Outbox:
    def __init__(self, database: Database) -> None:
        self._database = database

    def claim(self, on_their_way: Collection[Message], lease_s: float) -> list[Message]:
        """Those that are due and have a place. They are due again after `lease_s`, in case their sender dies."""
        paths, hosts = Counter(each.path for each in on_their_way), Counter(each.host for each in on_their_way)
        due = _MESSAGES.where(
            outbox.c.due_at <= NOW,
            outbox.c.path.not_in([path for path, count in paths.items() if count >= MOST_TO_A_PATH]),
            outbox.c.host.not_in([host for host, count in hosts.items() if count >= MOST_TO_A_HOST]),
        ).order_by(outbox.c.due_at)
        with self._database.reading() as connection:
            if connection.execute(due.limit(1)).first() is None:
                return []
        claimed = []
        with self._database.transaction(durable=False) as connection:
            for row in connection.execute(due.limit(BATCH).with_for_update(skip_locked=True)).all():
                if paths[row.path] < MOST_TO_A_PATH and hosts[row.host] < MOST_TO_A_HOST:
                    paths[row.path] += 1
                    hosts[row.host] += 1
                    claimed.append(Message(*row))
            leasing = update(outbox).where(outbox.c.job_id.in_([message.job_id for message in claimed]))
            connection.execute(leasing.values(due_at=NOW + lease_s))
        return claimed

    def postpone(self, message: Message, pause_s: float) -> None:
        with self._database.transaction(durable=False) as connection:
            statement = update(outbox).where(outbox.c.job_id == message.job_id)
            connection.execute(statement.values(due_at=NOW + pause_s, tries=message.tries + 1))

    def settle(self, message: Message) -> None:
        """Not flushed: if a power cut undoes it, the message only comes once more."""
        with self._database.transaction(durable=False) as connection:
            connection.execute(delete(outbox).where(outbox.c.job_id == message.job_id))

    def count_and_age(self) -> tuple[int, float]:
        with self._database.reading() as connection:
            count, oldest_s = connection.execute(select(func.count(), NOW - func.min(outbox.c.created_at))).one()
        return count, oldest_s or 0.0
