"""A job's input and result. A result is stored as JSON and as an .npz, from which its other forms are made."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from autofocus_service.api.backend import Backend, JobId, TheBackend
from autofocus_service.api.delivery.downloads import Content, array_in, download, whole_file
from autofocus_service.api.delivery.exports import (
    EXPORTS,
    PICTURES,
    Export,
    Kind,
    Look,
    answers_with,
    exported,
    in_memory,
    read_result,
    stored_result,
    succeeded,
)
from autofocus_service.api.http.access import Owner
from autofocus_service.api.http.problems import documented
from autofocus_service.api.intake.bodies import NPZ
from autofocus_service.api.subprocesses import LIGHT_BYTES, is_large_npz
from autofocus_solver import Result
from autofocus_solver.schema.document import ResultDocument
from autofocus_store.database.schema import Record
from autofocus_store.files.checked import INPUT, StoredFile

_IN_PART: dict[int | str, dict[str, Any]] = {
    206: {"description": "The part that `Range` asked for. Only JSON, .npz and .npy are sent in parts."}
}
router = APIRouter(
    prefix="/v1/jobs/{id}", tags=["results"], responses=_IN_PART | documented(401, 403, 404, 410, 416, 422, 503)
)

_OF_RESULT, _OF_IMAGE, _OF_KERNELS = (*EXPORTS, *PICTURES), ("npy", "tif", *PICTURES), ("npy", *PICTURES)
if TYPE_CHECKING:
    ResultFormat = str
    ImageFormat = str
    KernelsFormat = str
else:
    ResultFormat, ImageFormat, KernelsFormat = Literal[_OF_RESULT], Literal[_OF_IMAGE], Literal[_OF_KERNELS]


@router.get("/input", summary="The job as an .npz", response_class=Response, responses=answers_with("npz"))
async def get_input(request: Request, backend: TheBackend, owner: Owner, job_id: JobId) -> Response:
    def fetch() -> Response:
        content = whole_file(backend.store.arrays, StoredFile.of(backend.find(owner, job_id), INPUT))
        return download(request, backend, content, NPZ, f"{job_id[:8]}-input.npz")

    return await backend.slowly(fetch)


@router.get(
    "/result",
    summary="Corrected positions, targets and the verdict",
    response_model=ResultDocument,
    responses=answers_with(*_OF_RESULT) | documented(409),
)
async def get_result(
    request: Request,
    backend: TheBackend,
    owner: Owner,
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
    export = Export.asked_by("result", form, look)
    return await backend.slowly(_answer, request, backend, owner, job_id, export)


@router.get(
    "/image",
    summary="A complex image, [ny][nx] or [nz][ny][nx]",
    response_class=Response,
    responses=answers_with(*_OF_IMAGE) | documented(409),
)
async def get_image(
    request: Request,
    backend: TheBackend,
    owner: Owner,
    job_id: JobId,
    look: Look,
    kind: Kind = "image",
    form: Annotated[ImageFormat, Query(alias="format", description="An array, a GeoTIFF or a picture.")] = "npy",
) -> Response:
    export = Export.asked_by(kind, form, look)
    return await backend.slowly(_answer, request, backend, owner, job_id, export)


@router.get(
    "/kernels",
    summary="Each row's shift kernel, [M][y][x] or [M][z][y][x]",
    response_class=Response,
    responses=answers_with(*_OF_KERNELS) | documented(409),
)
async def get_kernels(
    request: Request,
    backend: TheBackend,
    owner: Owner,
    job_id: JobId,
    look: Look,
    form: Annotated[KernelsFormat, Query(alias="format", description="An array, or a picture of it.")] = "npy",
) -> Response:
    export = Export.asked_by("kernels", form, look)
    return await backend.slowly(_answer, request, backend, owner, job_id, export)


def _answer(request: Request, backend: Backend, owner: str, job_id: str, export: Export) -> Response:
    content = _content(backend, succeeded(backend, owner, job_id), export)
    return export.answer(request, backend, content, job_id[:8])


def _content(backend: Backend, record: Record, export: Export) -> Content:
    arrays, stored = backend.store.arrays, stored_result(record, "json" if export.form == "json" else "npz")
    if export.form in ("json", "npz"):
        return whole_file(arrays, stored)
    if export.form == "npy" and (content := array_in(arrays, stored, export.part)):
        return content
    is_small = stored.checksum is not None and stored.checksum["size"] <= LIGHT_BYTES
    if export.form in ("csv", "targets") and is_small and not is_large_npz(npz := stored.read(arrays)):
        return in_memory(export.of(Result.from_npz(npz)))
    return exported(backend, export, partial(read_result, stored))[0]
