"""Each key's share of one API: its threads and its open files. What a key asks beyond that delays only itself."""

import asyncio
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from anyio import CapacityLimiter

from autofocus_service.api.http.problems import Problem, retry_after

MOST_OPEN_FILES = 65_536
MOST_REQUESTS, MOST_STREAMS = 1000, 100


def claim_open_files() -> int:
    """How many this process may have. The usual limit of 1,024 is only for programs that call `select`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, MOST_OPEN_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        return wanted
    return soft


class Places:
    """For so many things at once. One more is refused, since waiting would hold its connection just the same."""

    def __init__(self, count: int, things: str) -> None:
        self._free = count
        self._refusal = f"This key has {count} {things}, which is its limit."

    @contextmanager
    def taken(self) -> Iterator[None]:
        if not self._free:
            raise Problem(429, "too_many_requests", self._refusal, headers=retry_after(2) | {"Connection": "close"})
        self._free -= 1
        try:
            yield
        finally:
            self._free += 1


class Share:
    """Its threads are in three lanes, so that not even a key's own downloads hold up its polls or its nodes."""

    def __init__(self, keys: int, open_files: int) -> None:
        threads = 8 if keys == 1 else 4  # all of them compete for the GIL, and for the database's connections
        self.quick_threads = CapacityLimiter(threads)
        self.slow_threads = CapacityLimiter(2 * threads)
        self.part_threads = CapacityLimiter(threads)
        self.reimaging = asyncio.Lock()  # one at a time, which leaves the key a helper process for other work
        # A request holds its connection and up to two files. What is left is for idle connections and the store.
        requests = max(4, min(MOST_REQUESTS, open_files // (5 * keys)))
        self.requests = Places(requests, "requests in progress")
        self.streams = Places(min(MOST_STREAMS, requests // 2), "event streams open")
