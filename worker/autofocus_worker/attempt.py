"""One attempt at one claimed job: fetch its input, solve it, store the result, and commit."""

import logging
import math
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from autofocus_solver.runtime.time_left import TimeLeft
from autofocus_store.database.schema import Checksums, Record
from autofocus_store.errors import ArrayMissing, StoreFull, StoreUnavailable
from autofocus_store.files.arrays import require_marker
from autofocus_store.files.checked import INPUT, StoredFile, put_files, result_name
from autofocus_worker.offers import Offers, Workplace
from autofocus_worker.solver_process import CRASHES, Failure, Solved, SolverProcess

log = logging.getLogger(__name__)
Answer = TypeVar("Answer")

MAX_CRASHES = 3
RENEW_INTERVAL_S = 0.5  # also how soon progress shows, and how soon a cancellation is noticed
RETRY_INTERVAL_S = 1.0
LONGEST_PAUSE_S = 30.0

_INPUT_LOST = Failure("input_lost", "The job's input was removed or altered in the storage by something else.")
_INPUT_UNREADABLE = Failure("input_lost", "The job's input cannot be read, although the rest of the storage can.")
_RESULT_UNWRITABLE = Failure("storage_error", "The job's result cannot be stored, although other files can.")


class _Unwanted(Exception):
    """The lease is lost, or the worker must stop."""


@dataclass(frozen=True)
class _Setback:
    """The storage fails. If it fails this job alone, and goes on doing so, the job ends in `failure`."""

    cause: str
    failure: Failure | None


class Attempt:
    def __init__(self, place: Workplace, claim: Record, stop_now: threading.Event) -> None:
        self._place, self._store = place, place.store
        self._patience_s = place.settings.storage_patience_s
        self._claim = claim
        self._stop_now = stop_now
        self._progress = (claim.fraction, claim.stage)
        self._outcome: Solved | Failure | _Setback | None = None
        self._started_from: str | None = None
        self._lease_lost = False
        self._over = threading.Event()
        self._began = time.monotonic()

    @property
    def found_storage_away(self) -> bool:
        return isinstance(self._outcome, _Setback) and self._outcome.failure is None

    def solve(self, solver: SolverProcess, threads: int) -> bool:
        """True if there is a result. Either way the lease is held until `finish`."""
        self._log(logging.INFO, "job started", threads=threads, solver_pid=solver.pid)
        threading.Thread(target=self._renew_until_over, name="lease", daemon=True).start()
        arrays = self._store.arrays
        try:
            job = StoredFile.of(self._claim, INPUT).fetch(arrays, self._place.settings.data_dir)
            with closing(Offers(self._place, self._claim)) as offers:
                work = (self._claim.id, job, self._calibration(), threads)
                self._outcome = solver.solve(*work, self._note_progress, self._is_wanted, offers)
        except _Unwanted:
            self._outcome = None
        except ArrayMissing:
            self._outcome = _INPUT_LOST
        except StoreUnavailable as error:
            self._outcome = _Setback(str(error), _INPUT_UNREADABLE if _works(lambda: require_marker(arrays)) else None)
        except Exception:  # counted as a crash, so that a bug of ours cannot hold the job for ever
            solver.stop()
            self._outcome = Failure("crashed", "its worker failed", traceback.format_exc())
        return isinstance(self._outcome, Solved)

    def _calibration(self) -> bytes | None:
        """A frame's, as it is now that the frames before have ended."""
        if (station := self._claim.station) is None:
            return None
        if (found := self._insist(lambda: self._store.stations.calibration(station))) is None:
            return b""
        self._started_from = found.job_id
        return found.content

    def finish(self) -> None:
        try:
            self._conclude(self._outcome)
        except _Unwanted:
            handed_back = False
            with suppress(StoreUnavailable):  # then the lease lapses, to the same effect
                handed_back = self._store.leases.hand_back(self._claim, crashed=False)
            self._log(logging.INFO, "job handed back" if handed_back else "job dropped")
        finally:
            self._over.set()

    def _conclude(self, outcome: Solved | Failure | _Setback | None) -> None:
        match outcome:
            case Solved():
                self._succeed(outcome)
            case _Setback():
                self._postpone(outcome)
            case Failure():
                self._fail(outcome)
            case None:
                raise _Unwanted

    def _succeed(self, solved: Solved) -> None:
        self._note_progress(1.0, "storing the result")
        stored = self._store_result(solved)
        if isinstance(stored, _Setback):
            self._outcome = stored
            return self._postpone(stored)
        outcome = (solved.verdict, stored, solved.focus_estimate, self._started_from, solved.calibration)
        if not self._insist(lambda: self._store.leases.succeed(self._claim, *outcome, solved.moved_nodes)):
            self._remove_files_of_deleted_job()
            raise _Unwanted
        self._log(logging.INFO, "job succeeded", verdict=solved.verdict)

    def _store_result(self, solved: Solved) -> Checksums | _Setback:
        """A result is held for as long as making it again would take, and through an outage for longer.

        It is not held for ever, because it keeps the next job from this solver, and this job from other workers.
        """
        arrays, attempt = self._store.arrays, self._claim.attempt
        files = {result_name(attempt, "npz"): solved.npz, result_name(attempt, "json"): solved.json}
        solve_s = self._elapsed_s()
        tries = own_faults = 0
        while True:
            try:
                return put_files(arrays, self._claim.id, files)
            except StoreUnavailable as error:
                is_own_fault = not isinstance(error, StoreFull) and _works(arrays.require_writable)
                tries, own_faults = tries + 1, own_faults + 1 if is_own_fault else 0
                held_s = self._elapsed_s() - solve_s
                if held_s > solve_s and (own_faults > 1 or held_s > self._patience_s):
                    return _Setback(str(error), _RESULT_UNWRITABLE if own_faults > 1 else None)
                self._wait_for_store(error, is_first=tries == 1)

    def _postpone(self, setback: _Setback) -> None:
        """Other jobs go first, for a pause that doubles."""
        claim, since, troubled_s = self._claim, None, 0.0
        if setback.failure and claim.started_at:
            since = claim.troubled_since or claim.started_at
            troubled_s = claim.started_at - since
            if troubled_s > self._patience_s:
                self._log(logging.ERROR, "job gives up on the storage", cause=setback.cause)
                return self._fail(setback.failure)
        pause_s = min(max(troubled_s, RETRY_INTERVAL_S), LONGEST_PAUSE_S)
        self._insist(lambda: self._store.leases.postpone(claim, pause_s, since))
        self._log(logging.WARNING, "job postponed", cause=setback.cause, pause_s=math.ceil(pause_s))

    def _fail(self, failure: Failure) -> None:
        claim, leases, message = self._claim, self._store.leases, failure.message
        if failure.code in CRASHES:
            if claim.crashes + 1 < MAX_CRASHES:
                self._log(logging.WARNING, "job crashed", cause=message, traceback=failure.traceback)
                self._insist(lambda: leases.hand_back(claim, crashed=True))
                return
            message = f"The job's process died {MAX_CRASHES} times. The last time, {message}."
        if not self._insist(lambda: leases.fail(claim, failure.code, message)):
            raise _Unwanted
        self._log(logging.ERROR, "job failed", code=failure.code, cause=message, traceback=failure.traceback)

    def _remove_files_of_deleted_job(self) -> None:
        with suppress(StoreUnavailable):
            if self._store.records.find(self._claim.owner, self._claim.id) is None:
                self._store.arrays.remove(self._claim.id)

    def _insist(self, use_database: Callable[[], Answer]) -> Answer:
        """Outlast a database that is away. That needs no deadline: without it, no other job could be claimed."""
        is_first = True
        while True:
            try:
                return use_database()
            except StoreUnavailable as error:
                self._wait_for_store(error, is_first)
                is_first = False

    def _wait_for_store(self, error: StoreUnavailable, is_first: bool) -> None:
        if is_first:
            self._log(logging.WARNING, "job waits for the store", cause=str(error))
        if self._stop_now.wait(RETRY_INTERVAL_S) or self._lease_lost:
            raise _Unwanted

    def _is_wanted(self) -> bool:
        return not (self._lease_lost or self._stop_now.is_set())

    def _note_progress(self, fraction: float, stage: str) -> None:
        self._progress = (fraction, stage)

    def _renew_until_over(self) -> None:
        time_left = TimeLeft()
        while not (self._lease_lost or self._over.wait(RENEW_INTERVAL_S)):
            fraction, stage = self._progress
            left_s = time_left.estimate_s(time.monotonic(), fraction, stage)
            with suppress(StoreUnavailable):
                self._lease_lost = not self._store.leases.renew(self._claim, fraction, stage, left_s)

    def _elapsed_s(self) -> float:
        return time.monotonic() - self._began

    def _log(self, level: int, message: str, **fields: Any) -> None:
        about = {"job_id": self._claim.id, "attempt": self._claim.attempt, "elapsed_s": round(self._elapsed_s(), 3)}
        log.log(level, message, extra=about | {k: v for k, v in fields.items() if v is not None})


def _works(probe: Callable[[], None]) -> bool:
    try:
        probe()
    except StoreUnavailable:
        return False
    return True
