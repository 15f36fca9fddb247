"""Range compression: between spectra and range profiles that can be read at any path.

A row's profile, at a *lag* q past the path at which it starts, is `sum_f spectrum[f] * exp(1j * k_f * (start + q))`.
It is held without the carrier `exp(1j * carrier * q)`: as plain samples, or as a cubic spline with one row of `CELL`
floats (four complex coefficients) for each step. A non-uniform FFT makes both, so the frequencies may be spaced in any
way and a profile may be longer than the unambiguous range.
"""

import numpy as np

from autofocus_solver.operators.nufft import Nufft
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, phasor
from autofocus_solver.runtime.threads import in_batches
from autofocus_solver.runtime.vectors import CELL

_STEPS_PER_TURN = 9  # of the band's edge about the carrier: the spline's error there is -71 dB
_ROWS_A_BATCH = 48


class RangeCompression:
    """Profiles of `cells` steps of path, for spectra at the given wavenumbers (radians a metre, ascending)."""

    def __init__(self, wavenumbers: Array, carrier: float, step_m: float, cells: int) -> None:
        self.carrier, self.step_m, self.cells = float(carrier), float(step_m), cells
        self._wavenumbers = np.ascontiguousarray(wavenumbers, float)
        turns = (wavenumbers - carrier) * step_m / (2 * np.pi)  # per step
        knots = cells + 3  # the first lies a step before the profile's start
        self._nufft, self._spline_response = Nufft(turns, knots), np.sinc(turns) ** 4
        self._to_middle = np.exp(2j * np.pi * turns * (knots // 2 - 1))  # the lag at the FFT's origin

    @classmethod
    def over(cls, wavenumbers: Array, span_m: float) -> "RangeCompression":
        """With the longest step at which a spline is exact to -71 dB."""
        carrier = float(wavenumbers[0] + wavenumbers[-1]) / 2
        step_m = 2 * np.pi / (_STEPS_PER_TURN * max(wavenumbers[-1] - carrier, 1 / span_m))
        return cls(wavenumbers, carrier, step_m, int(span_m / step_m) + 2)

    def samples(self, spectra: Array, starts_m: Array) -> Array:
        """The profiles `[M, cells]`, complex64, each from its path in `starts_m`."""
        out, to_middle = np.empty((len(spectra), self.cells), np.complex64), self._to_middle.astype(np.complex64)
        at, taper = np.arange(1, self.cells + 1) - (self.cells + 3) // 2, self._nufft.taper[1:-2]

        def compress(rows: slice) -> None:
            aligned = np.multiply(spectra[rows], phase_ramps(starts_m[rows], self._wavenumbers), dtype=np.complex64)
            np.multiply(self._nufft.transform(aligned * to_middle).take(at, 1), taper, out=out[rows])

        in_batches(compress, len(out), _ROWS_A_BATCH)
        return out

    def compress(self, spectra: Array, starts_m: Array, out: Array) -> None:
        """Fill `out` `[M, cells, CELL]` with the splines of complex64 `spectra`."""
        knots = self._nufft.transform(spectra * self._to_knots(starts_m))
        _knots_to_cells(knots, -(len(self._nufft.taper) // 2), self._nufft.taper, _SPLINE, out)

    def expand(self, cells: Array, starts_m: Array) -> Array:
        """The adjoint of `compress`: spectra `[M, F]`."""
        gridded: Array = np.zeros((len(cells), self._nufft.size), np.complex64)
        _cells_to_knots(cells, self._nufft.taper, gridded)
        return self._nufft.adjoint(gridded) * self._to_knots(starts_m).conj()

    def _to_knots(self, starts_m: Array) -> Array:
        ramps = phase_ramps(starts_m, self._wavenumbers)
        return np.multiply(ramps, (self._to_middle / self._spline_response).astype(np.complex64), out=ramps)


def cells_through(samples: Array, weights: Array) -> Array:
    """Cells `[M, L - 3, CELL]` of the cubics through samples `[M, L]` times `weights` `[M]`, from the second sample."""
    cells = np.empty((len(samples), samples.shape[1] - 3, CELL), np.float32)
    _knots_to_cells(
        samples * weights[:, None].astype(np.float32), 0, np.ones(samples.shape[1], np.float32), _LAGRANGE, cells
    )
    return cells


@compiled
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
_LAGRANGE = (np.array([[0, 6, 0, 0], [-2, -3, 6, -1], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6).astype(np.float32)


@compiled
def _knots_to_cells(gridded: Array, first: int, taper: Array, basis: Array, cells: Array) -> None:
    knots = np.empty(2 * len(taper), np.float32)
    for m in range(len(gridded)):
        for i in range(len(taper)):
            value = gridded[m, first + i]
            knots[2 * i], knots[2 * i + 1] = value.real * taper[i], value.imag * taper[i]
        row = cells[m].reshape(-1)
        for cell in range(cells.shape[1]):
            for power in range(4):
                for part in range(2):
                    total = np.float32(0)
                    for knot in range(4):
                        total += basis[power, knot] * knots[2 * (cell + knot) + part]
                    row[CELL * cell + 2 * power + part] = total


@compiled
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
