"""Threads for one solve. Compiled loops release the GIL, so plain threads serve.

Whoever spreads work also does it, and idle threads join in. So work may be spread again from within, and costs little
when nobody is free to help.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Other = TypeVar("Other")

_SLICES_A_THREAD = 8  # so that a thread that comes late still finds some


class _Team:
    """A pool that lasts for one solve, so no thread is ever lost in a fork.

    The pool's own `map` would deadlock on work that is spread again from within, once all its threads wait for that.
    """

    def __init__(self, size: int) -> None:
        self.size, self.is_dismissed = size, False
        self.pool = ThreadPoolExecutor(size, "autofocus", initializer=_team.set, initargs=(self,))
        self._working: list[None] = [None]  # an item for each thread at work: appending and popping need no lock

    def map(self, work: Callable[[Item], Answer], items: list[Item]) -> list[Answer]:
        answers: list[Any] = [None] * len(items)
        turns, helpers, failures = iter(range(len(items))), list[Future[None]](), list[BaseException]()

        def take_turns() -> None:
            for index in turns:
                if failures or self.is_dismissed:
                    raise failures[0] if failures else CancelledError
                if index + 1 < len(items) and len(self._working) < self.size:
                    self._working.append(None)
                    try:
                        helpers.append(self.pool.submit(help_out))
                    except RuntimeError as error:  # once the main thread has ended, a solve on another goes on alone
                        if "shutdown" not in str(error):
                            raise
                answers[index] = work(items[index])

        def help_out() -> None:
            try:
                take_turns()
            except BaseException as error:
                failures.append(error)
            finally:
                self._working.pop()

        take_turns()
        self._working.pop()  # while this thread waits, another may work in its place
        for helper in helpers:
            if helper.cancel():
                self._working.pop()
            else:
                helper.result()
        self._working.append(None)
        if failures:
            raise failures[0]
        return answers


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(threads: int) -> Iterator[None]:
    team = _Team(threads) if threads > 1 else None
    token = _team.set(team)
    try:
        yield
    finally:
        _team.reset(token)
        if team:
            team.is_dismissed = True  # after a failure, helpers give up when they next take a turn
            team.pool.shutdown(wait=False)


def parallel_map(work: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """`work` on each item, in order, on the threads that this solve may use. The first runs on the caller's."""
    items, team = list(items), _team.get()
    return team.map(work, items) if team and len(items) > 1 else [work(item) for item in items]


def together(own: Callable[[], Answer], other: Callable[[], Other]) -> tuple[Answer, Other]:
    """`own` on the caller's thread, and `other` beside it as soon as a thread is idle."""
    tasks: list[Callable[[], Any]] = [own, other]
    first, second = parallel_map(lambda task: task(), tasks)
    return first, second


def in_slices(work: Callable[[int, int], object], length: int, least: int = 1) -> None:
    """`work(start, stop)` over `range(length)`, in slices of at least `least`, which must not write to one place."""
    team = _team.get()
    parts = max(1, min(_SLICES_A_THREAD * team.size, length // least)) if team else 1
    parallel_map(lambda ends: work(*ends), pairwise(length * part // parts for part in range(parts + 1)))


def in_batches(work: Callable[[slice], Answer], length: int, size: int) -> list[Answer]:
    """`work` on each run of `size` in `range(length)`. Runs do not depend on the threads, so neither do their sums."""
    return parallel_map(work, (slice(start, start + size) for start in range(0, length, size)))
