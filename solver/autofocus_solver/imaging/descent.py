"""The paper's Algorithms 2 and 3: accelerated descent on the kernels, and on the image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from autofocus_solver.imaging.penalty import FusedLasso
from autofocus_solver.runtime.arrays import Array


class Operator(Protocol):
    def forward(self, values: Array, /) -> Array: ...

    def adjoint(self, measurements: Array, /) -> Array: ...


@dataclass(frozen=True)
class Watched:
    """An operator that calls `tick` once an iteration, which is where a long solve reports and can be cancelled."""

    operator: Operator
    tick: Callable[[], None]

    def forward(self, values: Array, /) -> Array:
        return self.operator.forward(values)

    def adjoint(self, measurements: Array, /) -> Array:
        self.tick()
        return self.operator.adjoint(measurements)


def accelerated(step: Callable[[Array], Array], start: Array, iterations: int) -> Array:
    """The loop that Algorithms 2 and 3 share: FISTA's momentum around a proximal or projected gradient step."""
    q, u, s = 1.0, start, start
    for _ in range(iterations):
        last_q, last_u = q, u
        u = step(s)
        q = (1 + (1 + 4 * last_q**2) ** 0.5) / 2
        s = u + (last_q - 1) / q * (u - last_u)
    return u


def fista(operator: Operator, mu: float, y: Array, kernels: Array, alpha: Array, iterations: int) -> Array:
    """Algorithm 2, for all rows at once: non-negative kernels that sum to one. `alpha` is per row."""

    def step(s: Array) -> Array:
        z = s + alpha * operator.adjoint(y - operator.forward(s))
        u = np.maximum(z - alpha * mu, 0)
        total = u.sum(axis=(1, 2, 3), keepdims=True)
        return np.divide(u, total, out=kernels.copy(), where=total > 0)

    return accelerated(step, kernels, iterations)


def fpgd(
    operator: Operator, penalty: FusedLasso, y: Array, tau: float, image: Array, alpha: float, iterations: int
) -> Array:
    """Algorithm 3: least squares over the images whose penalty is at most `tau`."""

    def step(s: Array) -> Array:
        z = s + alpha * operator.adjoint(y - operator.forward(s))
        return penalty.project(z, tau)

    return accelerated(step, image, iterations)


def tau_step(operator: Operator, penalty: FusedLasso, residual: Array, sigma: float) -> float:
    """What to add to `tau` to bring the residual's norm to `sigma`: a Newton step on the Pareto curve."""
    norm, polar = float(np.linalg.norm(residual)), penalty.polar(operator.adjoint(residual))
    return norm * (norm - sigma) / polar if polar else 0.0


class StepSize:
    """The paper's `alpha`, the inverse of the largest eigenvalue of `A^H A`, for an operator that changes little.

    The power iteration goes on from call to call. `axes` are those of one problem: the others count separate problems.
    """

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...] | None = None) -> None:
        self._vector, self._axes, self._iterations = np.random.default_rng(0).normal(size=shape), axes, 8

    def __call__(self, operator: Operator) -> Array:
        for _ in range(self._iterations):
            product = operator.adjoint(operator.forward(self._vector))
            eigenvalue = self._norm(product) / self._norm(self._vector)
            inverse = np.divide(1, eigenvalue, out=np.zeros_like(eigenvalue), where=eigenvalue > 0)
            self._vector = np.where(eigenvalue > 0, inverse * product, self._vector)
        self._iterations = 1
        return inverse / 1.1  # the iteration approaches the eigenvalue from below

    def _norm(self, values: Array) -> Array:
        return np.sqrt(np.sum(np.abs(values) ** 2, axis=self._axes, keepdims=True))
