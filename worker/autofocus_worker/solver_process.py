"""A solver process, seen from the worker. Whatever a job does to it, the worker lives to record it."""

import json
import multiprocessing
import select
import signal
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

import psutil

from autofocus_worker.settings import MIB, PREFIX, Settings
from autofocus_worker.solving import solve_for_ever

WATCH_INTERVAL_S = 0.1
CRASHES = ("crashed", "out_of_memory")

_forks = multiprocessing.get_context("forkserver")


@dataclass(frozen=True)
class Solved:
    npz: bytes
    json: bytes
    calibration: bytes  # what a frame hands on to the next; else empty
    focused: bool
    verdict: str | None = None
    focus_estimate: float | None = None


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
        ours, theirs = _roomy_pipe()
        process = _forks.Process(target=solve_for_ever, args=(theirs, self._settings.niceness), name="solver")
        with theirs:
            process.start()
        # Only now: if the fork server dies meanwhile, `stop` must still find a process that it can join.
        self._pipe, self._process = ours, process
        self._incoming = select.poll()
        self._incoming.register(ours, select.POLLIN)
        self._handle = psutil.Process(process.pid)
        self._pipe.recv_bytes()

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
        job: bytes,
        calibration: bytes | None,
        threads: int,
        progress: Callable[[float, str], None],
        is_wanted: Callable[[], bool],
    ) -> Solved | Failure | None:
        """None if the job stopped being wanted. The process is killed then, so no method can be slow to cancel.

        Only a station's frame has a `calibration`, which is empty before the first is found.
        """
        outcome: Solved | Failure | None
        try:
            self._pipe.send_bytes(json.dumps({"threads": threads, "is_frame": calibration is not None}).encode())
            self._pipe.send_bytes(job)
            if calibration is not None:
                self._pipe.send_bytes(calibration)
            outcome = self._watch(progress, is_wanted)
        except (EOFError, OSError, psutil.NoSuchProcess):
            self._process.join(timeout=5)
            outcome = Failure("crashed", _describe_exit(self._process.exitcode))
        if not isinstance(outcome, Solved):
            self.stop()
        return outcome

    def _watch(self, progress: Callable[[float, str], None], is_wanted: Callable[[], bool]) -> Solved | Failure | None:
        limit_s, limit_bytes = self._settings.time_limit_s, self._settings.kill_memory_bytes
        deadline, next_look = time.monotonic() + limit_s, time.monotonic() + WATCH_INTERVAL_S
        while is_wanted():
            if self._incoming.poll(1000 * max(0, next_look - time.monotonic())):
                message = json.loads(self._pipe.recv_bytes())
                if "focused" in message:
                    npz, document, calibration = (self._pipe.recv_bytes() for _ in range(3))
                    return Solved(npz, document, calibration, **message)
                if "error" in message:
                    return Failure(message["error"], message["message"], message.get("traceback"))
                progress(message["fraction"], message["stage"])
            if time.monotonic() < next_look:
                continue
            next_look = time.monotonic() + WATCH_INTERVAL_S
            if time.monotonic() > deadline:
                return Failure("time_limit", f"The job passed the time limit of {limit_s:g} s ({PREFIX}TIME_LIMIT_S).")
            if self._handle.memory_info().rss > limit_bytes:
                return Failure("out_of_memory", f"it took over {limit_bytes // MIB} MiB ({PREFIX}KILL_MEMORY_BYTES)")
        return None


def _roomy_pipe() -> list[Connection]:
    """A small job or result fits in whole, so its sender need not wait for the reader to be given a core."""
    ends = socket.socketpair()
    for end in ends:
        with suppress(OSError):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MIB)
    return [Connection(end.detach()) for end in ends]


def _describe_exit(code: int | None) -> str:
    if code == -signal.SIGKILL:
        return "it was killed by SIGKILL, as happens when the machine runs out of memory"
    if code is not None and -code in signal.Signals.__members__.values():
        return f"it was killed by {signal.Signals(-code).name}"
    return f"it ended with status {code}"
