"""POST /v1/check: what would be understood of a submission, without making a job of it."""

from fastapi import APIRouter, Request
from pydantic import Field

from autofocus_service.api.backend import Backend, TheBackend
from autofocus_service.api.http.access import Owner
from autofocus_service.api.http.problems import documented
from autofocus_service.api.intake.bodies import Body, SharedFile, media_type_of, received, require_within_limit
from autofocus_service.api.intake.intake import is_heavy, job_in
from autofocus_service.api.intake.uploads import Conversion, ReadingOptions, prepared
from autofocus_service.api.routes.submitting import Name
from autofocus_solver import check
from autofocus_solver.pipeline.report import JobReport
from autofocus_store.files.arrays import Arrays
from autofocus_store.settings import Settings

router = APIRouter(tags=["jobs"])


class CheckDocument(JobReport):
    summary: list[list[str]] = Field(description="The same as headings and lines to read, without the warnings.")


@router.post(
    "/v1/check",
    summary="Say what is understood of a job or a radar's file, and store nothing",
    responses=documented(400, 401, 403, 408, 413, 415, 422, 503, 507),
)
async def check_job(
    request: Request, backend: TheBackend, owner: Owner, options: ReadingOptions, name: Name = None
) -> CheckDocument:
    media_type = media_type_of(request)
    require_within_limit(backend.settings, media_type, int(request.headers.get("content-length", 0)))
    async with received(request, backend, media_type) as body:
        return await backend.slowly(_check, backend, body, Conversion.needed(media_type, options, name))


def _check(backend: Backend, body: Body, conversion: Conversion | None) -> CheckDocument:
    with prepared(conversion, body, backend.settings) as ready:
        arguments = (backend.settings, body.media_type, body.portable(), ready)
        return backend.helpers.run(_report, *arguments, is_heavy=bool(ready) or is_heavy(body))


def _report(
    _: Arrays, settings: Settings, media_type: str, body: bytes | SharedFile, conversion: Conversion | None
) -> CheckDocument:
    report = check(job_in(body, media_type, conversion, settings))
    return CheckDocument(**dict(report), summary=list(map(list, report.lines())))
