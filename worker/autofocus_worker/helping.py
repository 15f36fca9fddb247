"""Doing one borrowed piece of another worker's job: fetch its arguments, run it, store the answer, and deliver."""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

from autofocus_store.errors import ArrayMissing, StoreUnavailable
from autofocus_store.files.checked import put_files
from autofocus_store.jobs.pieces import Piece, answer_name
from autofocus_worker.attempt import RENEW_INTERVAL_S
from autofocus_worker.offer_desk import Workplace
from autofocus_worker.solver_process import Failure, SolverProcess

log = logging.getLogger(__name__)


class Help:
    def __init__(self, place: Workplace, piece: Piece, stop_now: threading.Event) -> None:
        self._store, self._folder, self._piece, self._stop_now = place.store, place.settings.data_dir, piece, stop_now
        self._fraction, self._lease_lost = 0.0, False
        self._over = threading.Event()
        self._began = time.monotonic()

    def give(self, solver: SolverProcess, threads: int) -> bool:
        """True if the answer was delivered. Otherwise the piece is its owner's again."""
        self._log(logging.INFO, "piece started", threads=threads, solver_pid=solver.pid)
        renewing = threading.Thread(target=self._renew_until_over, name="lease", daemon=True)
        renewing.start()
        is_delivered = False
        try:
            is_delivered = self._run(solver, threads)
        except (StoreUnavailable, ArrayMissing) as error:
            self._log(logging.WARNING, "piece failed", cause=str(error))
        finally:
            self._over.set()
            if not is_delivered:
                renewing.join()  # or it might renew what has been given up
                with suppress(StoreUnavailable):  # then the lease lapses, to the same effect
                    self._store.pieces.give_up(self._piece)
        self._log(logging.INFO, "piece done" if is_delivered else "piece dropped")
        return is_delivered

    def _run(self, solver: SolverProcess, threads: int) -> bool:
        piece, arrays = self._piece, self._store.arrays
        arguments = None if solver.held_offer == piece.offer else piece.arguments_file.fetch(arrays, self._folder)
        if arguments is not None:
            self._log(logging.INFO, "arguments fetched", bytes=len(arguments))
        answer = solver.do_piece(piece, arguments, threads, self._note_progress, self._is_wanted)
        if isinstance(answer, Failure):
            self._log(logging.WARNING, "piece failed", cause=answer.message, traceback=answer.traceback)
        if answer is None or isinstance(answer, Failure):
            return False
        [checksum] = put_files(arrays, piece.offer, {answer_name(piece.number): answer}).values()
        return self._store.pieces.deliver(piece, checksum, time.monotonic() - self._began)

    def _is_wanted(self) -> bool:
        return not (self._lease_lost or self._stop_now.is_set())

    def _note_progress(self, fraction: float, stage: str) -> None:
        self._fraction = fraction

    def _renew_until_over(self) -> None:
        while not (self._lease_lost or self._over.wait(RENEW_INTERVAL_S)):
            with suppress(StoreUnavailable):
                self._lease_lost = not self._store.pieces.renew(self._piece, self._fraction)

    def _log(self, level: int, message: str, **fields: Any) -> None:
        piece, elapsed_s = self._piece, round(time.monotonic() - self._began, 3)
        about = {"job_id": piece.job_id, "offer": piece.offer, "piece": piece.number, "elapsed_s": elapsed_s}
        log.log(level, message, extra=about | {name: value for name, value in fields.items() if value is not None})
