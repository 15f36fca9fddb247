"""A node's part of a frame. The 202 goes out only when the part is on disk."""

from typing import Annotated

from fastapi import APIRouter, Path, Request

from autofocus_service.api.backend import Backend, TheBackend
from autofocus_service.api.http.access import Owner
from autofocus_service.api.http.problems import Problem, documented
from autofocus_service.api.intake.bodies import PART, Body, received, require_within_limit
from autofocus_service.api.intake.intake import refusal_of
from autofocus_service.api.routes.stations import StationId, find_station
from autofocus_service.api.states import moment
from autofocus_service.documents import FrameState
from autofocus_solver import JobError
from autofocus_solver.errors import listed
from autofocus_store.stations.stations import Station

router = APIRouter(
    prefix="/v1/stations/{id}/frames/{n}", tags=["stations"], responses=documented(401, 403, 404, 410, 422, 503)
)

Number = Annotated[int, Path(alias="n", ge=0, le=2**53, description="Frames are solved in the order of their numbers.")]
NPY = "application/x-npy"
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_ROWS = "The rows that the node received, in the job's order, as a NumPy .npy."


@router.put(
    "/nodes/{node:path}",
    status_code=202,
    summary="Send a node's rows of a frame",
    response_description="The rows are stored, and will be solved.",
    responses=documented(400, 408, 409, 413, 415, 429, 507),
    openapi_extra={"requestBody": {"required": True, "description": _ROWS, "content": {NPY: _BINARY}}},
)
async def put_part(
    request: Request,
    backend: TheBackend,
    owner: Owner,
    station_id: StationId,
    number: Number,
    node: Annotated[str, Path(description="As `geometry.receiver_nodes` names it.")],
) -> FrameState:
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != NPY:
        raise Problem(415, "unsupported_media_type", f"Send the rows with Content-Type: {NPY}.")
    require_within_limit(backend.settings, PART, int(request.headers.get("content-length", 0)))
    station = await backend.slowly(find_station, backend, owner, station_id)
    if node not in station.nodes:
        raise Problem(
            404, "node_not_found", f"The nodes of this station that receive are {listed(list(station.nodes))}."
        )
    async with received(request, backend, PART) as body:
        return await backend.slowly(_accept, backend, station, number, node, body)


@router.get("", summary="A frame's job, and the nodes that it lacks")
def get_frame(backend: TheBackend, owner: Owner, station_id: StationId, number: Number) -> FrameState:
    return _state_of(backend, find_station(backend, owner, station_id), number)


def _accept(backend: Backend, station: Station, number: int, node: str, body: Body) -> FrameState:
    content = body.read()
    try:
        backend.assembler.template(station.id, station.samples).read_part(node, content)
    except JobError as error:
        raise refusal_of(error, "invalid_part") from None
    if backend.store.frames.add_part(station, number, node, content):
        backend.assembler.make_job(station, number)
    return _state_of(backend, station, number)


def _state_of(backend: Backend, station: Station, number: int) -> FrameState:
    frame = backend.store.frames.find(station.id, number)
    return FrameState(
        station=station.id,
        frame=number,
        job_id=frame.job_id if frame else None,
        missing_nodes=[node for node in station.nodes if not (frame and node in frame.digests)],
        deadline_at=moment(frame.deadline_at) if frame else None,
    )
