"""Planar scans: where all rows are one row moved over a regular raster, each frequency's image is a convolution.

FFTs make it with the exact kernel, on a lattice that divides the raster's pitch. Pixels are interpolated from that.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from autofocus_solver.operators.factorised.interpolation import ACROSS_TAPS, across_edge, across_weights
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.operators.rows import STAGE, Scaled, in_single_precision
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.row_state import DELAY, INDEX
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress, no_progress
from autofocus_solver.runtime.threads import in_batches

_SHARE = 0.3  # of the error, for each interpolation and for rounding the antennas onto the raster
_NEAREST_WAVELENGTHS = 3  # nearer, the kernel turns too sharply under the antenna to be interpolated
_LOOKUPS = 5  # as many as a lattice point costs at each frequency
_MOST_POINTS, _BATCHES = 2**22, 8


class _Axis(NamedTuple):
    rows: Array  # [M] where each row lies in the FFT
    offsets_m: Array  # from the antenna, of each entry of the kernel
    to_pixels: sparse.csr_array


class Raster:
    """`ImagingOperator`'s two directions. `cost` is in look-ups of a profile."""

    def __init__(self, acquisition: Acquisition, grid: Grid, x: _Axis, y: _Axis) -> None:
        self._acquisition, self._grid, self._x, self._y = acquisition, grid, x, y
        self._shape, self._count = (len(y.offsets_m), len(x.offsets_m)), len(acquisition.frequencies_hz)
        self.cost = _LOOKUPS * self._count * grid.shape[0] * self._shape[0] * self._shape[1]
        self.direct_cost = len(x.rows) * grid.size

    @classmethod
    def of(cls, acquisition: Acquisition, grid: Grid, error: float) -> "Raster | None":
        """None unless the antennas lie on a raster along x and y, in one medium, well clear of a flat grid."""
        sending, beams = acquisition.transmitters, acquisition.beams_or_zeros
        baselines, highest = acquisition.receivers - sending, acquisition.wavenumbers[-1] * acquisition.states[0, INDEX]
        tolerance_m = _SHARE * error / (2 * highest)
        heights_m = sending[0, 2] + np.array([[0], [baselines[0, 2]]])
        clear_m = np.abs(grid.axes()[2] - heights_m).min()
        is_alike = max(np.ptp(baselines, axis=0).max(), np.ptp(sending[:, 2])) < tolerance_m and np.all(
            beams == beams[0]
        )
        if not is_alike or clear_m * highest < 2 * np.pi * _NEAREST_WAVELENGTHS:
            return None
        axes = []
        for places, pixels, baseline in zip(sending.T[:2], grid.axes(), baselines[0], strict=False):
            reach_m = max(pixels[-1] - places.min(), places.max() - pixels[0]) + abs(baseline)
            turning = 2 * highest * reach_m / np.hypot(reach_m, clear_m)
            turning += (4 * np.sqrt(2 * np.linalg.norm(beams[0])) + np.sqrt(highest * clear_m)) / clear_m
            axes.append(_axis(places, pixels, across_edge(_SHARE * error), turning, tolerance_m))
        x, y = axes
        if x is None or y is None or len(x.offsets_m) * len(y.offsets_m) > _MOST_POINTS:
            return None
        return cls(acquisition, grid, x, y)

    def adjoint(self, measurements: Array, progress: Progress = no_progress) -> Scaled:
        spectra, unit = in_single_precision(measurements * self._weights().conj())
        image = np.empty(self._grid.shape, np.complex64)

        def convolved(kernel: tuple[Array, Array], band: slice) -> Array:
            total = np.zeros(self._shape, np.complex64)
            for f in range(self._count)[band]:
                raster = np.zeros(self._shape, np.complex64)
                np.add.at(raster, (self._y.rows, self._x.rows), spectra[:, f])
                total += fft.fft2(raster, overwrite_x=True) * self._spectrum(*kernel, f)
            return total

        for layer in range(len(image)):
            parts = in_batches(partial(convolved, self._kernel(layer)), self._count, -(-self._count // _BATCHES))
            image[layer] = self._y.to_pixels @ fft.ifft2(sum(parts)) @ self._x.to_pixels.T
            progress((layer + 1) / len(image), STAGE)
        return Scaled(image, unit)

    def forward(self, image: Array) -> Array:
        image, unit = in_single_precision(image)
        spectra = np.zeros((len(self._x.rows), self._count), complex)

        def correlate(kernel: tuple[Array, Array], scene: Array, band: slice) -> None:
            for f in range(self._count)[band]:
                spectra[:, f] += fft.ifft2(scene * self._spectrum(*kernel, f).conj())[self._y.rows, self._x.rows]

        for layer, pixels in enumerate(image):
            scene = fft.fft2((self._y.to_pixels.T @ pixels @ self._x.to_pixels).astype(np.complex64))
            in_batches(partial(correlate, self._kernel(layer), scene), self._count, -(-self._count // _BATCHES))
        return unit * spectra * self._weights()

    def _weights(self) -> Array:
        """With each row's own delay, which the kernel does not hold."""
        acquisition = self._acquisition
        return acquisition.weights * phase_ramps(acquisition.reference_path_m.astype(float), acquisition.wavenumbers)

    def _kernel(self, layer: int) -> tuple[Array, Array]:
        """The paths and beam gains from one row to every offset of the lattice."""
        first = self._acquisition.rows(slice(1))
        states, (x, y) = first.states, np.meshgrid(self._x.offsets_m, self._y.offsets_m)
        states[:, DELAY] = 0
        points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, self._grid.axes()[2][layer])])
        paths = trace(states, first.beams_or_zeros, points + first.transmitters * (1, 1, 0))
        return paths.lengths[0], paths.beam_gains[0].astype(np.float32)

    def _spectrum(self, paths_m: Array, gains: Array, f: int) -> Array:
        kernel = phase_ramps(self._acquisition.wavenumbers[f : f + 1], paths_m) * gains
        return fft.fft2(kernel.reshape(self._shape), overwrite_x=True)


def _axis(places: Array, pixels: Array, edge: float, turning: float, tolerance_m: float) -> _Axis | None:
    """For a kernel that turns by at most `turning` radians a metre."""
    gaps, longest_m = np.diff(np.sort(places)), 2 * np.pi * edge / turning
    gaps, places_m = gaps[gaps > 4 * tolerance_m], places - places.min()
    pitch_m = np.ptp(places) / np.rint(np.ptp(places) / gaps.min()) if len(gaps) else longest_m
    step_m = pitch_m / np.ceil(pitch_m / longest_m)
    rows, count = np.rint(places_m / step_m), int(np.ptp(pixels) / step_m) + ACROSS_TAPS + 1
    if np.abs(rows * step_m - places_m).max() > tolerance_m or count + rows.max() > _MOST_POINTS**0.5 * 4:
        return None
    size, first_m = fft.next_fast_len(count + int(rows.max())), pixels[0] - (ACROSS_TAPS // 2 - 1) * step_m
    offsets = np.arange(size) - size * (np.arange(size) >= count)
    first, weights = across_weights((pixels - first_m) / step_m, count, edge)
    columns, starts = (first[:, None] + np.arange(ACROSS_TAPS)).ravel(), ACROSS_TAPS * np.arange(len(pixels) + 1)
    to_pixels = sparse.csr_array((weights.ravel(), columns, starts), shape=(len(pixels), size))
    return _Axis(rows.astype(int), first_m - places.min() + step_m * offsets, to_pixels)
