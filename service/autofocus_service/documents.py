"""The JSON documents of the HTTP API, other than jobs and results. The server and the client share them."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, computed_field

Verdict = Literal["focused", "unfocused", "unproven"]
Status = Literal["queued", "running", "succeeded", "failed", "canceled"]


def moment(time: Any) -> Any:
    """The store's seconds since 1970, to the millisecond."""
    return datetime.fromtimestamp(round(time, 3), UTC) if isinstance(time, int | float) else time


Moment = Annotated[datetime, BeforeValidator(moment)]


class JobProgress(BaseModel):
    fraction: float = Field(ge=0, le=1, description="The share done.")
    stage: str = Field(description="What the job is doing, for people to read.")
    left_s: float | None = Field(
        default=None, description="A rough estimate of the seconds left, once a stage has run long enough to time."
    )


class JobFailure(BaseModel):
    code: str = Field(
        description="`invalid_job`, `solver_error`, `crashed`, `out_of_memory`, `time_limit`, `input_lost` "
        "or `storage_error`; and `skipped` for a frame that was canceled because its station was behind."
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
    created_at: Moment
    started_at: Moment | None = Field(description="When the latest attempt began.")
    finished_at: Moment | None
    expires_at: Moment | None = Field(description="When the job and its data are removed. Set once it has ended.")
    verdict: Verdict | None = Field(default=None, description="The result's, once the job has succeeded.")
    focus_estimate: float | None = Field(default=None, description="Likewise its `quality.focus_estimate`.")
    error: JobFailure | None
    calibration: str | None = Field(default=None, description="The job whose calibration it started from.")
    station: str | None = Field(default=None, description="For a frame: its station.")
    frame: int | None = Field(default=None, description="For a frame: its number.")

    @computed_field(description="Whether the verdict is `focused`, once there is one.")  # type: ignore[prop-decorator]
    @property
    def focused(self) -> bool | None:
        return None if self.verdict is None else self.verdict == "focused"


class Webhook(BaseModel):
    """The body of a webhook."""

    type: str = Field(description="`job.succeeded`, `job.failed` or `job.canceled`.")
    timestamp: datetime = Field(description="When the job ended.")
    data: JobState


class JobList(BaseModel):
    """One page of jobs, newest first."""

    jobs: list[JobState]
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page. Null on the last.")


class NodeMove(BaseModel):
    """A frame that found a node moved, or its clock stepped. Its job may have expired since."""

    frame: int
    job_id: str
    at: Moment


class NodeState(BaseModel):
    """How a node has been sending, and when it last moved."""

    node: str
    state: Literal["sending", "silent", "unheard"] = Field(
        description="`silent` once a frame has closed without it since it last sent, or when it is long overdue."
    )
    rows: int = Field(description="How many it sends of each frame.")
    missed_frames: int = Field(description="Of the station's `recent_frames`.")
    last_frame: int | None = Field(description="Null if it is in no recent frame.")
    last_heard_at: Moment | None = Field(description="Null if it has never sent.")
    last_move: NodeMove | None = Field(description="It is kept as long as the station.")


class LatestFrame(BaseModel):
    frame: int
    job_id: str


class StationState(BaseModel):
    """What a station is, what it keeps, and how it is doing."""

    id: str
    name: str | None
    labels: dict[str, str]
    created_at: Moment
    samples: int = Field(description="In each row.")
    deadline_s: float = Field(description="How long a frame waits for nodes after its first part.")
    keep_s: float = Field(description="How long a frame's input, targets and positions are kept once it has ended.")
    keep_images: int = Field(description="How many of the newest frames also keep their images and kernels.")
    max_waiting: int = Field(default=0, description="How many frames may wait before the oldest is skipped; 0 for any.")
    result_bytes: int = Field(description="A bound on the size of a frame's result with those.")
    priority: int
    calibration: str | None = Field(description="The job whose calibration the next frame starts from.")
    latest: LatestFrame | None = Field(description="The highest frame that has succeeded or failed, and is kept.")
    waiting_frames: int = Field(description="Frames that have a part, and have not yet ended.")
    recent_frames: int = Field(description="How many of the newest 60 frames take no more parts.")
    nodes: list[NodeState]
    warnings: list[str] = Field(default=[], description="What its options may lose, in plain sentences.")


class StationList(BaseModel):
    stations: list[StationState] = Field(description="Newest first.")


class FrameState(BaseModel):
    station: str
    frame: int
    job_id: str | None = Field(description="Null until every node has sent, or the deadline has passed.")
    missing_nodes: list[str] = Field(description="Those that have not sent. Once there is a job, it lacks their rows.")
    deadline_at: datetime | None = Field(description="Null until the first part.")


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
