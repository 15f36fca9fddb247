"""More from a finished job without solving it again: its images on another grid, and their measures."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from autofocus_service.api.backend import JobId, TheBackend
from autofocus_service.api.delivery.exports import (
    EXPORTS,
    PICTURES,
    Export,
    Kind,
    Look,
    answers_with,
    exported,
    opened,
    parameter_problem,
    read_result,
    stored_result,
    succeeded,
)
from autofocus_service.api.http.access import Owner
from autofocus_service.api.http.problems import documented
from autofocus_service.api.intake.intake import limits_of
from autofocus_service.api.intake.regions import NUMBER, Region
from autofocus_solver import Job, JobError, Limits, Result
from autofocus_solver.pipeline.measuring import Measures
from autofocus_solver.pipeline.result import ImageKind
from autofocus_solver.schema.leaves import parse_leaf
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.checked import INPUT, StoredFile

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"], responses=documented(401, 403, 404, 409, 410, 422, 503))

GRID_HEADER = "Autofocus-Grid"
# It is done while the request waits, on the API's machine, so it gets less than a job does.
MOST_WORK_S, MOST_MEMORY_BYTES = 60.0, 2**30
_ONE_AT_A_TIME = asyncio.Semaphore()  # which leaves a helper process for uploads and downloads

_FORMATS = ("npy", *EXPORTS, *PICTURES)
if TYPE_CHECKING:
    Format = str
else:
    Format = Literal[_FORMATS]
_GRID = {GRID_HEADER: {"description": "The new `grid`, as in a result's JSON.", "schema": {"type": "string"}}}


@router.get(
    "/reimage",
    summary="The result with its backprojections on another region, pitch or taper",
    response_class=Response,
    responses={200: answers_with(*_FORMATS)[200] | {"headers": _GRID}},
)
async def get_reimage(
    request: Request,
    backend: TheBackend,
    owner: Owner,
    job_id: JobId,
    region: Region,
    look: Look,
    kind: Kind = "backprojection",
    form: Annotated[
        Format, Query(alias="format", description="`npy`, `tif` and a picture are of one `kind`. Others are a result.")
    ] = "npy",
) -> Response:
    """What is left out is as in the job. Nothing is stored."""
    export, limits = Export.asked_by(kind, form, look), limits_of(backend.settings)
    limits = replace(
        limits, work_s=min(limits.work_s, MOST_WORK_S), memory_bytes=min(limits.memory_bytes, MOST_MEMORY_BYTES)
    )
    record = await backend.slowly(succeeded, backend, owner, job_id)
    load = partial(_reimaged, StoredFile.of(record, INPUT), stored_result(record), region, limits)
    async with _ONE_AT_A_TIME:
        content, grid = await backend.slowly(exported, backend, export, load)
    response = await backend.slowly(export.answer, request, backend, content, f"{job_id[:8]}-reimaged")
    response.headers[GRID_HEADER] = grid
    return response


def _reimaged(sent: StoredFile, stored: StoredFile, region: dict[str, str], limits: Limits, arrays: Arrays) -> Result:
    leaves = dict(parse_leaf(f"{leaf}={text}") for leaf, text in region.items())
    with opened(sent, arrays) as file:
        job = Job.from_npz(file, limits=None)
    try:
        return read_result(stored, arrays).reimage(job, **leaves, threads=1, limits=limits)
    except JobError as error:
        advice = "; or fetch the job and its result, and use autofocus reimage"
        raise JobError(replace(each, cause=each.cause + advice * bool(each.limit)) for each in error.faults) from None


@router.get("/measures", summary="An image's resolution, sidelobes, entropy and contrast")
async def get_measures(
    backend: TheBackend,
    owner: Owner,
    job_id: JobId,
    kind: Kind = "backprojection",
    at_m: Annotated[
        str | None,
        Query(pattern=f"^{NUMBER}(,{NUMBER}){{1,2}}$", description="`X,Y` or `X,Y,Z`: measure the peak near there."),
    ] = None,
) -> Measures:
    place = at_m and [float(part) for part in at_m.split(",")]
    record = await backend.slowly(succeeded, backend, owner, job_id)
    return await backend.slowly(backend.helpers.run, _measured, stored_result(record), kind, place)


def _measured(arrays: Arrays, stored: StoredFile, kind: ImageKind, at_m: Any) -> Measures:
    try:
        return read_result(stored, arrays).measure(kind, at_m=at_m)
    except JobError as error:
        raise parameter_problem(error) from None
