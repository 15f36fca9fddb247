"""The forward model and its adjoint, on range profiles."""

from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from autofocus_solver.operators.illumination import illumination, smooth_illumination
from autofocus_solver.operators.projection import gather, scatter
from autofocus_solver.operators.rows import STAGE, RowProfiles, Scaled, in_single_precision, summed
from autofocus_solver.operators.snapshots import snapshots
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import DIRECT_ERROR_DB, Grid
from autofocus_solver.physics.row_state import PLAIN_SIZE
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress, no_progress, within
from autofocus_solver.runtime.threads import in_slices

if TYPE_CHECKING:
    from autofocus_solver.operators.factorised.operator import Factorised
    from autofocus_solver.operators.raster import Raster

_LEAST_FACTORISED = 1e8  # pixel-rows; a smaller direct sum is done about as soon as a plan
_FACTORISED_LOOKUP = 2.5  # in look-ups of the direct sum
_COARSEST_RAD = 300.0  # of a pixel: float32 loses the phase along a run of coarser ones
_CELLS_IN_MEMORY = 1 << 19  # 16 MB of profiles: what all threads share at a time
_MOST_SAMPLES = 1 << 21  # of the measurements that the direct sum copies at a time


class ImagingOperator:
    """The paper's `A_m` for all rows, pulse, gains, beams and the motion within a sweep included.

    It is a direct sum, within -60 dB of the float64 one, or, where that costs more, a factorised one within the grid's
    `max_error_db`. Both compute in float32 and return complex128. The number of threads does not change their result.
    """

    def __init__(self, acquisition: Acquisition, grid: Grid) -> None:
        self.acquisition, self.grid = acquisition, grid

    @cached_property
    def _snapshots(self) -> list["ImagingOperator"]:
        return [ImagingOperator(each, self.grid) for each in snapshots(self.acquisition, self.grid)]

    @cached_property
    def _rows(self) -> RowProfiles:
        return RowProfiles(self.acquisition, self.grid)

    @cached_property
    def _raster(self) -> "Raster | None":
        from autofocus_solver.operators.raster import Raster

        return Raster.of(self.acquisition, self.grid, self._error) if self._may_approximate else None

    @property
    def is_convolution(self) -> bool:
        """Whether the antennas lie on a raster that saves too much for factorising to be tried."""
        return bool(self._raster and _FACTORISED_LOOKUP * self._raster.cost < self._raster.direct_cost / 3)

    @cached_property
    def _factorised(self) -> "Factorised | Raster | None":
        if not self._may_approximate or self.is_convolution:
            return self._raster
        from autofocus_solver.operators.factorised.operator import Factorised

        if self.grid.pitch_m.max() * self.acquisition.wavenumbers[-1] > _COARSEST_RAD:
            return None
        planned = Factorised(self.acquisition, self.grid, self._error)
        return planned if _FACTORISED_LOOKUP * planned.cost < planned.direct_cost else self._raster

    @property
    def _error(self) -> float:
        return float(10 ** (self.grid.max_error_db / 20))

    @property
    def _may_approximate(self) -> bool:
        return self.grid.max_error_db > DIRECT_ERROR_DB and self._is_flat_and_plain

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
        if self.acquisition.sweep:
            return reduce(np.add, (each.forward(image) for each in self._snapshots))
        if factorised := self.factorised(int(np.count_nonzero(image))):
            return factorised.forward(np.reshape(image, self.grid.shape).astype(complex, copy=False))
        image, unit = in_single_precision(np.reshape(image, self.grid.shape))
        tiles = self._rows.tiling.split(image)
        occupied = tiles.any(axis=(1, 2))
        tiles, centres = tiles[occupied], self._rows.tiling.centres_m[occupied]
        measurements = np.empty(self._rows.shape, complex)

        def project(start: int, stop: int) -> None:
            for rows in self._rows.blocks(start, stop):
                profiles = self._rows.zeros(rows)
                scatter(tiles, *self._rows.geometry(rows), centres, self._rows.tiling.offsets_m, profiles)
                self._rows.expand(profiles, rows, unit, measurements)

        in_slices(project, len(measurements))
        return measurements

    def adjoint(self, measurements: Array, wanted: Array | None = None) -> Array:
        """The image, of `grid.shape`, that the conjugate transpose makes of measurements `[M, F]`.

        Given a mask of the `wanted` pixels, others may be left at 0.
        """
        return np.multiply(*self.scaled_adjoint(measurements, wanted), dtype=complex)

    def scaled_adjoint(
        self, measurements: Array, wanted: Array | None = None, progress: Progress = no_progress
    ) -> Scaled:
        """The same in half the memory."""
        if self.acquisition.sweep:
            shares = pairwise(np.linspace(0, 1, len(self._snapshots) + 1).tolist())
            parts = zip(self._snapshots, shares, strict=True)
            return summed(each.scaled_adjoint(measurements, wanted, within(progress, *share)) for each, share in parts)
        spectra = np.reshape(measurements, (len(self.acquisition.transmitters), -1))
        if factorised := self.factorised(self.grid.size if wanted is None else int(np.count_nonzero(wanted))):
            if (image := factorised.adjoint(spectra, progress)) is not None:
                return image
            self._factorised = None  # as under a strong echo from outside a dark region, which will stay
        if (count := min(-(-spectra.size // _MOST_SAMPLES), len(spectra))) == 1:
            return self._direct_adjoint(spectra, wanted, progress)

        def of_run(run: int) -> Scaled:
            rows = slice(len(spectra) * run // count, len(spectra) * (run + 1) // count)
            operator = ImagingOperator(self.acquisition.rows(rows), self.grid)
            return operator._direct_adjoint(spectra[rows], wanted, within(progress, run / count, (run + 1) / count))

        return summed(map(of_run, range(count)))

    def _direct_adjoint(self, measurements: Array, wanted: Array | None, progress: Progress) -> Scaled:
        spectra, unit = self._rows.matched(measurements)
        all_tiles = self._rows.tiling.empty()
        chosen = slice(None) if wanted is None else self._rows.tiling.split(wanted).any(axis=(1, 2))
        tiles, centres = all_tiles[chosen], self._rows.tiling.centres_m[chosen]
        blocks = self._rows.blocks(0, len(spectra), _CELLS_IN_MEMORY)
        room = self._rows.zeros(blocks[0])
        for rows in blocks:
            profiles = room[: rows.stop - rows.start]
            in_slices(partial(self._compress, spectra, rows.start, profiles), len(profiles))
            in_slices(partial(self._gather, profiles, rows.start, centres, tiles), len(tiles))
            progress(rows.stop / len(spectra), STAGE)
        all_tiles[chosen] = tiles
        return Scaled(self._rows.tiling.join(all_tiles), unit)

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
        centres, offsets = centres[start:stop], self._rows.tiling.offsets_m
        for part in self._rows.blocks(0, len(profiles)):
            geometry = self._rows.geometry(slice(first_row + part.start, first_row + part.stop))
            gather(profiles[part], *geometry, centres, offsets, tiles[start:stop])
