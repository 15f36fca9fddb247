"""The fused lasso, `R_x(x) = |x|_1 + gamma * TV(x)`, for complex planes and volumes: its prox and its projector."""

import numpy as np

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, inlined, uncounted

DEFAULT_GAMMA = 0.1  # the paper's 0.5 suits blocks of one phase, and smears points over their neighbours
_MOST_NEWTON_STEPS = 60


class FusedLasso:
    """The penalty on images of one shape. Each prox and projection starts from where the last one ended."""

    def __init__(self, shape: tuple[int, int, int], gamma: float, tolerance: float = 1e-3) -> None:
        self.gamma, self._tolerance = float(gamma), tolerance
        self._shape = np.array(shape)
        size, axes = int(self._shape.prod()), int(np.sum(self._shape > 1))
        self.of_one_pixel = 1 + gamma * (axes + axes**0.5)  # R_x of a lone pixel of magnitude 1
        self._dual = np.zeros((2, size, 3), complex)  # the variable, and the point that momentum carries it to
        self._state = np.zeros(size, np.uint8), np.zeros(size, np.intp), np.zeros(1, np.intp)
        self._weight = 0.0

    def polar(self, image: Array) -> float:
        """The paper's `R_x^o`. It bounds the true polar from above."""
        ends = (np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in range(3))
        steepest = np.sqrt(sum(np.abs(difference) ** 2 for difference in ends)).max()
        return float(max(np.abs(image).max(), self.gamma * steepest))

    def prox(self, z: Array, weight: float) -> Array:
        """The image `u` that minimises `|u - z|^2 / 2 + weight * R_x(u)`."""
        return self._shrink(z, weight)[0]

    def project(self, z: Array, tau: float) -> Array:
        """Algorithm 4: the image nearest to `z` with `R_x <= tau`, as the prox whose weight Newton's method finds."""
        low, high = 0.0, float(np.abs(z).max())
        if tau <= 0 or high == 0:
            return np.zeros_like(z)
        weight = self._weight if low < self._weight < high else high / self.of_one_pixel / 2
        last = None
        for _ in range(_MOST_NEWTON_STEPS):
            u, penalty, slope = self._shrink(z, weight)
            excess = penalty - tau
            if abs(excess) <= self._tolerance * tau or (weight == 0 and excess < 0):
                break
            low, high = (weight, high) if excess > 0 else (low, weight)
            if last and (excess - last[1]) * (weight - last[0]) < 0:
                slope = (excess - last[1]) / (weight - last[0])
            last = weight, excess
            weight = max(0.0, weight - excess / slope) if slope else high
            if not (low < weight < high or (weight == low == 0 and excess < 0)):
                weight = (low + high) / 2
        self._weight = weight
        return u * (tau / penalty) if excess > 0 else u

    def _shrink(self, z: Array, weight: float) -> tuple[Array, float, float]:
        """The prox, its penalty, and an estimate of that penalty's derivative by the weight."""
        u = np.zeros(z.shape, complex)
        flat = np.ascontiguousarray(z, complex).reshape(-1)
        settings = float(weight), self.gamma, self._tolerance
        penalty, pixels = _prox(flat, self._shape, *settings, *self._dual, *self._state, u.reshape(-1))
        return u, penalty, -pixels * self.of_one_pixel**2


# What is known of each pixel. The three low bits of a live one say along which axes it has a next neighbour.
_LIVE, _SURROUNDED, _WAS_SUPPORT = 8, 16, 32


@inlined
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@uncounted
def _surround(pixel: int, shape: Array, flags: Array, live: Array, count: int) -> int:
    """Make a pixel and its neighbours live, and return how many pixels now are."""
    (nz, ny, nx), line = (shape[0], shape[1], shape[2]), pixel // shape[2]
    for dz, dy, dx in ((0, 0, 0), (0, 0, -1), (0, 0, 1), (0, -1, 0), (0, 1, 0), (-1, 0, 0), (1, 0, 0)):
        z, y, x = line // ny + dz, line % ny + dy, pixel - line * nx + dx
        near = (z * ny + y) * nx + x
        if 0 <= z < nz and 0 <= y < ny and 0 <= x < nx and not flags[near] & _LIVE:
            flags[near] |= _LIVE + (z + 1 < nz) + 2 * (y + 1 < ny) + 4 * (x + 1 < nx)
            live[count] = near
            count += 1
    flags[pixel] |= _SURROUNDED
    return count


@compiled
def _prox(
    z: Array, shape: Array, weight: float, gamma: float, tolerance: float,
    dual: Array, ahead: Array, flags: Array, live: Array, counted: Array, u: Array,
) -> tuple[float, int]:  # fmt: skip
    """Beck and Teboulle's fast gradient projection on the dual of TV, with the soft threshold inside it.

    `u = shrink(z - weight * gamma * E^T dual)` and `|dual| <= 1` at each pixel. Far from the support both stay zero, so
    only live pixels are visited: those that pass the threshold or did last time, and their neighbours.
    Fills `u`, and returns its penalty and the size of its support.
    """
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    before, count = live[: counted[0]].copy(), 0
    for j in before:
        flags[j] &= _WAS_SUPPORT
    for j in range(len(z)):
        if _power(z[j]) > weight * weight or flags[j] & _WAS_SUPPORT:
            count = _surround(j, shape, flags, live, count)
    for j in before:
        for axis in range(3):
            if not (flags[j] & 1 << axis and flags[j + strides[axis]] & _LIVE):
                dual[j, axis] = 0
            ahead[j, axis] = dual[j, axis]

    pull = weight * gamma
    step, q = 1 / (4 * max(1, int(np.sum(shape > 1))) * pull) if pull else 0.0, 1.0
    for _ in range(int(2 / np.sqrt(tolerance))):
        change = size = 0.0
        for j in live[:count]:
            value = z[j]
            for axis in range(3):
                value += pull * (ahead[j, axis] - (ahead[j - strides[axis], axis] if j >= strides[axis] else 0))
            power = _power(value)
            value = value * (1 - weight / np.sqrt(power)) if power > weight * weight else 0j
            change, size, u[j] = change + _power(value - u[j]), size + _power(value), value
            if value and not flags[j] & _SURROUNDED:
                count = _surround(j, shape, flags, live, count)
        if not pull or (size and change <= tolerance**2 * size):
            break
        next_q = (1 + np.sqrt(1 + 4 * q * q)) / 2
        momentum, q = (q - 1) / next_q, next_q
        for j in live[:count]:
            length = 0.0
            for axis in range(3):
                if flags[j] & 1 << axis:
                    ahead[j, axis] += step * (u[j + strides[axis]] - u[j])
                    length += _power(ahead[j, axis])
            scale = 1 / np.sqrt(max(1.0, length))
            for axis in range(3):
                moved = scale * ahead[j, axis]
                ahead[j, axis], dual[j, axis] = moved + momentum * (moved - dual[j, axis]), moved

    penalty, support, counted[0] = 0.0, 0, count
    for j in live[:count]:
        slope = 0.0
        for axis in range(3):
            if flags[j] & 1 << axis:
                slope += _power(u[j + strides[axis]] - u[j])
        penalty += np.sqrt(_power(u[j])) + gamma * np.sqrt(slope)
        support += u[j] != 0
        flags[j] = flags[j] | _WAS_SUPPORT if u[j] else flags[j] & ~_WAS_SUPPORT
    return penalty, support
