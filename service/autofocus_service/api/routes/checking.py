"""POST /v1/check: what would be understood of a submission, without making a job of it."""

from fastapi import APIRouter
from pydantic import Field

from autofocus_service.api.caller import TheCaller
from autofocus_service.api.http.problems import documented
from autofocus_service.api.intake.bodies import media_type_of, received
from autofocus_service.api.intake.uploads import ReadingOptions, Upload
from autofocus_service.api.routes.submitting import Name
from autofocus_solver import Job, check
from autofocus_solver.pipeline.report import JobReport
from autofocus_store.files.arrays import Arrays

router = APIRouter(tags=["jobs"])


class CheckDocument(JobReport):
    summary: list[list[str]] = Field(description="The same as headings and lines to read, without the warnings.")


@router.post(
    "/v1/check",
    summary="Say what is understood of a job or a radar's file, and store nothing",
    responses=documented(400, 401, 403, 408, 413, 415, 422, 429, 503, 507),
)
async def check_job(caller: TheCaller, options: ReadingOptions, name: Name = None) -> CheckDocument:
    async with received(caller, media_type_of(caller.request)) as body:
        upload = Upload(body, options, name or "")
        return await caller.with_helper(upload.with_job, caller.settings, _report, is_heavy=upload.is_heavy)


def _report(_: Arrays, job: Job) -> CheckDocument:
    report = check(job)
    return CheckDocument(**dict(report), summary=list(map(list, report.lines())))
