"""Inside a solver process: doing a job's pieces while other workers take some. It asks its worker's `OfferDesk`."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from autofocus_solver.runtime.threads import parallel_map
from autofocus_solver.runtime.trees import read_tree, write_tree
from autofocus_store.spool import Content, reading, spooled
from autofocus_worker.messages import receive, send

LOOK_INTERVAL_S = 0.05  # for answers
IDLE_INTERVAL_S = 1.0  # for a worker that has become idle


class _DeskFailed(Exception):
    """The worker has logged why."""


class Offering:
    """The `Exchange` of a solver process."""

    def __init__(self, desk: Connection, folder: Path) -> None:
        self.folder, self._desk, self._turn = folder, desk, threading.Lock()

    def __call__(
        self, name: str, arguments: Sequence[Any], run: Callable[[int], Any], note: Callable[[int, float], None]
    ) -> list[Any]:
        try:
            is_alone = not self.ask("count_others")[0]["live"]
        except _DeskFailed:
            is_alone = True
        if is_alone:
            return parallel_map(run, range(len(arguments)))
        return _Batch(self, name, arguments, note).work_off(run)

    def ask(self, question: str, *files: Content, **details: Any) -> tuple[dict[str, Any], list[Content]]:
        with self._turn:
            send(self._desk, *files, question=question, **details)
            reply, contents = receive(self._desk)
        if reply.get("failed"):
            raise _DeskFailed
        return reply, contents


class _Batch:
    """The owner does one piece at a time, on all its threads, and so leaves as many as it can to others.

    Meanwhile a thread makes the offer and collects the answers. After any fault of the offer, the owner does the rest.
    """

    def __init__(
        self, offering: Offering, name: str, arguments: Sequence[Any], note: Callable[[int, float], None]
    ) -> None:
        self._ask, self._folder = offering.ask, offering.folder
        self._name, self._arguments, self._note = name, arguments, note
        self._answers: dict[int, Any] = {}
        self._left = set(range(len(arguments)))  # not begun here, and not answered
        self._offer: str | None = None
        self._lock, self._news, self._over = threading.Lock(), threading.Event(), threading.Event()

    def work_off(self, run: Callable[[int], Any]) -> list[Any]:
        number = self._take()
        tending = threading.Thread(target=self._tend, name="offer", daemon=True)
        tending.start()
        try:
            while len(self._answers) < len(self._arguments):
                if number is not None:
                    self._answers[number] = run(number)
                else:
                    self._news.wait(10 * LOOK_INTERVAL_S)
                    self._news.clear()
                    self._note(0, 0.0)  # which is where a cancellation is raised
                number = self._take()
        finally:
            self._over.set()
            tending.join()
        return [self._answers[number] for number in range(len(self._arguments))]

    def _take(self) -> int | None:
        with self._lock:
            number = min(self._left, default=None)
            if self._offer and self._left:
                try:
                    number = self._ask("take_back", offer=self._offer)[0]["number"]
                except _DeskFailed:
                    self._offer = None
            self._left -= {number}
            return number

    def _tend(self) -> None:
        try:
            while not self._ask("count_others")[0]["idle"]:
                if self._over.wait(IDLE_INTERVAL_S) or not self._left:
                    return
            offered = [each if number in self._left else None for number, each in enumerate(self._arguments)]
            content = spooled(partial(write_tree, offered), self._folder)
            offer = self._ask("store", content)[0]["offer"]
            del content
            try:
                self._publish_and_collect(offer)
            finally:
                self._ask("withdraw", offer=offer)
        except _DeskFailed:
            pass
        finally:
            with self._lock:
                self._offer = None
            self._news.set()

    def _publish_and_collect(self, offer: str) -> None:
        with self._lock:
            if not self._left:
                return
            self._ask("publish", offer=offer, function=self._name, numbers=sorted(self._left), of=len(self._arguments))
            self._offer = offer
        while self._offer and self._left and not self._over.wait(LOOK_INTERVAL_S):
            for number, fraction, is_done in self._ask("look", offer=offer)[0]["lent"]:
                self._note(number, fraction)
                if is_done and number in self._left:
                    self._collect(offer, number)

    def _collect(self, offer: str, number: int) -> None:
        with reading(self._ask("fetch", offer=offer, number=number)[1][0]) as file:
            answer = read_tree(file)
        with self._lock:
            self._answers[number] = answer
            self._left.discard(number)
        self._news.set()
