"""Threads for one solve. Compiled loops release the GIL, so plain threads serve.

Whoever spreads work also does it, and idle threads join in. So work may be spread again from within, and costs little
when nobody is free to help.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count, pairwise
from threading import Condition, Thread
from typing import Any, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")
Other = TypeVar("Other")

_SLICES_A_THREAD = 8  # so that a thread that comes late still finds some


class _Batch:
    def __init__(self, number: int, work: Callable[[Any], Any], items: list[Any], can_wait: bool) -> None:
        self.number, self.work, self.items, self.can_wait = number, work, items, can_wait
        self.answers: list[Any] = [None] * len(items)
        self.begun = self.ended = 0
        self.error: Exception | None = None

    def lets_its_owner_run(self, other: "_Batch") -> bool:
        """Work that can wait gives way to work that cannot. Otherwise newer batches may be parts of this one."""
        return other.number >= self.number if self.can_wait == other.can_wait else self.can_wait


class _Team:
    """Helpers start when they are first needed and end with the solve, so none is ever lost in a fork."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._changed = Condition()
        self._open: list[_Batch] = []  # with items not yet begun: the urgent first, and of those the oldest
        self._numbers, self._helpers, self._is_dismissed = count(), 0, False

    def map(self, work: Callable[[Item], Answer], items: list[Item], can_wait: bool) -> list[Answer]:
        with self._changed:
            batch = _Batch(next(self._numbers), work, items, can_wait)
            self._open.append(batch)
            self._open.sort(key=lambda each: each.can_wait)
            first = self._begin(batch)
            while self._helpers < min(self.size, len(items)) - 1:
                self._helpers += 1
                Thread(target=self._help, name="autofocus", daemon=True).start()
            self._changed.notify_all()
        batch.answers[first] = work(items[first])
        self._end(batch)
        while turn := self._next(batch):
            self._run(*turn)
        if batch.error or self._is_dismissed:
            raise batch.error or CancelledError
        return batch.answers

    def dismiss(self) -> None:
        """After a failure, helpers give up when they next spread work."""
        with self._changed:
            self._is_dismissed = True
            self._changed.notify_all()

    def _help(self) -> None:
        _team.set(self)
        while turn := self._next(None):
            self._run(*turn)

    def _next(self, awaited: _Batch | None) -> tuple[_Batch, int] | None:
        """An item to run, or None once the awaited batch has ended or the team is dismissed."""
        with self._changed:
            while not (self._is_dismissed or (awaited and awaited.ended == len(awaited.items))):
                for batch in self._open:
                    if awaited is None or awaited.lets_its_owner_run(batch):
                        return batch, self._begin(batch)
                self._changed.wait()
        return None

    def _begin(self, batch: _Batch) -> int:
        batch.begun += 1
        if batch.begun == len(batch.items):
            self._open.remove(batch)
        return batch.begun - 1

    def _run(self, batch: _Batch, index: int) -> None:
        token = _can_wait.set(batch.can_wait)
        try:
            if not batch.error:
                batch.answers[index] = batch.work(batch.items[index])
        except Exception as error:
            batch.error = error
        _can_wait.reset(token)
        self._end(batch)

    def _end(self, batch: _Batch) -> None:
        with self._changed:
            batch.ended += 1
            if batch.ended == len(batch.items):
                self._changed.notify_all()


_team: ContextVar[_Team | None] = ContextVar("team", default=None)
_can_wait: ContextVar[bool] = ContextVar("can_wait", default=False)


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
            team.dismiss()


def parallel_map(work: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """`work` on each item, in order, on the threads that this solve may use. The first runs on the caller's."""
    items, team = list(items), _team.get()
    return team.map(work, items, _can_wait.get()) if team and len(items) > 1 else [work(item) for item in items]


def together(own: Callable[[], Answer], other: Callable[[], Other]) -> tuple[Answer, Other]:
    """`own` on the caller's thread, and `other` on whichever threads `own` leaves idle."""
    tasks: list[Callable[[], Any]] = [own, other]
    team = _team.get()
    first, second = team.map(lambda task: task(), tasks, can_wait=True) if team else (own(), other())
    return first, second


def in_slices(work: Callable[[int, int], object], length: int, least: int = 1) -> None:
    """`work(start, stop)` over `range(length)`, in slices of at least `least`, which must not write to one place."""
    team = _team.get()
    parts = max(1, min(_SLICES_A_THREAD * team.size, length // least)) if team else 1
    parallel_map(lambda ends: work(*ends), pairwise(length * part // parts for part in range(parts + 1)))


def in_batches(work: Callable[[slice], Answer], length: int, size: int) -> list[Answer]:
    """`work` on each run of `size` in `range(length)`. Runs do not depend on the threads, so neither do their sums."""
    return parallel_map(work, (slice(start, start + size) for start in range(0, length, size)))
