"""A node's part of a frame. The 202 goes out only when the part is on disk."""

from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Path

from autofocus_service.api.caller import Caller, TheCaller
from autofocus_service.api.http.problems import Problem, documented, refusing_as
from autofocus_service.api.intake.bodies import PART, Body, media_type_of, received
from autofocus_service.api.routes.stations import StationId, find_station
from autofocus_service.documents import FrameState, moment
from autofocus_solver.errors import listed
from autofocus_store.stations.stations import Station

router = APIRouter(
    prefix="/v1/stations/{id}/frames/{n}", tags=["stations"], responses=documented(401, 403, 404, 410, 422, 429, 503)
)

Number = Annotated[int, Path(alias="n", ge=0, le=2**53, description="The frame's number. Numbers rise with time.")]
NPY = "application/x-npy"
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_ROWS = "The rows that the node received, in the job's order, as a NumPy .npy."


@router.put(
    "/nodes/{node:path}",
    status_code=202,
    summary="Send a node's rows of a frame",
    response_description="The rows are stored, and will be solved.",
    responses=documented(400, 408, 409, 413, 415, 507),
    openapi_extra={"requestBody": {"required": True, "description": _ROWS, "content": {NPY: _BINARY}}},
)
async def put_part(
    caller: TheCaller,
    station_id: StationId,
    number: Number,
    node: Annotated[str, Path(description="As `geometry.receiver_nodes` names it.")],
) -> FrameState:
    media_type_of(caller.request, [NPY])
    async with received(caller, PART, is_promised=True) as body:  # its frame finds room as it opens
        with caller.backend.assembler.holding_open(caller.owner, station_id, number):
            arguments = (caller, station_id, number, node, body)
            return await to_thread.run_sync(_accept, *arguments, limiter=caller.share.part_threads)


@router.get("", summary="A frame's job, and the nodes that it lacks")
async def get_frame(caller: TheCaller, station_id: StationId, number: Number) -> FrameState:
    return await caller.quickly(lambda: _state_of(caller, find_station(caller, station_id), number))


def _accept(caller: Caller, station_id: str, number: int, node: str, body: Body) -> FrameState:
    if node not in (station := find_station(caller, station_id)).nodes:
        raise Problem(
            404, "node_not_found", f"The nodes of this station that receive are {listed(list(station.nodes))}."
        )
    content = body.read()
    with refusing_as("invalid_part"):
        caller.backend.assembler.template(station.id, station.samples).read_part(node, content)
    if caller.store.frames.add_part(station, number, node, content):
        caller.backend.assembler.make_job(station, number)
    return _state_of(caller, station, number)


def _state_of(caller: Caller, station: Station, number: int) -> FrameState:
    frame = caller.store.frames.find(station.id, number)
    return FrameState(
        station=station.id,
        frame=number,
        job_id=frame.job_id if frame else None,
        missing_nodes=[node for node in station.nodes if not (frame and node in frame.digests)],
        deadline_at=moment(frame.deadline_at) if frame else None,
    )
