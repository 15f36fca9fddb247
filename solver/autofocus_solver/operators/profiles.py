"""Range compression: between spectra and range profiles that can be read at any path.

A profile is `sum_f spectrum[f] * exp(1j * (k_f - carrier) * path)`. It is held as a cubic spline, one row of
`CELL` floats (four complex coefficients) for each step of path. A non-uniform FFT makes the spline, so the frequencies
may be spaced in any way and a profile may be longer than the unambiguous range.
"""

import numpy as np

from autofocus_solver.operators.nufft import Nufft
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import kernel, phasor
from autofocus_solver.runtime.vectors import CELL

_STEPS_PER_TURN = 9  # of the band's edge about the carrier: the spline's error there is -71 dB


class RangeCompression:
    """Profiles over `span_m` of path, for spectra at the given wavenumbers (radians a metre, ascending)."""

    def __init__(self, wavenumbers: Array, span_m: float) -> None:
        self.carrier = float(wavenumbers[0] + wavenumbers[-1]) / 2
        half_band = max(wavenumbers[-1] - self.carrier, 1 / span_m)
        self.step_m = float(2 * np.pi / (_STEPS_PER_TURN * half_band))
        self.cells = int(span_m / self.step_m) + 2
        self._wavenumbers = np.ascontiguousarray(wavenumbers, float)

        knots = self.cells + 3
        self._middle_m = (knots // 2 - 1) * self.step_m  # the path at the FFT's origin
        turns = (wavenumbers - self.carrier) * self.step_m / (2 * np.pi)  # per step
        spline_response = np.sinc(turns) ** 4
        self._nufft = Nufft(turns, knots, 1 / spline_response)

    def compress(self, spectra: Array, first_m: Array, out: Array) -> None:
        """Fill `out` `[M, cells, CELL]` with the profiles of complex64 `spectra`, each from its path `first_m`."""
        _knots_to_cells(self._nufft.transform(spectra * self._delays(first_m)), self._nufft.taper, out)

    def expand(self, cells: Array, first_m: Array) -> Array:
        """The adjoint of `compress`: spectra `[M, F]`."""
        gridded: Array = np.zeros((len(cells), self._nufft.size), np.complex64)
        _cells_to_knots(cells, self._nufft.taper, gridded)
        return self._nufft.adjoint(gridded) * self._delays(first_m).conj()

    def _delays(self, first_m: Array) -> Array:
        return phase_ramps(first_m + self._middle_m, self._wavenumbers - self.carrier)


@kernel
def phase_ramps(paths_m: Array, wavenumbers: Array) -> Array:
    """`exp(1j * paths_m[:, None] * wavenumbers)` as complex64, however long the paths."""
    ramps = np.empty((len(paths_m), len(wavenumbers)), np.complex64)
    parts = ramps.view(np.float32)
    for m in range(len(paths_m)):
        path, row = paths_m[m] / (2 * np.pi), parts[m]
        for f in range(len(wavenumbers)):
            turns = path * wavenumbers[f]
            row[2 * f], row[2 * f + 1] = phasor(np.float32(turns - np.rint(turns)))
    return ramps


# Row p holds what the four B-spline knots around a cell add to the coefficient of fraction**p.
_SPLINE = (np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6).astype(np.float32)


@kernel
def _knots_to_cells(gridded: Array, taper: Array, cells: Array) -> None:
    knots = np.empty(2 * len(taper), np.float32)
    for m in range(len(gridded)):
        for i in range(len(taper)):
            value = gridded[m, i - len(taper) // 2]
            knots[2 * i], knots[2 * i + 1] = value.real * taper[i], value.imag * taper[i]
        row = cells[m].reshape(-1)
        for cell in range(cells.shape[1]):
            for power in range(4):
                for part in range(2):
                    total = np.float32(0)
                    for knot in range(4):
                        total += _SPLINE[power, knot] * knots[2 * (cell + knot) + part]
                    row[CELL * cell + 2 * power + part] = total


@kernel
def _cells_to_knots(cells: Array, taper: Array, gridded: Array) -> None:
    knots = np.empty(2 * len(taper), np.float32)
    for m in range(len(gridded)):
        knots[:] = 0
        row = cells[m].reshape(-1)
        for cell in range(cells.shape[1]):
            for knot in range(4):
                for part in range(2):
                    total = np.float32(0)
                    for power in range(4):
                        total += _SPLINE[power, knot] * row[CELL * cell + 2 * power + part]
                    knots[2 * (cell + knot) + part] += total
        for i in range(len(taper)):
            gridded[m, i - len(taper) // 2] = complex(knots[2 * i] * taper[i], knots[2 * i + 1] * taper[i])
