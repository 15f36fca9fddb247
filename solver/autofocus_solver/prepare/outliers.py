"""Finding what no echo could have made: spikes, interference at one frequency, and rows far louder than the rest.

Every test asks for a jump as well as for size, since echoes change smoothly from sample to sample and from row to row.
The thresholds are ratios of power. What stays under them does an image little harm.
"""

import numpy as np

from autofocus_solver.runtime.arrays import Array

_FEWEST_SAMPLES, _FEWEST_ROWS = 16, 8  # that can say what is usual
_SPIKE = 12.0  # over a row's 90th percentile: speckle passes it once in 1e12 samples
_TONE = 5.0  # over the 90th percentile of the rows' median spectrum
_JUMP = 20.0  # over the neighbours: the Bragg peak of a lattice that fills 80% of the unambiguous range stays under it
_SPIKE_JUMP = 100.0  # for single rows, in which a sharp resonance passes that
_NEIGHBOURS = 3  # to each side
_NOISE_ROW, _ECHO_ROW = 20.0, 500.0  # over the loudest ordinary row; gains may differ by far more than noise does
_DEVIATIONS = 5.0  # robust ones, of the rows' levels in decibels
_SAMPLED_ROWS, _BLOCK = 256, 2**20


def interfered_columns(spectra: Array, pulse: Array) -> Array:
    """The few columns in which most rows are far louder than in the columns beside them, and than `pulse` explains."""
    level = _column_levels(spectra) / _prominence(np.abs(pulse) ** 2)
    few = max(6, len(level) * 3 // 100)
    runs = _runs(np.flatnonzero(level > _TONE * _usual(level[None])[0]))
    tones = [run for run in runs if _jumps(level, run, _JUMP) or _fills_all_ranges(spectra, level, run)]
    columns = np.concatenate([np.arange(0), *tones])
    return columns if len(columns) <= few else columns[:0]


def spikes_in_spectra(spectra: Array) -> Array:
    """`[S, 2]`: the row and column of each sample that towers over its row and over its column."""
    prominence, found = _prominence(_column_levels(spectra)), []
    for first in range(0, len(spectra), step := 1 + _BLOCK // spectra.shape[1]):
        power = _power(spectra[first : first + step]) / prominence
        found.append(_spikes(power, _SPIKE * _usual(power)) + np.array([first, 0]))
    return np.concatenate(found)


def spikes_in_traces(traces: Array) -> Array:
    """Likewise for samples in time. An echo is a spike there too, so only one far above most rows' highest counts."""
    power = _power(traces)
    peaks = power.max(axis=1)
    if np.count_nonzero(peaks) < _FEWEST_ROWS:
        return np.zeros((0, 2), int)
    found = _spikes(power, np.full(len(power), _JUMP * np.quantile(peaks[peaks > 0], 0.75)))
    rows, columns = found.T
    around = np.pad(power, ((1, 1), (0, 0)))
    return found[power[rows, columns] > _JUMP * np.maximum(around[rows, columns], around[rows + 2, columns])]


def loud_rows(spectra: Array) -> Array:
    """Rows of noise that are far louder than all ordinary rows, and lone rows of any kind that are louder still."""
    parts = np.ascontiguousarray(spectra).view(float)
    power = np.einsum("mf,mf->m", parts, parts)
    live = np.flatnonzero(power)
    if len(live) < _FEWEST_ROWS:
        return live[:0]
    order = live[np.argsort(-power[live])]
    levels = np.log(power[order])
    middle = np.median(levels)
    is_far = levels > middle + _DEVIATIONS * 1.48 * np.median(np.abs(levels - middle))
    gaps = (-np.diff(levels) * is_far[:-1])[: len(live) // 4]

    def above_a_gap(ratio: float) -> Array:
        return np.sort(order[: np.flatnonzero(gaps > np.log(ratio)).max(initial=-1) + 1])

    loud, very_loud = above_a_gap(_NOISE_ROW), above_a_gap(_ECHO_ROW)
    is_noise = np.array([_is_noise(spectra, row) for row in loud], bool)
    echoes = np.setdiff1d(very_loud, loud[is_noise])
    # Many loud echoes, or some side by side, are a beam or an amplifier's doing.
    is_lone = len(echoes) <= max(2, len(live) // 50) and not np.any(np.diff(echoes) == 1)
    return np.union1d(loud[is_noise], echoes if is_lone else echoes[:0])


def _power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def _usual(power: Array) -> Array:
    """Each row's 90th percentile, zeros aside; infinite where too few samples are left to tell."""
    counts, length = np.count_nonzero(power, axis=1), power.shape[1]
    usual = np.sort(power, axis=1)[np.arange(len(power)), np.maximum(length - 2 - counts // 10, 0)]
    return np.where(counts >= _FEWEST_SAMPLES, usual, np.inf)


def _column_levels(spectra: Array) -> Array:
    """The median over rows of each column's power, every row taken at the same loudness."""
    live = np.flatnonzero(spectra.any(axis=1))
    power = _power(spectra[live[:: 1 + len(live) // _SAMPLED_ROWS]])
    if len(power) < _FEWEST_ROWS:
        return np.zeros(spectra.shape[1])
    return np.median(power / _usual(power)[:, None], axis=0)


def _prominence(level: Array) -> Array:
    """How far each value stands over the usual one; at least 1."""
    return np.maximum(level / _usual(level[None])[0], 1)


def _runs(columns: Array) -> list[Array]:
    return np.split(columns, np.flatnonzero(np.diff(columns) > _NEIGHBOURS) + 1) if len(columns) else []


def _jumps(power: Array, run: Array, ratio: float) -> bool:
    beside = np.r_[power[max(run[0] - _NEIGHBOURS, 0) : run[0]], power[run[-1] + 1 : run[-1] + 1 + _NEIGHBOURS]]
    return bool(len(beside) and np.median(power[run]) > ratio * beside.max())


def _spikes(power: Array, thresholds: Array) -> Array:
    is_high = power > thresholds[:, None]
    found = [
        (row, column)
        for row in np.flatnonzero(is_high.any(axis=1))
        for run in _runs(np.flatnonzero(is_high[row]))
        if _jumps(power[row], run, _SPIKE_JUMP)
        for column in run
    ]
    return np.array(found, int).reshape(-1, 2)


def _fills_all_ranges(spectra: Array, level: Array, run: Array) -> bool:
    """Whether a peak is as narrow as only a tone is, even one that leaks into the columns beside its own."""
    peak, reach = run[np.argmax(level[run])], 8
    if not reach <= peak < len(level) - reach:
        return False
    near = spectra[:: 1 + len(spectra) // _SAMPLED_ROWS, peak - reach : peak + reach + 1]
    envelopes = np.sort(_power(np.fft.fft(near[near.any(axis=1)])), axis=1)
    return bool(np.median(envelopes[:, 1] / envelopes.mean(axis=1)) > 0.45)


def _is_noise(spectra: Array, row: int) -> bool:
    """Whether a row has no peak in range, and is unlike the rows beside it, as echoes of a dense scene are not."""
    own, count = spectra[row], spectra.shape[1]
    beside = [spectra[other].conj() for other in (row - 1, row + 1) if 0 <= other < len(spectra)]
    return count >= _FEWEST_SAMPLES and all(
        _power(np.fft.fft(each, 2 * count)).max() <= (np.log(count) + 8) * _power(each).sum()
        for each in (own, *(own * other for other in beside))
    )
