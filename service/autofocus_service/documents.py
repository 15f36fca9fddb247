"""The JSON documents of the HTTP API, other than jobs and results. The server and the client share them."""

from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator

Verdict = Literal["focused", "unfocused", "unproven"]
Status = Literal["queued", "running", "succeeded", "failed", "canceled"]


class JobProgress(BaseModel):
    fraction: float = Field(ge=0, le=1, description="The share done.")
    stage: str = Field(description="What the job is doing, for people to read.")


class JobFailure(BaseModel):
    code: str = Field(
        description="`invalid_job`, `solver_error`, `crashed`, `out_of_memory`, `time_limit`, `input_lost` "
        "or `storage_error`."
    )
    message: str


class JobState(BaseModel):
    """Where a job stands."""

    id: str
    status: Status
    name: str | None
    labels: dict[str, str]
    method: str
    priority: int = Field(default=0, description="Of one key's waiting jobs, the highest starts first.")
    progress: JobProgress
    attempts: int = Field(description="How often a worker has started it.")
    created_at: datetime
    started_at: datetime | None = Field(description="When the latest attempt began.")
    finished_at: datetime | None
    expires_at: datetime | None = Field(description="When the job and its data are removed. Set once it has ended.")
    focused: bool | None = Field(description="The result's `quality.focused`, once the job has succeeded.")
    verdict: Verdict | None = Field(default=None, description="Likewise its `quality.verdict`.")
    focus_estimate: float | None = Field(default=None, description="Likewise its `quality.focus_estimate`.")
    error: JobFailure | None

    @model_validator(mode="after")
    def _has_a_verdict(self) -> Self:
        """Earlier releases, and the events that they kept, say only whether a job is focused."""
        if self.verdict is None and self.focused is not None:
            self.verdict = "focused" if self.focused else "unproven"
        return self


class Webhook(BaseModel):
    """The body of a webhook."""

    type: str = Field(description="`job.succeeded`, `job.failed` or `job.canceled`.")
    timestamp: datetime = Field(description="When the job ended.")
    data: JobState


class JobList(BaseModel):
    """One page of jobs, newest first."""

    jobs: list[JobState]
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")


class ProblemFault(BaseModel):
    field: str
    index: list[int] | None = Field(description="Where in the field's array, if the fault is in one place.")
    cause: str


class ProblemDocument(BaseModel):
    """An error, as RFC 9457 describes it."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field(description="The kind of error, for programs.")
    detail: str = Field(description="What is wrong, for people.")
    faults: list[ProblemFault] = []


class Health(BaseModel):
    status: Literal["ok"] = "ok"
