"""What the routes work with."""

import re
import threading
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Path, Request

from autofocus_service.api.http.problems import Problem
from autofocus_service.api.push.feed import Feed
from autofocus_service.api.push.waiting import Waiting
from autofocus_service.api.push.webhooks import WebhookSender
from autofocus_service.api.stations.assembling import Assembler
from autofocus_service.api.subprocesses import Helpers
from autofocus_store.broker import Tickets, celery_app
from autofocus_store.database.schema import Record
from autofocus_store.reconciler import start_reconciler
from autofocus_store.settings import Settings
from autofocus_store.store import Store

Answer = TypeVar("Answer")

SLOW_THREADS = 16
_JOB_ID = re.compile(r"[0-9a-f]{32}")


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.tickets = Tickets(celery_app(settings))
        self.helpers = Helpers(settings, self.store.arrays)
        self.waiting = Waiting(self.store.records)
        self.feed = Feed(self.store.events)
        self._slow_threads = CapacityLimiter(SLOW_THREADS)
        self._stop = threading.Event()
        self.assembler = Assembler(self.store, self.tickets, self._stop)
        start_reconciler(self.store, self.tickets, self._stop)
        if settings.webhook_receivers:
            WebhookSender(self.store.outbox, settings, self._stop).start()

    async def slowly(self, work: Callable[..., Answer], *arguments: Any) -> Answer:
        """In threads apart from those that answer status polls, which uploads and downloads could otherwise use up."""
        return await to_thread.run_sync(work, *arguments, limiter=self._slow_threads)

    def find(self, owner: str, job_id: str) -> Record:
        if _JOB_ID.fullmatch(job_id):
            if record := self.store.records.find(owner, job_id):
                return record
            if self.store.records.has_expired(owner, job_id):
                raise Problem(410, "job_expired", "This job has expired, and its data is removed.")
        raise Problem(404, "job_not_found", "There is no such job.")

    def close(self) -> None:
        self._stop.set()
        self.helpers.close()
        self.store.close()


async def _backend(request: Request) -> Backend:
    return request.app.state.backend


TheBackend = Annotated[Backend, Depends(_backend)]
JobId = Annotated[str, Path(alias="id", description="From the answer to the submission.")]
