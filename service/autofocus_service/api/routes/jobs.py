"""Following, listing, cancelling and deleting jobs."""

import logging
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from autofocus_service.api.caller import Caller, JobId, TheCaller
from autofocus_service.api.http.problems import Problem, documented
from autofocus_service.api.push.waiting import Prefer
from autofocus_service.api.states import state_of
from autofocus_service.documents import JobList, JobState, Status, Verdict
from autofocus_store.database.schema import CANCELED
from autofocus_store.errors import StoreUnavailable
from autofocus_store.jobs.listing import Selection

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=documented(401, 403, 422, 429, 503))


class Filters(BaseModel):
    status: Status | None = None
    focused: bool | None = Field(None, description="Whether the verdict is `focused`.")
    verdict: Verdict | None = Field(None, description="Only jobs that have succeeded have one.")
    station: str | None = Field(None, pattern=r"^[0-9A-Za-z_-]{1,64}$", description="The frames of this station.")
    name: str | None = Field(None, pattern=r"^[^\x00]*$", description="The whole name.")
    search: str = Field(
        "",
        max_length=400,
        pattern=r"^[^\x00]*$",
        description="Words, each of which must be part of the id, the name or a label as `key=value`, in either case.",
    )
    label: list[Annotated[str, Field(pattern=r"^[^=\x00]+=[^\x00]*$")]] = Field(
        [], max_length=16, description="`key=value`. Repeat it to ask for several; a job must have them all."
    )
    limit: int = Field(50, ge=1, le=500)
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,18}$", description="The previous page's `next_cursor`.")

    def selection(self) -> Selection:
        return Selection(
            columns=self.model_dump(include={"status", "verdict", "name", "station"}, exclude_none=True),
            labels=[(key, value) for key, _, value in (label.partition("=") for label in self.label)],
            search=self.search,
            focused=self.focused,
            before_serial=int(self.cursor) if self.cursor else None,
        )


@router.get("", summary="List jobs, newest first")
async def list_jobs(caller: TheCaller, filters: Annotated[Filters, Query()]) -> JobList:
    found = await caller.quickly(caller.store.records.newest, caller.owner, filters.limit + 1, filters.selection())
    page = found[: filters.limit]
    next_cursor = str(page[-1].serial) if len(found) > len(page) else None
    return JobList(jobs=[state_of(record) for record in page], next_cursor=next_cursor)


@router.get("/{id}", summary="A job's state", response_model=JobState, responses=documented(404, 410))
async def get_job(caller: TheCaller, job_id: JobId, prefer: Prefer = None) -> Response:
    record = await caller.quickly(caller.find, job_id)
    return await caller.backend.waiting.answer(record, prefer)


@router.post("/{id}/cancel", summary="Stop a job and keep its input", responses=documented(404, 409, 410, 507))
async def cancel_job(caller: TheCaller, job_id: JobId) -> JobState:
    return await caller.quickly(_cancel, caller, job_id)


def _cancel(caller: Caller, job_id: str) -> JobState:
    caller.find(job_id)
    if record := caller.store.records.cancel(job_id):
        log.info("job canceled", extra={"job_id": job_id})
    elif (record := caller.find(job_id)).status != CANCELED:
        raise Problem(409, "job_finished", f"This job has already {record.status}.")
    return state_of(record)


@router.delete("/{id}", status_code=204, summary="Remove a job and its data", responses=documented(404, 410, 507))
async def delete_job(caller: TheCaller, job_id: JobId) -> None:
    await caller.slowly(_delete, caller, job_id)


def _delete(caller: Caller, job_id: str) -> None:
    caller.find(job_id)
    caller.store.records.delete(job_id)
    with suppress(StoreUnavailable):  # then the sweep removes them
        caller.store.arrays.remove(job_id)
    log.info("job deleted", extra={"job_id": job_id})
