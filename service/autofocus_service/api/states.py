"""A record as clients see it."""

from datetime import UTC, datetime

from autofocus_service.documents import JobState
from autofocus_worker.store.schema import Record


def state_of(record: Record) -> JobState:
    times = {
        name: None if (seconds := getattr(record, name)) is None else datetime.fromtimestamp(round(seconds, 3), UTC)
        for name in ("created_at", "started_at", "finished_at", "expires_at")
    }
    return JobState.model_validate(
        {name: getattr(record, name) for name in ("id", "status", "name", "labels", "method", "priority", "focused")}
        | times
        | {
            "progress": {"fraction": record.fraction, "stage": record.stage},
            "attempts": record.attempt,
            "error": {"code": record.error_code, "message": record.error_message} if record.error_code else None,
        }
    )
