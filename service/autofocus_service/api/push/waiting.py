"""`Prefer: wait=N`. One query watches all held requests' jobs, and no request holds a thread while it waits."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from typing import Annotated

from anyio import to_thread
from fastapi import Header, Response
from fastapi.responses import StreamingResponse

from autofocus_service.api.states import state_of
from autofocus_store.database.schema import UNFINISHED, Record
from autofocus_store.errors import StoreUnavailable
from autofocus_store.jobs.records import Records

MAX_WAIT_S = 60
SILENCE_S = 3
POLL_INTERVAL_S, LONGEST_POLL_INTERVAL_S = 0.025, 0.1
_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)"?\s*(?:$|[,;])', re.IGNORECASE)

Prefer = Annotated[
    str | None,
    Header(description=f"`wait=N` holds the answer until the job ends, or for N s (at most {MAX_WAIT_S})."),
]


def preferred_wait_s(prefer: str | None) -> float:
    """RFC 7240 has a server ignore preferences that it does not understand."""
    found = _WAIT.search(prefer or "")
    return min(float(found[1]), MAX_WAIT_S) if found else 0


class Waiting:
    def __init__(self, records: Records) -> None:
        self._records = records
        self._held: dict[asyncio.Event, Record] = {}
        self._watcher: asyncio.Task[None] | None = None
        self._is_closing = False

    async def answer(
        self, record: Record, prefer: str | None, status: int = 200, headers: Mapping[str, str] | None = None
    ) -> Response:
        """The job's state, after the wait that the client prefers.

        Proxies give up on a silent server, nginx after 60 s, and the sender would never learn its job's id. So a long
        wait sends its head early, and then spaces, which JSON allows.
        """
        wait_s = preferred_wait_s(prefer)
        deadline = time.monotonic() + wait_s
        record, is_over = await self._hold(record, min(wait_s, SILENCE_S))
        if is_over or wait_s <= SILENCE_S:
            return Response(state_of(record).model_dump_json(), status, headers, "application/json")

        async def spaces_then_state(record: Record, is_over: bool = False) -> AsyncIterator[str]:
            while not is_over and (left_s := deadline - time.monotonic()) > 0:
                yield " "
                record, is_over = await self._hold(record, min(left_s, SILENCE_S))
            yield state_of(record).model_dump_json()

        unbuffered = {"X-Accel-Buffering": "no", **(headers or {})}
        return StreamingResponse(spaces_then_state(record), status, unbuffered, "application/json")

    async def _hold(self, record: Record, wait_s: float) -> tuple[Record, bool]:
        """The newest record that is to be had, and whether there is no more to wait for."""
        if not wait_s or record.status not in UNFINISHED or self._is_closing:
            return record, True
        ended = asyncio.Event()
        self._held[ended] = record
        if self._watcher is None or self._watcher.done():
            self._watcher = asyncio.create_task(self._watch())
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await ended.wait()
        finally:
            record = self._held.pop(ended)
        return record, ended.is_set()

    def release_all(self) -> None:
        """The server is stopping, and every accepted job must still get its answer."""
        self._is_closing = True
        for ended in self._held:
            ended.set()

    async def _watch(self) -> None:
        while self._held:
            # Many held requests mean a backlog, where a little delay matters less than the cost of looking.
            await asyncio.sleep(min(POLL_INTERVAL_S * len(self._held), LONGEST_POLL_INTERVAL_S))
            job_ids = {record.id for record in self._held.values()}
            with suppress(StoreUnavailable):
                found = await to_thread.run_sync(self._records.find_all, job_ids)
                for ended, known in self._held.items():
                    if known.id in job_ids:  # not a request that came during the query
                        self._held[ended] = found.get(known.id, known)
                        if known.id not in found or found[known.id].status not in UNFINISHED:
                            ended.set()
