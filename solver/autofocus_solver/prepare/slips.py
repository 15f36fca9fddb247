"""Slips of unit. One that leaves nothing to image is refused; one that might be meant gets a warning."""

from collections.abc import Iterator

import numpy as np

from autofocus_solver.errors import Fault
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.schema.geometry import SLOWEST_RADIO_WAVE
from autofocus_solver.schema.job import JobFields

_FARTHEST_WAVELENGTHS = 1e12  # beyond this, float64 holds no phase
_MILLIMETRES = "Lengths are in metres: were millimetres given?"
_OR_WAVES = "If not, check the frequencies and geometry.wave_speed"
_DEGREES = (
    "look like degrees of latitude and longitude, but positions are in metres. Give latitude, longitude and height "
    "as geometry.transmitters_wgs84"
)


def sampling_slips(job: JobFields) -> Iterator[Fault]:
    """Settings of samples in time that are in a data sheet's units. It runs before the fields are known to agree."""
    steps, start, stop = job.preprocess, job.band.start_hz, job.band.stop_hz
    rate, slope = steps.sample_rate_hz, steps.sweep_slope_hz_per_s
    if rate is None or start is None:
        return
    advice = "was the time between samples given? Give 1/dt" if rate < 1 else "were kHz, MHz or GHz given?"
    slow_rate = Fault("preprocess.sample_rate_hz", f"is {rate:g} Hz, far too slow for the band. It is in Hz: {advice}")
    if slope is None:
        if stop is not None and rate < abs(stop - start) / 100:
            yield slow_rate
        return
    duration = job.measurements.shape[1] / rate
    swept = abs(slope) * duration
    if job.geometry.speed > SLOWEST_RADIO_WAVE and start < 1e6:
        yield Fault("band.start_hz", f"is {start:g} Hz, too low for a radar. It is in Hz: were GHz or MHz given?")
        start *= 1e9 if start < 1e3 else 1e6
    elif rate < 1 or (swept > start and start + swept > 150e9):
        cause = f"is {rate:g} Hz, so the {job.measurements.shape[1]} samples would sweep {swept:.3g} Hz"
        yield Fault(slow_rate.field, f"{cause}. It is in Hz: {advice.replace('kHz, MHz or GHz', 'ksps or Msps')}")
    elif abs(slope * steps.start_time_s) > start and abs(steps.start_time_s) > 10 * duration:
        cause = f"is {steps.start_time_s:g} s, but the samples last {duration:.3g} s"
        yield Fault("preprocess.start_time_s", f"{cause}. It is in seconds: were microseconds given?")
    if 0 < swept < 1e-6 * start:
        cause = f"is {slope:g} Hz/s, so the samples sweep only {swept:.3g} Hz"
        yield Fault("preprocess.sweep_slope_hz_per_s", f"{cause}. It is in Hz a second: 1 MHz/us is 1e12")


def looks_like_degrees(layout: Layout) -> bool:
    """Antennas that seem to move, yet by less than a wavelength, around a place that could be on a map."""
    places = layout.stated.transmitters[:, :2]
    spread, sizes = np.ptp(places, axis=0).max(), np.sort(np.abs(places).max(axis=0))
    is_on_a_map = sizes[0] <= 90 and sizes[1] <= 360 and sizes[1] > 300 * spread and sizes[0] > 10 * spread
    return bool(is_on_a_map and 0 < spread < layout.stated.wavelength_m)


def degrees_warning(layout: Layout) -> str | None:
    return f"The antennas' x and y {_DEGREES}." if looks_like_degrees(layout) else None


def _starts_far_from_echoes(job: JobFields, layout: Layout) -> bool:
    steps, stated = job.preprocess, layout.stated
    assert steps.sample_rate_hz is not None
    delays = np.abs(layout.farthest_path_m - stated.reference_path_m).max() / stated.wave_speed
    return bool(abs(steps.start_time_s) > 100 * (delays + job.measurements.shape[1] / steps.sample_rate_hz))


def unit_slips(job: JobFields, layout: Layout) -> Iterator[Fault]:
    stated, grid = layout.stated, layout.grid
    low, high = job.image.corners()
    region = float(np.linalg.norm(high - low))
    shortest_wave = stated.wave_speed / stated.frequencies_hz[-1]
    if looks_like_degrees(layout) and np.linalg.norm((high - low)[:2]) < shortest_wave:
        yield Fault("geometry.transmitters", f"x and y {_DEGREES}, and the region in metres from the origin")
        return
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
    elif job.preprocess.is_traces and _starts_far_from_echoes(job, layout):
        cause = f"is {job.preprocess.start_time_s:g} s, far from any echo of the region"
        yield Fault("preprocess.start_time_s", f"{cause}. It is in seconds: were nanoseconds or microseconds given?")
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
    dwarfs_region = layout.aperture_m > 30 * layout.diagonal_m  # as centimetres or inches read as metres do
    if np.median(lags) < (1 if dwarfs_region else 20) * layout.unambiguous_range_m:
        return None
    finding = (
        f"The region lies {np.median(lags):.4g} m from the reference range, but range repeats every "
        f"{layout.unambiguous_range_m:.3g} m."
    )
    if np.median(np.abs(job.preprocess.cable_delay_s)) * layout.stated.wave_speed > np.median(lags):
        return f"{finding} preprocess.cable_delay_s is in seconds: were nanoseconds given?"
    if np.median(lags) > max(1e5, 100 * layout.aperture_m):
        first = ", ".join(f"{value:.10g}" for value in layout.stated.transmitters[0, :2])
        return (
            f"{finding} The first antenna is at ({first}): if those are map coordinates, give the region in them too."
        )
    is_stand_off = not dwarfs_region and job.preprocess.sample_rate_hz is None
    if is_stand_off and layout.range_depth_m <= layout.unambiguous_range_m and not _ignores_the_range(job, layout):
        return None  # a stepped sweep may image a patch many repeats away, as from an aircraft
    return (
        f"{finding} Positions are in metres: were millimetres or centimetres given? If the data was deramped to a "
        "scene centre, give geometry.reference_path_m."
    ) + " Check too that preprocess.sample_rate_hz is in Hz." * job.preprocess.is_sweeps


def _ignores_the_range(job: JobFields, layout: Layout) -> bool:
    """Whether the echoes stay in their range cells while the stated range to the region walks through several.

    So they do if they were deramped to the region, or if the stated lengths are many times the true ones.
    """
    stated, rows = layout.stated, slice(None, None, 1 + len(job.measurements) // 64)
    centre, order = np.mean(job.image.corners(), axis=0), np.argsort(layout.places)
    paths = sum(np.linalg.norm(end - centre, axis=1) for end in (stated.transmitters, stated.receivers))
    paths = (paths - stated.reference_path_m)[rows]
    if np.ptp(paths) < 4 * layout.range_resolution_m:
        return False
    data = job.measurements[rows][:, order].astype(complex)
    data = data.conj() if job.preprocess.conjugate else data
    aligned = data * np.exp(1j * np.outer(paths, stated.wavenumbers[layout.places[order]]))
    still, walking = (np.mean(np.abs(np.fft.ifft(each, 2 * len(order))) ** 2, axis=0).std() for each in (data, aligned))
    return bool(still >= walking)
