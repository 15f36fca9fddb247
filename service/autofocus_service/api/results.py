"""A job's input and result. A result is stored as JSON and as an .npz, from which its other forms are made."""

import io
import tempfile
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from autofocus_service.api.access import Owner
from autofocus_service.api.backend import Backend, JobId, TheBackend
from autofocus_service.api.bodies import JSON, NPZ, SharedFile
from autofocus_service.api.downloads import Content, array_in, download, whole_file
from autofocus_service.api.helpers import LIGHT_BYTES, is_large_npz
from autofocus_service.api.problems import Problem, documented, retry_after
from autofocus_solver import Result
from autofocus_solver.schema.document import ResultDocument
from autofocus_worker.errors import disk_errors
from autofocus_worker.settings import MIB
from autofocus_worker.store.arrays import Arrays
from autofocus_worker.store.files import INPUT, StoredFile, result_name
from autofocus_worker.store.schema import SUCCEEDED, UNFINISHED, Record

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"], responses=documented(401, 403, 404, 410, 416, 422, 503))

MEDIA_TYPES = {
    "json": JSON,
    "npz": NPZ,
    "npy": "application/x-npy",
    "png": "image/png",
    "csv": "text/csv",
    "mat": "application/x-matlab-data",
}
ArrayFormat = Annotated[Literal["npy", "png"], Query(alias="format", description="An array, or a picture of it.")]


def _answers_with(*formats: str) -> dict[int | str, dict[str, Any]]:
    part = {"description": "The part that `Range` asked for. PNG, CSV and .mat are always sent whole."}
    return {200: {"content": {MEDIA_TYPES[name]: {} for name in formats}}, 206: part}


@router.get("/input", summary="The job as an .npz", response_class=Response, responses=_answers_with("npz"))
async def get_input(request: Request, backend: TheBackend, owner: Owner, job_id: JobId) -> Response:
    def fetch() -> Response:
        content = whole_file(backend.store.arrays, StoredFile.of(backend.find(owner, job_id), INPUT))
        return download(request, backend, content, NPZ, f"{job_id[:8]}-input.npz")

    return await backend.slowly(fetch)


@router.get(
    "/result",
    summary="Corrected positions, targets and the verdict",
    response_model=ResultDocument,
    responses=_answers_with("npz", "mat", "csv") | documented(409),
)
async def get_result(
    request: Request,
    backend: TheBackend,
    owner: Owner,
    job_id: JobId,
    form: Annotated[
        Literal["json", "npz", "mat", "csv"],
        Query(alias="format", description="`npz` and `mat` also hold the images and kernels; `csv` is the positions."),
    ] = "json",
) -> Response:
    return await backend.slowly(_part_of_result, request, backend, owner, job_id, "result", form)


@router.get(
    "/image",
    summary="A complex image, [ny][nx] or [nz][ny][nx]",
    response_class=Response,
    responses=_answers_with("npy", "png") | documented(409),
)
async def get_image(
    request: Request,
    backend: TheBackend,
    owner: Owner,
    job_id: JobId,
    kind: Annotated[
        Literal["image", "backprojection", "before"],
        Query(description="The method's own image, or a plain backprojection with or without the corrections."),
    ] = "image",
    form: ArrayFormat = "npy",
) -> Response:
    return await backend.slowly(_part_of_result, request, backend, owner, job_id, kind, form)


@router.get(
    "/kernels",
    summary="Each row's shift kernel, [M][y][x] or [M][z][y][x]",
    response_class=Response,
    responses=_answers_with("npy", "png") | documented(409),
)
async def get_kernels(
    request: Request, backend: TheBackend, owner: Owner, job_id: JobId, form: ArrayFormat = "npy"
) -> Response:
    return await backend.slowly(_part_of_result, request, backend, owner, job_id, "kernels", form)


def _part_of_result(request: Request, backend: Backend, owner: str, job_id: str, part: str, form: str) -> Response:
    record = backend.find(owner, job_id)
    if record.status in UNFINISHED:
        raise Problem(409, "job_unfinished", f"This job is still {record.status}.", headers=retry_after(1))
    if record.status != SUCCEEDED:
        reason = f"It failed. {record.error_message}" if record.error_message else "It was canceled."
        raise Problem(409, "no_result", f"This job has no result. {reason}")
    content = _in_form(backend, record, part, form)
    return download(request, backend, content, MEDIA_TYPES[form], f"{job_id[:8]}-{part}.{form}")


def _in_form(backend: Backend, record: Record, part: str, form: str) -> Content:
    arrays = backend.store.arrays
    stored = StoredFile.of(record, result_name(record.attempt, "json" if form == "json" else "npz"))
    if form in ("json", "npz"):
        return whole_file(arrays, stored)
    if form == "npy" and (content := array_in(arrays, stored, part)):
        return content
    is_small = stored.checksum is not None and stored.checksum["size"] <= LIGHT_BYTES
    if form == "csv" and is_small and not is_large_npz(npz := stored.read(arrays)):
        return _in_memory(_convert(npz, part, form))
    with disk_errors():
        spool = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        converted = backend.helpers.run(_fetch_and_convert, stored, part, form, SharedFile.of(spool))
    except BaseException:
        spool.close()
        raise
    if converted is None:
        return Content(spool, spool.seek(0, io.SEEK_END))
    spool.close()
    return _in_memory(converted)


def _in_memory(content: bytes) -> Content:
    return Content(io.BytesIO(content), len(content))


def _fetch_and_convert(arrays: Arrays, stored: StoredFile, part: str, form: str, spool: SharedFile) -> bytes | None:
    """A large answer goes into the spool, where a slow reader costs no memory. A small one needs no room on a disk."""
    with disk_errors(), spool.open("wb") as file:
        content = _convert(stored.read(arrays), part, form)
        if len(content) <= MIB:
            return content
        file.write(content)
    return None


def _convert(npz: bytes, part: str, form: str) -> bytes:
    result = Result.from_npz(npz)
    if form == "png":
        from autofocus_solver import plots  # only the helper processes load matplotlib

        return plots.kernels_png(result) if part == "kernels" else plots.image_png(result, part)
    if form == "csv":
        return result.positions_csv().encode()
    if form == "mat":
        return result.to_mat()
    file = io.BytesIO()
    np.save(file, getattr(result, part), allow_pickle=False)
    return file.getvalue()
