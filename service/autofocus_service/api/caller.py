"""Who is asking, and how work is done for them: within their key's share, and no longer than they wait for it."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Annotated, Any, TypeVar

from anyio import CancelScope, to_thread
from fastapi import Depends, Path, Request
from starlette.requests import ClientDisconnect

from autofocus_service.api.backend import Backend
from autofocus_service.api.http.access import Owner
from autofocus_service.api.http.connections import mark_as_admitted
from autofocus_service.api.http.problems import Problem
from autofocus_store.database.schema import Record

Answer = TypeVar("Answer")

_JOB_ID = re.compile(r"[0-9a-f]{32}")


class Caller:
    def __init__(self, request: Request, owner: str) -> None:
        self.request, self.owner = request, owner
        self.backend: Backend = request.app.state.backend
        self.store, self.settings = self.backend.store, self.backend.settings
        self.share = self.backend.shares[owner]

    async def quickly(self, work: Callable[..., Answer], *arguments: Any) -> Answer:
        """For records."""
        return await to_thread.run_sync(work, *arguments, limiter=self.share.quick_threads)

    async def slowly(self, work: Callable[..., Answer], *arguments: Any) -> Answer:
        """For files."""
        return await to_thread.run_sync(work, *arguments, limiter=self.share.slow_threads)

    async def with_helper(self, work: Callable[..., Answer], *arguments: Any, is_heavy: bool = True) -> Answer:
        """`work(run, *arguments)` in a thread, where `run` hands work to a helper process, unless it is light."""
        if not is_heavy:
            return await self.slowly(work, self._run_here, *arguments)
        async with self.while_connected(), self.backend.helpers.lend(self.owner) as run:
            return await self.slowly(work, run, *arguments)

    def _run_here(self, work: Callable[..., Answer], /, *arguments: Any) -> Answer:
        return work(self.store.arrays, *arguments)

    @asynccontextmanager
    async def while_connected(self) -> AsyncIterator[None]:
        """If the client hangs up, what waits is dropped and a helper is stopped. Read the body before this."""

        async def watch() -> None:
            while (await self.request.receive())["type"] != "http.disconnect":
                pass
            scope.cancel()

        with CancelScope() as scope:
            watcher = asyncio.create_task(watch())
            try:
                yield
            finally:
                watcher.cancel()
        if scope.cancelled_caught:
            raise ClientDisconnect

    def find(self, job_id: str) -> Record:
        if _JOB_ID.fullmatch(job_id):
            if record := self.store.records.find(self.owner, job_id):
                return record
            if self.store.records.has_expired(self.owner, job_id):
                raise Problem(410, "job_expired", "This job has expired, and its data is removed.")
        raise Problem(404, "job_not_found", "There is no such job.")


async def _caller(request: Request, owner: Owner) -> AsyncIterator[Caller]:
    caller = Caller(request, owner)
    with caller.share.requests.taken():  # until the whole answer is sent
        mark_as_admitted(request.scope)
        yield caller


TheCaller = Annotated[Caller, Depends(_caller)]
JobId = Annotated[str, Path(alias="id", description="From the answer to the submission.")]
