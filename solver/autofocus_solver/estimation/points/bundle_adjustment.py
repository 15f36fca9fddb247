"""Bundle adjustment: Levenberg-Marquardt on targets, errors and gains at once (Triggs et al., 2000).

After each step, a prior's variance becomes the squared size of its unknowns over how many of them the data determines.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.levenberg_marquardt import levenberg_marquardt
from autofocus_solver.estimation.points.fit import Fit, Spreads
from autofocus_solver.estimation.points.normal_equations import eliminate_rows
from autofocus_solver.estimation.unknowns import Kind
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

_LEAST_WIDTH, _MOST_WIDTH = 1e-3, 1.3  # of a learned prior, relative to the one that the bounds give


class Linearised:
    """The normal equations at one fit, in the unknowns that all rows have (see `normal_equations`)."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self._rows, self.hessian, self.gradient = eliminate_rows(fit)
        self.shared_index = np.arange(len(self.gradient) - len(fit.shared), len(self.gradient))
        self.hessian[self.shared_index, self.shared_index] += 1
        self.gradient[self.shared_index] -= fit.shared / fit.priors[1]
        # What the data cannot fix, such as where along a single row's range circle a target lies, stays put.
        self._restraint = _restraint(fit)

    @cached_property
    def covariance(self) -> Array:
        return self._inverse(0.0)

    def _inverse(self, damping: float) -> Array:
        matrix = self.hessian + np.diag(self._restraint * (1e-5 + damping) + 1e-12 * np.diag(self.hessian))
        scale = np.abs(np.diag(matrix)) ** -0.5
        return np.linalg.inv(matrix * scale * scale[:, None]) * scale * scale[:, None]

    def stepped(self, damping: float, length: float) -> Fit:
        fit, count = self.fit, self.fit.count
        step = (self._inverse(damping) if damping else self.covariance) @ self.gradient
        echoes = self._rows.by_targets @ step[: (2 + fit.axes) * count]
        shared_errors = fit.parameters.shared @ (step[self.shared_index] * fit.priors[1])
        echoes[:, 2 * count :] += (fit.paths.by_state @ shared_errors[:, :, None])[:, :, 0]
        own = length * (self._rows.step - self._rows.follow @ echoes[:, :, None])[:, :, 0] * fit.row_priors
        step *= length
        positions = fit.targets.positions_m.copy()
        positions[:, : fit.axes] += step[2 * count : (2 + fit.axes) * count].reshape(fit.axes, count).T
        amplitudes = fit.targets.amplitudes * (1 + step[:count]) * np.exp(1j * step[count : 2 * count])
        return replace(
            fit,
            targets=Targets(positions, amplitudes),
            fading=np.maximum(fit.fading + own[:, :count], -1),
            phase_noise=fit.phase_noise + own[:, count : 2 * count],
            gains=np.maximum(fit.gains + own[:, 2 * count] * fit.expected_gains, 1e-3 * fit.expected_gains),
            local=fit.local + own[:, 2 * count + 1 :],
            shared=fit.shared + step[self.shared_index] * fit.priors[1],
        )

    @cached_property
    def _cost(self) -> float:
        return self.fit.cost()

    def fall(self, trial: Fit) -> float:
        return self._cost - trial.cost(self.fit)

    def learned_spreads(self, fit: Fit) -> Spreads:
        """Each prior's width: the size of its unknowns in `fit`, over how many of them the data determines."""
        count, old = fit.count, self.fit.spreads
        known = np.maximum(1 - np.diagonal(self._rows.covariance, axis1=1, axis2=2), 0)
        shared_known = np.maximum(1 - np.diag(self.covariance)[self.shared_index], 0)
        values, own = fit.row_values, slice(2 * count + 1, None)

        def spread(columns: slice, before: float, most: float) -> float:
            estimate = ((values[:, columns] ** 2).sum() + 0.01 * before**2) / (known[:, columns].sum() + 0.02)
            return float(np.clip(np.sqrt(estimate), 0.01, most))

        widths = old.widths.copy()
        for kind in (Kind.POSITION, Kind.DELAY):
            local, shared = fit.parameters.local_kinds == kind, fit.parameters.shared_kinds == kind
            squares = ((fit.local / self.fit.priors[0])[:, local] ** 2).sum()
            squares += ((fit.shared / self.fit.priors[1])[shared] ** 2).sum()
            ratio = (squares + 0.01) / (known[:, own][:, local].sum() + shared_known[shared].sum() + 0.01)
            widths[kind] = np.clip(widths[kind] * np.sqrt(ratio), _LEAST_WIDTH, _MOST_WIDTH)
        gain = spread(slice(2 * count, 2 * count + 1), old.gain, 0.7)
        return Spreads(
            widths, gain, spread(slice(count), old.fading, 1.0), spread(slice(count, 2 * count), old.phase_noise, 0.3)
        )

    def occam(self) -> float:
        """Nats paid for the shared unknowns that the data pins down more tightly than their priors do."""
        shared = self.covariance[np.ix_(self.shared_index, self.shared_index)]
        return 0.5 * float(np.sum((self.fit.shared / self.fit.priors[1]) ** 2) - np.linalg.slogdet(shared)[1])

    def error_sensitivities(self) -> tuple[Array, Array]:
        """Covariance `[M, E, E]` of the rows' errors with all else fixed, and their change by the other unknowns."""
        fit, own = self.fit, slice(2 * self.fit.count + 1, None)
        local = fit.parameters.local * fit.priors[0][:, None]
        by_echoes = -local @ self._rows.follow[:, own]
        by_errors = np.eye(fit.errors.shape[1]) + by_echoes[:, :, 2 * fit.count :] @ fit.paths.by_state
        following = np.dstack([by_echoes @ self._rows.by_targets, by_errors @ fit.parameters.shared * fit.priors[1]])
        return local @ self._rows.covariance[:, own, own] @ local.mT, following


def _restraint(fit: Fit) -> Array:
    """Unit damping: a target's magnitude, phase and place change by about themselves, a turn and a cell."""
    scales = [1.0, 1e-3] + [(2 * fit.profiles.bandwidth + 0.01 * fit.profiles.carrier) ** 2] * fit.axes
    return np.append(np.repeat(scales, fit.count), np.zeros(len(fit.shared)))


def adjust(fit: Fit, steps: int, tolerance: float = 0.3, learn: bool = True) -> tuple[Fit, Linearised]:
    """Everything at once. Also gives the last linearisation."""
    last: list[Linearised] = []

    def linearise(fit: Fit) -> Linearised:
        last[:] = [Linearised(fit)]
        return last[0]

    def learned(trial: Fit) -> tuple[Fit, bool]:
        spreads = last[0].learned_spreads(trial) if learn else trial.spreads
        is_at_rest = np.allclose(trial.spreads.widths, spreads.widths, rtol=0.1, atol=3e-3)
        return trial.reweighted(spreads=spreads) if learn else trial, is_at_rest

    return levenberg_marquardt(fit, linearise, steps, tolerance, learned), last[0]
