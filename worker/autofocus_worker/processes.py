"""How our helper processes behave beside the process that started them."""

import multiprocessing
import os
import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path


def ignore_stop_signals() -> None:
    """A terminal or a service manager signals the whole group, but it is for the parent to say when work stops."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


def become_helper(niceness: int) -> None:
    """Yield the cores to the API, be the first to go when memory runs out, and never outlive the parent."""
    ignore_stop_signals()
    os.nice(max(0, niceness - os.nice(0)))
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def become_solver(pipe: Connection, niceness: int, folder: Path) -> None:
    """Here, so that the worker can name it without loading the solver."""
    become_helper(niceness)
    from autofocus_worker.solving import solve_for_ever

    solve_for_ever(pipe, folder)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
