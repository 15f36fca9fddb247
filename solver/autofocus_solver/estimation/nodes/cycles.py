"""The whole cycles between a target's phases in different pairs, by integer least squares.

Each phase is a measurement of the float fit's variables, up to whole cycles. They are fixed one at a time, the most
predictable first, as in sequential conditional rounding (Teunissen, Journal of Geodesy 72, 1998), but a beam of the
likeliest choices is kept. All share one covariance, so a step is one Kalman update.
"""

import numpy as np

from autofocus_solver.estimation.nodes.fit import NodeFit
from autofocus_solver.estimation.nodes.thresholds import THRESHOLDS
from autofocus_solver.runtime.arrays import Array

_CHOICES = 2 * np.pi * np.arange(-1, 2)
_MOST_PHASES = 600  # the rest then add precision, which the coherent fit takes up, but decide nothing
_OUTLIER = 8.0  # nats: the most that one phase costs, since two targets may share a pair's resolution cell


def cycle_steps(fit: NodeFit, count: int) -> Array:
    """Steps `[count, X]` from a float fit to the likeliest coherent ones, best first."""
    amplitudes, variables = fit.amplitudes + 1e-30, len(fit.covariance)
    noise = fit.amplitude_variances / (2 * np.abs(amplitudes) ** 2)
    groups, targets = np.nonzero(noise < THRESHOLDS.widest_phase_noise**2)
    noise = noise + THRESHOLDS.phase_floor**2
    slopes = (fit.equations.amplitude_slopes / amplitudes[:, :, None]).imag

    # Each target's own phase is a further variable: the error of that in its clearest pair.
    clearest, each = noise.argmin(0), np.arange(fit.count)
    groups, targets = (index[groups != clearest[targets]] for index in (groups, targets))
    phases = np.angle(amplitudes[groups, targets] / amplitudes[clearest[targets], targets])
    design = np.column_stack([slopes[groups, targets] - slopes[clearest, each][targets], np.eye(fit.count)[targets]])
    covariance = np.pad(fit.covariance, (0, fit.count))
    covariance[variables + each, variables + each] = noise[clearest, each]

    variances = np.sum(design @ covariance * design, 1) + noise[groups, targets]
    steps, costs = np.zeros((1, len(covariance))), np.zeros(1)
    for _ in range(min(len(phases), _MOST_PHASES)):
        next_ = variances.argmin()
        variance, towards = variances[next_], covariance @ design[next_]
        misses = np.angle(np.exp(1j * (phases[next_] + steps @ design[next_])))[:, None] + _CHOICES
        prices = misses**2 / (2 * variance)
        is_outlier = prices[:, 1] > _OUTLIER
        misses[is_outlier, 1], prices[is_outlier, 1] = 0, _OUTLIER
        totals = (costs[:, None] + prices).ravel()
        kept = np.argsort(totals)[: THRESHOLDS.hypotheses]
        kept = kept[totals[kept] < totals[kept[0]] + 2 * _OUTLIER]
        steps, costs = steps[kept // len(_CHOICES)] - np.outer(misses.ravel()[kept], towards / variance), totals[kept]
        covariance -= np.outer(towards, towards / variance)
        variances -= (design @ towards) ** 2 / variance
        variances[next_] = np.inf
    return steps[:count, :variables]
