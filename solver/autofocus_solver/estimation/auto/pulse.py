"""An unknown pulse, estimated once the scene is known."""

import numpy as np

from autofocus_solver.estimation.fitting.fit import Fit
from autofocus_solver.estimation.fitting.levels import smoothed
from autofocus_solver.estimation.fitting.sampling import sample_rows
from autofocus_solver.estimation.fitting.survey import Survey
from autofocus_solver.runtime.arrays import Array

_DETAIL = 0.06  # of the band: finer ripple would stand for echoes several cells away, which are not the pulse's
_MOST_ROWS = 256


def with_learned_pulse(survey: Survey, fit: Fit) -> Survey:
    """The survey matched to the smooth spectrum that best maps the fit's echoes to the data."""
    wavenumbers = survey.acquisition.wavenumbers
    rows = sample_rows(len(fit.gains), _MOST_ROWS)
    echoes = survey.echoes(fit, fit.strengths, rows)
    data, weights = survey.measurements[rows], fit.precisions[rows]
    support = weights @ np.abs(echoes) ** 2 + 1e-300
    pulse = smoothed(
        (weights / survey.levels.noise[rows]) @ (echoes.conj() * data) / support, wavenumbers, support, _DETAIL
    )
    return survey.with_pulse(_without_delay(pulse, wavenumbers))


def _without_delay(pulse: Array, wavenumbers: Array) -> Array:
    """Of RMS 1 and with no phase or slope of phase on the whole: those belong to the scene."""
    sizes = np.abs(pulse) + 1e-100
    terms = np.column_stack([np.ones(len(pulse)), wavenumbers / wavenumbers.mean() - 1])
    trend = terms @ np.linalg.lstsq(terms * sizes[:, None], np.unwrap(np.angle(pulse)) * sizes)[0]
    return sizes * np.exp(1j * (np.angle(pulse) - trend)) / np.sqrt(np.mean(sizes**2))
