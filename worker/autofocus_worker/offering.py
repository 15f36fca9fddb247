"""Inside a solver process: doing a job's pieces from the first on, while other workers do some from the last on."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from autofocus_solver.runtime.threads import parallel_map
from autofocus_solver.runtime.trees import read_tree, write_trees
from autofocus_store.spool import reading, spooled
from autofocus_worker.messages import Message

LOOK_INTERVAL_S = 0.1


class _Overtaken(Exception):
    """Another worker has answered the piece that was being done here."""


def share_pieces(
    ask: Callable[..., Message],
    folder: Path,
    name: str,
    arguments: Sequence[Any],
    run: Callable[..., Any],
    note: Callable[[int, float], None],
) -> list[Any]:
    """An `Exchange`, once it has `ask`, which reaches the worker's `Offers`. It never waits for another worker."""
    numbers = range(len(arguments))
    if not ask(offer="open", function=name, count=len(numbers))[0]["has_company"]:
        return parallel_map(run, numbers)
    answers: dict[int, Any] = {}
    looking, next_look = threading.Lock(), 0.0

    def look(begun: int) -> None:
        reply, files = ask(offer="look", begun=begun)
        if reply["wants_arguments"]:
            ask(spooled(partial(write_trees, arguments), folder), offer="arguments")
        for number, content in zip(reply["numbers"], files, strict=True):
            # One that was damaged in the storage has not come back. zipfile and NumPy share no error type.
            with suppress(Exception), reading(content) as file:
                answers[number] = read_tree(file)
            note(number, float(number in answers))

    def check(number: int) -> None:
        nonlocal next_look
        with looking:
            if number not in answers and time.monotonic() >= next_look:
                look(number)
                next_look = time.monotonic() + LOOK_INTERVAL_S
        if number in answers:
            raise _Overtaken

    for number in numbers:  # each on all our threads, which leaves as many as possible to the others
        next_look = 0.0
        with suppress(_Overtaken):
            answers[number] = run(number, partial(check, number))
    ask(offer="close")
    return [answers[number] for number in numbers]
