"""Heavy work for a request, done in another process: in a thread it would hold the GIL and stall every status poll.

A process serves one key and does one thing at a time, so ending it harms no other request.
"""

import asyncio
import io
import multiprocessing
import os
import resource
import signal
import traceback
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import cache, partial
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from multiprocessing.reduction import recv_handle, send_handle
from typing import Any, Protocol, TypeVar, cast

import psutil
from anyio import from_thread

from autofocus_service.api.http.problems import Problem, retry_after
from autofocus_store.files.arrays import Arrays
from autofocus_store.settings import GIB, Settings
from autofocus_store.store import open_arrays
from autofocus_worker.processes import become_helper

Answer = TypeVar("Answer")

AT_WORK_FOR_A_KEY, AT_WORK, KEPT = 2, 4, 8
GRACE_S = 1.0  # for abandoned work, which is cheaper to finish than a new process is to start
MOST_IDLE_BYTES = GIB // 2


class Run(Protocol):
    """Calls `work(arrays, *arguments)`, and blocks. An argument may be an open file."""

    def __call__(self, work: Callable[..., Answer], /, *arguments: Any) -> Answer: ...


class HelperDied(Problem):
    def __init__(self, exit_code: int | None) -> None:
        detail = "The process that was working on this request died, perhaps for lack of memory."
        super().__init__(503, "helper_died", detail, headers=retry_after(2))
        self.exit_code = exit_code


def _serve(pipe: Connection, settings: Settings) -> None:
    become_helper(settings.niceness)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # how multiprocessing ends it, if the API leaves without doing so
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # SciPy's threads would each take memory from an upload's allowance
    arrays = cache(partial(open_arrays, settings))
    with suppress(EOFError, ConnectionError):
        while True:
            _serve_once(pipe, arrays)


def _serve_once(pipe: Connection, arrays: Callable[[], Arrays]) -> None:
    work, arguments, places_of_files = pipe.recv()
    descriptors = {place: recv_handle(pipe) for place in places_of_files}
    try:
        with ExitStack() as files:
            for place, descriptor in descriptors.items():
                files.callback(os.close, descriptor)
                arguments[place] = os.fdopen(descriptor, "r+b", closefd=False)
            answer = work(arrays(), *arguments), None
    except Exception as error:
        error.add_note(traceback.format_exc())
        pipe.send((None, error))
    else:
        pipe.send(answer)


class _Helper:
    """Its process starts when it is first needed, and again for another key."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._process: BaseProcess | None = None
        self.owner: str | None = None

    def run(self, owner: str, work: Callable[..., Answer], /, *arguments: Any) -> Answer:
        from_thread.check_cancelled()
        process = self._process_for(owner)
        files = {place: each for place, each in enumerate(arguments) if isinstance(each, io.BufferedRandom)}
        try:
            self._pipe.send((work, [None if at in files else each for at, each in enumerate(arguments)], list(files)))
            for file in files.values():
                send_handle(self._pipe, file.fileno(), process.pid)
            while not self._pipe.poll(GRACE_S):
                from_thread.check_cancelled()
            answer, error = self._pipe.recv()
        except (EOFError, ConnectionError):
            process.join(GRACE_S)
            raise HelperDied(self.stop()) from None
        except BaseException:
            self.stop()
            raise
        if isinstance(error, MemoryError):
            raise HelperDied(self.stop())
        with suppress(psutil.Error):
            if psutil.Process(process.pid).memory_info().rss > MOST_IDLE_BYTES:
                self.stop()
        if error:
            raise error
        return answer

    def _process_for(self, owner: str) -> BaseProcess:
        if self._process is None or owner != self.owner or not self._process.is_alive():
            self.stop()
            ours, theirs = multiprocessing.Pipe()
            process = multiprocessing.get_context("spawn").Process(
                target=_serve, args=(theirs, self._settings), daemon=True
            )
            with theirs:
                process.start()
            with suppress(OSError):  # at once: its imports take a second, and a key can cause a start again and again
                os.setpriority(os.PRIO_PROCESS, cast(int, process.pid), max(self._settings.niceness, os.nice(0)))
            self._process, self._pipe, self.owner = process, ours, owner
        return self._process

    def stop(self) -> int | None:
        """Its exit code."""
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        process.join()
        return process.exitcode


class Helpers:
    def __init__(self, settings: Settings) -> None:
        self._all = [_Helper(settings) for _ in range(KEPT)]
        self._idle = list(self._all)  # the longest idle first
        self._places = asyncio.Semaphore(AT_WORK)
        self._places_of: dict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(AT_WORK_FOR_A_KEY))

    @asynccontextmanager
    async def lend(self, owner: str) -> AsyncIterator[Run]:
        """A key's requests queue among themselves first, so another key's never waits behind them all."""
        async with self._places_of[owner], self._places:
            helper = next((each for each in reversed(self._idle) if each.owner == owner), self._idle[0])
            self._idle.remove(helper)
            try:
                yield partial(helper.run, owner)
            finally:
                self._idle.append(helper)

    def close(self) -> None:
        for helper in self._all:
            helper.stop()
