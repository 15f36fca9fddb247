"""The forward model and its adjoint, on range profiles."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from autofocus_solver.operators.illumination import illumination, smooth_illumination
from autofocus_solver.operators.projection import gather, scatter
from autofocus_solver.operators.rows import RowProfiles, in_single_precision
from autofocus_solver.operators.tiles import Tiling
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import DIRECT_ERROR_DB, Grid
from autofocus_solver.physics.row_state import PLAIN_SIZE
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.threads import in_slices

if TYPE_CHECKING:
    from autofocus_solver.operators.factorised.operator import Factorised
    from autofocus_solver.operators.raster import Raster

_LEAST_FACTORISED = 1e8  # pixel-rows; a smaller direct sum is done about as soon as a plan
_FACTORISED_LOOKUP = 2.5  # in look-ups of the direct sum
_COARSEST_RAD = 300.0  # of a pixel: float32 loses the phase along a run of coarser ones
_CELLS_IN_MEMORY = 1 << 19  # 16 MB of profiles: what all threads share at a time
_DIMMEST = 0.1  # of the best lit pixel's energy


class ImagingOperator:
    """The paper's `A_m` for all rows, pulse, gains and beams included.

    It is a direct sum, within -60 dB of the float64 one, or, where that costs more, a factorised one within the grid's
    `max_error_db`. Both compute in float32 and return complex128. The number of threads does not change their result.
    """

    def __init__(self, acquisition: Acquisition, grid: Grid) -> None:
        self.acquisition, self.grid = acquisition, grid

    @cached_property
    def _rows(self) -> RowProfiles:
        return RowProfiles(self.acquisition, self.grid)

    @property
    def _tiling(self) -> Tiling:
        return self._rows.tiling

    @cached_property
    def _factorised(self) -> "Factorised | Raster | None":
        if self.grid.max_error_db <= DIRECT_ERROR_DB or not self._is_flat_and_plain:
            return None
        from autofocus_solver.operators.factorised.operator import Factorised
        from autofocus_solver.operators.raster import Raster

        error = 10 ** (self.grid.max_error_db / 20)
        raster = Raster.of(self.acquisition, self.grid, error)
        if raster and _FACTORISED_LOOKUP * raster.cost < raster.direct_cost / 3:
            return raster
        if self.grid.pitch_m.max() * self.acquisition.wavenumbers[-1] > _COARSEST_RAD:
            return None
        planned = Factorised(self.acquisition, self.grid, error)
        return planned if _FACTORISED_LOOKUP * planned.cost < planned.direct_cost else raster

    @property
    def _is_flat_and_plain(self) -> bool:
        return self.grid.terrain is None and self.acquisition.state_size == PLAIN_SIZE

    def factorised(self, pixels: float) -> "Factorised | Raster | None":
        """The factorised operator, or that for a raster, if it costs less than the direct sum over so many pixels."""
        work = pixels * len(self.acquisition.transmitters)
        planned = self._factorised if work >= _LEAST_FACTORISED else None
        return planned if planned and _FACTORISED_LOOKUP * planned.cost < work else None

    def forward(self, image: Array) -> Array:
        """The measurements `[M, F]` of a reflectivity image. Empty parts of the image cost nothing."""
        if factorised := self.factorised(int(np.count_nonzero(image))):
            return factorised.forward(np.reshape(image, self.grid.shape).astype(complex, copy=False))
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
        if factorised := self.factorised(self.grid.size if wanted is None else int(np.count_nonzero(wanted))):
            spectra = np.reshape(measurements, (len(self.acquisition.transmitters), -1))
            if (image := factorised.adjoint(spectra)) is not None:
                return image
            self._factorised = None  # as under a strong echo from outside a dark region, which will stay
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
        gains, pulse = np.abs(self.acquisition.row_gains) ** 2, np.abs(self.acquisition.pulse) ** 2
        powers = gains * pulse.sum() if gains.ndim == 1 else gains @ pulse
        if self.acquisition.beams is None or not powers.any():
            return float(powers.sum())
        is_large = self.grid.size * len(powers) >= _LEAST_FACTORISED and self._is_flat_and_plain
        return (smooth_illumination if is_large else illumination)(self.acquisition, self.grid, powers)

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
    image = operator.adjoint(measurements)
    image /= np.maximum(energies, _DIMMEST * np.max(energies) or 1.0)
    return image
