"""Point echoes in range profiles: reading them between samples, matching them, and taking them out."""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, inlined, phasor
from autofocus_solver.runtime.threads import in_slices


@inlined
def carrier_at(carrier: float, lag: float) -> complex:
    turns = carrier * lag / (2 * np.pi)
    cosine, sine = phasor(np.float32(turns - np.rint(turns)))
    return complex(cosine, sine)


@inlined
def linear(table: Array, at: float) -> complex:
    """`table` at a fractional index; 0 outside it."""
    if not 0 <= at < len(table) - 1:
        return 0j
    i = int(at)
    return table[i] + (at - i) * (table[i + 1] - table[i])


@inlined
def cubic(table: Array, at: float) -> tuple[complex, complex]:
    """`table` and its slope at a fractional index, by four-point Lagrange interpolation; 0 outside it."""
    if not 1 <= at < len(table) - 2:
        return 0j, 0j
    i = int(at)
    t = at - i
    before, here, after, beyond = complex(table[i - 1]), complex(table[i]), complex(table[i + 1]), complex(table[i + 2])
    second = 0.5 * (before + after) - here
    third = (1 / 6) * (beyond - before) + 0.5 * (here - after)
    first = 0.5 * (after - before) - third
    return here + t * (first + t * (second + t * third)), first + t * (2 * second + 3 * t * third)


class EchoTerms(NamedTuple):
    """All that least squares needs of unit echoes at given lags; index n weights each frequency by k ** n."""

    matches: Array  # [2, N, K]: each echo's inner product with its row
    overlaps: Array  # [3, N, K, K]: the echoes' inner products with each other

    def residuals(self, strengths: Array) -> Array:
        """`matches` of what echoes of these strengths `[N, K]` leave unexplained."""
        return self.matches - (self.overlaps[:2] @ strengths[:, :, None])[..., 0]

    def explained(self, strengths: Array) -> Array:
        """How much of each row's energy they remove, `[N]`."""
        left = self.matches[0] - (self.overlaps[0] @ strengths[:, :, None])[..., 0]
        return (strengths.conj() * (self.matches[0] + left)).real.sum(1)


def echo_terms(profiles: Profiles, lags: Array, rows: Array | None = None) -> EchoTerms:
    count, targets = lags.shape
    terms = EchoTerms(np.empty((2, count, targets), complex), np.empty((3, count, targets, targets), complex))
    _echo_terms(profiles, np.arange(count) if rows is None else rows, lags, *terms)
    return terms


@compiled
def _echo_terms(profiles: Profiles, rows: Array, lags: Array, matches: Array, overlaps: Array) -> None:
    carrier, middle = profiles.carrier, profiles.response.shape[1] // 2
    zeroth, first, second = profiles.response[0], profiles.response[1], profiles.response[2]
    turns = np.empty(lags.shape[1], np.complex128)
    for n, row in enumerate(rows):
        for k in range(lags.shape[1]):
            turns[k] = carrier_at(carrier, lags[n, k])
            value, slope = cubic(profiles.tables[row], lags[n, k] / profiles.step)
            matches[0, n, k] = turns[k] * value
            matches[1, n, k] = turns[k] * (carrier * value - 1j * slope / profiles.step)
            for j in range(k + 1):
                at, turn = middle + (lags[n, k] - lags[n, j]) / profiles.step, turns[k] * turns[j].conjugate()
                r0, r1, r2 = cubic(zeroth, at)[0], cubic(first, at)[0], cubic(second, at)[0]
                overlaps[0, n, k, j] = turn * r0
                overlaps[1, n, k, j] = turn * (carrier * r0 + r1)
                overlaps[2, n, k, j] = turn * (carrier * (carrier * r0 + 2 * r1) + r2)
                for order in range(3):
                    overlaps[order, n, j, k] = overlaps[order, n, k, j].conjugate()


def without_echoes(profiles: Profiles, lags: Array, strengths: Array) -> Profiles:
    """The profiles of what is left when echoes of these lags and strengths, both `[M, K]`, are taken out."""
    left = profiles._replace(tables=np.empty_like(profiles.tables))

    def subtract(start: int, stop: int) -> None:
        left.tables[start:stop] = profiles.tables[start:stop]
        _subtract_all(left.rows(slice(start, stop)), lags[start:stop], strengths[start:stop])

    in_slices(subtract, len(lags), least=96)
    return left


@compiled
def _subtract_all(profiles: Profiles, lags: Array, strengths: Array) -> None:
    for m in range(len(lags)):
        for k in range(lags.shape[1]):
            subtract_echo(profiles.tables[m], 0, profiles, lags[m, k], strengths[m, k])


@compiled
def subtract_echo(table: Array, first: int, profiles: Profiles, lag: float, strength: complex) -> None:
    """Take one echo out of `table`, whose entry 0 is sample `first` of a profile."""
    at = profiles.response.shape[1] // 2 + first - lag / profiles.step
    i = int(np.floor(at))
    t = at - i
    scale = strength * carrier_at(profiles.carrier, -lag)
    w0, w1 = np.complex64(scale * -t * (t - 1) * (t - 2) / 6), np.complex64(scale * (t + 1) * (t - 1) * (t - 2) / 2)
    w2, w3 = np.complex64(scale * -(t + 1) * t * (t - 2) / 2), np.complex64(scale * (t + 1) * t * (t - 1) / 6)
    start, stop = max(0, 1 - i), min(len(table), profiles.response.shape[1] - 2 - i)
    if start < stop:
        response, part = profiles.response[0, i + start - 1 :], table[start:stop]
        for n in range(len(part)):
            part[n] -= w0 * response[n] + w1 * response[n + 1] + w2 * response[n + 2] + w3 * response[n + 3]
