"""Least squares for the nodes' unknowns and the targets' places, by variable projection (Golub and Pereyra, 1973).

Rows come in *groups*, and a target has one complex amplitude in each group: the pairs of nodes in a float fit, and all
rows in a coherent one. The amplitudes are eliminated. What is left is the vector of *variables*: the unknowns in
deviations of their prior, then the targets' coordinates.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.levenberg_marquardt import levenberg_marquardt
from autofocus_solver.estimation.nodes.unknowns import Unknowns
from autofocus_solver.estimation.points.echoes import EchoTerms, echo_terms, without_echoes
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.propagation import Paths
from autofocus_solver.runtime.arrays import Array

_RIDGE = 1e-3  # keeps apart the amplitudes of echoes that coincide in a pair
_CONVERGED = 0.05  # nats
_RESTRAINT = 0.1  # of unit damping, over the precision of the prior


class Equations(NamedTuple):
    """Gauss-Newton's, for the log posterior in the variables `[X]`."""

    hessian: Array
    gradient: Array
    amplitude_slopes: Array  # [G, K, X] how the best amplitudes follow the variables


@dataclass(frozen=True)
class NodeFit:
    profiles: Profiles
    region: Grid
    unknowns: Unknowns
    prior_root: Array  # [P, Z] square root of the prior's covariance
    gains: Array  # [M] real, in units of the profiles' noise
    precisions: Array  # [M] of the noise; 0 leaves a row out
    is_coherent: bool
    deviations: Array  # [Z]
    places: Array  # [K, 3]
    holds_nodes: bool = False  # only the targets are adjusted: envelopes would pull nodes off cycles that are known

    @property
    def count(self) -> int:
        return len(self.places)

    @cached_property
    def values(self) -> Array:
        return self.prior_root @ self.deviations

    @cached_property
    def errors(self) -> Array:
        return self.unknowns.errors(self.values)

    @cached_property
    def row_gains(self) -> Array:
        return self.gains * np.exp(1j * (self.unknowns.phase_effects @ self.values))

    @cached_property
    def paths(self) -> Paths:
        return self.profiles.trace(self.errors, self.places)

    @cached_property
    def terms(self) -> EchoTerms:
        return echo_terms(self.profiles, self.paths.lengths)

    @property
    def groups(self) -> Array:
        return 0 * self.unknowns.pairs if self.is_coherent else self.unknowns.pairs

    @cached_property
    def _group_weights(self) -> Array:
        return (self.groups == np.arange(self.groups.max() + 1)[:, None]) * self.precisions

    def by_group(self, values: Array) -> Array:
        """Sums `[G, ..]` of complex values `[M, ..]`, weighted by precision."""
        parts = np.ascontiguousarray(values, complex).reshape(len(values), -1).view(float)
        return (self._group_weights @ parts).view(complex).reshape(len(self._group_weights), *values.shape[1:])

    @cached_property
    def factors(self) -> Array:
        """`[M, K]`: an echo's strength for a unit amplitude."""
        return self.row_gains[:, None] * self.paths.beam_gains

    @cached_property
    def gram(self) -> Array:
        gram = self.by_group(self.factors.conj()[:, :, None] * self.terms.overlaps[0] * self.factors[:, None])
        return gram * (1 + _RIDGE * (not self.is_coherent) * np.eye(self.count)) + 1e-9 * np.eye(self.count)

    @cached_property
    def inverse_gram(self) -> Array:
        return np.linalg.inv(self.gram)

    @cached_property
    def matches(self) -> Array:
        return self.by_group(self.factors.conj() * self.terms.matches[0])

    @cached_property
    def amplitudes(self) -> Array:
        """`[G, K]`."""
        return (self.inverse_gram @ self.matches[:, :, None])[:, :, 0]

    @cached_property
    def amplitude_variances(self) -> Array:
        return np.einsum("gkk->gk", self.inverse_gram).real

    @property
    def evidence(self) -> Array:
        """`[K]`: the nats that would be lost without each target."""
        return np.sum(np.abs(self.amplitudes) ** 2 / self.amplitude_variances, 0)

    @cached_property
    def strengths(self) -> Array:
        return self.factors * self.amplitudes[self.groups]

    @property
    def log_posterior(self) -> float:
        return float(np.vdot(self.matches, self.amplitudes).real - self.deviations @ self.deviations / 2)

    def leftover(self) -> Profiles:
        return without_echoes(self.profiles, self.paths.lengths, self.strengths)

    def aligned(self, profiles: Profiles) -> Profiles:
        """Corrected and weighted, so that a plain sum over rows is the matched filter."""
        weights = (self.precisions * self.row_gains.conj()).astype(np.complex64)
        return profiles._replace(tables=profiles.tables * weights[:, None], states=profiles.states + self.errors)

    @property
    def _by_places(self) -> Array:
        axes, index = self.region.dimensions, np.arange(self.count)
        by_places = np.zeros((len(self.gains), self.count, self.count, axes))
        by_places[:, index, index] = self.paths.by_point[:, :, :axes]
        return by_places.reshape(len(self.gains), self.count, -1)

    @cached_property
    def lag_slopes(self) -> Array:
        """`[M, K, X]`."""
        by_unknowns = self.paths.by_state @ (self.unknowns.effects @ self.prior_root)
        return np.concatenate([by_unknowns, self._by_places], 2)

    @cached_property
    def equations(self) -> Equations:
        """An echo's derivative is a multiple of itself by its phase, and of itself times the wavenumber by its lag."""
        return self._equations(len(self.deviations), self.lag_slopes)

    @cached_property
    def equations_of_targets(self) -> Equations:
        """In their coordinates alone, which is far less work."""
        return self._equations(0, self._by_places)

    def _equations(self, free: int, slopes: Array) -> Equations:
        overlaps, turning = self.terms.overlaps, np.zeros((len(slopes), slopes.shape[2]))
        turning[:, :free] = self.unknowns.phase_effects @ self.prior_root[:, :free]
        strengths, weighted = self.strengths, self.precisions[:, None] * self.strengths.conj()
        plain, once = ((each @ strengths[:, :, None])[:, :, 0] for each in overlaps[:2])
        left = weighted * self.terms.residuals(strengths)

        stacked = slopes.reshape(-1, slopes.shape[2])
        by_lags = np.ascontiguousarray((weighted[:, :, None] * overlaps[2] * strengths[:, None]).real) @ slopes
        crossed = turning.T @ ((weighted * once).real[:, None] @ slopes)[:, 0]
        hessian = stacked.T @ by_lags.reshape(stacked.shape) - crossed - crossed.T
        hessian += turning.T * np.sum(weighted * plain, 1).real @ turning
        gradient = left[0].sum(1).imag @ turning - left[1].imag.ravel() @ stacked

        coupling = plain[:, :, None] * turning[:, None] - (overlaps[1] * strengths[:, None]) @ slopes
        coupling = self.by_group(1j * self.factors.conj()[:, :, None] * coupling)
        following = -self.inverse_gram @ coupling
        hessian += (coupling.reshape(-1, len(gradient)).conj().T @ following.reshape(-1, len(gradient))).real

        span = np.linalg.norm(self.region.high_m - self.region.low_m)
        priors = np.where(np.arange(len(gradient)) < free, 1, span**-2)
        pull = np.append(self.deviations[:free], np.zeros(len(gradient) - free))
        return Equations(hessian + hessian.T + np.diag(priors), 2 * gradient - pull, following)

    @cached_property
    def covariance(self) -> Array:
        return np.linalg.inv(self.equations.hessian)

    def moved(self, step: Array) -> "NodeFit":
        free, places = len(self.deviations), self.places.copy()
        places[:, : self.region.dimensions] += step[free:].reshape(self.count, self.region.dimensions)
        fit = replace(self, deviations=self.deviations + step[:free], places=places)
        if not step[:free].any():
            vars(fit).update(errors=self.errors, row_gains=self.row_gains)
        return fit

    def regrouped(self, is_coherent: bool) -> "NodeFit":
        """Coherent or float, keeping what the two have in common."""
        fit = replace(self, is_coherent=is_coherent)
        kept = ("values", "errors", "paths", "terms", "lag_slopes")
        vars(fit).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return fit


class _Linearised(NamedTuple):
    fit: NodeFit

    def stepped(self, damping: float, length: float) -> NodeFit | None:
        fit = self.fit
        hessian, gradient, _ = fit.equations_of_targets if fit.holds_nodes else fit.equations
        is_of_nodes = np.arange(len(gradient)) < len(fit.deviations) * (not fit.holds_nodes)
        if (
            step := np.linalg.solve(hessian + np.diag(_RESTRAINT * damping * is_of_nodes), gradient)
        ) @ gradient < 2 * _CONVERGED:
            return None
        return fit.moved(np.pad(length * step, (len(fit.deviations) * fit.holds_nodes, 0)))

    def fall(self, trial: NodeFit) -> float:
        return trial.log_posterior - self.fit.log_posterior


def adjusted(fit: NodeFit, steps: int) -> NodeFit:
    return levenberg_marquardt(fit, _Linearised, steps if fit.count else 0, _CONVERGED)
