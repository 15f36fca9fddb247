"""A non-uniform FFT: between spectra at any frequencies and evenly spaced samples."""

import numpy as np

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled

_TAPS = 6  # of the gridding window: -95 dB on a grid twice as fine as needed
_WINDOW_SHAPE = 2.3 * _TAPS


class Nufft:
    """`sum_f spectrum[f] * exp(2j*pi * turns[f] * (n - count // 2))`, for `n` in `range(count)`.

    Sample `n` is entry `n - count // 2` of a row of `transform`, times `taper[n]`.
    """

    def __init__(self, turns: Array, count: int) -> None:
        self.size = _fast_length(2 * count + _TAPS)
        bins = np.ceil(turns * self.size - _TAPS / 2)[:, None] + np.arange(_TAPS)
        self._taps = _window(bins - turns[:, None] * self.size).astype(np.float32)
        self._bins = (bins % self.size).astype(np.uint32)
        self.taper = (self.size**0.5 / _window_transform((np.arange(count) - count // 2) / self.size)).astype(
            np.float32
        )

    def transform(self, spectra: Array) -> Array:
        gridded: Array = np.zeros((len(spectra), self.size), np.complex64)
        _spread(spectra, self._bins, self._taps, gridded)
        return np.fft.ifft(gridded, norm="ortho", out=gridded)

    def adjoint(self, gridded: Array) -> Array:
        """Of `transform`. It overwrites `gridded`."""
        return _collect(np.fft.fft(gridded, norm="ortho", out=gridded), self._bins, self._taps)


def _fast_length(least: int) -> int:
    return min(odd << max(0, (-(-least // odd) - 1).bit_length()) for odd in (1, 3, 5, 9, 15, 25, 45))


def _window(bins: Array) -> Array:
    """The exponential of a semicircle (Barnett, Magland and af Klinteberg), `_TAPS` bins wide."""
    return np.exp(_WINDOW_SHAPE * (np.sqrt(np.maximum(0, 1 - (2 * bins / _TAPS) ** 2)) - 1))


def _window_transform(turns_per_bin: Array) -> Array:
    bins = np.arange(0.25, _TAPS / 2, 0.5)  # the midpoint rule, over half of an even function
    return np.cos(2 * np.pi * turns_per_bin[:, None] * bins) @ _window(bins)


@compiled
def _spread(spectra: Array, bins: Array, taps: Array, gridded: Array) -> None:
    for m in range(len(spectra)):
        for tap in range(_TAPS):
            for f in range(len(bins)):
                gridded[m, bins[f, tap]] += spectra[m, f] * taps[f, tap]


@compiled
def _collect(gridded: Array, bins: Array, taps: Array) -> Array:
    spectra = np.empty((len(gridded), len(bins)), np.complex64)
    for m in range(len(gridded)):
        for f in range(len(bins)):
            total = np.complex64(0)
            for tap in range(_TAPS):
                total += gridded[m, bins[f, tap]] * taps[f, tap]
            spectra[m, f] = total
    return spectra
