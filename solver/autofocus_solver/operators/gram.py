"""`A^H A` among a few pixels, read from one table of the pulse's autocorrelation."""

import numpy as np

from autofocus_solver.operators.profiles import RangeCompression
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import kernel, phasor
from autofocus_solver.runtime.threads import in_slices
from autofocus_solver.runtime.vectors import CELL

_SAMPLES_PER_CELL = 16  # the nearest sample is then within 1 % of the peak


class Gram:
    """The Gram matrix of a changing set of pixels, over the energy of one pixel's echo, to about 1 %.

    Where the gains' magnitudes are not a row's factor times a frequency's, it is an upper bound on that matrix.
    """

    def __init__(self, acquisition: Acquisition, grid: Grid) -> None:
        self._acquisition, self._grid = acquisition, grid
        power = np.abs(acquisition.weights) ** 2
        power /= power.sum()
        spectrum = power.sum(0)
        self._row_power = (power[:, spectrum > 0] / spectrum[spectrum > 0]).max(1).astype(np.float32)

        longest_lag_m = 2 * (np.linalg.norm(grid.high_m - grid.low_m) + grid.pixel_m)
        compression = RangeCompression(acquisition.wavenumbers, 2 * longest_lag_m)
        middle = compression.cells // 2
        cells = np.empty((1, compression.cells, CELL), np.float32)
        compression.compress(spectrum[None].astype(np.complex64), np.array([-middle * compression.step_m]), cells)
        fractions = np.arange(_SAMPLES_PER_CELL, dtype=np.float32) / _SAMPLES_PER_CELL
        self._table = (cells[0].view(np.complex64) @ np.vander(fractions, 4, True).T.astype(np.complex64)).ravel()
        self._sampling = middle * _SAMPLES_PER_CELL, _SAMPLES_PER_CELL / compression.step_m, compression.carrier
        self.pixels, self.matrix = np.empty(0, np.intp), np.empty((0, 0), np.complex64)

    def update(self, keep: Array, new_pixels: Array) -> None:
        """Keep the pixels marked in `keep`, and add others after them. Only new entries are computed."""
        kept = int(keep.sum())
        self.pixels = np.concatenate([self.pixels[keep], new_pixels])
        matrix = np.zeros((len(self.pixels),) * 2, np.complex64)
        matrix[:kept, :kept] = self.matrix[keep][:, keep]
        ends = (
            np.ascontiguousarray(end, float) for end in (self._acquisition.transmitters, self._acquisition.receivers)
        )
        samples, carriers = _paths(*ends, np.ascontiguousarray(self._grid.points(self.pixels)), *self._sampling[1:])
        # Short and long lines of the triangle alternate, so that slices are equal work.
        lines = np.arange(kept, len(matrix))
        lines = np.column_stack([lines, lines[::-1]]).ravel()[: len(lines)]
        arguments = samples, carriers, self._row_power, self._table, self._sampling[0], matrix
        in_slices(lambda start, stop: _fill(lines[start:stop], *arguments), len(lines))
        self.matrix = matrix

    def largest_eigenvalue(self) -> float:
        """By a few power iterations, so from below."""
        vector = np.random.default_rng(0).normal(size=len(self.pixels)).astype(np.complex64)
        for _ in range(10):
            vector = self.matrix @ (vector / np.linalg.norm(vector))
        return max(1.0, float(np.linalg.norm(vector)))


@kernel
def _paths(transmitters: Array, receivers: Array, points: Array, samples_per_m: float, carrier: float) -> tuple:
    """Each path `[M, K]` past the first point's, in samples of the table, and the carrier `[M, 2, K]` there."""
    samples = np.empty((len(transmitters), len(points)), np.float32)
    carriers = np.empty((len(transmitters), 2, len(points)), np.float32)
    paths = np.empty(len(points))
    for m in range(len(transmitters)):
        paths[:] = 0
        for end in (transmitters[m], receivers[m]):
            for k in range(len(points)):
                x, y, z = points[k, 0] - end[0], points[k, 1] - end[1], points[k, 2] - end[2]
                paths[k] += np.sqrt(x * x + y * y + z * z)
        for k in range(len(points)):
            turns = (paths[k] - paths[0]) * carrier / (2 * np.pi)
            samples[m, k] = (paths[k] - paths[0]) * samples_per_m
            carriers[m, 0, k], carriers[m, 1, k] = phasor(np.float32(turns - np.rint(turns)))
    return samples, carriers


@kernel
def _fill(lines: Array, samples: Array, carriers: Array, power: Array, table: Array, zero: int, matrix: Array) -> None:
    """Those lines of the lower triangle, and their mirror images."""
    size, whole = len(matrix), table.view(np.uint64)  # a complex64 moves as one word
    index, words, sums = np.empty(size, np.uint32), np.empty(size, np.uint64), np.empty((2, size), np.float32)
    read, last = words.view(np.float32), np.float32(len(table) - 1)
    for i in lines:
        sums[:] = 0
        count = min(size, (i + 64) // 64 * 64)  # whole vectors are quicker than a remainder
        for m in range(len(samples)):
            here = samples[m, i] + np.float32(zero + 0.5)
            cosine, sine = power[m] * carriers[m, 0, i], power[m] * carriers[m, 1, i]
            for j in range(count):
                index[j] = np.int32(min(max(here - samples[m, j], np.float32(0)), last))
            for j in range(count):
                words[j] = whole[index[j]]
            for j in range(count):
                a = cosine * carriers[m, 0, j] + sine * carriers[m, 1, j]
                b = sine * carriers[m, 0, j] - cosine * carriers[m, 1, j]
                sums[0, j] += a * read[2 * j] - b * read[2 * j + 1]
                sums[1, j] += a * read[2 * j + 1] + b * read[2 * j]
        for j in range(i + 1):
            matrix[i, j], matrix[j, i] = complex(sums[0, j], sums[1, j]), complex(sums[0, j], -sums[1, j])
