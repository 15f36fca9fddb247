"""A record as clients see it."""

from collections.abc import Mapping
from typing import Any

from autofocus_service.documents import JobState
from autofocus_store.database.schema import Record


def state_of(record: Record) -> JobState:
    return state_from(record.shown())


def state_from(job: Mapping[str, Any]) -> JobState:
    """From `Record.shown()`, which an event or a webhook may have kept since an earlier release."""
    left_s = job.get("left_s") and round(job["left_s"], 1)
    progress = {"fraction": job["fraction"], "stage": job["stage"], "left_s": left_s}
    error = {"code": job["error_code"], "message": job["error_message"]} if job["error_code"] else None
    return JobState.model_validate({**job, "progress": progress, "attempts": job["attempt"], "error": error})
