"""Following the event stream across broken connections."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from autofocus_service.client.connection import Connection
from autofocus_service.client.errors import ClientError
from autofocus_service.documents import JobState

_PATH, _LAST_ID = "/v1/events", "Last-Event-ID"
_PAUSE_S = 0.2


class JobEvent(NamedTuple):
    """A change of a job's status."""

    id: int
    state: JobState


def latest_event_id(connection: Connection) -> int:
    with closing(connection.request("GET", _PATH, stream=True)) as response:
        return _number(response.headers.get(_LAST_ID, ""), connection)


def events_after(connection: Connection, last_id: int) -> Iterator[JobEvent]:
    while True:
        fields: dict[str, str] = {}
        for line in connection.lines(_PATH, {_LAST_ID: str(last_id)}):
            name, _, fields[name] = line.partition(": ")
            if not line and "data" in fields:
                last_id = _number(fields.pop("id", ""), connection)
                yield JobEvent(last_id, connection.read(JobState, fields.pop("data")))
        time.sleep(_PAUSE_S)


def _number(text: str, connection: Connection) -> int:
    if not text.isdecimal():
        raise ClientError(f"{connection.shown_url} does not answer as an autofocus service does")
    return int(text)
