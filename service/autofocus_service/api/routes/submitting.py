"""POST /v1/jobs. The 202 goes out only when the input and the record are both on disk."""

import hashlib
import json
import logging
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any

from anyio import from_thread
from fastapi import APIRouter, Header, Query, Response

from autofocus_service.api.caller import Caller, TheCaller
from autofocus_service.api.http.problems import documented
from autofocus_service.api.intake.bodies import (
    IN_MEMORY_BYTES,
    Body,
    announced_size,
    media_type_of,
    received,
    require_within_limit,
)
from autofocus_service.api.intake.calibrations import CalibrationId, ReferenceId, Source, find_calibration, find_job
from autofocus_service.api.intake.caps import Caps
from autofocus_service.api.intake.intake import is_heavy, validate_and_store
from autofocus_service.api.intake.uploads import Conversion, ReadingOptions, prepared
from autofocus_service.api.push.callbacks import CallbackUrl, allowed
from autofocus_service.api.push.waiting import Prefer
from autofocus_service.api.subprocesses import Run
from autofocus_service.documents import JobState
from autofocus_store.database.schema import Record
from autofocus_store.errors import StoreUnavailable
from autofocus_store.jobs.records import Submission

log = logging.getLogger(__name__)
router = APIRouter(tags=["jobs"])

LONG_QUEUE = 4

IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,255}$",
        description="Your own name for this submission. Sent again with the same body, it returns the same job.",
    ),
]
Name = Annotated[
    str | None, Query(max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$", description="For a job that has no name.")
]
Priority = Annotated[int, Query(ge=-100, le=100, description="Of one key's waiting jobs, the highest starts first.")]


@dataclass(frozen=True)
class _Wishes:
    """What a submission says beside its body."""

    key: str | None
    name: str | None
    priority: int
    callback_url: str | None
    calibration: str | None
    reference: str | None


def fingerprint_of(body: Body, **parameters: object) -> str:
    """What a repeated request must repeat. It is stored, so without parameters it stays the body's own."""
    given = sorted((name, str(value)) for name, value in parameters.items() if value is not None)
    return body.fingerprint() + (hashlib.sha256(json.dumps(given).encode()).hexdigest() if given else "")


@router.post(
    "/v1/jobs",
    status_code=202,
    response_model=JobState,
    summary="Submit a job",
    response_description="The job is stored, and will run.",
    responses={
        202: {"headers": {"Location": {"description": "Where its state is.", "schema": {"type": "string"}}}},
        **documented(400, 401, 403, 404, 408, 409, 410, 413, 415, 422, 429, 503, 507),
    },
)
async def submit_job(
    caller: TheCaller,
    options: ReadingOptions,
    idempotency_key: IdempotencyKey = None,
    prefer: Prefer = None,
    name: Name = None,
    priority: Priority = 0,
    callback_url: CallbackUrl = None,
    calibration: CalibrationId = None,
    reference: ReferenceId = None,
) -> Response:
    wishes = _Wishes(idempotency_key, name, priority, allowed(callback_url, caller.settings), calibration, reference)
    media_type, size = media_type_of(caller.request), announced_size(caller.request)
    require_within_limit(caller.settings, media_type, size)
    if size > IN_MEMORY_BYTES:
        await caller.slowly(_refuse_early, caller, idempotency_key, size)
    async with received(caller, media_type) as body:
        record = await _accept(caller, body, Conversion.needed(media_type, options, name), wishes)
    location = {"Location": f"{caller.request.scope['root_path']}/v1/jobs/{record.id}"}
    return await caller.backend.waiting.answer(record, prefer, 202, location)


def _refuse_early(caller: Caller, key: str | None, size: int) -> None:
    """Spare the client a useless upload. One that repeats an accepted job must get that job, however full we are."""
    records = caller.store.records
    if records.made_with(caller.owner, key) is None:
        records.require_place(records.backlog(), caller.owner, size)


async def _accept(caller: Caller, body: Body, conversion: Conversion | None, wishes: _Wishes) -> Record:
    def look_up() -> tuple[str | None, Record | None, Source | None, Source | None]:
        asked = {"callback_url": wishes.callback_url, "calibration": wishes.calibration, "reference": wishes.reference}
        fingerprint = wishes.key and fingerprint_of(body, reading=conversion.key() if conversion else None, **asked)
        earlier = caller.store.records.replay(caller.owner, wishes.key, fingerprint)
        if earlier:
            return fingerprint, earlier, None, None
        return (
            fingerprint,
            None,
            find_calibration(caller, wishes.calibration),
            find_job(caller, "reference", wishes.reference),
        )

    must_look = wishes.key or wishes.calibration or wishes.reference
    fingerprint, earlier, source, reference = await caller.slowly(look_up) if must_look else (None,) * 4
    if earlier:
        return earlier
    heavy = bool(conversion or reference) or is_heavy(body) or bool(source and source.is_large)
    return await caller.with_helper(
        _store, caller, body, conversion, wishes, fingerprint, source, reference, heavy, is_heavy=heavy
    )


def _store(
    run: Run,
    caller: Caller,
    body: Body,
    conversion: Conversion | None,
    wishes: _Wishes,
    fingerprint: str | None,
    source: Source | None,
    reference: Source | None,
    heavy: bool,
) -> Record:
    store, settings, owner, key, promised_bytes = caller.store, caller.settings, caller.owner, wishes.key, 0
    if heavy:  # adding the record checks every job, and a light one does little work and takes little room before that
        if earlier := store.records.replay(owner, key, fingerprint):  # made while this retry waited for its helper
            return earlier
        store.records.require_place(backlog := store.records.backlog(), owner, body.size)
        promised_bytes = backlog.result_bytes
    job_id, record, caps = store.litter.new_job_id(), None, Caps.of(settings, body.size)
    try:
        with prepared(conversion, body, settings) as ready, caps.explaining_a_death():
            job = run(
                validate_and_store,
                settings,
                job_id,
                body.media_type,
                body.content,
                caps,
                promised_bytes,
                ready,
                source,
                reference,
            )
        from_thread.check_cancelled()
        described: dict[str, Any] = vars(job) | {"name": job.name or wishes.name or None}
        described |= {"priority": wishes.priority, "callback_url": wishes.callback_url}
        described["calibration"] = source and source.job_id
        record, waiting = store.records.add(Submission(job_id, owner, key, fingerprint, **described))
    finally:
        if record is None or record.id != job_id:  # refused, or a retry with the same key came first
            with suppress(StoreUnavailable):
                store.litter.abandon(job_id)
    if record.id == job_id:
        # Behind a long queue no ticket is needed: whoever takes the jobs ahead passes one on, and comes back for more.
        if waiting < LONG_QUEUE:
            caller.backend.tickets.issue()
        log.info("job accepted", extra={"job_id": job_id, "method": record.method, "bytes": body.size})
    return record
