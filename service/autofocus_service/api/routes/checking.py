"""POST /v1/check: what would be understood of a submission, without making a job of it."""

from typing import Any

from fastapi import APIRouter
from pydantic import Field

from autofocus_service.api.caller import TheCaller
from autofocus_service.api.http.problems import documented
from autofocus_service.api.intake.bodies import Body, media_type_of, received
from autofocus_service.api.intake.caps import Caps
from autofocus_service.api.intake.intake import is_heavy, job_in
from autofocus_service.api.intake.uploads import Conversion, ReadingOptions, prepared
from autofocus_service.api.routes.submitting import Name
from autofocus_service.api.subprocesses import Run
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
    responses=documented(400, 401, 403, 408, 413, 415, 422, 429, 503, 507),
)
async def check_job(caller: TheCaller, options: ReadingOptions, name: Name = None) -> CheckDocument:
    async with received(caller, media_type_of(caller.request)) as body:
        conversion = Conversion.needed(body.media_type, options, name)
        return await caller.with_helper(
            _check, caller.settings, body, conversion, is_heavy=bool(conversion) or is_heavy(body)
        )


def _check(run: Run, settings: Settings, body: Body, conversion: Conversion | None) -> CheckDocument:
    caps = Caps.of(settings, body.size)
    with prepared(conversion, body, settings) as ready, caps.explaining_a_death():
        return run(_report, body.content, body.media_type, ready, settings, caps)


def _report(_: Arrays, *reading: Any) -> CheckDocument:
    report = check(job_in(*reading))
    return CheckDocument(**dict(report), summary=list(map(list, report.lines())))
