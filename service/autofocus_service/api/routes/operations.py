"""Health, readiness and metrics. They come from the store, so every API replica tells the same story."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from autofocus_service.api.backend import Backend
from autofocus_service.api.caller import TheCaller
from autofocus_service.api.http.problems import documented, naming, retry_after
from autofocus_service.documents import Health
from autofocus_store.database.schema import CANCELED, FAILED, SUCCEEDED
from autofocus_store.errors import StoreFull, StoreUnavailable
from autofocus_store.files.arrays import require_marker
from autofocus_store.jobs.outcomes import BOUNDS_S, NEVER_STARTED, take_census
from autofocus_store.jobs.records import require_room
from autofocus_store.store import Store

log = logging.getLogger(__name__)
router = APIRouter(tags=["operations"])


@router.get("/healthz", summary="The process lives")
async def healthz() -> Health:
    return Health()


@router.get("/readyz", summary="The service can take and run a job", responses=documented(503))
async def readyz(request: Request) -> Health:
    backend: Backend = request.app.state.backend
    if causes := await to_thread.run_sync(_look_for_faults, backend, limiter=backend.probe_threads):
        raise naming(causes.items(), "not_ready", 503, retry_after(1))
    return Health()


@contextmanager
def _noting_fault(causes: dict[str, str], part: str, cause: str) -> Iterator[None]:
    try:
        yield
    except StoreUnavailable as error:
        log.debug("not ready", extra={"cause": str(error)})
        causes[part] = "is full" if isinstance(error, StoreFull) else cause


def _look_for_faults(backend: Backend) -> dict[str, str]:
    store, promised_bytes = backend.store, 0
    causes: dict[str, str] = {}
    with _noting_fault(causes, "database", "does not answer"):
        if not store.leases.live_workers():
            causes["workers"] = "none is ready"
        promised_bytes = store.records.backlog().result_bytes
        with _noting_fault(causes, "database", "cannot be written"):
            store.leases.require_writable()
    with _noting_fault(causes, "storage", "does not answer"):
        require_marker(store.arrays)
        require_room(store.arrays, backend.settings, promised_bytes + 1)
        with _noting_fault(causes, "storage", "cannot be written"):
            store.arrays.require_writable()
    if not backend.tickets.broker_answers():
        causes["broker"] = "does not answer"
    return causes


@router.get(
    "/metrics",
    summary="Figures for Prometheus, over all keys' jobs",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}, **documented(401, 403, 429, 503)},
)
async def metrics(caller: TheCaller) -> Response:
    return Response(
        await caller.quickly(generate_latest, _StoreCollector(caller.store)), media_type=CONTENT_TYPE_LATEST
    )


@dataclass
class _StoreCollector(Collector):
    store: Store

    def collect(self) -> Iterator[Metric]:
        census, workers = take_census(self.store.database), self.store.leases.live_workers()
        owed, oldest_owed_s = self.store.outbox.count_and_age()
        for name, meaning, value in (
            ("queue_depth", "Jobs that wait.", census.queued),
            ("queue_oldest_seconds", "Age of the oldest job that waits.", census.oldest_queued_s),
            ("jobs_running", "Jobs being solved.", census.running),
            ("workers", "Workers that are alive and warm.", len(workers)),
            ("worker_slots", "Jobs that those workers can solve at once.", sum(live.slots for live in workers)),
            ("webhooks_owed", "Webhooks that no receiver has taken yet.", owed),
            ("webhooks_oldest_seconds", "Age of the oldest of them.", oldest_owed_s),
        ):
            yield GaugeMetricFamily(f"autofocus_{name}", meaning, value)
        finished = CounterMetricFamily("autofocus_jobs_finished", "Jobs that have ended.", labels=["outcome"])
        for status in (SUCCEEDED, FAILED, CANCELED):
            finished.add_metric([status], sum(tally.jobs for tally in census.tallies if tally.status == status))
        yield finished
        started = [tally for tally in census.tallies if tally.run_bound_s != NEVER_STARTED]
        waits = [(tally.wait_bound_s, tally.jobs, tally.wait_s) for tally in started]
        runs = [(tally.run_bound_s, tally.jobs, tally.run_s) for tally in started]
        yield _histogram("autofocus_job_wait_seconds", "From acceptance to the start of the last attempt.", waits)
        yield _histogram("autofocus_job_run_seconds", "From the start of the last attempt to the end.", runs)


def _histogram(name: str, meaning: str, groups: list[tuple[float, int, float]]) -> Metric:
    """From groups of jobs, each given as its bucket's bound, its size and its total of seconds."""
    buckets = [(floatToGoString(limit), sum(jobs for bound, jobs, _ in groups if bound <= limit)) for limit in BOUNDS_S]
    return HistogramMetricFamily(name, meaning, buckets, sum(seconds for *_, seconds in groups))
