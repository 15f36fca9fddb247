"""A solver process, seen from the worker. Whatever a job does to it, the worker lives to record it."""

import multiprocessing
import select
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from autofocus_solver.runtime.progress import Progress, no_progress
from autofocus_store.settings import MIB, PREFIX, Settings
from autofocus_store.spool import Content
from autofocus_worker.messages import Message, receive, roomy_pipe, send
from autofocus_worker.offers import Offers, Piece
from autofocus_worker.processes import become_solver

WATCH_INTERVAL_S = 0.1
CRASHES = ("crashed", "out_of_memory")

_forks = multiprocessing.get_context("forkserver")


@dataclass(frozen=True)
class Solved:
    npz: Content
    json: Content
    calibration: bytes  # what a frame hands on to the next; else empty
    verdict: str
    focus_estimate: float | None
    moved_nodes: list[str]


@dataclass(frozen=True)
class Failure:
    code: str
    message: str
    traceback: str | None = None


class SolverProcess:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        _forks.set_forkserver_preload(["autofocus_worker.warm"])
        self._start()

    def _start(self) -> None:
        """Returns when the process is warm."""
        ours, theirs = roomy_pipe()
        arguments = (theirs, self._settings.niceness, self._settings.data_dir)
        process = _forks.Process(target=become_solver, args=arguments, name="solver")
        with theirs:
            process.start()
        # Only now: if the fork server dies meanwhile, `stop` must still find a process that it can join.
        self._pipe, self._process = ours, process
        self._incoming = select.poll()
        self._incoming.register(ours, select.POLLIN)
        self._handle = psutil.Process(process.pid)
        receive(self._pipe)

    def stop(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self._handle.kill()
        self._process.join()
        self._pipe.close()

    def revive(self) -> None:
        """Replace the process if it is gone, before a job could be blamed for that."""
        if not self._is_usable():
            self.stop()
            self._start()

    def _is_usable(self) -> bool:
        try:  # `is_alive` alone knows only what the fork server has got round to reporting
            return not self._pipe.closed and self._process.is_alive() and self._handle.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    @property
    def pid(self) -> int:
        return self._handle.pid

    def solve(
        self,
        job_id: str,
        job: Content,
        calibration: bytes | None,
        threads: int,
        progress: Progress,
        is_wanted: Callable[[], bool],
        offers: Offers,
    ) -> Solved | Failure | None:
        """None if the job stopped being wanted. The process is killed then, so no method can be slow to cancel.

        Only a station's frame has a `calibration`, which is empty before the first is found.
        """
        files = [job] if calibration is None else [job, calibration]
        outcome = self._request(
            {"kind": "solve", "threads": threads, "job_id": job_id}, files, is_wanted, progress, offers
        )
        if not isinstance(outcome, tuple):
            return outcome
        verdict, (npz, document, learnt) = outcome
        assert isinstance(learnt, bytes)
        return Solved(npz, document, learnt, **verdict)

    def do_piece(
        self, piece: Piece, arguments: Content, threads: int, is_wanted: Callable[[], bool]
    ) -> Content | Failure | None:
        """Likewise."""
        request = {"kind": "piece", "threads": threads, "function": piece.function, "number": piece.number}
        outcome = self._request(request, [arguments], is_wanted)
        return outcome[1][0] if isinstance(outcome, tuple) else outcome

    def _request(
        self,
        request: dict[str, Any],
        files: list[Content],
        is_wanted: Callable[[], bool],
        progress: Progress = no_progress,
        offers: Offers | None = None,
    ) -> Message | Failure | None:
        outcome: Message | Failure | None
        try:
            send(self._pipe, *files, **request)
            outcome = self._watch(is_wanted, progress, offers)
        except (EOFError, OSError, psutil.NoSuchProcess):
            self._process.join(timeout=5)
            outcome = Failure("crashed", _describe_exit(self._process.exitcode))
        if not isinstance(outcome, tuple):
            self.stop()
        return outcome

    def _watch(
        self, is_wanted: Callable[[], bool], progress: Progress, offers: Offers | None
    ) -> Message | Failure | None:
        limit_s, limit_bytes = self._settings.time_limit_s, self._settings.kill_memory_bytes
        deadline, next_look = time.monotonic() + limit_s, time.monotonic() + WATCH_INTERVAL_S
        while is_wanted():
            if self._incoming.poll(1000 * max(0, next_look - time.monotonic())):
                message, files = receive(self._pipe)
                if offers and "offer" in message:
                    reply, files = offers.answer(*files, **message)
                    send(self._pipe, *files, **reply)
                elif files:
                    return message, files
                elif "error" in message:
                    return Failure(message["error"], message["message"], message.get("traceback"))
                else:
                    progress(message["fraction"], message["stage"])
            if time.monotonic() < next_look:
                continue
            next_look = time.monotonic() + WATCH_INTERVAL_S
            if time.monotonic() > deadline:
                return Failure("time_limit", f"The job passed the time limit of {limit_s:g} s ({PREFIX}TIME_LIMIT_S).")
            if self._handle.memory_info().rss > limit_bytes:
                return Failure("out_of_memory", f"it took over {limit_bytes // MIB} MiB ({PREFIX}KILL_MEMORY_BYTES)")
        return None


def _describe_exit(code: int | None) -> str:
    if code == -signal.SIGKILL:
        return "it was killed by SIGKILL, as happens when the machine runs out of memory"
    if code is not None and -code in signal.Signals.__members__.values():
        return f"it was killed by {signal.Signals(-code).name}"
    return f"it ended with status {code}"
