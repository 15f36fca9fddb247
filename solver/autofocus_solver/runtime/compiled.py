"""How hot loops are compiled: once for an installation, without the GIL, for the CPU at hand."""

import gc
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numba
import numpy as np
from numba.core import event

from autofocus_solver.runtime.machine_code import caching_for

# NumPy's error model has no check for division by zero, which would keep a loop from being vectorised.
# No kernel is passed as a value, so none needs the wrapper for that, which takes time to compile.
_compile: Any = partial(numba.njit, nogil=True, fastmath=True, error_model="numpy", no_cfunc_wrapper=True)


class _CollectingSeldom(event.Listener):
    """At its usual pace, Python's garbage collector takes an eighth of the compiler's time."""

    _usual: ClassVar[list[tuple[int, ...]]] = []  # a kernel's helpers are compiled in the midst of it

    def on_start(self, _: event.Event) -> None:
        self._usual.append(gc.get_threshold())
        gc.set_threshold(200_000)

    def on_end(self, _: event.Event) -> None:
        gc.set_threshold(*self._usual.pop())


event.register("numba:compile", _CollectingSeldom())


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` at its first call, and keep the machine code on disk."""
    with caching_for(function.__module__) as can_keep:
        return _compile(function, cache=can_keep)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into each function that calls it, so that the caller's loop can be vectorised."""
    return _compile(function, inline="always")


def uncounted(function: Callable[..., Any]) -> Any:
    """A helper that allocates nothing, and so can skip the atomic reference count on each array view."""
    return _compile(function, _nrt=False)


@inlined
def phasor(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Cosine and sine of `2*pi*turns` within 1e-5, in float32 arithmetic that vectorises, as libm's does not."""
    f = np.float32
    half = f(np.pi) * (turns - np.rint(turns))
    q = half * half
    sine = half * (f(1) + q * (f(-1 / 6) + q * (f(1 / 120) + q * (f(-1 / 5040) + q * f(1 / 362880)))))
    cosine = f(1) + q * (f(-1 / 2) + q * (f(1 / 24) + q * (f(-1 / 720) + q * (f(1 / 40320) + q * f(-1 / 3628800)))))
    return cosine * cosine - sine * sine, f(2) * sine * cosine


@inlined
def decay(x: np.float32) -> np.float32:
    """`exp(-x)` for `x >= 0`, within 2e-5 of 1, in float32 arithmetic that vectorises. It stops falling at 1e-15."""
    f = np.float32
    x = min(x, f(36)) * f(1 / 16)
    y = f(1) / (f(1) + x * (f(1) + x * (f(1 / 2) + x * (f(1 / 6) + x * f(1 / 24)))))
    y *= y
    y *= y
    y *= y
    return y * y


@uncounted
def solve_in_place(matrix: Any, vector: Any) -> float:
    """Solve a small positive definite system into `vector`, spoiling `matrix`. Gives the determinant's size."""
    determinant = 1.0
    for a in range(len(vector)):
        for b in range(len(vector)):
            if b != a:
                factor = matrix[b, a] / matrix[a, a]
                vector[b] -= factor * vector[a]
                for c in range(len(vector)):
                    matrix[b, c] -= factor * matrix[a, c]
    for a in range(len(vector)):
        vector[a] /= matrix[a, a]
        determinant *= matrix[a, a]
    return abs(determinant)
