"""Every error as an RFC 9457 problem document. None repeats the request's body or shows a traceback."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from autofocus_service.documents import ProblemDocument, ProblemFault
from autofocus_store.errors import (
    ArrayMissing,
    EventsGone,
    FrameClosed,
    FrameForgotten,
    FrameOutOfStep,
    ImagesDropped,
    KeyReused,
    NoSuchStation,
    PartDiffers,
    QueueFull,
    StoreFull,
    StoreUnavailable,
    TooManyStations,
)

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
MAX_FAULTS = 20


class Problem(Exception):
    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        faults: Sequence[ProblemFault] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(status, code, detail, faults, headers)  # all of them, to cross from a helper process
        self.headers = headers
        self.document = ProblemDocument(
            title=HTTPStatus(status).phrase, status=status, code=code, detail=detail, faults=list(faults)
        )

    def response(self) -> Response:
        return Response(self.document.model_dump_json(), self.document.status, self.headers, MEDIA_TYPE)


def retry_after(seconds: int) -> dict[str, str]:
    return {"Retry-After": str(seconds)}


_REFUSALS: dict[type[Exception], tuple[int, str, str]] = {
    KeyReused: (409, "idempotency_key_reused", "This Idempotency-Key has come before with another request."),
    EventsGone: (
        410,
        "events_gone",
        "The events after this Last-Event-ID are not kept. Ask without it, and list the jobs.",
    ),
    NoSuchStation: (404, "station_not_found", "There is no such station."),
    PartDiffers: (409, "part_differs", "This node has already sent other bytes for this frame. Those stand."),
    FrameClosed: (
        409,
        "frame_closed",
        "This part is late: the frame's deadline has passed, and it goes on without this node.",
    ),
    FrameForgotten: (
        410,
        "frame_expired",
        "The station's frames of this number have expired. Frame numbers must keep rising.",
    ),
    ImagesDropped: (
        410,
        "images_dropped",
        "This frame is older than those whose images its station keeps. Its result is still there as JSON.",
    ),
}


def _as_problem(error: Exception) -> Problem:
    match error:
        case Problem():
            return error
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            return Problem(error.status_code, code, str(error.detail), headers=error.headers)
        case RequestValidationError():
            faults = [
                ProblemFault(field=str(fault["loc"][1])[:64], index=None, cause=fault["msg"])
                for fault in error.errors()[:MAX_FAULTS]
            ]
            return Problem(422, "invalid_request", "; ".join(f"{f.field}: {f.cause}" for f in faults), faults)
        case ClientDisconnect():
            return Problem(400, "incomplete_body", "The connection closed before the whole body came.")
        case _ if type(error) in _REFUSALS:
            return Problem(*_REFUSALS[type(error)])
        case TooManyStations():
            return Problem(409, "too_many_stations", str(error))
        case FrameOutOfStep():
            return Problem(
                422, "frame_out_of_step", str(error), [ProblemFault(field="n", index=None, cause=str(error))]
            )
        case ArrayMissing():
            log.warning("a job's file is gone", extra={"cause": str(error)})
            return Problem(410, "data_gone", "This job's data has been removed from the storage, or damaged there.")
        case QueueFull():
            return Problem(429, "queue_full", str(error), headers=retry_after(5))
        case StoreFull():
            log.error("storage is full", extra={"cause": str(error)})
            detail = "The service's disk has no room for this. Nothing stored is harmed. Delete jobs, or try later."
            return Problem(507, "storage_full", detail, headers=retry_after(60))
        case StoreUnavailable():
            log.error("store is down", extra={"cause": str(error)})
            detail = "The job store does not answer. Try again; with an Idempotency-Key that is always safe."
            return Problem(503, "store_unavailable", detail, headers=retry_after(2))
    # uvicorn logs the error, and drops the connection.
    return Problem(500, "internal_error", "The service failed. Its log has the details.", (), {"Connection": "close"})


def answer_errors_with_problems(app: FastAPI) -> None:
    async def answer(_: Request, error: Exception) -> Response:
        return _as_problem(error).response()

    expected = (Problem, HTTPException, RequestValidationError, ClientDisconnect)
    of_the_store = (*_REFUSALS, TooManyStations, FrameOutOfStep, QueueFull, ArrayMissing, StoreUnavailable)
    for kind in (*expected, *of_the_store, Exception):
        app.add_exception_handler(kind, answer)


_MEANINGS = {
    400: "The body was cut short.",
    401: "The service has API keys, and the request carries none of them.",
    403: "The service has no API keys, and the request comes from a web page on another origin.",
    404: "No such job, station or node, or another key's.",
    408: "The body stopped coming.",
    409: "It does not fit the job's, frame's or key's state, or repeats an earlier request with other content.",
    410: "What is asked for has expired, or its data is gone or damaged.",
    413: "The body is larger than the limit.",
    415: "The body's type is not one that this route takes.",
    416: "The range lies outside the file.",
    422: "The job or a parameter is unreadable, invalid or over a limit. `faults` names each field and cause.",
    429: "The queue is full, or this key has used up its share of the service. `Retry-After` says when to try again.",
    503: "Something that the service needs does not answer.",
    507: "The service's disk is full, counting the room kept for accepted jobs' results.",
}


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These errors, for a route's description."""
    content = {MEDIA_TYPE: {"schema": {"$ref": f"#/components/schemas/{ProblemDocument.__name__}"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}
