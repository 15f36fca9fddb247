"""A job's input and result. A result is stored as JSON and as an .npz, from which its other forms are made."""

import io
from collections.abc import AsyncIterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse

from autofocus_service.api.access import Owner
from autofocus_service.api.backend import Backend, JobId, TheBackend
from autofocus_service.api.bodies import JSON, NPZ
from autofocus_service.api.helpers import is_large_npz
from autofocus_service.api.problems import Problem, documented, retry_after
from autofocus_solver import Result
from autofocus_solver.schema.document import ResultDocument
from autofocus_worker.settings import MIB
from autofocus_worker.store import input_key, result_key
from autofocus_worker.store.arrays import Arrays
from autofocus_worker.store.schema import SUCCEEDED, UNFINISHED, Record

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"], responses=documented(401, 403, 404, 410, 422, 503))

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
    return {200: {"content": {MEDIA_TYPES[name]: {} for name in formats}}}


@router.get("/input", summary="The job as an .npz", response_class=Response, responses=_answers_with("npz"))
async def get_input(backend: TheBackend, owner: Owner, job_id: JobId) -> Response:
    def fetch() -> bytes:
        return backend.store.arrays.get(input_key(backend.find(owner, job_id).id))

    return _download(await backend.slowly(fetch), job_id, "input", "npz")


@router.get(
    "/result",
    summary="Corrected positions, targets and the verdict",
    response_model=ResultDocument,
    responses=_answers_with("npz", "mat", "csv") | documented(409),
)
async def get_result(
    backend: TheBackend,
    owner: Owner,
    job_id: JobId,
    form: Annotated[
        Literal["json", "npz", "mat", "csv"],
        Query(alias="format", description="`npz` and `mat` also hold the images and kernels; `csv` is the positions."),
    ] = "json",
) -> Response:
    return await backend.slowly(_part_of_result, backend, owner, job_id, "result", form)


@router.get(
    "/image",
    summary="A complex image, [ny][nx] or [nz][ny][nx]",
    response_class=Response,
    responses=_answers_with("npy", "png") | documented(409),
)
async def get_image(
    backend: TheBackend,
    owner: Owner,
    job_id: JobId,
    kind: Annotated[
        Literal["image", "backprojection", "before"],
        Query(description="The method's own image, or a plain backprojection with or without the corrections."),
    ] = "image",
    form: ArrayFormat = "npy",
) -> Response:
    return await backend.slowly(_part_of_result, backend, owner, job_id, kind, form)


@router.get(
    "/kernels",
    summary="Each row's shift kernel, [M][y][x] or [M][z][y][x]",
    response_class=Response,
    responses=_answers_with("npy", "png") | documented(409),
)
async def get_kernels(backend: TheBackend, owner: Owner, job_id: JobId, form: ArrayFormat = "npy") -> Response:
    return await backend.slowly(_part_of_result, backend, owner, job_id, "kernels", form)


def _part_of_result(backend: Backend, owner: str, job_id: str, part: str, form: str) -> Response:
    record = backend.find(owner, job_id)
    if record.status in UNFINISHED:
        raise Problem(409, "job_unfinished", f"This job is still {record.status}.", headers=retry_after(1))
    if record.status != SUCCEEDED:
        reason = f"It failed. {record.error_message}" if record.error_message else "It was canceled."
        raise Problem(409, "no_result", f"This job has no result. {reason}")
    return _download(_in_form(backend, record, part, form), job_id, part, form)


def _in_form(backend: Backend, record: Record, part: str, form: str) -> bytes:
    arrays, key = backend.store.arrays, result_key(record, "json" if form == "json" else "npz")
    if form in ("json", "npz"):
        return arrays.get(key)
    if form in ("npy", "csv") and not is_large_npz(npz := arrays.get(key)):
        return _convert(npz, part, form)
    return backend.helpers.run(_fetch_and_convert, key, part, form)


def _fetch_and_convert(arrays: Arrays, key: str, part: str, form: str) -> bytes:
    return _convert(arrays.get(key), part, form)


def _convert(npz: bytes, part: str, form: str) -> bytes:
    result = Result.from_npz(npz)
    if form == "png":
        from autofocus_solver import plots  # only the helper processes load matplotlib

        return plots.kernels_png(result) if part == "kernels" else plots.image_png(result, part)
    if form == "csv":
        return result.positions_csv().encode()
    if form == "mat":
        with TemporaryDirectory() as folder:
            result.save(path := Path(folder, "result.mat"))
            return path.read_bytes()
    file = io.BytesIO()
    np.save(file, getattr(result, part), allow_pickle=False)
    return file.getvalue()


def _download(content: bytes, job_id: str, part: str, form: str) -> Response:
    headers = {
        "Content-Disposition": f'inline; filename="{job_id[:8]}-{part}.{form}"',
        "Content-Length": str(len(content)),
        "X-Content-Type-Options": "nosniff",
    }
    if len(content) <= MIB:
        return Response(content, media_type=MEDIA_TYPES[form], headers=headers)

    async def pieces() -> AsyncIterator[bytes]:  # so that other requests get their turns in between
        for start in range(0, len(content), MIB):
            yield content[start : start + MIB]

    return StreamingResponse(pieces(), media_type=MEDIA_TYPES[form], headers=headers)
