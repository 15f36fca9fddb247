"""Hard caps on reading a body. A few bytes can make a reader take gigabytes or minutes, or crash it.

The readers check the sizes that a file declares. These caps are the kernel's, and hold whatever it declares.
"""

import multiprocessing
import resource
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import psutil

from autofocus_service.api.http.problems import Problem
from autofocus_service.api.subprocesses import HelperDied
from autofocus_store.settings import MIB, PREFIX, Settings

LIBRARIES_BYTES = 256 * MIB
MOST_GROWTH = 1032 * 8  # what deflate can unpack from a byte, with each byte then widened to a number
COPIES = 5  # of the unpacked arrays, while they are read and validated
JSON_GROWTH = 24
LEAST_CPU_S, MOST_CPU_S, CPU_S_A_MIB = 10, 120, 2
MOST_REAL_S = 600  # for a reader that hangs without computing
_CRASHES = {-number for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGILL)}


@dataclass(frozen=True)
class Caps:
    memory_bytes: int
    cpu_s: float  # not real time, which a busy machine would use up

    @classmethod
    def of(cls, settings: Settings, size: int, is_whole: bool = True) -> "Caps":
        """For a body of that size. One that is not a whole job stands for more than it holds."""
        unpacked = min(settings.max_unpacked_bytes, MOST_GROWTH * size) if is_whole else settings.max_unpacked_bytes
        memory = LIBRARIES_BYTES + COPIES * unpacked + size + JSON_GROWTH * min(size, settings.max_json_bytes)
        return cls(memory, min(MOST_CPU_S, LEAST_CPU_S + CPU_S_A_MIB * size / MIB))

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """In a helper process. The API itself reads only our own two formats, small and not compressed."""
        if multiprocessing.parent_process() is None:
            yield
            return
        before, memory = resource.getrlimit(resource.RLIMIT_DATA), psutil.Process().memory_info()
        most = getattr(memory, "data", memory.vms) + self.memory_bytes
        try:
            resource.setrlimit(
                resource.RLIMIT_DATA, (most if before[0] == resource.RLIM_INFINITY else min(most, before[0]), before[1])
            )
            signal.setitimer(signal.ITIMER_PROF, self.cpu_s)  # these end the process, even inside a library's loop
            signal.alarm(MOST_REAL_S)
            try:
                yield
            finally:
                signal.alarm(0)
                signal.setitimer(signal.ITIMER_PROF, 0)
                resource.setrlimit(resource.RLIMIT_DATA, before)
        except MemoryError:
            detail = (
                f"Reading the file takes over {self.memory_bytes // MIB} MiB of memory, which is the limit for its "
                f"size ({PREFIX}MAX_UNPACKED_BYTES). It is damaged, or unpacks to too much."
            )
            raise Problem(422, "over_limit", detail) from None

    @contextmanager
    def explaining_a_death(self) -> Iterator[None]:
        """In the API. If the file ended its helper, sending it again would not help."""
        try:
            yield
        except HelperDied as death:
            if death.exit_code in (-signal.SIGPROF, -signal.SIGALRM):
                detail = f"Reading the file takes over {self.cpu_s:.0f} s, which is the limit for its size."
                raise Problem(422, "over_limit", f"{detail} If it is sound, run `autofocus convert` on it.") from None
            if death.exit_code in _CRASHES:
                detail = "The file crashes the library that reads its format. It is damaged, or nested too deeply."
                raise Problem(422, "invalid_job", detail) from None
            raise
