"""The task that does one piece of another worker's job: fetch its arguments, run it, and store the answer."""

import logging
import threading
import time
from typing import Any

from autofocus_store.database.schema import RUNNING, Record
from autofocus_store.errors import ArrayMissing, StoreUnavailable
from autofocus_store.files.arrays import exists
from autofocus_store.files.checked import StoredFile
from autofocus_store.jobs.backlog import charge
from autofocus_store.spool import Content
from autofocus_worker.attempt import RENEW_INTERVAL_S
from autofocus_worker.offers import ARGUMENTS, Piece, Workplace, answer_name
from autofocus_worker.solver_process import Failure, SolverProcess

log = logging.getLogger(__name__)

KEEP_ARGUMENTS_S = 2.0  # for the job's next piece


class Helper:
    """It does one piece at a time."""

    def __init__(self, place: Workplace, stop_now: threading.Event) -> None:
        self._store, self._settings, self._stop_now = place.store, place.settings, stop_now
        self._arguments: dict[str, Content] = {}  # of the last piece, by its folder
        self._used_at = self._asked_at = 0.0

    def forget_arguments(self) -> None:
        if time.monotonic() - self._used_at > KEEP_ARGUMENTS_S:
            self._arguments = {}

    def do(self, piece: Piece, solver: SolverProcess, threads: int) -> None:
        try:
            if job := self._job_that_wants(piece):
                self._run(piece, job, solver, threads)
        except (StoreUnavailable, ArrayMissing) as error:
            _log(logging.WARNING, "piece failed", piece, cause=str(error))

    def _run(self, piece: Piece, job: Record, solver: SolverProcess, threads: int) -> None:
        store, began = self._store, time.monotonic()
        solver.revive()
        _log(logging.INFO, "piece started", piece, threads=threads, solver_pid=solver.pid)
        file = StoredFile(f"{piece.folder}/{ARGUMENTS}", piece.checksum)
        arguments = self._arguments.get(piece.folder) or file.fetch(store.arrays, self._settings.data_dir)
        answer = solver.do_piece(piece, arguments, threads, lambda: self._is_still_wanted(piece))
        self._arguments, self._used_at = {piece.folder: arguments}, time.monotonic()
        if answer is None:
            _log(logging.INFO, "piece dropped", piece)
        elif isinstance(answer, Failure):
            _log(logging.WARNING, "piece failed", piece, cause=answer.message, traceback=answer.traceback)
        else:
            store.arrays.put(piece.folder, {answer_name(piece.number): answer}, durable=False)
            store.litter.sweep_in(piece.folder, self._settings.lease_s, unless_noted=True)  # if just swept
            _log(logging.INFO, "piece done", piece, elapsed_s=round(time.monotonic() - began, 3))
        with store.database.transaction(durable=False) as connection:
            charge(connection, job.owner, time.monotonic() - began)

    def _job_that_wants(self, piece: Piece) -> Record | None:
        self._asked_at = time.monotonic()
        job = self._store.records.find_all([piece.job_id]).get(piece.job_id)
        is_running = job is not None and (job.status, job.attempt) == (RUNNING, piece.attempt)
        return job if is_running and exists(self._store.arrays, f"{piece.folder}/{ARGUMENTS}") else None

    def _is_still_wanted(self, piece: Piece) -> bool:
        if self._stop_now.is_set():
            return False
        try:
            return time.monotonic() - self._asked_at < RENEW_INTERVAL_S or self._job_that_wants(piece) is not None
        except StoreUnavailable:
            return False


def _log(level: int, message: str, piece: Piece, **fields: Any) -> None:
    log.log(level, message, extra={"job_id": piece.job_id, "piece": piece.number, **fields})
