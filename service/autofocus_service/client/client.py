"""The service's routes as typed calls."""

from __future__ import annotations

import math
import operator
import os
import re
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

from pydantic import RootModel

import autofocus_solver
from autofocus_service.client.bodies import part_body, station_body
from autofocus_service.client.connection import Connection, Document
from autofocus_service.client.errors import ClientError, JobFailed, WaitTimeout
from autofocus_service.client.events import JobEvent, events_after, latest_event_id
from autofocus_service.client.uploads import parameters_of, upload_body
from autofocus_service.documents import FrameState, JobList, JobState, StationList, StationState, Verdict

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from autofocus_solver import Job, Result

_AnyObject = RootModel[dict[str, Any]]
_DEFAULT_URL = "http://127.0.0.1:8000"
_LONG_POLL_S = 30
_FIRST_POLL_S, _SLOWEST_POLL_S = 0.05, 1.0


class Client:
    """One service, reached with one key. It may be shared between threads.

    `url` and `api_key` default to `AUTOFOCUS_URL` and `AUTOFOCUS_API_KEY`. A request that meets a broken connection,
    a full queue or a service not ready is repeated with back-off for `retry_s`; while the address has never
    answered, only for `first_contact_s`.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        retry_s: float = 300.0,
        first_contact_s: float = 3.0,
    ) -> None:
        url = url or os.environ.get("AUTOFOCUS_URL") or _DEFAULT_URL
        api_key = api_key or os.environ.get("AUTOFOCUS_API_KEY", "")
        self._connection = Connection(url.strip(), api_key.strip(), retry_s, first_contact_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def solve(self, job: Job, *, progress: Callable[[float, str], None] | None = None) -> Result:
        """Submit, wait and fetch. Raises `JobFailed` if the job ends without a result."""
        state = self.wait(self.submit(job).id, progress=progress)
        if state.status != "succeeded":
            raise JobFailed(state)
        return self.result(state.id)

    def submit(
        self,
        job: Job,
        *,
        idempotency_key: str | None = None,
        priority: int = 0,
        callback_url: str | None = None,
        calibration: str | None = None,
        reference: str | None = None,
    ) -> JobState:
        """Queue the job once, however often the request is repeated. A key of your own extends that to other runs.

        Of this API key's waiting jobs, the one with the highest `priority` starts first. `callback_url` gets its
        final state as a webhook. `calibration` is the id of a finished job, or of a station, to start from.
        `reference` is the id of a finished job against whose image this one is focused, as a repeat pass.
        """
        query = _query(
            priority=priority or None, callback_url=callback_url, calibration=calibration, reference=reference
        )
        return self._send("application/x-npz", job.to_npz(), query, idempotency_key)

    def upload(
        self,
        path: str | Path,
        *,
        idempotency_key: str | None = None,
        priority: int = 0,
        callback_url: str | None = None,
        calibration: str | None = None,
        reference: str | None = None,
        **options: Any,
    ) -> JobState:
        """As `submit`, for a radar's own file, which the service reads. `options` are keywords of `load_job`."""
        query = _query(
            priority=priority or None, callback_url=callback_url, calibration=calibration, reference=reference
        )
        return self._send(*upload_body(Path(path)), query + parameters_of(options), idempotency_key)

    def _send(self, media_type: str, body: bytes, query: list[tuple[str, str]], key: str | None) -> JobState:
        headers = {"Content-Type": media_type, "Idempotency-Key": _checked(key)}
        return self._call(JobState, "POST", "/v1/jobs", query=query, headers=headers, body=body)

    def status(self, job_id: str) -> JobState:
        return self._call(JobState, "GET", _path("job", job_id))

    def wait(
        self, job_id: str, *, progress: Callable[[float, str], None] | None = None, timeout_s: float | None = None
    ) -> JobState:
        """The job's state once it has ended, in whatever way. `progress` is told the share done and the stage."""
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        pause_s = _FIRST_POLL_S
        while True:
            # The service holds a request until the job ends, which suits a caller who does not watch.
            hold_s = 0 if progress else int(max(0, min(_LONG_POLL_S, deadline - time.monotonic())))
            headers = {"Prefer": f"wait={hold_s}"} if hold_s else None
            state = self._call(JobState, "GET", _path("job", job_id), headers=headers)
            if progress:
                progress(state.progress.fraction, state.progress.stage)
            if state.status not in ("queued", "running"):
                return state
            if (left_s := deadline - time.monotonic()) <= 0:
                raise WaitTimeout(state)
            time.sleep(min(pause_s, left_s))
            pause_s = min(1.1 * pause_s, _SLOWEST_POLL_S)

    def result(self, job_id: str) -> Result:
        """The result of a job that succeeded: the same type as `autofocus_solver.solve` returns."""
        response = self._connection.request("GET", f"{_path('job', job_id)}/result", query=[("format", "npz")])
        return autofocus_solver.Result.from_npz(response.content)

    def result_json(self, job_id: str) -> dict[str, Any]:
        """The result without its images and kernels, as the API's JSON. A station's older frames keep no more."""
        return self._call(_AnyObject, "GET", f"{_path('job', job_id)}/result").root

    def reimage(
        self,
        job_id: str,
        *,
        x_m: Sequence[float] | None = None,
        y_m: Sequence[float] | None = None,
        z_m: float | Sequence[float] | None = None,
        pixel_m: float | Sequence[float] | None = None,
        window: str | None = None,
    ) -> Result:
        """What `Result.reimage` gives, made by the service. What is left out is as in the job."""
        query = parameters_of({"x_m": x_m, "y_m": y_m, "z_m": z_m, "pixel_m": pixel_m, "window": window})
        response = self._connection.request("GET", f"{_path('job', job_id)}/reimage", query=[*query, ("format", "npz")])
        return autofocus_solver.Result.from_npz(response.content)

    def input(self, job_id: str) -> Job:
        """The job as the service keeps it, ready to be sent again."""
        response = self._connection.request("GET", f"{_path('job', job_id)}/input")
        return autofocus_solver.Job.from_npz(response.content, limits=None)

    def cancel(self, job_id: str) -> JobState:
        return self._call(JobState, "POST", f"{_path('job', job_id)}/cancel")

    def delete(self, job_id: str) -> None:
        """Remove the job and its data from the service."""
        self._connection.request("DELETE", _path("job", job_id))

    def jobs(
        self,
        *,
        status: str | None = None,
        name: str | None = None,
        labels: Mapping[str, str] | None = None,
        search: str | None = None,
        focused: bool | None = None,
        verdict: Verdict | None = None,
        station: str | None = None,
    ) -> Iterator[JobState]:
        """The jobs that match every filter, newest first. Pages are fetched as the caller reaches them."""
        filters = _query(status=status, name=name, search=search, focused=focused, verdict=verdict, station=station)
        filters += [("label", f"{key}={wanted}") for key, wanted in (labels or {}).items()]
        query = filters
        while True:
            page = self._call(JobList, "GET", "/v1/jobs", query=query)
            yield from page.jobs
            if page.next_cursor is None:
                return
            query = [*filters, ("cursor", page.next_cursor)]

    def events(self, *, after: int | None = None) -> Iterator[JobEvent]:
        """Each change of a job's status from now on, or after the event with that id. It never ends by itself."""
        return events_after(self._connection, latest_event_id(self._connection) if after is None else after)

    def create_station(
        self,
        job: Job | Mapping[str, Any],
        *,
        name: str | None = None,
        deadline_s: float | None = None,
        keep_s: float | None = None,
        keep_images: int | None = None,
        max_waiting: int | None = None,
        samples: int | None = None,
        priority: int = 0,
        callback_url: str | None = None,
        calibration: str | None = None,
        idempotency_key: str | None = None,
    ) -> StationState:
        """From a job's leaves, its nested JSON, or a `Job`, whose measurements are left out."""
        media_type, body, columns = station_body(job)
        headers = {"Content-Type": media_type, "Idempotency-Key": _checked(idempotency_key)}
        query = _query(name=name, deadline_s=deadline_s, keep_s=keep_s, keep_images=keep_images, priority=priority)
        query += _query(samples=samples or columns, callback_url=callback_url, calibration=calibration)
        query += _query(max_waiting=max_waiting)
        return self._call(StationState, "POST", "/v1/stations", query=query, headers=headers, body=body)

    def stations(self) -> list[StationState]:
        """Newest first."""
        return self._call(StationList, "GET", "/v1/stations").stations

    def station(self, station_id: str) -> StationState:
        return self._call(StationState, "GET", _path("station", station_id))

    def delete_station(self, station_id: str) -> None:
        """Its frames are still solved, and their jobs kept until they expire."""
        self._connection.request("DELETE", _path("station", station_id))

    def send_part(self, station_id: str, frame: int, node: int | str, rows: ArrayLike | bytes) -> FrameState:
        """The rows that a node received, in the job's order: an array, or the bytes of an .npy."""
        node_in_path = quote(str(node), safe="").replace(".", "%2E")  # a node may be called `..`
        path = f"{_path('station', station_id)}/frames/{operator.index(frame)}/nodes/{node_in_path}"
        headers, body = {"Content-Type": "application/x-npy"}, rows if isinstance(rows, bytes) else part_body(rows)
        return self._call(FrameState, "PUT", path, headers=headers, body=body)

    def frame(self, station_id: str, frame: int) -> FrameState:
        path = f"{_path('station', station_id)}/frames/{operator.index(frame)}"
        return self._call(FrameState, "GET", path)

    def _call(self, document: type[Document], method: str, path: str, **request: Any) -> Document:
        return self._connection.read(document, self._connection.request(method, path, **request).content)


def _query(**asked: object) -> list[tuple[str, str]]:
    return [(name, str(value)) for name, value in asked.items() if value is not None]


def _checked(idempotency_key: str | None) -> str:
    key = idempotency_key or uuid.uuid4().hex
    if not re.fullmatch(r"[!-~]+", key):
        raise ClientError("the idempotency key must be printable ASCII without spaces")
    return key


def _path(kind: str, its_id: str) -> str:
    """Anything but an id, `..` for one, would name another route."""
    if not re.fullmatch(r"[0-9A-Za-z_-]+", its_id):
        raise ClientError(f"{its_id!r} is not a {kind} id")
    return f"/v1/{kind}s/{its_id}"
