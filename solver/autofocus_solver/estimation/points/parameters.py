"""The job's unknowns as the point fit holds them: *local* ones that one row alone has, and *shared* ones.

    error[m] = local[m] @ x_local[m] + shared[m] @ x_shared

A smooth track is a Gaussian process over the platforms, whose pivoted Cholesky factors are shared unknowns.
"""

from dataclasses import dataclass, replace

import numpy as np

from autofocus_solver.estimation.unknowns import Family, Kind, families, track_coordinates
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import ErrorModel
from autofocus_solver.runtime.arrays import Array

_TRACK_ROUGHNESS = 1e-3  # share of a smooth track's spread that is left to each antenna


@dataclass(frozen=True)
class Parameters:
    local: Array  # [M, E, d]
    local_spread: Array  # [M, d] prior standard deviations
    local_kinds: Array  # [d]
    shared: Array  # [M, E, P]
    shared_spread: Array  # [P]
    shared_kinds: Array  # [P]
    turns: tuple[tuple[Family, slice], ...] = ()  # families that are not linear, with their shared unknowns

    @property
    def links_rows(self) -> bool:
        return bool((self.shared_kinds != Kind.COMMON).any())

    @property
    def count(self) -> int:
        return len(self.shared_spread) + int(np.count_nonzero(self.local.any(1)))

    def errors(self, local: Array, shared: Array) -> Array:
        linear = (self.local @ local[:, :, None])[:, :, 0] + self.shared @ shared
        return sum(
            (turn.beyond_linear(shared[part].reshape(len(turn.spreads), -1)) for turn, part in self.turns), linear
        )

    def local_covariances(self) -> Array:
        return (self.local * self.local_spread[:, None] ** 2) @ self.local.mT

    def row_covariances(self) -> Array:
        """Of each row's error taken alone, `[M, E, E]`, without what all rows have in common."""
        variances = self.shared_spread**2 * (self.shared_kinds != Kind.COMMON)
        return self.local_covariances() + (self.shared * variances) @ self.shared.mT

    def fixed(self) -> "Parameters":
        """No unknowns at all, for the same rows."""
        none = self.local_kinds[:0]
        return Parameters(
            self.local[:, :, :0], self.local_spread[:, :0], none, self.shared[:, :, :0], np.zeros(0), none
        )

    def scaled(self, widths: Array) -> "Parameters":
        """With each kind's prior widened by its factor."""
        local, shared = self.local_spread * widths[self.local_kinds], self.shared_spread * widths[self.shared_kinds]
        return replace(self, local_spread=local, shared_spread=shared)


def make_parameters(model: ErrorModel, stated: Acquisition, least_bound_m: float) -> Parameters:
    rows, size = len(stated.transmitters), stated.state_size
    local, shared = [(np.zeros((rows, size, 0)), np.zeros(rows), 0)], [(np.zeros((rows, size, 0)), 0.0, 0)]
    turns = []
    for family in families(model, stated, least_bound_m):
        members, effects, spreads = family.members, family.effects.copy(), family.spreads
        is_one = members[:, 0] == members[:, 1]
        effects[is_one, 0], effects[is_one, 1] = effects[is_one].sum(1), 0
        uses = np.bincount(members[effects.any(axis=(2, 3))], minlength=len(spreads))
        is_local = (uses == 1) & family.is_along_track
        basis, widths = np.flatnonzero(~is_local & ((uses > 0) | (family.arms is not None))), spreads
        weights = [(members == member, spreads[member]) for member in basis]
        if family.is_along_track and family.kind == Kind.POSITION and model.track_correlation_m:
            factors = _gaussian_process(track_coordinates(family, model, stated) / model.track_correlation_m, uses > 0)
            weights, widths = [(each[members], spreads[uses > 0].max()) for each in factors], _TRACK_ROUGHNESS * spreads
        for side in (0, 1):
            if (own := effects[:, side] * is_local[members[:, side], None, None]).any():
                local.append((own, widths[members[:, side]], family.kind))
        first = sum(columns.shape[2] for columns, _, _ in shared)
        shared += [(np.einsum("mn,mned->med", weight, effects), spread, family.kind) for weight, spread in weights]
        if family.arms is not None:
            turns.append((family, slice(first, first + len(weights) * effects.shape[3])))
    return Parameters(*_stacked(local), *_stacked(shared), tuple(turns))


def _stacked(blocks: list) -> tuple[Array, Array, Array]:
    columns, spreads, kinds = zip(*blocks, strict=True)
    counts = [each.shape[2] for each in columns]
    return np.concatenate(columns, 2), np.repeat(np.stack(spreads, -1), counts, -1), np.repeat(kinds, counts)


def _gaussian_process(places: Array, is_used: Array) -> Array:
    """Factors `[n, N]` of a squared-exponential covariance of unit length: as few as its smoothness needs."""
    factors, left = np.zeros((0, len(places))), is_used.astype(float)
    while left.max() > _TRACK_ROUGHNESS**2:
        pivot = left.argmax()
        near = np.exp(-0.5 * ((places - places[pivot]) ** 2).sum(1)) * is_used
        factor = (near - factors[:, pivot] @ factors) / np.sqrt(left[pivot])
        factors, left = np.vstack([factors, factor]), left - factor**2
    return factors
