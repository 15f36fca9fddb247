"""Slips of unit. One that leaves nothing to image is refused; one that might be meant gets a warning."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.errors import Fault
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.schema.job import JobFields

_FARTHEST_WAVELENGTHS = 1e12  # beyond this, float64 holds no phase
_MILLIMETRES = "Lengths are in metres: were millimetres given?"
_OR_WAVES = "If not, check the frequencies and geometry.wave_speed"


def unit_slips(job: JobFields, layout: Layout) -> Iterator[Fault]:
    stated, grid = layout.stated, layout.grid
    low, high = job.image.corners()
    region = float(np.linalg.norm(high - low))
    shortest_wave = stated.wave_speed / stated.frequencies_hz[-1]
    if shortest_wave > 4 * max(region, layout.aperture_m):
        field = "band.start_hz" if job.band.frequencies_hz is None else "band.frequencies_hz"
        yield Fault(
            field,
            f"the band ends at {stated.frequencies_hz[-1]:g} Hz, a wavelength of {shortest_wave:.3g} m, far longer "
            f"than the region ({region:.3g} m) and the aperture. Frequencies are in Hz: were GHz or MHz given? "
            "For sound, give geometry.wave_speed",
        )
        return
    reach = max(
        np.abs(part).max() for part in (stated.transmitters, stated.receivers, stated.reference_path_m, low, high)
    )
    if reach > _FARTHEST_WAVELENGTHS * shortest_wave:
        cause = f"lengths reach {reach:.3g} m, too many wavelengths of {shortest_wave:.3g} m to keep any phase"
        yield Fault("geometry", f"{cause}. Check the units of positions, delays and the wave speed")
    elif job.image.pixel_m and grid.pixel_m > 100 * layout.range_resolution_m:
        cause = f"is {grid.pixel_m:g} m, {grid.pixel_m / layout.range_resolution_m:,.0f} times the range resolution"
        yield Fault(
            "image.pixel_m", f"{cause}, so nearly every target would fall between pixels. {_MILLIMETRES} {_OR_WAVES}"
        )
    elif job.image.pixel_m and grid.pixel_m > (high - low).max():
        yield Fault("image.pixel_m", f"is {grid.pixel_m:g} m, larger than the region. {_MILLIMETRES}")


def size_advice(layout: Layout) -> str:
    """For a job that is too large, the slip that would explain it."""
    if layout.range_depth_m > 10 * layout.unambiguous_range_m:
        repeats = f"range repeats every {layout.unambiguous_range_m:.3g} m"
        finding = f"The region is {layout.diagonal_m:.4g} m across, yet {repeats}"
        return f". {finding}. {_MILLIMETRES} {_OR_WAVES}"
    if layout.largest_error_m > max(layout.diagonal_m, 100 * layout.stated.wavelength_m):
        return f". solver.max_position_error_m is {layout.largest_error_m:g} m, more than the region. {_MILLIMETRES}"
    return ""


def far_antennas(job: JobFields, layout: Layout) -> str | None:
    """The warning for antennas so far off that their echoes would have wrapped many times."""
    lags = np.abs(layout.nearest_path_m - layout.stated.reference_path_m) / 2
    if np.median(lags) < 20 * layout.unambiguous_range_m:
        return None
    finding = (
        f"The region lies {np.median(lags):.4g} m from the reference range, but range repeats every "
        f"{layout.unambiguous_range_m:.3g} m."
    )
    if np.median(np.abs(job.preprocess.cable_delay_s)) * layout.stated.wave_speed > np.median(lags):
        return f"{finding} preprocess.cable_delay_s is in seconds: were nanoseconds given?"
    return (
        f"{finding} Positions are in metres: were millimetres given? If the data was deramped to a scene centre, "
        "give geometry.reference_path_m."
    )
