"""Keeping BLAS from starting threads of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController


class _Blas:
    """Holds BLAS to one thread while any solve runs: its own threads would fight ours for the cores."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._solves = 0
        self._limiter: Any = None

    @staticmethod
    @cache
    def _controller() -> ThreadpoolController:
        """It knows only the libraries that are loaded, and SciPy brings a BLAS of its own."""
        import_module("scipy.linalg")
        return ThreadpoolController()

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        with self._lock:
            if not self._solves:
                self._limiter = self._controller().limit(limits=1, user_api="blas")
            self._solves += 1
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if not self._solves:
                    self._limiter.restore_original_limits()


BLAS = _Blas()
