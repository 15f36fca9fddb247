"""Work in pieces that any machine may do. Alone, a solve does them all; in a worker, idle workers take some.

    @piece
    def fit_part(part: Part) -> Array:
        progress = piece_progress()
        ...

    fits = in_pieces(fit_part, parts, work_s, progress, "fitting the ground")

Arguments and answers are what `trees` can carry, and an array that several arguments share travels once. A piece
depends on its argument alone and leaves it unchanged. How work is cut must depend on the job alone, too: then the
result is the same wherever the pieces run.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import Any, Protocol, TypeVar

from autofocus_solver.runtime.progress import Progress, no_progress
from autofocus_solver.runtime.threads import parallel_map
from autofocus_solver.runtime.trees import found_by, name_of

Argument = TypeVar("Argument")
Answer = TypeVar("Answer")
Function = TypeVar("Function", bound=Callable[[Any], Any])

LEAST_OFFERED_S = 0.5  # a shorter piece is done about as soon as it is handed over


class Exchange(Protocol):
    def __call__(
        self, name: str, arguments: Sequence[Any], run: Callable[..., Any], note: Callable[[int, float], None]
    ) -> list[Any]:
        """The answers, in order. `note` is told the share done of a piece that ran elsewhere.

        `run(number, check)` does a piece here. It calls `check` whenever the piece reports, which may raise to end it.
        """


_registered: set[Callable[[Any], Any]] = set()
_exchanges: list[Exchange] = []
_progress: ContextVar[Progress] = ContextVar("piece_progress", default=no_progress)


def piece(function: Function) -> Function:
    """Register a module-level function of one argument. Workers run no others."""
    _registered.add(function)
    return function


def piece_progress() -> Progress:
    """The running piece's own callback, from 0 to 1. Fetch it on the piece's thread, and call it from any."""
    return _progress.get()


def in_pieces(
    function: Callable[[Argument], Answer],
    arguments: Sequence[Argument],
    work_s: float,
    progress: Progress = no_progress,
    stage: str = "working",
) -> list[Answer]:
    """`function` of each argument, in order. `work_s` is the estimated time of one piece on one core.

    `progress` is told the mean share done of all pieces, by one thread at a time. If it raises, they all stop.
    """
    if function not in _registered:
        raise TypeError(f"{function!r} is not registered with @piece")
    tally = _Tally(len(arguments), progress, stage)

    def run(number: int, check: Callable[[], None] = lambda: None) -> Answer:
        def report(share: float, _stage: str) -> None:
            check()
            tally.note(number, share)

        report(0.0, stage)
        answer = run_piece(function, arguments[number], report)
        tally.note(number, 1.0)
        return answer

    if _exchanges and len(arguments) > 1 and work_s >= LEAST_OFFERED_S:
        return _exchanges[-1](name_of(function), arguments, run, tally.note)
    return parallel_map(run, range(len(arguments)))


def run_piece(function: Callable[[Argument], Answer], argument: Argument, progress: Progress) -> Answer:
    token = _progress.set(progress)
    try:
        return function(argument)
    finally:
        _progress.reset(token)


def piece_named(name: str) -> Callable[[Any], Any]:
    if (function := found_by(name)) not in _registered:
        raise ValueError(f"{name} is not registered with @piece")
    return function


@contextmanager
def offering_through(exchange: Exchange) -> Iterator[None]:
    """For every thread of this process, which must run one solve at a time."""
    _exchanges.append(exchange)
    try:
        yield
    finally:
        _exchanges.pop()


class _Tally:
    def __init__(self, count: int, progress: Progress, stage: str) -> None:
        self._shares, self._progress, self._stage = [0.0] * count, progress, stage
        self._lock = Lock()
        self._cancellation: BaseException | None = None

    def note(self, number: int, share: float) -> None:
        with self._lock:
            if self._cancellation:
                raise self._cancellation
            self._shares[number] = max(self._shares[number], min(share, 1.0))  # it may run in two places
            try:
                self._progress(sum(self._shares) / len(self._shares), self._stage)
            except BaseException as cancellation:
                self._cancellation = cancellation
                raise
