"""Reading a key's events for its listeners. Those that have caught up share one query."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator

from anyio import CapacityLimiter, to_thread
from fastapi.sse import format_sse_event

from autofocus_service.api.push.waiting import SILENCE_S
from autofocus_service.api.states import state_from
from autofocus_store.errors import EventsGone, StoreUnavailable
from autofocus_store.push.events import Event, Events

POLL_INTERVAL_S = 0.05
HEARTBEAT = b":\n"  # a comment, so that neither a proxy nor the listener takes a quiet stream for a dead one

Piece = tuple[bytes, int]  # of the stream, and the number of its last event


class Feed:
    def __init__(self, events: Events) -> None:
        self._events = events
        self._looks: dict[tuple[str, int], asyncio.Task[Piece | None]] = {}
        self._threads: dict[str, CapacityLimiter] = defaultdict(lambda: CapacityLimiter(2))
        self._is_closing = False

    def start(self, owner: str, last: int | None) -> int:
        """The number to follow from. A stream that would miss an event is refused."""
        latest = self._events.latest(owner)
        if last is None:
            return latest
        if last > latest:  # of another key or service, or from before a restore
            raise EventsGone
        self._events.after(owner, last)
        return last

    async def follow(self, owner: str, last: int) -> AsyncIterator[bytes]:
        """It ends when it cannot go on. The listener then asks again, and is told why."""
        yield format_sse_event(id=str(last))  # no event, but where a listener that hears none is to resume
        while piece := await asyncio.shield(self._look(owner, last)):
            text, last = piece
            yield text

    def close(self) -> None:
        self._is_closing = True

    def _look(self, owner: str, last: int) -> asyncio.Task[Piece | None]:
        if (look := self._looks.get((owner, last))) is None:
            look = self._looks[owner, last] = asyncio.create_task(self._next_piece(owner, last))
        return look

    async def _next_piece(self, owner: str, last: int) -> Piece | None:
        deadline = time.monotonic() + SILENCE_S
        try:
            while not self._is_closing:
                if piece := await to_thread.run_sync(self._read, owner, last, limiter=self._threads[owner]):
                    return piece
                if time.monotonic() > deadline:
                    return HEARTBEAT, last
                await asyncio.sleep(POLL_INTERVAL_S)
        except (StoreUnavailable, EventsGone):
            pass
        finally:
            del self._looks[owner, last]
        return None

    def _read(self, owner: str, last: int) -> Piece | None:
        found = self._events.after(owner, last)
        return (b"".join(map(_as_text, found)), found[-1].number) if found else None


def _as_text(event: Event) -> bytes:
    """In ASCII, because some readers also end a line at a name's U+2028."""
    return format_sse_event(id=str(event.number), data_str=state_from(event.job).model_dump_json(ensure_ascii=True))
