"""Heavy work for a request, done in another process: in a thread it would hold the GIL and stall every status poll."""

import io
import multiprocessing
import signal
import threading
import zipfile
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import cache
from typing import Any, TypeVar

from autofocus_service.api.http.problems import Problem, retry_after
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.opening import open_arrays
from autofocus_store.settings import MIB, Settings
from autofocus_worker.processes import become_helper

Answer = TypeVar("Answer")

PROCESSES = 2
LIGHT_BYTES = 2 * MIB

_arrays = cache(open_arrays)


def is_large_npz(content: bytes) -> bool:
    """Once unpacked."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return sum(member.file_size for member in archive.infolist()) > LIGHT_BYTES
    except Exception:  # the reader proper will say what is wrong with it
        return False


def _start(niceness: int) -> None:
    become_helper(niceness)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # how the pool ends the others when one of them has died


def _call(work: Callable[..., Answer], settings: Settings, *arguments: Any) -> Answer:
    return work(_arrays(settings), *arguments)


class Helpers:
    """The processes start when they are first needed."""

    def __init__(self, settings: Settings, arrays: Arrays) -> None:
        self._settings = settings
        self._arrays = arrays
        self._pool: ProcessPoolExecutor | None = None
        self._lock = threading.Lock()

    def run(self, work: Callable[..., Answer], *arguments: Any, is_heavy: bool = True) -> Answer:
        """`work(arrays, *arguments)`, in this thread if it is light. Blocks."""
        if not is_heavy:
            return work(self._arrays, *arguments)
        with self._lock:
            pool = self._pool = self._pool or ProcessPoolExecutor(
                PROCESSES, multiprocessing.get_context("spawn"), _start, (self._settings.niceness,)
            )
        try:
            return pool.submit(_call, work, self._settings, *arguments).result()
        except (BrokenExecutor, MemoryError):
            self._discard(pool)
            detail = "The process that was working on this request died, perhaps for lack of memory."
            raise Problem(503, "helper_died", detail, headers=retry_after(2)) from None

    def _discard(self, pool: ProcessPoolExecutor) -> None:
        with self._lock:
            if self._pool is pool:
                self._pool = None
        pool.shutdown(wait=False)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
