"""A worker: a Celery consumer with one thread, and one solver process, for each job that it runs at once."""

import gc
import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from queue import LifoQueue
from typing import Any
from uuid import uuid4

from celery.worker import state as celery_state

from autofocus_solver.runtime.threads import available_cores
from autofocus_store.broker import PIECE_TASK, TASK, Tickets, celery_app, describe_broker, own_queue
from autofocus_store.database.schema import Record
from autofocus_store.errors import StoreUnavailable
from autofocus_store.jobs.backlog import Backlog
from autofocus_store.jobs.leases import LiveWorker
from autofocus_store.reconciler import start_reconciler
from autofocus_store.settings import Settings
from autofocus_store.store import Store
from autofocus_worker.attempt import Attempt
from autofocus_worker.helping import Helper
from autofocus_worker.offers import Piece, Workplace, solver_digest
from autofocus_worker.solver_process import SolverProcess

log = logging.getLogger(__name__)

TICK_S = 0.1
HEARTBEAT_S = 1.0


def threads_for(cores: int, slots: int, running: int, waiting: int) -> int:
    """A lone job gets every core; jobs that run or are about to run beside it get equal shares."""
    return max(1, cores // min(slots, running + waiting))


class Worker:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._cores = settings.cores or available_cores()
        self._slots = settings.workers or self._cores
        self._store = Store(settings)
        self._app = celery_app(settings)
        self._tickets = Tickets(self._app)
        self._me = LiveWorker(f"{socket.gethostname()}:{os.getpid()}", socket.gethostname(), self._slots)
        self._place = Workplace(self._me.id, settings, self._store, self._app, self._busy_slots)
        self._digest = solver_digest()  # now, before an upgrade can replace the files
        self._helping = threading.Lock()
        self._idle: LifoQueue[SolverProcess] = LifoQueue()
        self._long_from: dict[SolverProcess, float] = {}  # for each busy solver, from when its job counts as long
        self._extra: SolverProcess | None = None
        self._quick_lane = threading.Thread(target=self._let_quick_jobs_pass, name="quick jobs", daemon=True)
        self._doubts_storage = False
        self._stop_at: float | None = None
        self._stop_now = threading.Event()
        self._helper = Helper(self._place, self._stop_now)

    def run(self) -> int:
        """Until SIGTERM, which lets running jobs finish first, or SIGINT, which hands them back at once."""
        # The solver spreads its own work over the threads that it is given. BLAS's would come on top of those.
        for library in ("OPENBLAS", "MKL", "OMP"):
            os.environ.setdefault(f"{library}_NUM_THREADS", "1")
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # nothing to drain yet, but files to remove on exit
        log.info("worker is warming up")
        solvers = [SolverProcess(self._settings) for _ in range(self._slots)]
        try:
            for solver in solvers:
                self._idle.put(solver)
            signal.signal(signal.SIGTERM, lambda *_: self._stop_within(self._settings.drain_s))
            signal.signal(signal.SIGINT, lambda *_: self._stop_within(0))
            start_reconciler(self._store, self._tickets, self._stop_now)
            consumer = self._start_consumer()
            self._quick_lane.start()
            gc.freeze()  # so that no collection pauses to look through all the libraries
            self._beat_until_stopped(consumer)
            was_told_to_stop = self._stop_at is not None
            self._drain()
            consumer.join(timeout=3)
            return 0 if was_told_to_stop else 1
        finally:
            self._stop_now.set()
            for solver in filter(None, [*solvers, self._extra]):
                solver.stop()

    def _stop_within(self, seconds: float) -> None:
        self._stop_at = min(self._stop_at or float("inf"), time.monotonic() + seconds)

    def _start_consumer(self) -> threading.Thread:
        @self._app.task(name=TASK, shared=False)
        def take_ticket() -> None:
            log.debug("ticket received")
            self._run_jobs()

        @self._app.task(name=PIECE_TASK, shared=False)
        def do_piece(**piece: Any) -> None:
            self._help(Piece(**piece))

        self._app.amqp.queues.select_add(own_queue(self._me.id))
        self._app.set_default()  # the pool's threads look the task up there
        controller = self._app.WorkController(
            hostname=f"{uuid4().hex[:8]}@{socket.gethostname()}",
            pool_cls="threads",  # each only watches a solver process, so a crash is blamed on the right job
            concurrency=self._slots,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
        )
        consumer = threading.Thread(target=controller.start, name="celery", daemon=True)
        consumer.start()
        return consumer

    def _run_jobs(self) -> None:
        solver = self._idle.get()
        try:
            self._work_off(solver, only_quick=False)
        finally:
            self._idle.put(solver)

    def _busy_slots(self) -> int:
        return self._slots - self._idle.qsize()

    def _help(self, piece: Piece) -> None:
        """One piece at a time, on all the cores that are free, so that the worker holds one copy of its arguments."""
        with suppress(StoreUnavailable):  # the reconciler reports it
            if self._store.leases.any_waits():  # whole jobs go first
                self._run_jobs()
        with self._helping:
            solver = self._idle.get()
            try:
                if piece.solver == self._digest and self._stop_at is None:
                    self._long_from[solver] = time.monotonic()
                    self._helper.do(piece, solver, threads_for(self._cores, self._slots, self._busy_slots(), 0))
            finally:
                self._long_from.pop(solver, None)
                self._idle.put(solver)

    def _work_off(self, solver: SolverProcess, only_quick: bool) -> None:
        """One solver takes job after job until none waits."""
        storing = None
        try:
            for claim, backlog in self._claims(solver, only_quick):
                attempt = Attempt(self._place, claim, self._stop_now)
                has_result = self._solve(attempt, solver, claim, backlog.queued - 1, only_quick)
                # A job that is being stored would count against its key's turn, and hold up its station's next frame.
                if not has_result or backlog.is_shared or claim.station:
                    self._finish(attempt)
                    continue
                if storing:
                    storing.join()
                # The solver goes on to the next job while this result is flushed to disk.
                storing = threading.Thread(target=self._finish, args=(attempt,), name="storing")
                storing.start()
        except Exception:  # such as a solver that cannot be replaced; the next heartbeat tries again
            log.exception("taking jobs failed")
        finally:
            if storing:
                storing.join()

    def _solve(self, attempt: Attempt, solver: SolverProcess, claim: Record, waiting: int, is_extra: bool) -> bool:
        if is_extra:
            return attempt.solve(solver, max(1, self._cores // (self._slots + 1)))
        quick_s = self._settings.quick_job_s
        is_quick = claim.work_s is not None and claim.work_s <= quick_s
        self._long_from[solver] = time.monotonic() + (quick_s if is_quick else 0)
        try:
            return attempt.solve(solver, threads_for(self._cores, self._slots, self._busy_slots(), waiting))
        finally:
            del self._long_from[solver]

    def _finish(self, attempt: Attempt) -> None:
        attempt.finish()
        if attempt.found_storage_away:
            self._doubts_storage = True

    def _claims(self, solver: SolverProcess, only_quick: bool) -> Iterator[tuple[Record, Backlog]]:
        has_passed_ticket_on = only_quick
        with suppress(StoreUnavailable):  # the reconciler or the last attempt has reported it
            while self._stop_at is None and (not only_quick or self._has_only_long_jobs()):
                if self._doubts_storage:  # leave the jobs to workers that reach it
                    self._store.arrays.require_writable()
                    self._doubts_storage = False
                solver.revive()
                claim, backlog = self._store.leases.claim(only_quick)
                if claim is None:
                    return
                if backlog.queued > 1 and not has_passed_ticket_on:  # to the next idle solver, wherever it is
                    self._tickets.issue()
                    has_passed_ticket_on = True
                yield claim, backlog

    def _has_only_long_jobs(self) -> bool:
        """Whether each slot holds a job that was estimated to be long, or has turned out so."""
        now = time.monotonic()
        return sum(since <= now for since in list(self._long_from.values())) == self._slots

    def _let_quick_jobs_pass(self) -> None:
        """While long jobs hold every slot, one more solver takes quick jobs. A slot kept free would idle for hours.

        It takes no tickets, which are for idle workers. A deployment with one slot solves one job at a time.
        """
        leases = self._store.leases
        while self._stop_at is None:
            time.sleep(TICK_S)
            try:
                if not (self._has_only_long_jobs() and leases.any_waits(only_quick=True)):
                    continue
                if self._slots > 1 or len(leases.live_workers()) > 1:
                    self._extra = self._extra or SolverProcess(self._settings)
                    self._work_off(self._extra, only_quick=True)
            except StoreUnavailable:  # the reconciler reports it
                pass
            except Exception:
                log.exception("taking quick jobs failed")
                time.sleep(HEARTBEAT_S)

    def _beat_until_stopped(self, consumer: threading.Thread) -> None:
        me, next_beat, is_announced = self._me, 0.0, False
        while self._stop_at is None and consumer.is_alive():
            if time.monotonic() >= next_beat:
                next_beat = time.monotonic() + HEARTBEAT_S
                self._helper.forget_arguments()
                with suppress(StoreUnavailable):  # the reconciler reports it
                    self._store.leases.announce(me)
                    if not is_announced:
                        log.info("worker ready", extra={"slots": me.slots, "broker": describe_broker(self._settings)})
                    is_announced = True
                    self._take_jobs_without_tickets()
            time.sleep(TICK_S)
        with suppress(StoreUnavailable):
            self._store.leases.withdraw(me.id)

    def _take_jobs_without_tickets(self) -> None:
        """A ticket may be lost, and Celery takes up to 30 s to find its broker again. No job waits for either."""
        if (idle := self._idle.qsize()) and self._store.leases.any_waits():
            for _ in range(idle):
                threading.Thread(target=self._run_jobs, name="jobs", daemon=True).start()

    def _drain(self) -> None:
        self._stop_within(self._settings.drain_s)
        celery_state.should_stop = 0  # the exit status; anything but None stops the consumer
        log.info("worker is stopping", extra={"running": self._busy_slots()})
        while self._idle.qsize() < self._slots or self._quick_lane.is_alive():
            if time.monotonic() >= (self._stop_at or 0):
                self._stop_now.set()
            time.sleep(TICK_S)
