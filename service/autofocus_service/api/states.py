"""A record as clients see it."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from autofocus_service.documents import JobState
from autofocus_store.database.schema import Record


def moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(round(seconds, 3), UTC)


def state_of(record: Record) -> JobState:
    return state_from(record.shown())


def state_from(job: Mapping[str, Any]) -> JobState:
    """From `Record.shown()`, which an event or a webhook may have kept since an earlier release."""
    return JobState.model_validate(
        {
            **job,
            **{name: moment(job[name]) for name in ("created_at", "started_at", "finished_at", "expires_at")},
            "progress": {
                "fraction": job["fraction"],
                "stage": job["stage"],
                "left_s": job.get("left_s") and round(job["left_s"], 1),
            },
            "attempts": job["attempt"],
            "error": {"code": job["error_code"], "message": job["error_message"]} if job["error_code"] else None,
        }
    )
