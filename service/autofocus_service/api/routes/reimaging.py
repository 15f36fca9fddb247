"""More from a finished job without solving it again: its images on another grid, and their measures."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from autofocus_service.api.caller import JobId, TheCaller
from autofocus_service.api.delivery.exports import (
    EXPORTS,
    PICTURES,
    Export,
    Kind,
    Look,
    answers_with,
    exported,
    opened,
    read_result,
    refusing_parameters,
    stored_result,
    succeeded,
    unless_known,
)
from autofocus_service.api.http.problems import documented
from autofocus_service.api.intake.intake import limits_of
from autofocus_service.api.intake.regions import NUMBER, Region
from autofocus_solver import Job, JobError, Limits, Result
from autofocus_solver.pipeline.measuring import Measures
from autofocus_solver.pipeline.result import ImageKind
from autofocus_solver.schema.leaves import parse_leaf
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.checked import INPUT, StoredFile

router = APIRouter(
    prefix="/v1/jobs/{id}", tags=["results"], responses=documented(401, 403, 404, 409, 410, 422, 429, 503)
)

GRID_HEADER = "Autofocus-Grid"
# It is done while the request waits, on the API's machine, so it gets less than a job does.
MOST_WORK_S, MOST_MEMORY_BYTES = 60.0, 2**30

_FORMATS = ("npy", *EXPORTS, *PICTURES)
Format = Literal[_FORMATS]  # type: ignore[valid-type]
_GRID = {GRID_HEADER: {"description": "The new `grid`, as in a result's JSON.", "schema": {"type": "string"}}}


@router.get(
    "/reimage",
    summary="The result with its backprojections on another region, pitch or taper",
    response_class=Response,
    responses={200: answers_with(*_FORMATS)[200] | {"headers": _GRID}},
)
async def get_reimage(
    caller: TheCaller,
    job_id: JobId,
    region: Region,
    look: Look,
    kind: Kind = "backprojection",
    form: Annotated[
        Format, Query(alias="format", description="`npy`, `tif` and a picture are of one `kind`. Others are a result.")
    ] = "npy",
) -> Response:
    """What is left out is as in the job. Nothing is stored."""
    export, limits = Export(kind, form, look), limits_of(caller.settings)
    limits = replace(
        limits, work_s=min(limits.work_s, MOST_WORK_S), memory_bytes=min(limits.memory_bytes, MOST_MEMORY_BYTES)
    )
    record = await caller.quickly(succeeded, caller, job_id)
    load = partial(_reimaged, StoredFile.of(record, INPUT), stored_result(record), region, limits)

    async def made() -> Response:
        async with caller.share.reimaging:
            content, grid = await caller.with_helper(exported, export, load)
        response = await caller.slowly(export.answer, caller, content, f"{job_id[:8]}-reimaged")
        response.headers[GRID_HEADER] = grid
        return response

    return await unless_known(caller, record, made)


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
    caller: TheCaller,
    job_id: JobId,
    kind: Kind = "backprojection",
    at_m: Annotated[
        str | None,
        Query(pattern=f"^{NUMBER}(,{NUMBER}){{1,2}}$", description="`X,Y` or `X,Y,Z`: measure the peak near there."),
    ] = None,
) -> Measures:
    place = at_m and [float(part) for part in at_m.split(",")]
    record = await caller.quickly(succeeded, caller, job_id)
    return await caller.with_helper(lambda run: run(_measured, stored_result(record), kind, place))


@refusing_parameters()
def _measured(arrays: Arrays, stored: StoredFile, kind: ImageKind, at_m: Any) -> Measures:
    return read_result(stored, arrays).measure(kind, at_m=at_m)
