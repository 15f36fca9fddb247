"""The two interpolators, each with the widest band that it passes within a given error.

A band is given by its edge, in cycles a sample. An error is the RMS over a flat band, relative to the signal.
"""

from functools import cache

import numpy as np

from autofocus_solver.runtime.arrays import Array

ACROSS_TAPS = 8
FILTER_REACH = 4  # samples to each side
_EDGES = np.arange(0.42, 0.05, -0.01)
_SHARES = (np.arange(24) + 0.5) / 24  # of a band, or of the way between two samples


def across_weights(positions: Array, count: int, edge: float) -> tuple[Array, Array]:
    """For lines at `positions` among `count` lines: the first that each is made from, and least-squares weights."""
    taps = np.arange(ACROSS_TAPS)
    first = np.clip(np.floor(positions) - (ACROSS_TAPS // 2 - 1), 0, count - ACROSS_TAPS).astype(np.int64)
    products = np.sinc(2 * edge * (taps[:, None] - taps)) + 1e-9 * np.eye(ACROSS_TAPS)
    return first, np.linalg.solve(products, np.sinc(2 * edge * (taps[:, None] + first - positions))).T


@cache
def across_edge(error: float) -> float:
    def error_at(edge: float) -> float:
        positions = ACROSS_TAPS // 2 - 1 + _SHARES
        lags = np.arange(ACROSS_TAPS) - positions[:, None]
        return _rms_from_one(_responses(across_weights(positions, ACROSS_TAPS, edge)[1], lags, edge * _SHARES))

    return float(next((edge for edge in _EDGES if error_at(edge) <= error), _EDGES[-1]))


class Along:
    """Four taps of a Kaiser-Bessel window, on samples from which the window's own response has been divided out.

    At t past the middle of the four, pair n (outer, inner) weighs `even(t**2) -+ t * odd(t**2)`, whose coefficients
    are `polynomials[n]`, ascending.
    """

    def __init__(self, edge: float) -> None:
        self.edge, t = edge, _SHARES - 0.5
        self._lags = np.arange(4) - 1.5 - t[:, None]
        shape = np.pi * np.sqrt((4 * (1 - edge)) ** 2 - 0.8)  # Beatty, Nishimura and Pauly (2005)
        window = np.i0(shape * np.sqrt(1 - (self._lags / 2) ** 2)) / np.i0(shape)
        fitted = np.polynomial.polynomial.polyfit(t, window[:, [3, 2]], 5)
        self.polynomials = np.ascontiguousarray(fitted.T.reshape(2, 3, 2).mT, np.float32)  # [pair, parity, power]
        self._weights = np.hstack(
            [np.polynomial.polynomial.polyval(s, c).T for s, c in ((-t, fitted), (t, fitted[:, ::-1]))]
        )
        band = edge * _SHARES
        cosines = np.cos(2 * np.pi * band[:, None] * np.arange(FILTER_REACH + 1)) * np.r_[1, [2] * FILTER_REACH]
        self.filter = np.linalg.lstsq(cosines * self.response(band)[:, None], np.ones(len(band)))[0]  # centre first
        self.error = _rms_from_one(_responses(self._weights, self._lags, band) * (cosines @ self.filter))

    def response(self, cycles: Array) -> Array:
        return np.cos(2 * np.pi * cycles[:, None] * self._lags.ravel()) @ self._weights.ravel() / len(self._lags)


@cache
def along(error: float) -> Along:
    return next((each for each in map(Along, _EDGES) if each.error <= error), None) or Along(_EDGES[-1])


def _responses(weights: Array, lags: Array, cycles: Array) -> Array:
    return np.einsum("pt,ptc->pc", weights, np.exp(2j * np.pi * lags[..., None] * cycles))


def _rms_from_one(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values - 1) ** 2)))
