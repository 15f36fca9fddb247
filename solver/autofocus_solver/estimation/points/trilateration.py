"""Placing directive antennas that share their rows, by their ranges to so few targets that nothing checks them.

At the edge of a beam an echo is faint and loses its high frequencies, so the joint fit may leave it on a wrong mode,
and the scene's shape follows. But an antenna's rows, stacked, show that echo clearly, and its low frequencies keep
their phase. So each antenna's ranges are measured anew, and the geometry is fitted to them.
"""

from dataclasses import replace

import numpy as np

from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.bundle_adjustment import Linearised
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.points.refinement import Converged
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

_LOW_BAND = 0.4  # of the pulse's energy
_REACH = 3.0  # resolution cells either side of the fit's range
_LEAST_SPREAD = 0.01  # wavelengths
_STEPS = 4


def trilaterated(converged: Converged) -> Converged:
    """`converged` itself, unless beams and a lack of targets leave its ranges unchecked."""
    data, fit = converged.data, converged.fit
    if not (data.model.per_antenna and fit.fades_deeply) or fit.local.size:
        return converged
    objects = np.flatnonzero(model_order.strong_objects(fit))
    ends = np.unique(data.model.ends, return_inverse=True)[1].reshape(-1, 2)
    partners = _partners(ends)
    is_checked = len(objects) > fit.axes or len(fit.shared) < len(partners) * len(objects)
    if len(objects) < 2 or is_checked or not partners.any(1).all():
        return converged
    fit = fit.keeping(objects)
    ranges = [_range_offsets(data, *_stacked_echoes(data, fit, ends, k)) for k in range(fit.count)]
    offsets, spreads = np.stack(ranges, -1)
    # An antenna's rows all repeat its one measurement.
    variances = (spreads**2 * np.bincount(ends.ravel())[:, None])[ends].sum(1)
    fit = model_order.with_best_amplitudes(_fitted_to(fit, fit.paths.lengths + offsets[ends].sum(1), variances))
    return converged._replace(fit=fit, equations=Linearised(fit))


def _partners(ends: Array) -> Array:
    """Which rows `[A, M]` join each antenna to another."""
    return (ends == np.arange(ends.max() + 1)[:, None, None]).sum(2) == 1


def _stacked_echoes(data: Observations, fit: Fit, ends: Array, k: int) -> tuple[Array, Array]:
    """Each antenna's spectrum `[A, F]` of target `k`, over partners that see it well; and how well each sees it."""
    partners, is_own = _partners(ends), np.broadcast_to(np.arange(fit.count) == k, fit.strengths.shape)
    aligned = data.without(fit, fit.strengths * ~is_own) * data.echoes(fit, is_own).conj()
    brightness = partners @ (np.abs(fit.strengths[:, k]) * data.levels.noise) / partners.sum(1)
    trust = (brightness / brightness.max()) ** 4
    weights = partners * (trust[ends].sum(1) - trust[:, None])
    return weights @ aligned, trust


def _range_offsets(data: Observations, stacks: Array, trust: Array) -> tuple[Array, Array]:
    """How much farther the target is from each antenna than the fit has it, and that figure's standard deviation."""
    profiles, wavenumbers = data.profiles, data.acquisition.wavenumbers
    in_beam = trust @ stacks
    power = np.abs(in_beam) ** 2 / np.vdot(in_beam, in_beam).real
    low = np.maximum(1 - (np.cumsum(power) - power) / _LOW_BAND, 0)
    matched = stacks * in_beam.conj() * low

    reach = _REACH * profiles.cell
    lags = np.linspace(-reach, reach, 2 * int(reach / profiles.step) + 1)
    ramps = phase_ramps(lags, wavenumbers).T
    envelopes, ideal = np.abs(matched @ ramps) ** 2, np.abs(low * power @ ramps) ** 2
    offsets = lags[envelopes.argmax(1)]
    for _ in range(2):  # onto the nearest mode
        peaks = (matched * phase_ramps(offsets, wavenumbers)).sum(1)
        offsets -= np.angle(peaks) / np.average(wavenumbers, weights=low * power)
    # A split echo, or none, is less compact than one from inside the beam.
    smear = envelopes.sum(1) / (np.abs(peaks) ** 2 + 1e-300) * ideal.max() / ideal.sum()
    spreads = profiles.wavelength * (_LEAST_SPREAD + np.maximum(smear - 1, 0))
    return offsets - np.average(offsets, weights=trust), spreads


def _fitted_to(fit: Fit, lags: Array, variances: Array) -> Fit:
    """Gauss-Newton on the shared errors and the targets' places, for measured lags `[M, K]`."""
    priors, axes, weights = fit.priors[1], fit.axes, variances.ravel() ** -0.5
    for _ in range(_STEPS):
        fitted, slopes, toward, _ = fit.paths
        by_places = (np.eye(fit.count)[:, :, None] * toward[:, :, None, :axes]).reshape(
            *lags.shape, -1
        ) * fit.profiles.cell
        jacobian = np.dstack([slopes @ fit.parameters.shared * priors, by_places]).reshape(lags.size, -1)
        jacobian *= weights[:, None]
        gradient = jacobian.T @ (weights * (lags - fitted).ravel())
        gradient[: len(priors)] -= fit.shared / priors
        stiffness = np.append(np.ones(len(priors)), np.full(by_places.shape[2], 1e-6))
        step = np.linalg.solve(jacobian.T @ jacobian + np.diag(stiffness), gradient)
        places = fit.targets.positions_m.copy()
        places[:, :axes] += fit.profiles.cell * step[len(priors) :].reshape(-1, axes)
        targets = Targets(places, fit.targets.amplitudes)
        fit = replace(fit, shared=fit.shared + priors * step[: len(priors)], targets=targets)
    return fit
