"""The model as a function of the shift kernels, and a shift as a move of the antennas."""

from dataclasses import replace
from typing import Any

import numpy as np

from autofocus_solver.operators.projection import gather, scatter
from autofocus_solver.operators.rows import RowProfiles, in_single_precision
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, uncounted
from autofocus_solver.runtime.threads import in_slices
from autofocus_solver.runtime.vectors import RUN, add_scaled_run


def with_image_shifted(acquisition: Acquisition, shifts_m: Array) -> Acquisition:
    """Proposition 1: to shift the image by `shifts_m` `[M, 3]` is to move each row's antennas the other way."""
    return replace(
        acquisition, transmitters=acquisition.transmitters - shifts_m, receivers=acquisition.receivers - shifts_m
    )


class KernelOperator:
    """The paper's `A_h(x)`: from real kernels `[M, kz, ky, kx]` to `A_m (x * h_m)`, for one image `x`.

    The convolution is direct, over the image's support, onto a canvas that is wider by the kernels' reach.
    """

    def __init__(self, acquisition: Acquisition, grid: Grid, image: Array, kernel_shape: tuple[int, ...]) -> None:
        self._kernel_shape = kernel_shape
        support = np.argwhere(image) if image.any() else np.zeros((1, 3), int)
        self._values, self._unit = in_single_precision(image[tuple(support.T)])
        low = support.min(0)
        origin_m = grid.low_m + grid.pixel_m * (low - np.array(kernel_shape) // 2)[::-1]
        canvas = Grid(tuple(origin_m), tuple(support.max(0) - low + kernel_shape), grid.pixel_m)
        self._rows = RowProfiles(acquisition, canvas)
        tiling = self._rows.tiling

        # Everything below is a position in the flattened canvas.
        def flat(places: Array) -> Array:
            return np.array(np.ravel_multi_index(tuple(places.reshape(3, -1)), tiling.padded_shape))

        reached = tiling.reached(support - low, kernel_shape)
        tile_starts = flat(np.argwhere(reached).T * tiling.sides[:, None])
        self._tiles = tiling.centres_m[reached.ravel()], tiling.offsets_m
        self._strips = (tile_starts[:, None] + flat(np.indices((*tiling.sides[:2], 1)))).astype(np.uint64)
        self._width = -(-kernel_shape[2] // RUN) * RUN
        runs = (flat(np.indices((*kernel_shape[:2], 1)))[:, None] + np.arange(0, self._width, RUN)).ravel()
        self._layout = flat((support - low).T), runs, int(np.prod(tiling.padded_shape)) + RUN

    def forward(self, kernels: Array) -> Array:
        padded = self._empty_kernels()
        padded[..., : self._kernel_shape[2]] = kernels
        measurements = np.empty(self._rows.shape, complex)

        def project(start: int, stop: int) -> None:
            for rows in self._rows.blocks(start, stop):
                profiles = self._rows.zeros(rows)
                _convolve(padded[rows], *self._arguments(rows), profiles)
                self._rows.expand(profiles, rows, self._unit, measurements)

        in_slices(project, len(kernels))
        return measurements

    def adjoint(self, measurements: Array) -> Array:
        """The real part of the conjugate transpose's product, since kernels are real."""
        spectra, unit = self._rows.matched(measurements)
        padded = self._empty_kernels()

        def correlate(start: int, stop: int) -> None:
            for rows in self._rows.blocks(start, stop):
                profiles = self._rows.zeros(rows)
                self._rows.compress(spectra, rows, profiles)
                _correlate(profiles, *self._arguments(rows), padded[rows])

        in_slices(correlate, len(spectra))
        return np.multiply(padded[..., : self._kernel_shape[2]], unit * self._unit, dtype=float)

    def _empty_kernels(self) -> Array:
        return np.zeros((self._rows.shape[0], *self._kernel_shape[:2], self._width), np.float32)

    def _arguments(self, rows: slice) -> tuple:
        return self._values, self._layout, self._strips, (*self._rows.geometry(rows), *self._tiles)


@compiled
def _convolve(kernels: Array, values: Array, layout: Any, strips: Array, geometry: Any, profiles: Array) -> None:
    (support, runs, size), (states, beams, sampling, centres, offsets) = layout, geometry
    real, imag = np.empty(size, np.float32), np.empty(size, np.float32)
    tiles = np.empty((len(centres), 2, offsets.shape[1]), np.float32)
    for m in range(len(states)):
        weights = kernels[m]
        real.fill(0)
        imag.fill(0)
        for k in range(len(support)):
            place, value = support[k], values[k]
            for run in range(len(runs)):
                add_scaled_run(real, place + runs[run], weights, RUN * run, value.real)
                add_scaled_run(imag, place + runs[run], weights, RUN * run, value.imag)
        _copy_strips(real, imag, strips, tiles, True)
        scatter(tiles, states[m : m + 1], beams[m : m + 1], sampling, centres, offsets, profiles[m : m + 1])


@compiled
def _correlate(profiles: Array, values: Array, layout: Any, strips: Array, geometry: Any, kernels: Array) -> None:
    (support, runs, size), (states, beams, sampling, centres, offsets) = layout, geometry
    real, imag = np.zeros(size, np.float32), np.zeros(size, np.float32)
    tiles = np.empty((len(centres), 2, offsets.shape[1]), np.float32)
    for m in range(len(states)):
        tiles.fill(0)
        gather(profiles[m : m + 1], states[m : m + 1], beams[m : m + 1], sampling, centres, offsets, tiles)
        _copy_strips(real, imag, strips, tiles, False)
        weights = kernels[m]
        for k in range(len(support)):
            place, value = support[k], values[k]
            for run in range(len(runs)):
                add_scaled_run(weights, RUN * run, real, place + runs[run], value.real)
                add_scaled_run(weights, RUN * run, imag, place + runs[run], value.imag)


@uncounted
def _copy_strips(real: Array, imag: Array, strips: Array, tiles: Array, to_tiles: bool) -> None:
    """Between the canvas and its tiles. A strip is one line of a tile, and `strips` says where each starts."""
    width = np.uint64(tiles.shape[2] // strips.shape[1])
    for t in range(len(tiles)):
        for line in range(strips.shape[1]):
            start, first = strips[t, line], np.uint64(line) * width
            for i in range(width):
                if to_tiles:
                    tiles[t, 0, first + i], tiles[t, 1, first + i] = real[start + i], imag[start + i]
                else:
                    real[start + i], imag[start + i] = tiles[t, 0, first + i], tiles[t, 1, first + i]
