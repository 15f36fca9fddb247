"""Every error as an RFC 9457 problem document. None repeats the request's body or shows a traceback."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from autofocus_service.documents import ProblemDocument, ProblemFault
from autofocus_solver.errors import MOST_FAULTS, Fault, JobError, shown
from autofocus_store import errors
from autofocus_store.settings import PREFIX

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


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


def naming(
    causes: Iterable[tuple[str, str]],
    code: str = "invalid_request",
    status: int = 422,
    headers: Mapping[str, str] | None = None,
) -> Problem:
    """For fields, each with what is wrong with it."""
    faults = [ProblemFault(field=shown(field), index=None, cause=cause) for field, cause in causes][:MOST_FAULTS]
    return Problem(status, code, "; ".join(f"{each.field}: {each.cause}" for each in faults), faults, headers)


@contextmanager
def refusing_as(code: str, names_settings: bool = True) -> Iterator[None]:
    """A `JobError` becomes a 422. Work that has tighter limits than a job's must not name the job's settings."""

    def setting(fault: Fault) -> str:
        return f" ({PREFIX}MAX_{fault.limit.upper()})" if fault.limit and names_settings else ""

    try:
        yield
    except JobError as error:
        faults = [
            ProblemFault(field=fault.field, index=list(fault.index) or None, cause=fault.cause + setting(fault))
            for fault in error.faults
        ]
        detail = "\n".join(f"{fault}{setting(fault)}" for fault in error.faults)
        raise Problem(422, "over_limit" if any(each.limit for each in error.faults) else code, detail, faults) from None


_REFUSALS: dict[type[Exception], tuple[int, str]] = {
    errors.NoSuchStation: (404, "station_not_found"),
    errors.KeyReused: (409, "idempotency_key_reused"),
    errors.TooManyStations: (409, "too_many_stations"),
    errors.PartDiffers: (409, "part_differs"),
    errors.FrameClosed: (409, "frame_closed"),
    errors.EventsGone: (410, "events_gone"),
    errors.FrameForgotten: (410, "frame_expired"),
    errors.ImagesDropped: (410, "images_dropped"),
}


def _as_problem(error: Exception) -> Problem:
    match error:
        case Problem():
            return error
        case HTTPException():
            code = HTTPStatus(error.status_code).name.lower()
            return Problem(error.status_code, code, str(error.detail), headers=error.headers)
        case RequestValidationError():
            return naming((fault["loc"][1], fault["msg"]) for fault in error.errors())
        case ClientDisconnect():
            return Problem(400, "incomplete_body", "The connection closed before the whole body came.")
        case errors.QueueFull():
            return Problem(429, "queue_full", str(error), headers=retry_after(5))
        case errors.FrameOutOfStep():
            return naming([("n", str(error))], "frame_out_of_step")
        case errors.Refusal():
            return Problem(*_REFUSALS[type(error)], str(error))
        case errors.ArrayMissing():
            log.warning("a job's file is gone", extra={"cause": str(error)})
            return Problem(410, "data_gone", "This job's data has been removed from the storage, or damaged there.")
        case errors.StoreFull():
            log.error("storage is full", extra={"cause": str(error)})
            detail = "The service's disk has no room for this. Nothing stored is harmed. Delete jobs, or try later."
            return Problem(507, "storage_full", detail, headers=retry_after(60))
        case errors.StoreUnavailable():
            log.error("store is down", extra={"cause": str(error)})
            detail = "The job store does not answer. Try again; with an Idempotency-Key that is always safe."
            return Problem(503, "store_unavailable", detail, headers=retry_after(2))
    # uvicorn logs the error, and drops the connection.
    return Problem(500, "internal_error", "The service failed. Its log has the details.", (), {"Connection": "close"})


def answer_errors_with_problems(app: FastAPI) -> None:
    async def answer(_: Request, error: Exception) -> Response:
        return _as_problem(error).response()

    expected = (Problem, HTTPException, RequestValidationError, ClientDisconnect)
    for kind in (*expected, errors.Refusal, errors.ArrayMissing, errors.StoreUnavailable, Exception):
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
