"""GET /v1/events: the changes of a key's jobs, as server-sent events. No listener holds a thread."""

from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Header, Request, Response
from fastapi.responses import StreamingResponse

from autofocus_service.api.backend import TheBackend
from autofocus_service.api.http.access import Owner
from autofocus_service.api.http.problems import documented
from autofocus_service.api.http.proxies import IS_HEAD

router = APIRouter(tags=["jobs"])

MEDIA_TYPE = "text/event-stream"
LastEventId = Annotated[
    str | None,
    Header(
        alias="Last-Event-ID",
        pattern=r"^[0-9]{0,18}$",
        description="The stream begins after this event. Without it, it begins now.",
    ),
]
_STREAM = {
    "description": "One event for each change of a job's status. Its `data` is the job's state then.",
    "content": {MEDIA_TYPE: {"schema": {"type": "string"}}},
    "headers": {"Last-Event-ID": {"description": "The event after which it begins.", "schema": {"type": "string"}}},
}


@router.get(
    "/v1/events",
    summary="Follow all of this key's jobs",
    response_class=Response,
    responses={200: _STREAM, **documented(401, 403, 410, 422, 503)},
)
async def get_events(request: Request, backend: TheBackend, owner: Owner, last_id: LastEventId = None) -> Response:
    last = await to_thread.run_sync(backend.feed.start, owner, int(last_id) if last_id else None)
    headers = {"Last-Event-ID": str(last), "Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    pieces = iter(()) if request.scope.get(IS_HEAD) else backend.feed.follow(owner, last)
    return StreamingResponse(pieces, headers=headers, media_type=MEDIA_TYPE)
