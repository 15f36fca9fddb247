"""`A^H A` among a few pixels, read from one table of the pulse's autocorrelation."""

import numpy as np

from autofocus_solver.operators.profiles import RangeCompression
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.legs import beam_over_tile, has_beam, path_over
from autofocus_solver.physics.propagation import path_bounds
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, phasor
from autofocus_solver.runtime.threads import in_slices

_SAMPLES_PER_CELL = 72  # the nearest sample is then within 1 % of the peak


class Gram:
    """The Gram matrix of a changing set of pixels, over a pixel's energy without a beam, to about 1 %.

    Where the gains' magnitudes are not a row's factor times a frequency's, it is an upper bound on that matrix.
    """

    def __init__(self, acquisition: Acquisition, grid: Grid) -> None:
        self._acquisition, self._grid = acquisition, grid
        power = np.abs(acquisition.weights) ** 2
        power /= power.sum()
        spectrum = power.sum(0)
        self._row_power = (power[:, spectrum > 0] / spectrum[spectrum > 0]).max(1).astype(np.float32)

        self._states, self._beams = acquisition.states, acquisition.beams_or_zeros
        shortest, longest = path_bounds(self._states, *grid.box_m)
        step_m = acquisition.path_resolution_m / _SAMPLES_PER_CELL
        middle, carrier = int(np.max(longest - shortest) / step_m) + 2, 2 * np.pi / acquisition.wavelength_m
        compression = RangeCompression(acquisition.wavenumbers - carrier, 0.0, step_m, 2 * middle + 1)
        self._table = compression.samples(spectrum[None] + 0j, np.array([-middle * step_m]))[0]
        self._sampling = middle, 1 / step_m, carrier
        self.pixels, self.matrix = np.empty(0, np.intp), np.empty((0, 0), np.complex64)

    def update(self, keep: Array, new_pixels: Array) -> None:
        """Keep the pixels marked in `keep`, and add others after them. Only new entries are computed."""
        kept = int(keep.sum())
        self.pixels = np.concatenate([self.pixels[keep], new_pixels])
        matrix = np.zeros((len(self.pixels),) * 2, np.complex64)
        matrix[:kept, :kept] = self.matrix[keep][:, keep]
        samples, carriers = self._echoes()
        # Short and long lines of the triangle alternate, so that slices are equal work.
        lines = np.arange(kept, len(matrix))
        lines = np.column_stack([lines, lines[::-1]]).ravel()[: len(lines)]
        arguments = samples, carriers, self._row_power, self._table, self._sampling[0], matrix
        in_slices(lambda start, stop: _fill(lines[start:stop], *arguments), len(lines))
        self.matrix = matrix

    def _echoes(self) -> tuple[Array, Array]:
        """Each path `[M, K]` past the first pixel's, in samples of the table, and carrier times beam `[M, 2, K]`."""
        points, shape = self._grid.points(self.pixels), (len(self._states), len(self.pixels))
        samples, carriers = np.empty(shape, np.float32), np.empty((shape[0], 2, shape[1]), np.float32)
        _echoes(self._states, self._beams, np.ascontiguousarray(points), *self._sampling[1:], samples, carriers)
        return samples, carriers

    def largest_eigenvalue(self) -> float:
        """By a few power iterations, so from below."""
        vector = np.random.default_rng(0).normal(size=len(self.pixels)).astype(np.complex64)
        for _ in range(10):
            vector = self.matrix @ (vector / np.linalg.norm(vector))
        return max(float(self.matrix.diagonal().real.max()), float(np.linalg.norm(vector)))


@compiled
def _echoes(
    states: Array, beams: Array, points: Array, samples_per_m: float, carrier: float, samples: Array, carriers: Array
) -> None:
    offsets, gains = np.ascontiguousarray((points - points[0]).T).astype(np.float32), np.ones(len(points), np.float32)
    for m in range(len(states)):
        state, first = states[m], path_over(states[m], points[0])
        if has_beam(beams[m]):
            beam_over_tile(state, beams[m], points[0], offsets, gains)
        for k in range(len(points)):
            lag = path_over(state, points[k]) - first
            turns = lag * carrier / (2 * np.pi)
            cosine, sine = phasor(np.float32(turns - np.rint(turns)))
            samples[m, k], carriers[m, 0, k], carriers[m, 1, k] = (
                lag * samples_per_m,
                gains[k] * cosine,
                gains[k] * sine,
            )


@compiled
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
