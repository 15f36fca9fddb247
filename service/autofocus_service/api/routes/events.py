"""GET /v1/events: the changes of a key's jobs, as server-sent events. No listener holds a thread."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Response
from fastapi.sse import EventSourceResponse

from autofocus_service.api.caller import Caller, TheCaller
from autofocus_service.api.http.problems import documented
from autofocus_service.api.http.proxies import IS_HEAD

router = APIRouter(tags=["jobs"])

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
    "content": {EventSourceResponse.media_type: {"schema": {"type": "string"}}},
    "headers": {"Last-Event-ID": {"description": "The event after which it begins.", "schema": {"type": "string"}}},
}


async def _listener(caller: TheCaller) -> AsyncIterator[Caller]:
    with caller.share.streams.taken():
        yield caller


@router.get(
    "/v1/events",
    summary="Follow all of this key's jobs",
    response_class=Response,
    responses={200: _STREAM, **documented(401, 403, 410, 422, 429, 503)},
)
async def get_events(caller: Annotated[Caller, Depends(_listener)], last_id: LastEventId = None) -> Response:
    feed = caller.backend.feed
    last = await caller.quickly(feed.start, caller.owner, int(last_id) if last_id else None)
    headers = {"Last-Event-ID": str(last), "Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    pieces = iter(()) if caller.request.scope.get(IS_HEAD) else feed.follow(caller.owner, last)
    return EventSourceResponse(pieces, headers=headers)
