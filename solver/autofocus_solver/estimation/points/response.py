"""What a job may leave unsaid of its antennas, estimated from the data: the pulse, and the beam."""

import numpy as np

from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.levels import smoothed
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.physics.propagation import Paths, beam_vectors
from autofocus_solver.physics.row_state import ENDS, position
from autofocus_solver.runtime.arrays import Array

_DETAIL = 0.06  # of the band: finer ripple would stand for echoes several cells away, which are not the pulse's
_MOST_ROWS = 256
_LIT_SHARE = 0.5  # of the aperture, as a target sees it: a beam that lights more is no different from none


def with_learned_pulse(data: Observations, fit: Fit) -> Observations:
    return with_pulse_of(data, fit.paths.lengths, fit.strengths, fit.precisions)


def with_pulse_of(data: Observations, lags: Array, strengths: Array, precisions: Array) -> Observations:
    """Matched to the smooth spectrum that best maps these echoes `[M, K]` to the data."""
    wavenumbers, rows = data.acquisition.wavenumbers, sample_rows(len(lags), _MOST_ROWS)
    echoes, weights = data.echoes_at(lags, strengths, rows), precisions[rows]
    support = weights @ np.abs(echoes) ** 2 + 1e-30
    if support.max() < 1e-12:  # a learned beam has turned away from every target
        return data
    ratios = (weights / data.levels.noise[rows]) @ (echoes.conj() * data.measurements[rows]) / support
    return data.with_pulse(_without_delay(smoothed(ratios, wavenumbers, support, _DETAIL), wavenumbers))


def _without_delay(pulse: Array, wavenumbers: Array) -> Array:
    """Of RMS 1 and with no phase or slope of phase on the whole: those belong to the scene."""
    sizes = np.abs(pulse) + 1e-100
    terms = np.column_stack([np.ones(len(pulse)), wavenumbers / wavenumbers.mean() - 1])
    trend = terms @ np.linalg.lstsq(terms * sizes[:, None], np.unwrap(np.angle(pulse)) * sizes)[0]
    return sizes * np.exp(1j * (np.angle(pulse) - trend)) / np.sqrt(np.mean(sizes**2))


def with_likely_beam(data: Observations, fit: Fit) -> Observations | None:
    """Under a beam as wide as the run of rows over which a typical target of `fit` is at half its size or more."""
    sights, sizes = _sights(fit.paths), np.abs(fit.measured_strengths) * data.levels.noise[:, None]
    tops = np.quantile(sizes, 0.98, axis=0)
    runs = [sights[sizes[:, k] >= tops[k] / 2, k] for k in np.flatnonzero(tops >= tops.max() / 2)]

    def width(directions: Array) -> float:
        """Of evenly spread directions, in a way that a few stray ones do not change."""
        return 4 * np.median(np.linalg.norm(directions - np.median(directions, 0), axis=1))

    lit = float(np.median([width(run) for run in runs]))
    if not 0 < lit < _LIT_SHARE * np.median([width(each) for each in sights.transpose(1, 0, 2)]):
        return None
    # A few targets show little of where a beam points across the track, but it surely lights the region's centre.
    central = _sights(fit.profiles.trace(fit.errors, data.grid.centre_m[None]))[:, 0]
    boresight = central[np.argmax(central @ np.median([np.median(run, 0) for run in runs], 0))] + 1e-30
    return data.with_beams(np.tile(beam_vectors(boresight, np.degrees(lit)), (len(sights), 1)))


def with_learned_beam(data: Observations, fit: Fit) -> Observations:
    """One Gauss-Newton step towards the beam that fits the echoes' sizes, whose log is linear in the direction."""
    sights, sizes, beam = _sights(fit.paths), np.abs(fit.measured_strengths), fit.profiles.beams[0]
    expected = fit.expected_gains[:, None] * np.abs(fit.targets.amplitudes) * fit.paths.beam_gains + 1e-30
    slopes = 2 * (sights - np.einsum("mk,mkd->kd", expected**2, sights) / np.sum(expected**2, 0)[:, None])
    slopes = (slopes * expected[:, :, None]).reshape(-1, 3)
    step = np.linalg.lstsq(slopes, np.minimum(sizes - expected, 2 * expected).ravel(), rcond=3e-4)[0]
    step *= min(1, 0.6 * np.linalg.norm(beam) / (np.linalg.norm(step) + 1e-300))
    return data.with_beams(np.tile(beam + step, (len(sights), 1)))


def _sights(paths: Paths) -> Array:
    """The direction `[M, K, 3]` in which each row looks at each point."""
    sights = -sum(paths.by_state[:, :, position(end)] for end in ENDS)
    return sights / (np.linalg.norm(sights, axis=2, keepdims=True) + 1e-300)
