"""The matched-filter image. A large one is formed in pieces, which workers can share.

A factorised sum is cut into sub-apertures, which repeats none of its work, but gives a whole image for each. A direct
sum is cut into strips of the image, each of which compresses all rows again. Both are cut no finer than repays that.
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
    whole = _Part(operator.acquisition, operator.grid, measurements)
    (rows, frequencies), pixels = measurements.shape, whole.grid.size
    if (lookups := _factorised_lookups(operator)) is None:
        work_s = _DIRECT_S * rows * pixels
        count = _count(work_s, _WORK_OVER_OVERHEAD[1] * _SAMPLE_S * rows * frequencies)
        axis, strips = _strips(whole, count)
        images = in_pieces(_adjoint, strips, work_s / len(strips), progress, STAGE)
        unit = max((each.unit for each in images if each.values.any()), default=1.0)
        return Scaled(np.concatenate([each.values * min(each.unit / unit, 1.0) for each in images], axis), unit)
    work_s = _FACTORISED_S * lookups + _SAMPLE_S * rows * frequencies
    count = _count(work_s, _WORK_OVER_OVERHEAD[0] * _SENDING_PIXEL_S * pixels)
    count = min(count, rows // _PROBED_ROWS, _MOST_HELD_PIXELS // pixels)
    if count < 2 or operator.is_convolution:
        return operator.scaled_adjoint(measurements, progress=progress)
    return summed(in_pieces(_adjoint, list(_subapertures(whole, count)), work_s / count, progress, STAGE))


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


def _strips(whole: _Part, count: int) -> tuple[int, list[_Part]]:
    """The image's longest axis, and the strips across it."""
    grid, axis = whole.grid, int(np.argmax(whole.grid.shape))
    length, step_m = grid.shape[axis], (np.eye(3) * grid.pitch_m)[2 - axis]
    edges = {length * each // count // _STRIP_UNIT * _STRIP_UNIT for each in range(count)} | {length}
    strips = []
    for start, stop in pairwise(sorted(edges)):
        x, y, z = (grid.low_m + start * step_m).tolist()
        nz, ny, nx = (stop - start if each == axis else grid.shape[each] for each in range(3))
        strip = replace(grid, origin_m=(x, y, z), shape=(nz, ny, nx), max_error_db=DIRECT_ERROR_DB)
        strips.append(whole._replace(grid=strip))
    return axis, strips


def _subapertures(whole: _Part, count: int) -> Iterator[_Part]:
    """Of whole groups of neighbours, as the factorised sum would take them."""
    from autofocus_solver.operators.factorised.plan import neighbourly_order

    order = neighbourly_order(whole.acquisition.states)
    groups = -(-len(order) // _PROBED_ROWS)
    for rows in map(np.sort, np.split(order, [groups * each // count * _PROBED_ROWS for each in range(1, count)])):
        index = slice(rows[0], rows[-1] + 1) if np.ptp(rows) < len(rows) else rows  # a slice copies nothing
        yield _Part(whole.acquisition.rows(index), whole.grid, whole.measurements[index])
