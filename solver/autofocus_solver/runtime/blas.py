"""Keeping BLAS from starting threads of its own."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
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
    def _controller(has_scipy: bool) -> ThreadpoolController:
        """Scanning the loaded libraries takes milliseconds. It is done again once SciPy has brought its own BLAS."""
        return ThreadpoolController()

    @contextmanager
    def on_one_thread(self) -> Iterator[None]:
        with self._lock:
            if not self._solves:
                self._limiter = self._controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
            self._solves += 1
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if not self._solves:
                    self._limiter.restore_original_limits()


BLAS = _Blas()
