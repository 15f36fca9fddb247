"""How far each listed target of a point fit can be trusted: its deviations, its SNR, and its fringe."""

import numpy as np

from autofocus_solver.estimation.placing import free_axes
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.points.refinement import Converged
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.motions import rigid_motions
from autofocus_solver.problem import Problem, TargetFigures, Targets
from autofocus_solver.runtime.arrays import Array

_SAMPLES, _GOLDEN = 192, (5**0.5 - 1) / 2  # of rows and frequencies together, which stand for all
_LATTICE, _MAIN_LOBE = np.linspace(-12, 12, 81), 2.2  # in radians by which a move spoils a target's echoes


def target_figures(problem: Problem, converged: Converged, listed: Targets) -> TargetFigures:
    """`listed` are those of `listed_targets`, in the fit's own frame and unit."""
    data, fit, axes = converged.data, converged.fit, converged.fit.axes
    paths, profiles = fit.profiles.trace(fit.errors, listed.positions_m), fit.profiles
    sizes = np.abs(listed.amplitudes)
    nats = (fit.precisions * fit.gains**2)[:, None] * (paths.beam_gains * sizes) ** 2 + 1e-300
    snr, toward = nats.sum(0), paths.by_point[:, :, :axes].transpose(1, 0, 2)
    shares = (nats / snr).T[:, :, None]
    apart = toward - np.sum(shares * toward, 1, keepdims=True)
    metrics = profiles.carrier**2 * apart.mT @ (shares * apart) + profiles.bandwidth**2 * toward.mT @ (shares * toward)
    metrics += np.eye(axes) / np.sum((data.grid.high_m - data.grid.low_m) ** 2)

    # With the geometry known, noise alone leaves this much: also for a faint target, which took no part in the fit.
    variances = np.einsum("kdd->kd", np.linalg.inv(metrics)) / (2 * snr[:, None])
    own, fitted = np.nonzero((listed.positions_m[:, None] == fit.targets.positions_m).all(2))
    variances[own] = np.maximum(variances[own], _relative_to_the_scene(problem, converged)[fitted])
    lead = 1 - _highest_fringe(data, toward[0], shares[0, :, 0], metrics[0]) ** 2
    is_ambiguous = lead < np.maximum(THRESHOLDS.ambiguous_fringe / snr, THRESHOLDS.fringe_model_error)
    return TargetFigures(np.pad(np.sqrt(variances), ((0, 0), (0, 3 - axes))), 10 * np.log10(snr), is_ambiguous)


def _relative_to_the_scene(problem: Problem, converged: Converged) -> Array:
    """The variances `[K, axes]` of the fit's targets, without what moves them all as one."""
    fit, axes = converged.fit, free_axes(problem)
    own, places = slice(2 * fit.count, (2 + fit.axes) * fit.count), fit.targets.positions_m
    relative = np.eye(fit.axes * fit.count)
    if len(axes[0]):
        weights = np.tile(np.abs(fit.targets.amplitudes), fit.axes)
        scene = (
            rigid_motions(places - places.mean(0), *axes)[:, : fit.axes].transpose(1, 0, 2).reshape(len(weights), -1)
        )
        relative -= scene @ np.linalg.pinv(scene * weights[:, None], 1e-6) * weights
    return np.sum(relative @ converged.equations.covariance[own, own] * relative, 1).reshape(fit.axes, -1).T


def _highest_fringe(data: Observations, toward: Array, shares: Array, metric: Array) -> float:
    """The highest of a point's response near it but outside its main lobe, as a share of its peak.

    In a volume, the three principal planes are searched.
    """
    index, power = np.arange(_SAMPLES) + 0.5, np.cumsum(np.abs(data.acquisition.pulse) ** 2)
    rows = np.searchsorted(np.cumsum(shares)[:-1], index / _SAMPLES)
    wavenumbers = data.acquisition.wavenumbers[np.searchsorted(power, index * _GOLDEN % 1 * power[-1])]
    sizes, directions = np.linalg.eigh(metric)
    slopes = wavenumbers[:, None] * toward[rows] @ (directions / np.sqrt(sizes))
    ramps = [phase_ramps(_LATTICE, np.ascontiguousarray(each)) for each in slopes.T if each.std() > 0.5]
    is_outside = np.hypot(_LATTICE[:, None], _LATTICE) > _MAIN_LOBE
    planes = [np.abs(one @ other.T)[is_outside] for at, one in enumerate(ramps) for other in ramps[:at]]
    return float(np.max(planes, initial=0)) / _SAMPLES
