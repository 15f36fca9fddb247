"""POST /v1/jobs. The 202 goes out only when the input and the record are both on disk."""

import hashlib
import json
import logging
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from anyio import from_thread
from fastapi import APIRouter, Header, Query, Response

from autofocus_service.api.caller import Caller, TheCaller
from autofocus_service.api.http.problems import documented
from autofocus_service.api.intake import bodies
from autofocus_service.api.intake.calibrations import CalibrationId, ReferenceId, Source, find_calibration, find_result
from autofocus_service.api.intake.intake import store_input
from autofocus_service.api.intake.uploads import ReadingOptions, Upload
from autofocus_service.api.push.callbacks import CallbackUrl, allowed
from autofocus_service.api.push.waiting import Prefer
from autofocus_service.api.subprocesses import Run
from autofocus_service.documents import JobState
from autofocus_store.database.schema import Record
from autofocus_store.files.checked import StoredFile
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


def fingerprint_of(body: bodies.Body, **parameters: object) -> str:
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
    callback_url = allowed(callback_url, caller.settings)
    media_type, size = bodies.media_type_of(caller.request), bodies.announced_size(caller.request)
    bodies.require_within_limit(caller.settings, media_type, size)
    may_be_large = size > bodies.IN_MEMORY_BYTES or not size
    is_repeat = may_be_large and await caller.slowly(_admit, caller, idempotency_key, size)
    async with bodies.received(caller, media_type, is_promised=is_repeat) as body:
        upload = Upload(body, options, name or "")
        record = await _Sent(caller, upload, idempotency_key, priority, callback_url, calibration, reference).accept()
    location = {"Location": f"{caller.request.scope['root_path']}/v1/jobs/{record.id}"}
    return await caller.backend.waiting.answer(record, prefer, 202, location)


def _admit(caller: Caller, key: str | None, size: int) -> bool:
    """Spare the client a useless upload. True if it repeats an accepted job, which it must get however full we are."""
    records = caller.store.records
    if not (is_repeat := records.made_with(caller.owner, key) is not None):
        records.require_place(records.backlog(), caller.owner, size)
    return is_repeat


@dataclass
class _Sent:
    """One request, from its whole body to its record."""

    caller: Caller
    upload: Upload
    key: str | None
    priority: int
    callback_url: str | None
    calibration_id: str | None
    reference_id: str | None
    fingerprint: str | None = None  # this and the next two are looked up
    calibration: Source | None = None
    reference: StoredFile | None = None

    async def accept(self) -> Record:
        must_look = self.key or self.calibration_id or self.reference_id
        if must_look and (earlier := await self.caller.slowly(self._look_up)):
            return earlier
        is_heavy = self.upload.is_heavy or bool(self.reference or (self.calibration and self.calibration.is_large))
        return await self.caller.with_helper(self._store, is_heavy, is_heavy=is_heavy)

    def _look_up(self) -> Record | None:
        """The job that its key has already made; or else what it starts from."""
        if self.key:
            asked = {"callback_url": self.callback_url, "calibration": self.calibration_id}
            asked |= {"reference": self.reference_id, "reading": self.upload.conversion()}
            self.fingerprint = fingerprint_of(self.upload.body, **asked)
        if earlier := self.caller.store.records.replay(self.caller.owner, self.key, self.fingerprint):
            return earlier
        if self.calibration_id:
            self.calibration = find_calibration(self.caller, self.calibration_id)
        if self.reference_id:
            self.reference = find_result(self.caller, "reference", self.reference_id)
        return None

    def _store(self, run: Run, is_heavy: bool) -> Record:
        store, settings, owner, promised_bytes = self.caller.store, self.caller.settings, self.caller.owner, 0
        if is_heavy:  # adding the record checks every job, and a light one takes little work and room before that
            if earlier := store.records.replay(owner, self.key, self.fingerprint):  # made while this one waited
                return earlier
            store.records.require_place(backlog := store.records.backlog(), owner, self.upload.body.size)
            promised_bytes = backlog.result_bytes
        job_id, record = store.litter.new_job_id(), None
        try:
            storing = partial(store_input, settings, job_id, promised_bytes, self.calibration, self.reference)
            facts = self.upload.with_job(run, settings, storing)
            from_thread.check_cancelled()
            facts |= {"name": facts["name"] or self.upload.file_name or None, "priority": self.priority}
            facts |= {"callback_url": self.callback_url, "calibration": self.calibration and self.calibration.job_id}
            record, waiting = store.records.add(Submission(job_id, owner, self.key, self.fingerprint, **facts))
        finally:
            if record is None or record.id != job_id:  # refused, or a retry with the same key came first
                store.litter.abandon(job_id)
        if record.id == job_id:
            # Behind a long queue no ticket is needed: whoever takes the jobs ahead passes one on, and comes back.
            if waiting < LONG_QUEUE:
                self.caller.backend.tickets.issue()
            log.info("job accepted", extra={"job_id": job_id, "method": record.method, "bytes": self.upload.body.size})
        return record
