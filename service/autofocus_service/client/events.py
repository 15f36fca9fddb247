"""Following the event stream across broken connections."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from autofocus_service.client.connection import Connection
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
        for event in connection.events(_PATH, {_LAST_ID: str(last_id)}):
            if event.data:  # the stream opens with an id alone
                last_id = _number(event.id, connection)
                yield JobEvent(last_id, connection.read(JobState, event.data))
        time.sleep(_PAUSE_S)


def _number(text: str, connection: Connection) -> int:
    if not text.isdecimal():
        raise connection.foreign_answer()
    return int(text)
