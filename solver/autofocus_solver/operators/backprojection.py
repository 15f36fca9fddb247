"""The matched-filter image. A large one is formed in pieces, which workers can share.

Any sum is cut into sub-apertures, which repeats none of its work, but gives a whole image for each. A direct sum is
first cut into strips of the image, each of which compresses all rows again. Neither cut is finer than repays that.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from autofocus_solver.operators.imaging import ImagingOperator
from autofocus_solver.operators.rows import STAGE, Scaled, summed
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import DIRECT_ERROR_DB, Grid
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.pieces import in_pieces, piece, piece_progress
from autofocus_solver.runtime.progress import Progress, no_progress

_DIMMEST = 0.1  # of the best lit pixel's energy
_LARGE = 2e9  # pixel-rows
_MOST_PIECES, _PIECE_S = 256, 1.0
# On one core: a look-up of the direct sum and of the factorised one, and a sample's planning and compression.
_DIRECT_S, _FACTORISED_S, _SAMPLE_S = 2e-9, 6e-9, 6e-8
_SENDING_PIXEL_S = 4e-8
_WORK_OVER_OVERHEAD = 3.0, 10.0  # for sending, which a lone worker is spared, and for compressing again
_PROBED_ROWS, _WHOLLY_PLANNED_ROWS = 1024, 4096
_MOST_HELD_PIXELS = 2**26  # in the images of all sub-apertures
_STRIP_UNIT = 32  # pixels; tiles then fill a strip


class _Part(NamedTuple):
    acquisition: Acquisition
    grid: Grid
    measurements: Array


def backproject(
    acquisition: Acquisition, grid: Grid, measurements: Array, progress: Progress = no_progress, compact: bool = False
) -> Array:
    """The matched-filter image, scaled so that a point of strength `a` reads `a`.

    Where beams hardly reach, that scale would only magnify noise, so it stops growing. It is complex128, unless it is
    large and `compact`, which is for strengths that complex64 holds.
    """
    operator = ImagingOperator(acquisition, grid)
    energies = operator.pixel_energies()
    energies = np.maximum(energies, _DIMMEST * np.max(energies) or 1.0)
    if grid.size * len(acquisition.transmitters) < _LARGE:
        image = operator.adjoint(measurements)
        image /= energies
        return image
    image, unit = _large_adjoint(operator, np.reshape(measurements, (len(acquisition.transmitters), -1)), progress)
    return np.multiply(image, unit / energies, out=image if compact else None, dtype=None if compact else complex)


@piece
def _adjoint(part: _Part) -> Scaled:
    return ImagingOperator(part.acquisition, part.grid).scaled_adjoint(part.measurements, progress=piece_progress())


def _large_adjoint(operator: ImagingOperator, measurements: Array, progress: Progress) -> Scaled:
    grid, (rows, frequencies) = operator.grid, measurements.shape
    compressing_s = _SAMPLE_S * rows * frequencies
    if (lookups := _factorised_lookups(operator)) is None:
        work_s, group_rows = _DIRECT_S * rows * grid.size, 1
        axis, strips = _strips(grid, _count(work_s, _WORK_OVER_OVERHEAD[1] * compressing_s))
    else:
        work_s, group_rows = _FACTORISED_S * lookups + compressing_s, _PROBED_ROWS
        axis, strips = 0, [grid]
    count = _count(work_s / len(strips), _WORK_OVER_OVERHEAD[0] * _SENDING_PIXEL_S * grid.size / len(strips))
    count = max(1, min(count, rows // _PROBED_ROWS, _MOST_HELD_PIXELS // grid.size))
    if lookups is not None and (count == 1 or operator.is_convolution):
        return operator.scaled_adjoint(measurements, progress=progress)
    subapertures = _subapertures(operator.acquisition, measurements, count, group_rows)
    parts = [_Part(acquisition, strip, spectra) for acquisition, spectra in subapertures for strip in strips]
    images = in_pieces(_adjoint, parts, work_s / len(parts), progress, STAGE)
    return _joined([summed(images[first :: len(strips)]) for first in range(len(strips))], axis)


def _joined(strips: list[Scaled], axis: int) -> Scaled:
    """In the largest of their units. It overwrites them."""
    unit = max((strip.unit for strip in strips if strip.values.any()), default=1.0)
    scaled = [np.multiply(values, np.float32(min(its_unit / unit, 1.0)), out=values) for values, its_unit in strips]
    return Scaled(np.concatenate(scaled, axis) if len(scaled) > 1 else scaled[0], unit)


def _factorised_lookups(operator: ImagingOperator) -> float | None:
    """None for a direct sum. Of many rows only some are planned, since each piece makes a plan of its own."""
    from autofocus_solver.operators.factorised.plan import neighbourly_order

    rows = probed = len(operator.acquisition.transmitters)
    if rows > _WHOLLY_PLANNED_ROWS and not operator.is_convolution:
        first, probed = rows // (2 * _PROBED_ROWS) * _PROBED_ROWS, _PROBED_ROWS
        middle = neighbourly_order(operator.acquisition.states)[first : first + probed]
        operator = ImagingOperator(operator.acquisition.rows(middle), operator.grid)
    planned = operator.factorised(operator.grid.size)
    return planned.cost * rows / probed if planned else None


def _count(work_s: float, least_s: float) -> int:
    """A power of two, which the most numbers of workers share evenly."""
    return 2 ** int(np.log2(np.clip(work_s / max(least_s, _PIECE_S), 1, _MOST_PIECES)))


def _strips(grid: Grid, count: int) -> tuple[int, list[Grid]]:
    """The image's longest axis, and the strips across it."""
    axis = int(np.argmax(grid.shape))
    length, step_m = grid.shape[axis], (np.eye(3) * grid.pitch_m)[2 - axis]
    edges = {length * each // count // _STRIP_UNIT * _STRIP_UNIT for each in range(count)} | {length}
    strips = []
    for start, stop in pairwise(sorted(edges)):
        x, y, z = (grid.low_m + start * step_m).tolist()
        nz, ny, nx = (stop - start if each == axis else grid.shape[each] for each in range(3))
        strips.append(replace(grid, origin_m=(x, y, z), shape=(nz, ny, nx), max_error_db=DIRECT_ERROR_DB))
    return axis, strips


def _subapertures(
    acquisition: Acquisition, measurements: Array, count: int, group_rows: int
) -> Iterator[tuple[Acquisition, Array]]:
    """Of whole groups of neighbours, as the factorised sum would take them."""
    from autofocus_solver.operators.factorised.plan import neighbourly_order

    order = neighbourly_order(acquisition.states)
    groups = -(-len(order) // group_rows)
    for rows in map(np.sort, np.split(order, [groups * each // count * group_rows for each in range(1, count)])):
        index = slice(rows[0], rows[-1] + 1) if np.ptp(rows) < len(rows) else rows  # a slice copies nothing
        yield acquisition.rows(index), measurements[index]
