"""What must hold between a job's fields. Each stage reports all its faults, and relies on the stages before it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from autofocus_solver.errors import Fault, JobError, dimensions
from autofocus_solver.limits import Limits
from autofocus_solver.physics.propagation import beams_at
from autofocus_solver.physics.row_state import ENDS, position
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.antennas import error_model
from autofocus_solver.prepare.calibration import calibration_faults
from autofocus_solver.prepare.gate import gate_faults
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.medium import antennas_in_layers, medium_faults
from autofocus_solver.prepare.reference import reference_faults
from autofocus_solver.prepare.slips import unit_slips
from autofocus_solver.prepare.terrain import terrain_faults
from autofocus_solver.schema.job import JobFields
from autofocus_solver.schema.sections import ONE_VALUE_A_ROW, ONLY_PER_ANTENNA, SECTION_OF, dotted
from autofocus_solver.schema.values import SMALLEST

_MOST_ROWS, _DARK = 256, 1e-3  # that are traced to see whether a beam lights the region; a gain that does not
_ONLY_WITH_NODES = ("max_clock_error_s", "unknown_node_phases", "phase_drift_rad")
_NOT_WITH_NODES = ("rigid_arrays", "receiver_rigid_arrays", "track_correlation_m", "max_velocity_error_m_s")


def require_consistent(job: JobFields, limits: Limits | None, of_the_method: Iterable[Fault]) -> Layout:
    """`of_the_method` are faults that only the table of methods can find. They are reported with the first stage's."""
    if limits:
        rows = len(job.geometry.transmitters)
        limits.enforce("rows", rows, "geometry.transmitters", f"has {rows:,} rows")
    _refuse(
        *_band_form(job),
        *_row_counts(job),
        *_beam(job),
        *medium_faults(job),
        *terrain_faults(job.image),
        *of_the_method,
        *_options(job),
    )
    _refuse(*_measurement_shape(job))
    _refuse(*_spectrum(job), *_signal(job))
    layout = Layout.of(job)
    _refuse(*unit_slips(job, layout))
    _refuse(*antennas_in_layers(layout.stated))
    _refuse(*_unlit(layout), *_clocks(job, layout), *_velocity(job, layout), *reference_faults(job, layout))
    _refuse(*gate_faults(job, layout))
    error_model(job, layout)  # for its refusals: one antenna with two bounds, or ids at one end only
    _refuse(*calibration_faults(job, layout))
    return layout


def _refuse(*faults: Fault) -> None:
    if faults:
        raise JobError(faults)


def _leaf(job: JobFields, name: str) -> object:
    return getattr(getattr(job, SECTION_OF[name]), name)


def _band_form(job: JobFields) -> Iterator[Fault]:
    band, steps = job.band, job.preprocess
    given = band.given().keys() - {"pulse"}
    if steps.is_sweeps:
        needed, allowed = {"start_hz"}, {"start_hz"}
        form = "FMCW sweeps take start_hz alone: the slope and the sample rate give the rest"
    elif "frequencies_hz" in given:
        needed = allowed = {"frequencies_hz"}
        form = "give either frequencies_hz, or start_hz, stop_hz and count"
    else:
        allowed = {"start_hz", "stop_hz", "count"}
        needed = allowed - {"count"} if steps.is_traces else allowed
        form = "give start_hz, stop_hz and count, or frequencies_hz"
    if not given and not steps.is_sweeps:
        yield Fault("band", f"has no frequencies: {form}")
    else:
        yield from (Fault(dotted(name), f"is required: {form}") for name in sorted(needed - given))
    yield from (Fault(dotted(name), f"does not belong here: {form}") for name in sorted(given - allowed))

    if steps.sample_rate_hz is None:
        for name in sorted(steps.given().keys() & {"start_time_s", "carrier_hz", "sweep_slope_hz_per_s"}):
            yield Fault(dotted(name), "describes samples in time, so it needs preprocess.sample_rate_hz")
    if steps.sweep_slope_hz_per_s is not None and abs(steps.sweep_slope_hz_per_s) < SMALLEST:
        yield Fault("preprocess.sweep_slope_hz_per_s", "must not be 0")
    if steps.carrier_hz and (steps.is_sweeps or not np.iscomplexobj(job.measurements)):
        yield Fault("preprocess.carrier_hz", "belongs only to complex time-domain traces")
    if steps.conjugate and steps.sample_rate_hz and not np.iscomplexobj(job.measurements):
        yield Fault("preprocess.conjugate", "has no meaning for real samples, whose phase has only one sign")
    if steps.min_range_m and steps.max_range_m and steps.min_range_m >= steps.max_range_m:
        yield Fault("preprocess.max_range_m", "must be greater than min_range_m")


def _row_counts(job: JobFields) -> Iterator[Fault]:
    transmitters, receivers = job.geometry.transmitters, job.geometry.receivers
    rows = len(transmitters)
    if receivers is not None and receivers.shape != transmitters.shape:
        cause = f"is {dimensions(receivers.shape)} but the transmitters are {dimensions(transmitters.shape)}"
        yield Fault("geometry.receivers", cause)
    for name in ("times_s", *ONE_VALUE_A_ROW):
        if isinstance(value := _leaf(job, name), np.ndarray) and len(value) != rows:
            yield Fault(dotted(name), f"has {len(value)} items but there are {rows} transmitters: give one for each")
    missing = job.preprocess.missing_rows
    if missing is not None and (missing >= rows).any():
        cause = f"must be under {rows}: rows are counted from 0"
        yield Fault("preprocess.missing_rows", cause, (int((missing >= rows).argmax()),))
    elif missing is not None and len(missing) == rows > 2 and missing.max() == 1:
        yield Fault("preprocess.missing_rows", "looks like a mask: list the numbers of the missing rows, from 0")


def _beam(job: JobFields) -> Iterator[Fault]:
    boresight, width, (rows, axes) = job.geometry.boresight, job.geometry.beamwidth_deg, job.geometry.transmitters.shape
    if (boresight is None) != (width is None):
        absent, given = ("boresight", "beamwidth_deg")[:: 1 if width else -1]
        yield Fault(dotted(absent), f"is required with {dotted(given)}: a beam has a direction and a width")
    elif boresight is None and job.geometry.receiver_boresight is not None:
        yield Fault("geometry.receiver_boresight", "needs geometry.boresight and geometry.beamwidth_deg")
    for name, looks in ("boresight", boresight), ("receiver_boresight", job.geometry.receiver_boresight):
        if looks is not None and looks.ndim == 2 and len(looks) != rows:
            yield Fault(dotted(name), f"has {len(looks)} vectors but there are {rows} transmitters")
        elif looks is not None and looks.shape[-1] < axes:
            yield Fault(dotted(name), "has 2 coordinates but the antennas have 3: say how far it looks down")


def _options(job: JobFields) -> Iterator[Fault]:
    solver = job.solver
    has_nodes = job.geometry.transmitter_nodes is not None or job.geometry.receiver_nodes is not None
    for name in sorted(solver.given().keys() & (_NOT_WITH_NODES if has_nodes else _ONLY_WITH_NODES)):
        where = "without" if has_nodes else "with"
        yield Fault(dotted(name), f"has a meaning only {where} nodes (geometry.transmitter_nodes)")
    times = job.geometry.times_s
    if solver.max_velocity_error_m_s and (times is None or not np.ptp(times)):
        yield Fault("solver.max_velocity_error_m_s", "needs geometry.times_s, with times that differ")
    is_rigid = has_nodes or solver.rigid_arrays is not None or solver.receiver_rigid_arrays is not None
    if solver.max_turn_error_deg and not is_rigid and times is None:
        cause = "has a meaning only with nodes, solver.rigid_arrays or a platform's geometry.times_s"
        yield Fault("solver.max_turn_error_deg", cause)
    if has_nodes and job.image.reference_image is not None:
        yield Fault("image.reference_image", "has a meaning only without nodes, which take a calibration instead")
    if solver.errors != "per_antenna" and not has_nodes:
        for name in ONLY_PER_ANTENNA:
            if _leaf(job, name) is not None:
                yield Fault(dotted(name), "has a meaning only with solver.errors = per_antenna")


def _clocks(job: JobFields, layout: Layout) -> Iterator[Fault]:
    """Two clocks may differ by twice the bound, and echoes repeat after twice the unambiguous range."""
    if job.solver.max_clock_error_s > (most := layout.unambiguous_range_m / layout.stated.wave_speed):
        cause = f"must be under {most:.3g}, since echoes repeat at this frequency step. It is in seconds: 5 ns is 5e-9"
        yield Fault("solver.max_clock_error_s", cause)


def _velocity(job: JobFields, layout: Layout) -> Iterator[Fault]:
    """An error that could carry the antennas past the region is a slip of a unit."""
    if (times := job.geometry.times_s) is None:
        return
    drift_m = job.solver.max_velocity_error_m_s * np.ptp(times) / 2
    if drift_m > layout.aperture_m + layout.diagonal_m:
        cause = f"could move an antenna by {drift_m:.3g} m in the scan's {np.ptp(times):.3g} s, which is more than the"
        yield Fault(
            "solver.max_velocity_error_m_s", f"{cause} track and the region span. Check that times_s is in seconds"
        )


def _unlit(layout: Layout) -> Iterator[Fault]:
    """A beam that misses the region altogether is a slip of sign or of unit."""
    if layout.stated.beams is None:
        return
    grid, sampled = layout.grid, layout.stated.rows(slice(None, None, 1 + len(layout.stated.beams) // _MOST_ROWS))
    # A narrow beam may pass between the samples, so points along each boresight are tried too.
    reaches = np.linspace(*layout.region_range_m, _MOST_ROWS)[:, None]
    for end, name in zip(
        ENDS[: sampled.beams_or_zeros.shape[1] // 3], ("boresight", "receiver_boresight"), strict=False
    ):
        beams, antennas = beams_at(sampled.beams_or_zeros, end), sampled.states[:, position(end)]
        lighting = sampled  # where the two ends look apart, each is tried alone, so that the fault names the right one
        if beams.shape != sampled.beams_or_zeros.shape:
            lighting = replace(sampled, transmitters=antennas, receivers=antennas, beams=beams)
        along = beams / np.linalg.norm(beams, axis=1, keepdims=True)
        aimed = np.clip(antennas[:, None] + reaches * along[:, None], *grid.box_m)
        if max(lighting.trace(points).beam_gains.max() for points in (grid.samples(5), aimed)) < _DARK:
            cause = "points away from the region, which no row's beam reaches. It is a direction from the antenna"
            yield Fault(dotted(name), f"{cause}, not a place, and beamwidth_deg is in degrees")


def _measurement_shape(job: JobFields) -> Iterator[Fault]:
    band, steps, shape = job.band, job.preprocess, job.measurements.shape
    rows = len(job.geometry.transmitters)
    in_time = steps.sample_rate_hz is not None
    stated_count = band.count if band.frequencies_hz is None else len(band.frequencies_hz)
    columns = None if in_time else stated_count
    if shape[0] != rows and shape[1] == rows and columns in (None, shape[0]):
        cause = f"is {dimensions(shape)}, which looks transposed: it needs one row for each of the {rows} transmitters"
        yield Fault("measurements", cause)
    else:
        if shape[0] != rows:
            yield Fault("measurements", f"has {shape[0]} rows but geometry.transmitters has {rows}")
        if columns not in (None, shape[1]):
            yield Fault("measurements", f"has {shape[1]} columns but the band has {columns} frequencies")
    if steps.is_traces and (stated_count or 0) > 4 * shape[1]:
        yield Fault("band", f"asks for {stated_count:,} frequencies from traces of only {shape[1]} samples")
    if not in_time and not np.iscomplexobj(job.measurements):
        cause = "has no imaginary part, and focusing needs phase. For traces in time, give preprocess.sample_rate_hz"
        yield Fault("measurements", cause)
    if (background := steps.background) is not None:
        if background.shape not in (shape, shape[1:]):
            cause = f"is {dimensions(background.shape)} but must be {dimensions(shape)} or {dimensions(shape[1:])}"
            yield Fault("preprocess.background", cause)
        elif np.iscomplexobj(background) != np.iscomplexobj(job.measurements):
            yield Fault("preprocess.background", "must be complex if the measurements are, and real if they are real")


def _spectrum(job: JobFields) -> Iterator[Fault]:
    frequencies, steps, pulse = spectra.frequencies(job), job.preprocess, job.band.pulse
    if len(frequencies) < 2 or len(spectra.distinct(frequencies)[0]) < 2:
        yield Fault("band", "needs at least two different frequencies")
        return
    if frequencies.min() < SMALLEST:
        yield Fault("preprocess.sweep_slope_hz_per_s", "takes the sweep below 0 Hz: check it and the sample rate")
    if steps.is_traces:
        low, high = spectra.sampled_band(job)
        if frequencies.min() < low or frequencies.max() > high:
            advice = " (complex traces that were mixed down need preprocess.carrier_hz)"
            cause = f"reaches outside {max(low, 0):g} to {high:g} Hz, which is all that this sample rate holds"
            yield Fault("band", cause + advice * (np.iscomplexobj(job.measurements) and not steps.carrier_hz))
    if pulse is not None and len(pulse) != len(frequencies):
        yield Fault("band.pulse", f"has {len(pulse)} items but the band has {len(frequencies)} frequencies")
    elif pulse is not None and np.abs(pulse).max() < SMALLEST:
        yield Fault("band.pulse", "is all zero; leave it out if it is unknown")


def _signal(job: JobFields) -> Iterator[Fault]:
    data, steps = job.measurements, job.preprocess
    live = spectra.live_rows(job)
    parts = data.view(data.real.dtype)
    if not live.any():
        cause = "is all zero" if steps.missing_rows is None else "is all zero, apart from the rows marked missing"
        yield Fault("measurements", cause)
    elif max(parts.max(), -parts.min()) < SMALLEST:
        yield Fault("measurements", f"is all but zero: nothing in it reaches {SMALLEST:g}")
    elif steps.background is not None or steps.subtract_mean:
        left = (data if steps.background is None else data - steps.background)[live]
        if not left.any():
            yield Fault("preprocess.background", "equals the measurements, so subtracting it leaves nothing")
        elif steps.subtract_mean and (left == left[0]).all():
            yield Fault("preprocess.subtract_mean", "leaves nothing, because all rows are the same")
