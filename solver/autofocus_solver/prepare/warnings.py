"""What looks wrong with a job before it is solved. The same warnings stand in its result."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.errors import listed
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.calibration import NOT_PROVEN
from autofocus_solver.prepare.gate import gate_warnings
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.medium import medium_warnings
from autofocus_solver.prepare.slips import degrees_warning, far_antennas
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields


def job_warnings(job: JobFields, layout: Layout) -> list[str]:
    of_the_data = [*_data_warnings(job), *filter(None, [_wrapped_signs(job), _repeats_that_differ(job, layout)])]
    of_the_file = filter(None, (job.conversion_warnings or "").split("\n"))
    if (known := job.calibration) is not None and not known.is_proven:
        of_the_data += [NOT_PROVEN] * (known.static_scene is None or job.solver.method != "auto")
    return [*of_the_file, *_geometry_warnings(job, layout), *gate_warnings(job, layout), *of_the_data]


def _geometry_warnings(job: JobFields, layout: Layout) -> Iterator[str]:
    grid = layout.grid
    yield from medium_warnings(job, layout.stated, grid.samples(2))
    if degrees := degrees_warning(layout):
        yield degrees
    elif warning := far_antennas(job, layout):
        yield warning
    if layout.range_depth_m > layout.unambiguous_range_m:
        yield (
            f"Range repeats every {layout.unambiguous_range_m:.3g} m, inside a region {layout.range_depth_m:.3g} m "
            "deep, so a target may have ghosts. Use more frequencies or a smaller region, or antennas all around it."
        )
    axis = np.argmin(layout.resolution_m / grid.pitch_m[: grid.dimensions])
    finest, pitch = float(layout.resolution_m[axis]), float(grid.pitch_m[axis])
    if job.geometry.transmitter_nodes is not None and job.solver.method == "auto":
        finest = max(finest, layout.range_resolution_m)  # a station's targets do not come from its pixels
    if pitch > 1.25 * max(finest, layout.stated.wavelength_m / 4):
        yield (
            f"Pixels of {pitch:.3g} m are coarser than the resolution of {finest:.3g} m, so a target may fall "
            "between them. Leave image.pixel_m out to have it chosen."
        )
    if layout.aperture_m < layout.stated.wavelength_m / 4 and not degrees:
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


def _wrapped_signs(job: JobFields) -> str | None:
    """Signed samples that were stored as unsigned: small negative ones then stand just under a power of two."""
    some_rows = job.measurements[:: 1 + len(job.measurements) // 64]
    counts = np.ascontiguousarray(some_rows).view(some_rows.real.dtype).astype(float)
    if counts.min() < 0 or counts.max() < 128 or (counts != np.round(counts)).any():
        return None
    bits = int(counts.max()).bit_length()
    if bits > 32 or counts.std() < 1.5 * np.where(counts >= 2 ** (bits - 1), counts - 2**bits, counts).std():
        return None
    return (
        f"The samples are unsigned, and cluster at both 0 and {2**bits - 1}, as signed ones do that were stored as "
        f"unsigned. Read them as signed, with the expression signed(I,{bits})+j*signed(Q,{bits}) for the measurements."
    )


def _repeats_that_differ(job: JobFields, layout: Layout) -> str | None:
    """Averaging is right for repeats of one measurement, and wrong for two traces that were stacked."""
    order = np.argsort(layout.places, kind="stable")
    is_repeat = np.diff(layout.places[order]) == 0
    if job.preprocess.sample_rate_hz or job.band.pulse is not None or 4 * is_repeat.sum() < layout.places.max() + 1:
        return None
    first, second = (job.measurements[:, columns[is_repeat]].astype(complex) for columns in (order[:-1], order[1:]))
    if np.linalg.norm(first - second) <= np.linalg.norm(first + second) / 2:
        return None
    return (
        "Repeated frequencies are averaged, but the repeats differ about as much as they agree. If they are "
        "different traces and not noisy repeats, keep only one."
    )


def _smoother_down_columns(data: Array) -> bool:
    """An echo turns by the same phase from each frequency to the next; from one position to the next it need not."""
    along = np.abs(np.einsum("mf,mf->m", data[:, 1:], data[:, :-1].conj(), dtype=complex)).sum()
    down = np.abs(np.einsum("mf,mf->f", data[1:], data[:-1].conj(), dtype=complex)).sum()
    return bool(down > 2 * along)
