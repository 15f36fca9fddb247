"""From the rows as a job holds them (spectra, traces or FMCW sweeps) to spectra on distinct, ascending frequencies."""

import numpy as np

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.job import JobFields

_SAME_FREQUENCY = 1e-12  # relative: what rounding leaves between two ways to compute one frequency
_BLOCK = 2**22  # items in a matrix that is built only to be multiplied


def live_rows(job: JobFields) -> Array:
    """Which rows hold a measurement. Validation has zeroed those marked missing."""
    return np.asarray(job.measurements.any(axis=1))


def _times_s(job: JobFields) -> Array:
    steps = job.preprocess
    return steps.start_time_s + np.arange(job.measurements.shape[1]) / (steps.sample_rate_hz or np.nan)


def frequencies(job: JobFields) -> Array:
    """The job's frequencies `[F]`, in its own order."""
    band, steps = job.band, job.preprocess
    if band.frequencies_hz is not None:
        return band.frequencies_hz
    assert band.start_hz is not None
    if steps.sweep_slope_hz_per_s is not None:
        return band.start_hz + steps.sweep_slope_hz_per_s * _times_s(job)
    assert band.stop_hz is not None
    if band.count is not None:
        return np.linspace(band.start_hz, band.stop_hz, band.count)
    # Traces: the bins of their Fourier transform, which lose nothing and repeat nothing.
    assert steps.sample_rate_hz is not None
    samples, centre = job.measurements.shape[1], steps.carrier_hz or 0.0
    step = steps.sample_rate_hz / samples
    low, high = sorted((band.start_hz, band.stop_hz))
    first = np.ceil((low - centre) / step - 1e-9)
    count = np.floor((high - centre) / step + 1e-9) - first + 1
    return centre + step * (first + np.arange(min(count, samples + 2)))  # more than `samples` is refused


def sampled_band(job: JobFields) -> tuple[float, float]:
    """The lowest and highest frequency that time-domain traces can hold."""
    centre, half = job.preprocess.carrier_hz or 0.0, (job.preprocess.sample_rate_hz or 0.0) / 2 * (1 + 1e-9)
    return centre - half, centre + half


def distinct(frequencies_hz: Array) -> tuple[Array, Array]:
    """The distinct frequencies, ascending, and for each given one its place among them."""
    order = np.argsort(frequencies_hz, kind="stable")
    ascending = frequencies_hz[order]
    is_new = np.r_[True, np.diff(ascending) > _SAME_FREQUENCY * ascending[1:]]
    places = np.empty(len(order), int)
    places[order] = np.cumsum(is_new) - 1
    return ascending[is_new], places


def to_spectra(job: JobFields, rows: Array) -> Array:
    """`rows` as the job holds them, as `[M, F]` spectra in the job's own order."""
    if job.preprocess.is_sweeps:
        return _from_sweeps(job, rows)
    return _from_traces(job, rows) if job.preprocess.is_traces else rows


def _from_traces(job: JobFields, traces: Array) -> Array:
    """The Fourier transform, with time counted from the pulse's leaving."""
    steps, samples = job.preprocess, traces.shape[1]
    assert steps.sample_rate_hz is not None
    baseband = frequencies(job) - (steps.carrier_hz or 0.0)
    bins = baseband * samples / steps.sample_rate_hz
    if np.abs(bins - np.round(bins)).max() < 1e-6:
        transform = np.fft.fft if np.iscomplexobj(traces) else np.fft.rfft
        picked = transform(traces)[:, np.round(bins).astype(int) % samples]
        return picked * np.exp(-2j * np.pi * baseband * steps.start_time_s)
    times = _times_s(job)[:, None]
    blocks = np.array_split(baseband, 1 + len(baseband) * samples // _BLOCK)
    return np.hstack([traces @ np.exp(-2j * np.pi * times * block) for block in blocks])


def _from_sweeps(job: JobFields, sweeps: Array) -> Array:
    """Deramped sweeps, echo times conjugate chirp: `exp(-2j*pi*f(t)*delay + 1j*pi*slope*delay**2)`.

    The second term, the residual video phase, is a function of the beat frequency `-slope * delay`, and is removed
    there. Real sweeps also hold each echo's mirror image, at a negative delay, which is removed with it.
    """
    slope, rate, samples = job.preprocess.sweep_slope_hz_per_s, job.preprocess.sample_rate_hz, sweeps.shape[1]
    assert slope is not None and rate is not None
    delays = -np.fft.fftfreq(2 * samples, 1 / rate) / slope  # padded, so that the sweep's ends do not meet
    if np.iscomplexobj(sweeps):
        keep = np.ones(len(delays))
        if np.max(job.geometry.reference_path_m) <= 0:  # no echo precedes the chirp, so all beats have one sign
            period = rate / abs(slope)
            delays = np.where(delays < -period / 16, delays + period, delays)
    else:
        keep = 1 + np.sign(delays)
    return np.fft.ifft(np.fft.fft(sweeps, 2 * samples) * keep * np.exp(-1j * np.pi * slope * delays**2))[:, :samples]


def merge_repeats(spectra: Array, pulse: Array, places: Array) -> tuple[Array, Array]:
    """Spectra and pulse on the distinct frequencies. Repeats are combined by least squares."""
    order = np.argsort(places, kind="stable")
    if places.max() + 1 == len(places):
        return (spectra, pulse) if (order == np.arange(len(order))).all() else (spectra[:, order], pulse[order])
    starts = np.flatnonzero(np.diff(places[order], prepend=-1))
    strongest = np.lexsort((-np.abs(pulse), places))[starts]
    power = np.bincount(places, np.abs(pulse) ** 2)
    weights = pulse.conj() * (pulse[strongest] / np.where(power > 0, power, 1))[places]
    return np.add.reduceat((spectra * weights)[:, order], starts, axis=1), pulse[strongest]
