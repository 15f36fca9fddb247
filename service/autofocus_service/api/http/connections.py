"""No client holds a connection, and what is buffered for it, by going silent. uvicorn bounds only idle keep-alives."""

import asyncio
from typing import Any

from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_LOOKS_A_TIMEOUT = 4
_IS_ADMITTED = "is_admitted"


def mark_as_admitted(scope: Scope) -> None:
    """The request counts against its key's share, so its connection is never closed to make room for another."""
    scope["state"][_IS_ADMITTED] = True


class ImpatientProtocol(HttpToolsProtocol):
    """Closes a connection whose request's head is not whole in time, or whose reader takes nothing for as long."""

    def __init__(self, *arguments: Any, timeout_s: float, most_connections: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._timeout_s, self._most_connections = timeout_s, most_connections
        self._used_at = self.loop.time()
        self._head_since: float | None = self.loop.time()
        self._is_in_body = False
        self._moved_at = self.loop.time()
        self._unsent_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._look_later()
        if len(self.connections) > self._most_connections:
            self._make_room()

    def _make_room(self) -> None:
        """Close the connections that have been idle longest, before the process runs out of open files."""
        idle = [each for each in self.connections if isinstance(each, ImpatientProtocol) and not each._is_in_use()]
        for connection in sorted(idle, key=lambda each: each._used_at)[: max(1, self._most_connections // 10)]:
            connection.transport.abort()
            self.connections.discard(connection)

    def _is_in_use(self) -> bool:
        if self.cycle is None or not self.cycle.scope["state"].get(_IS_ADMITTED):
            return False
        return not self.cycle.response_complete or self.transport.get_write_buffer_size() > 0

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._is_in_body:
            self._moved_at = self.loop.time()
        elif self._head_since is None:
            self._head_since = self.loop.time()
        super().data_received(data)

    def on_message_begin(self) -> None:
        self._used_at = self.loop.time()
        self._head_since = self._head_since or self.loop.time()
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_since, self._is_in_body = None, True
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._is_in_body = False
        super().on_message_complete()

    def resume_writing(self) -> None:
        self._moved_at = self.loop.time()
        super().resume_writing()

    def _look_later(self) -> None:
        self._timer = self.loop.call_later(self._timeout_s / _LOOKS_A_TIMEOUT, self._look)

    def _look(self) -> None:
        now, unsent_bytes = self.loop.time(), self.transport.get_write_buffer_size()
        is_answering = self.cycle is not None and not self.cycle.response_complete
        # While a route reads a body it keeps the time itself. The rest of a refused body has no route.
        waits_for_client = unsent_bytes > 0 or (self._is_in_body and not is_answering)
        if not waits_for_client or unsent_bytes != self._unsent_bytes:
            self._moved_at, self._unsent_bytes = now, unsent_bytes
        head_is_late = self._head_since is not None and not is_answering and now - self._head_since > self._timeout_s
        if head_is_late or now - self._moved_at > self._timeout_s:
            self.transport.abort()
        else:
            self._look_later()
