"""What looks wrong with a job before it is solved. The same warnings stand in its result."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.errors import listed
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.gate import gate_warnings
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.slips import far_antennas
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields


def job_warnings(job: JobFields, layout: Layout) -> list[str]:
    return [*_geometry_warnings(job, layout), *gate_warnings(job, layout), *_data_warnings(job)]


def _geometry_warnings(job: JobFields, layout: Layout) -> Iterator[str]:
    grid = layout.grid
    if warning := far_antennas(job, layout):
        yield warning
    if layout.range_depth_m > layout.unambiguous_range_m:
        yield (
            f"Range repeats every {layout.unambiguous_range_m:.3g} m, inside a region {layout.range_depth_m:.3g} m "
            "deep, so a target may have ghosts. Use more frequencies or a smaller region, or antennas all around it."
        )
    finest = float(layout.resolution_m.min())
    if grid.pixel_m > 1.25 * max(finest, layout.stated.wavelength_m / 4):
        yield (
            f"Pixels of {grid.pixel_m:.3g} m are coarser than the resolution of {finest:.3g} m, so a target may fall "
            "between them. Leave image.pixel_m out to have it chosen."
        )
    if layout.aperture_m < layout.stated.wavelength_m / 4:
        yield "All antennas are stated at nearly one place, so nothing resolves across range. Positions are in metres."
    if layout.largest_error_m > max(layout.diagonal_m, 20 * layout.stated.wavelength_m):
        yield (
            f"solver.max_position_error_m is {layout.largest_error_m:g} m, more than the whole region. It is in "
            "metres: were millimetres given?"
        )


def _data_warnings(job: JobFields) -> Iterator[str]:
    data, steps = job.measurements, job.preprocess
    empty = ~spectra.live_rows(job)
    if steps.missing_rows is not None:
        empty[steps.missing_rows] = False
    if empty.any():
        yield f"Rows that are all zero were taken as missing: {listed(np.flatnonzero(empty))}."
    if len(data) > 1 and np.array_equal(data[0], data[-1]) and (data == data[0]).all():
        yield "All rows are the same, as if the antenna never moved. Was the right S-parameter or variable chosen?"
    if steps.sample_rate_hz is None and not data.imag.any():
        yield "The measurements have no imaginary part. Focusing needs phase: was only the magnitude exported?"
    if steps.sample_rate_hz is None and data.shape[0] == data.shape[1] and _smoother_down_columns(data):
        yield "The measurements are square, and look transposed: each row must hold one position's frequencies."


def _smoother_down_columns(data: Array) -> bool:
    """An echo turns by the same phase from each frequency to the next; from one position to the next it need not."""
    along = np.abs(np.einsum("mf,mf->m", data[:, 1:], data[:, :-1].conj(), dtype=complex)).sum()
    down = np.abs(np.einsum("mf,mf->f", data[1:], data[:-1].conj(), dtype=complex)).sum()
    return bool(down > 2 * along)
