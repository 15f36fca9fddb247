"""The forward model and its adjoint, on range profiles."""

from functools import partial

import numpy as np

from autofocus_solver.operators.projection import gather, illuminate, scatter
from autofocus_solver.operators.rows import RowProfiles, in_single_precision
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import in_slices

_CELLS_IN_MEMORY = 1 << 19  # 16 MB of profiles: what all threads share at a time
_DIMMEST = 0.1  # of the best lit pixel's energy


class ImagingOperator:
    """The paper's `A_m` for all rows, pulse, gains and beams included, within -60 dB of the direct float64 sum.

    Both directions compute in float32 and return complex128. The number of threads does not change their result.
    """

    def __init__(self, acquisition: Acquisition, grid: Grid) -> None:
        self.acquisition, self.grid = acquisition, grid
        self._rows = RowProfiles(acquisition, grid)
        self._tiling = self._rows.tiling

    def forward(self, image: Array) -> Array:
        """The measurements `[M, F]` of a reflectivity image. Empty parts of the image cost nothing."""
        image, unit = in_single_precision(np.reshape(image, self.grid.shape))
        tiles = self._tiling.split(image)
        occupied = tiles.any(axis=(1, 2))
        tiles, centres = tiles[occupied], self._tiling.centres_m[occupied]
        measurements = np.empty(self._rows.shape, complex)

        def project(start: int, stop: int) -> None:
            for rows in self._rows.blocks(start, stop):
                profiles = self._rows.zeros(rows)
                scatter(tiles, *self._rows.geometry(rows), centres, self._tiling.offsets_m, profiles)
                self._rows.expand(profiles, rows, unit, measurements)

        in_slices(project, len(measurements))
        return measurements

    def adjoint(self, measurements: Array, wanted: Array | None = None) -> Array:
        """The image, of `grid.shape`, that the conjugate transpose makes of measurements `[M, F]`.

        Given a mask of the `wanted` pixels, others may be left at 0.
        """
        spectra, unit = self._rows.matched(measurements)
        all_tiles = self._tiling.empty()
        chosen = slice(None) if wanted is None else self._tiling.split(wanted).any(axis=(1, 2))
        tiles, centres = all_tiles[chosen], self._tiling.centres_m[chosen]
        blocks = self._rows.blocks(0, len(spectra), _CELLS_IN_MEMORY)
        room = self._rows.zeros(blocks[0])
        for rows in blocks:
            profiles = room[: rows.stop - rows.start]
            in_slices(partial(self._compress, spectra, rows.start, profiles), len(profiles))
            in_slices(partial(self._gather, profiles, rows.start, centres, tiles), len(tiles))
        all_tiles[chosen] = tiles
        return np.multiply(self._tiling.join(all_tiles), unit, dtype=complex)

    def pixel_energies(self) -> Array | float:
        """The energy of a unit pixel's echo: the diagonal of `A^H A`, as an image where a beam makes it vary."""
        powers = np.sum(np.abs(self.acquisition.weights) ** 2, axis=1)
        if self.acquisition.beams is None or not powers.any():
            return float(powers.sum())
        tiles, tiling = self._tiling.empty(), self._tiling
        rows = powers / powers.max(), self._rows.states, self._rows.beams
        in_slices(lambda a, b: illuminate(*rows, tiling.centres_m[a:b], tiling.offsets_m, tiles[a:b]), len(tiles))
        return tiling.join(tiles).real * powers.max()

    def _compress(self, spectra: Array, first_row: int, profiles: Array, start: int, stop: int) -> None:
        for part in self._rows.blocks(start, stop):
            self._rows.compress(spectra, slice(first_row + part.start, first_row + part.stop), profiles[part])

    def _gather(self, profiles: Array, first_row: int, centres: Array, tiles: Array, start: int, stop: int) -> None:
        centres, offsets = centres[start:stop], self._tiling.offsets_m
        for part in self._rows.blocks(0, len(profiles)):
            geometry = self._rows.geometry(slice(first_row + part.start, first_row + part.stop))
            gather(profiles[part], *geometry, centres, offsets, tiles[start:stop])


def backproject(acquisition: Acquisition, grid: Grid, measurements: Array) -> Array:
    """The matched-filter image, scaled so that a point of strength `a` reads `a`.

    Where beams hardly reach, that scale would only magnify noise, so it stops growing.
    """
    operator = ImagingOperator(acquisition, grid)
    energies = operator.pixel_energies()
    return operator.adjoint(measurements) / np.maximum(energies, _DIMMEST * np.max(energies) or 1.0)
