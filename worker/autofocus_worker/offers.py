"""Sending a running job's pieces to other workers, as Celery tasks, and fetching their answers from the storage.

The job's own solver does whatever has not come back. So a task may be lost, refused or repeated, and no fault here
fails the job.
"""

import hashlib
import logging
import shutil
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from celery import Celery
from pydantic import BaseModel, Field

import autofocus_solver
from autofocus_store.broker import PIECE_TASK, own_queue
from autofocus_store.database.schema import Record
from autofocus_store.errors import StoreUnavailable
from autofocus_store.files.arrays import exists
from autofocus_store.files.checked import BLOCK_BYTES, Reader, StoredFile, put_files
from autofocus_store.jobs.leases import LiveWorker
from autofocus_store.jobs.records import require_room
from autofocus_store.settings import Settings
from autofocus_store.spool import Content, spooled
from autofocus_store.store import Store
from autofocus_worker.messages import Message

log = logging.getLogger(__name__)

ARGUMENTS = "arguments.npz"
TASKS_A_WORKER = 2  # so that its next piece waits for it, and not it for the piece
LOOK_INTERVAL_S = 0.1
FORSAKEN_S = 300  # after which the files of a worker that was killed are swept


@cache
def solver_digest() -> str:
    files = sorted(Path(autofocus_solver.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def answer_name(number: int) -> str:
    return f"answer-{number}.npz"


class Piece(BaseModel):
    """A task's message."""

    job_id: str
    attempt: int
    solver: str  # a digest of its code: other code might give another answer
    function: str
    folder: str = Field(pattern="^[0-9a-f]{32}$")  # in the storage, for all the pieces' arguments and answers
    checksum: dict[str, Any]  # of the arguments
    number: int


@dataclass(frozen=True)
class Workplace:
    """The worker, as its attempts and its help need to know it."""

    id: str
    settings: Settings
    store: Store
    app: Celery
    busy_slots: Callable[[], int]

    def others(self) -> list[LiveWorker]:
        return [worker for worker in self.store.leases.live_workers() if worker.id != self.id]


class Offers:
    """Answers one attempt's `share_pieces`."""

    def __init__(self, place: Workplace, claim: Record) -> None:
        self._place, self._claim = place, claim
        self._offer: _Offer | None = None

    def answer(self, *files: Content, offer: str, **details: Any) -> Message:
        if offer == "open":
            try:
                self._offer = _Offer(self._place, self._claim, **details) if self._place.others() else None
            except StoreUnavailable:  # the reconciler reports it
                self._offer = None
            return {"has_company": self._offer is not None}, []
        assert self._offer is not None
        if offer == "look":
            return self._offer.look(**details)
        if offer == "arguments":
            self._offer.arguments.put(files[0])
        else:
            self.close()
        return {}, []

    def close(self) -> None:
        if self._offer:
            self._offer.close()


class _Offer:
    """One step's pieces. A thread of its own deals with the store and the broker, so the solver waits for neither."""

    def __init__(self, place: Workplace, claim: Record, function: str, count: int) -> None:
        self._place, self._store, self._claim, self._function, self._count = place, place.store, claim, function, count
        self.arguments: SimpleQueue[Content | None] = SimpleQueue()
        self._wants_arguments = self._is_called_for = self._finds_idle_solver()  # now, for the solver's first look
        self._begun = 0  # the solver has done, or is doing, all pieces up to this one
        self._sent: dict[str, set[int]] = defaultdict(set)  # by worker
        self._answered: set[int] = set()
        self._answers: SimpleQueue[tuple[int, Content]] = SimpleQueue()
        self._over = threading.Event()
        threading.Thread(target=self._tend, name="offer", daemon=True).start()

    def look(self, begun: int) -> Message:
        self._begun = begun
        if wants_arguments := self._wants_arguments:
            self._wants_arguments = False
        answers = dict(self._answers.get() for _ in range(self._answers.qsize()))
        return {"wants_arguments": wants_arguments, "numbers": list(answers)}, list(answers.values())

    def close(self) -> None:
        self._over.set()
        self.arguments.put(None)

    def _tend(self) -> None:
        try:
            while not self._is_called_for:
                if self._over.wait(1):
                    return
                self._wants_arguments = self._is_called_for = self._finds_idle_solver()
            if piece := self._store_arguments(self.arguments.get()):
                self._share(piece)
        except Exception as error:  # the broker's errors have no common type
            log.warning("pieces stay with their job's worker", extra={"job_id": self._claim.id, "cause": repr(error)})

    def _finds_idle_solver(self) -> bool:
        backlog = self._store.records.backlog()
        taken = backlog.running - self._place.busy_slots() + backlog.queued - backlog.queued_frames
        return sum(worker.slots for worker in self._place.others()) > max(0, taken)

    def _store_arguments(self, arguments: Content | None) -> Piece | None:
        if arguments is None:
            return None
        store, claim = self._store, self._claim
        # As much again as the job's result is kept free, which is about what the answers take.
        require_room(store.arrays, self._place.settings, 2 * store.records.backlog().result_bytes + len(arguments))
        folder = store.litter.new_job_id()
        checksum = put_files(store.arrays, folder, {ARGUMENTS: arguments}, durable=False)[ARGUMENTS]
        job = {"job_id": claim.id, "attempt": claim.attempt, "solver": solver_digest()}
        return Piece.model_validate(
            job | {"function": self._function, "folder": folder, "checksum": checksum, "number": 0}
        )

    def _share(self, piece: Piece) -> None:
        log.info("pieces offered", extra={"job_id": piece.job_id, "pieces": self._count})
        store, renew_at = self._store, 0.0
        try:
            while not self._over.is_set():
                if time.monotonic() >= renew_at:
                    renew_at = time.monotonic() + 1
                    store.litter.sweep_in(piece.folder, FORSAKEN_S)
                    workers = [worker.id for worker in self._place.others()]
                self._send_tasks(piece, workers)
                self._over.wait(LOOK_INTERVAL_S)
                self._fetch_answers(piece.folder)
        finally:
            store.arrays.remove_file(f"{piece.folder}/{ARGUMENTS}")  # which stops the helpers
            store.litter.sweep_in(piece.folder, self._place.settings.lease_s)
            log.info("offer closed", extra={"job_id": piece.job_id, "answers": len(self._answered)})

    def _send_tasks(self, piece: Piece, workers: list[str]) -> None:
        """The last pieces first. Once all are sent, those that a slow or dead worker holds go to another as well."""
        unanswered = set(range(self._begun, self._count)) - self._answered
        copies = Counter(number for numbers in self._sent.values() for number in numbers)
        for held in range(TASKS_A_WORKER):
            for worker in workers:
                sent = self._sent[worker]
                if len(sent & unanswered) <= held and (left := unanswered - sent - {self._begun}):
                    number = min(left, key=lambda each: (copies[each], -each))
                    message = piece.model_dump() | {"number": number}
                    self._place.app.send_task(PIECE_TASK, kwargs=message, queue=own_queue(worker), ignore_result=True)
                    sent.add(number)
                    copies[number] += 1

    def _fetch_answers(self, folder: str) -> None:
        for number in set().union(*self._sent.values()) - self._answered:
            if number >= self._begun and exists(self._store.arrays, key := f"{folder}/{answer_name(number)}"):
                self._answers.put((number, self._fetched(key)))
                self._answered.add(number)

    def _fetched(self, key: str) -> Content:
        """Unchecked: the solver reads it against its own CRCs."""
        file = StoredFile(key, checksum=None)
        return spooled(
            lambda spool: shutil.copyfileobj(Reader(self._store.arrays, file), spool, BLOCK_BYTES),
            self._place.settings.data_dir,
        )
