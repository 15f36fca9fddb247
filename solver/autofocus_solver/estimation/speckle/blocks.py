"""A family of unknowns as coefficients of modes, with a prior and a curvature for each band."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from autofocus_solver.estimation.speckle.ground import Ground
from autofocus_solver.estimation.speckle.looks import Looks
from autofocus_solver.estimation.spectrum import Modes
from autofocus_solver.estimation.unknowns import Family, Kind
from autofocus_solver.physics.propagation import Paths
from autofocus_solver.runtime.arrays import Array

_SHIFT_STIFFNESS = 1e-3  # the share that a mere shift of the image keeps
_FIRST_SLOPE = 2.0  # the power by which a band's share of the variance falls with roughness, until it is learned


class Curvatures(NamedTuple):
    bands: Array  # [bands, D, D]
    coarse: Array  # whole, for the coarse modes
    warps: Array  # [Q, axes, coarse] how far each of those moves the image at each point


class Block:
    """Values are in the members' prior spreads. Effects have one more part than a state: the row's phase."""

    def __init__(self, family: Family, modes: Modes, is_learned: bool = True) -> None:
        self.family, self.modes, self.is_learned = family, modes, is_learned and family.is_along_track
        self.size = family.effects.shape[3]
        self._effects = family.effects * family.spreads[family.members][:, :, None, None]
        ends = np.arange(family.members.size)
        self._to_members = csr_array((np.ones(len(ends)), (family.members.ravel(), ends)), (modes.members, len(ends)))
        self.coefficients = np.zeros((modes.count, self.size))
        self.variances = np.ones(len(modes.bands))
        if self.is_learned:
            starts = np.array([band.start for band in modes.bands])
            self.variances = modes.widest() * np.minimum(1, 4 / np.maximum(starts, 1)) ** _FIRST_SLOPE
            self._fit_bounds()
        self.curvatures = np.zeros((len(modes.bands), self.size, self.size))
        self.coarse = max(band.stop for band in modes.bands if band.stop <= modes.most_coarse)
        self.coarse_curvature = np.zeros(2 * [self.coarse * self.size])
        self._probes = np.hstack([modes.values(np.eye(modes.count, self.coarse)), modes.probes()])[
            family.members
        ].astype(np.float32)

    @classmethod
    def of(cls, family: Family, modes: Modes, phases: Array | None = None) -> "Block":
        """`phases` `[M, E]` is the phase that each row gets for a change of its state."""
        effects = np.pad(family.effects, ((0, 0), (0, 0), (0, 1), (0, 0)))
        if phases is not None and family.kind != Kind.COMMON:
            effects[:, :, -1] = np.einsum("me,mned->mnd", phases, family.effects)
        return cls(replace(family, effects=effects), modes)

    @property
    def values(self) -> Array:
        """In the family's own units."""
        return self.modes.values(self.coefficients) * self.family.spreads[:, None]

    def set_values(self, values: Array) -> None:
        spreads = self.family.spreads[:, None]
        self.coefficients = self.modes.coefficients(values * spreads / (spreads**2 + 1e-300))

    def errors(self, coefficients: Array) -> Array:
        return self.family.errors(self.modes.values(coefficients) * self.family.spreads[:, None])

    def pulled_back(self, gradient: Array) -> Array:
        """The adjoint of `errors`."""
        by_ends = np.einsum("me,mned->mnd", gradient, self._effects).reshape(-1, self.size)
        return self.modes.coefficients(self._to_members @ by_ends)

    @property
    def precisions(self) -> Array:
        """Of the posterior, for each band."""
        return self.curvatures + np.eye(self.size) / self.variances[:, None, None]

    def unit_curvatures(self, looks: Looks, paths: Paths, ground: Ground) -> "Curvatures":
        """Of a cost that holds the phases within each look, and all envelopes, together, wherever the image lies.

        It is a mean over the points of `paths`.
        """
        f, axes = np.float32, len(ground.axes)
        lags = np.einsum("mqe,mned->mqnd", paths.by_state, self._effects[:, :, :-1])
        phases = ground.carrier * lags + self._effects[:, None, :, -1]
        count, cut = self._probes.shape[2] * self.size, self.coarse * self.size
        bands, coarse, warps = np.zeros((count - cut, count - cut)), np.zeros((cut, cut)), []
        for q, gains in enumerate(paths.beam_gains.T[:, :, None].astype(f) ** 2):
            lag, phase = ((self._probes.mT @ each[:, q].astype(f)).reshape(len(gains), -1) for each in (lags, phases))
            shifts = paths.by_point[:, q] @ ground.axes.T
            turning = ground.carrier * (shifts - gains.T @ shifts / (gains.sum() + 1e-30))
            lag = np.hstack([lag, shifts], dtype=f) * (gains * f(ground.bandwidth))
            phase = np.hstack([phase, turning], dtype=f)
            phase -= gains.T @ phase / (gains.sum() + 1e-30)
            whole = (phase.T @ looks.laplacian(phase, gains) + lag.T @ lag).astype(float)
            whole = (whole + whole.T) / 2
            warps.append(np.linalg.pinv(whole[-axes:, -axes:], 1e-6, hermitian=True) @ whole[-axes:, :cut])
            coarse += whole[:cut, :cut] - (1 - _SHIFT_STIFFNESS) * whole[:cut, -axes:] @ warps[-1]
            bands += whole[cut:count, cut:count]
        lit = np.sum(np.mean(paths.beam_gains**4, 0))
        bands = np.einsum("bdbe->bde", bands.reshape(2 * (len(self.variances), self.size)))
        return Curvatures(bands / lit, coarse / lit, np.array(warps))

    def anchor(self, warps: Array, nats: float) -> None:
        """Hold the image in place against a cost that gains `nats` for a unit of `warps` `[Q, D, coarse]`."""
        deviations = np.sqrt(np.repeat(self.variances[self.modes.band_of[: self.coarse]], self.size))
        _, sizes, directions = np.linalg.svd(warps.reshape(-1, len(deviations)) * deviations, full_matrices=False)
        directions = directions / deviations
        self.anchoring = directions.T * (nats * sizes / len(warps) ** 0.5) @ directions
        self._anchored = self.coefficients[: self.coarse].ravel() * (not self.is_learned and self.family.is_along_track)

    def penalty(self, coefficients: Array) -> tuple[float, Array]:
        """Minus the log of the prior, with anchor and damping, and its gradient."""
        slopes = coefficients / self.variances[self.modes.band_of, None]
        cost, warp = np.sum(slopes * coefficients), coefficients[: self.coarse].ravel() - self._anchored
        slopes[: self.coarse] += (self.anchoring @ warp).reshape(-1, self.size)
        step = coefficients - self._origin
        cost += self._damping * np.sum(step**2)
        return float(cost + warp @ self.anchoring @ warp) / 2, slopes + self._damping * step

    def damp(self, nats: float) -> None:
        """Charge `nats` for a step of one prior spread in every member, from where they are now."""
        self._damping, self._origin = 2 * nats / self.modes.members * self.is_learned, self.coefficients.copy()

    def preconditioner(self) -> Callable[[Array], Array]:
        """About the inverse of the posterior's precision, on flattened coefficients."""
        spreads = (1 / self.variances + self._damping) ** -0.5
        coarse_spreads = np.repeat(spreads[self.modes.band_of[: self.coarse]], self.size)
        coarse = _covariances(self.coarse_curvature + self.anchoring, coarse_spreads)
        bands = _covariances(self.curvatures, spreads[:, None])[self.modes.band_of[self.coarse :]]

        def apply(gradient: Array) -> Array:
            rest = bands @ gradient[len(coarse) :].reshape(-1, self.size, 1)
            return np.append(coarse @ gradient[: len(coarse)], rest)

        return apply

    def learn(self, gradient: Array, dispersion: float, allowance: float) -> None:
        """From the cost's `gradient` by the coefficients. The finer modes follow their new prior."""
        if self.is_learned:
            pulls = np.einsum("kde,ke->kd", self.curvatures[self.modes.band_of], self.coefficients) - gradient
            before = self.precisions
            self.variances = allowance * self.modes.learned(self.curvatures / dispersion, pulls / dispersion)
            self._fit_bounds()
            shrinking = np.linalg.solve(self.precisions, before)
            is_narrower = np.trace(shrinking, axis1=1, axis2=2) < self.size
            shrinking[~is_narrower] = np.eye(self.size)
            rest = slice(self.coarse, None)
            self.coefficients[rest] = (shrinking[self.modes.band_of[rest]] @ self.coefficients[rest, :, None])[:, :, 0]

    def _fit_bounds(self) -> None:
        """Cut the widest bands down, until all together give the spread that the stated bounds allow."""
        shares = self.variances / self.modes.widest()
        caps = np.geomspace(1, 0.01, 40)[:, None]
        cap = caps[np.argmax(np.minimum(shares, caps).sum(1) <= 1)]
        self.variances = np.minimum(shares, cap) * self.modes.widest()


def _covariances(curvatures: Array, deviations: Array) -> Array:
    """Of the posterior. Rounding may leave a curvature slightly negative, which counts as none."""
    scales = deviations[..., None] * deviations[..., None, :]
    strengths, directions = np.linalg.eigh(curvatures * scales)
    return (directions / (1 + np.maximum(strengths, 0))[..., None, :]) @ directions.mT * scales
