"""Range compression to the plain samples that `interpolation.Along` reads."""

import numpy as np
from scipy import fft

from autofocus_solver.operators.factorised.sampling import Band
from autofocus_solver.operators.nufft import Nufft
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.runtime.arrays import Array

_EVEN_RAD = 3e-4  # the phase that taking frequencies as evenly spaced may cost at the end of a profile


class Compression:
    """Sample j of a profile lies `j - 1` steps past its start. Even frequencies need no more than an FFT."""

    def __init__(self, wavenumbers: Array, band: Band, span_m: float) -> None:
        self._wavenumbers, baseband = np.ascontiguousarray(wavenumbers, float), wavenumbers - band.carrier
        self.step_m = 2 * np.pi * band.along.edge / max(float(np.abs(baseband).max()), 1 / span_m)
        spacing = np.ptp(wavenumbers) / max(len(wavenumbers) - 1, 1) or 1.0
        bins, needed = np.rint(baseband / spacing), 2 * np.pi / (spacing * self.step_m)
        is_even = np.abs(baseband - spacing * bins).max() * span_m < _EVEN_RAD and np.all(np.diff(bins) == 1)
        self._size = (
            fft.next_fast_len(int(needed) + 1, real=True) if is_even and needed < 3 * span_m / self.step_m else 0
        )
        self.step_m *= needed / self._size if self._size else 1
        self.count = int(span_m / self.step_m) + 5
        turns = baseband * self.step_m / (2 * np.pi)
        self._nufft = None if self._size else Nufft(turns, self.count)
        self._below = int(-bins[0])  # frequencies under the carrier
        origin = self.count // 2 if self._nufft else 0
        self._factors = (np.exp(2j * np.pi * turns * (origin - 1)) / band.along.response(turns)).astype(np.complex64)

    def compress(self, spectra: Array, starts_m: Array, out: Array) -> None:
        """Fill `out` `[M, count]` with the profiles of complex64 `spectra`, which it overwrites."""
        spectra *= self._ramps(starts_m)
        if self._nufft:
            at = np.arange(self.count) - self.count // 2
            np.multiply(self._nufft.transform(spectra).take(at, 1), self._nufft.taper, out=out)
            return
        padded, below = np.zeros((len(spectra), self._size), np.complex64), self._below
        padded[:, : spectra.shape[1] - below], padded[:, self._size - below :] = spectra[:, below:], spectra[:, :below]
        period = fft.ifft(padded, norm="forward", overwrite_x=True)
        for first in range(0, self.count, self._size):
            out[:, first : first + self._size] = period[:, : self.count - first]

    def expand(self, profiles: Array, starts_m: Array) -> Array:
        """The adjoint of `compress`."""
        padded = np.zeros((len(profiles), self._nufft.size if self._nufft else self._size), np.complex64)
        if self._nufft:
            padded[:, np.arange(self.count) - self.count // 2] = profiles * self._nufft.taper
            return self._nufft.adjoint(padded) * self._ramps(starts_m).conj()
        for first in range(0, self.count, self._size):
            padded[:, : self.count - first] += profiles[:, first : first + self._size]
        bins = fft.fft(padded, overwrite_x=True)
        spectra = np.hstack([bins[:, self._size - self._below :], bins[:, : len(self._factors) - self._below]])
        return spectra * self._ramps(starts_m).conj()

    def _ramps(self, starts_m: Array) -> Array:
        ramps = phase_ramps(starts_m, self._wavenumbers)
        return np.multiply(ramps, self._factors, out=ramps)
