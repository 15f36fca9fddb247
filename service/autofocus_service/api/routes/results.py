"""A job's input and result. A result is stored as JSON and as an .npz, from which its other forms are made."""

from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from autofocus_service.api.caller import Caller, JobId, TheCaller
from autofocus_service.api.delivery.downloads import Content, array_in, download, whole_file
from autofocus_service.api.delivery.exports import (
    EXPORTS,
    PICTURES,
    Export,
    KindOfAny,
    Look,
    answers_with,
    exported,
    read_result,
    stored_result,
    succeeded,
    unless_known,
)
from autofocus_service.api.http.problems import documented
from autofocus_service.api.intake.bodies import NPZ
from autofocus_solver.schema.document import ResultDocument
from autofocus_store.database.schema import Record
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.checked import INPUT, StoredFile

_IN_PART: dict[int | str, dict[str, Any]] = {
    206: {"description": "The part that `Range` asked for. Only JSON, .npz and .npy are sent in parts."},
    304: {"description": "`If-None-Match` names this version."},
}
router = APIRouter(
    prefix="/v1/jobs/{id}", tags=["results"], responses=_IN_PART | documented(401, 403, 404, 410, 416, 422, 429, 503)
)

_OF_RESULT, _OF_KERNELS = (*EXPORTS, *PICTURES), ("npy", *PICTURES)
_OF_IMAGE = ("npy", "tif", "vti", "vtk", *PICTURES)
ResultFormat = Literal[_OF_RESULT]  # type: ignore[valid-type]
ImageFormat = Literal[_OF_IMAGE]  # type: ignore[valid-type]
KernelsFormat = Literal[_OF_KERNELS]  # type: ignore[valid-type]


@router.get("/input", summary="The job as an .npz", response_class=Response, responses=answers_with("npz"))
async def get_input(caller: TheCaller, job_id: JobId) -> Response:
    def fetch() -> Response:
        content = whole_file(caller.store.arrays, StoredFile.of(caller.find(job_id), INPUT))
        return download(caller, content, NPZ, f"{job_id[:8]}-input.npz")

    return await caller.slowly(fetch)


@router.get(
    "/result",
    summary="Corrected positions, targets and the verdict",
    response_model=ResultDocument,
    responses=answers_with(*_OF_RESULT) | documented(409),
)
async def get_result(
    caller: TheCaller,
    job_id: JobId,
    look: Look,
    form: Annotated[
        ResultFormat,
        Query(
            alias="format",
            description="`npz`, `mat` and `nc` also hold the images; `csv` is the positions, and `targets` the "
            "targets as CSV. `geojson` and `tif` need a map origin. A picture is the overview.",
        ),
    ] = "json",
) -> Response:
    return await _answer(caller, job_id, Export("result", form, look))


@router.get(
    "/image",
    summary="A complex image, [ny][nx] or [nz][ny][nx]",
    response_class=Response,
    responses=answers_with(*_OF_IMAGE) | documented(409),
)
async def get_image(
    caller: TheCaller,
    job_id: JobId,
    look: Look,
    kind: KindOfAny = "image",
    form: Annotated[ImageFormat, Query(alias="format", description="An array, a GeoTIFF, VTK or a picture.")] = "npy",
) -> Response:
    return await _answer(caller, job_id, Export(kind, form, look))


@router.get(
    "/kernels",
    summary="Each row's shift kernel, [M][y][x] or [M][z][y][x]",
    response_class=Response,
    responses=answers_with(*_OF_KERNELS) | documented(409),
)
async def get_kernels(
    caller: TheCaller,
    job_id: JobId,
    look: Look,
    form: Annotated[KernelsFormat, Query(alias="format", description="An array, or a picture of it.")] = "npy",
) -> Response:
    return await _answer(caller, job_id, Export("kernels", form, look))


async def _answer(caller: Caller, job_id: str, export: Export) -> Response:
    def as_stored() -> tuple[Record, Response | None]:
        content = _stored(caller.store.arrays, record := succeeded(caller, job_id), export)
        return record, export.answer(caller, content, job_id[:8]) if content else None

    async def made() -> Response:
        content, _ = await caller.with_helper(exported, export, partial(read_result, stored_result(record)))
        return await caller.slowly(export.answer, caller, content, job_id[:8])

    record, answer = await caller.slowly(as_stored)
    return answer or await unless_known(caller, record, made)


def _stored(arrays: Arrays, record: Record, export: Export) -> Content | None:
    stored = stored_result(record, "json" if export.form == "json" else "npz")
    if export.form in ("json", "npz"):
        return whole_file(arrays, stored)
    return array_in(arrays, stored, export.part) if export.form == "npy" else None
