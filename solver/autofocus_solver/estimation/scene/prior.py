"""All of a job's unknowns as one vector, in units of the spreads that its bounds allow, and the prior on them.

Along a track, errors are a smooth part, held as the first modes, plus a rough part that is each member's own. An
uneven pace is a third: it is smooth too, but turns with the track. The variances of all are learned (MacKay, 1992).
Each piece between two seams also has a shift of its own, which may fill the bounds.
"""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.linalg import splu

from autofocus_solver.estimation.spectrum import Modes
from autofocus_solver.estimation.unknowns import Family, Kind, antenna_places, families, track_coordinates
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.problem import ErrorModel
from autofocus_solver.runtime.arrays import Array

_MOST_MODES, _FEWEST_MEMBERS = 32, 8
_ALLOWANCE = 2.0  # on learned variances: the scene hides part of a smooth error
_LEAST_SHARE = 0.05  # of the smoothest modes' widest variance, since a mode that has not moved yet must stay free
_ROUGH_ALLOWANCE = 2.0  # likewise: each row sees its own share of the scene
_MOST_ON_A_TRACK = 1500  # members that are followed one by one, at about a millisecond each


class Track(NamedTuple):
    """The antennas in order, without any that most rows share, such as a lone transmitter."""

    order: Array  # [N] members of the first family
    steps: Array  # [N - 1] from each to the next, in metres
    firsts: Array  # [M] the rank in that order of each row's earlier antenna
    ranks: Array  # [M] and of its later one


class Unknowns:
    """Row m's error is about `sum over k of directions[m, k] * values[columns[m, k]]`."""

    def __init__(self, model: ErrorModel, stated: Acquisition) -> None:
        self.stated, self.families = stated, [each for each in families(model, stated, 0.0) if each.spreads.any()]
        self.modes = [
            Modes(track_coordinates(each, model, stated))
            if each.is_along_track and len(each.spreads) >= _FEWEST_MEMBERS
            else None
            for each in self.families
        ]
        rows = len(stated.transmitters)
        directions, columns, self.ends = [np.zeros((rows, 0, stated.state_size))], [np.zeros((rows, 0), int)], [0]
        for family in self.families:
            effects, members = family.effects * family.spreads[family.members][:, :, None, None], family.members
            if (members[:, 0] == members[:, 1]).all():
                effects, members = effects.sum(1, keepdims=True), members[:, :1]
            size = effects.shape[3]
            directions.append(effects.mT.reshape(rows, -1, stated.state_size))
            columns.append((self.ends[-1] + size * members[..., None] + np.arange(size)).reshape(rows, -1))
            self.ends.append(self.ends[-1] + len(family.spreads) * size)
        self.directions, self.columns = np.concatenate(directions, 1), np.concatenate(columns, 1)
        self.count = self.ends[-1]

    @property
    def track_modes(self) -> Modes | None:
        """The first family's, if its members lie along a track."""
        return self.modes[0] if self.count else None

    @cached_property
    def track(self) -> Track | None:
        """If antennas can be followed one by one. With all of them pinned, the first family is their delays."""
        modes = self.track_modes
        if modes is None or modes.members > _MOST_ON_A_TRACK or (family := self.families[0]).kind != Kind.POSITION:
            return None
        uses = np.bincount(family.members.ravel(), minlength=modes.members)
        order, ranks = modes.order[uses[modes.order] <= 4 * np.median(uses)], np.full(modes.members, -1)
        ranks[order] = np.arange(len(order))
        ends, places = ranks[family.members], family.means(antenna_places(self.stated))[order]
        ends = np.where(ends < 0, ends[:, ::-1], ends).clip(0)
        track = Track(order, np.linalg.norm(np.diff(places, axis=0), axis=1), ends.min(1), ends.max(1))
        return track if len(np.unique(track.ranks)) >= _FEWEST_MEMBERS // 2 else None

    def steps(self, seams: Array) -> Array:
        """The values `[count, K]` that shift each piece of the track along each axis."""
        assert self.track is not None
        order, members = self.track.order, len(self.families[0].spreads)
        pieces = np.zeros((members, len(seams) + 1))
        pieces[order, np.searchsorted(seams, np.arange(len(order)), "right")] = 1
        return np.pad(np.kron(pieces, np.eye(self.ends[1] // members)), ((0, self.count - self.ends[1]), (0, 0)))

    def rows(self, index: Array) -> "Unknowns":
        """The same unknowns, as only some rows see them. `errors` still gives every row's."""
        part = copy(self)
        part.directions, part.columns = self.directions[index], self.columns[index]
        return part

    def split(self, values: Array) -> list[Array]:
        """Views `[N, D]` of each family's."""
        parts = zip(self.families, np.split(values, self.ends[1:-1]), strict=False)
        return [part.reshape(len(family.spreads), -1) for family, part in parts]

    def errors(self, values: Array) -> Array:
        parts = zip(self.families, self.split(values), strict=True)
        return sum((each.errors(part * each.spreads[:, None]) for each, part in parts), 0 * self.stated.states)

    def gathered(self, by_row: Array) -> Array:
        """The sum for each unknown of figures `[M, K]`."""
        return np.bincount(self.columns.ravel(), by_row.ravel(), self.count)

    def matrix(self, blocks: Array) -> csc_array:
        """The same for figures `[M, K, K]` of each pair."""
        rows, columns = np.broadcast_arrays(self.columns[:, :, None], self.columns[:, None])
        return coo_array((blocks.ravel().astype(float), (rows.ravel(), columns.ravel())), 2 * (self.count,)).tocsc()

    def values_of(self, errors: Array) -> Array:
        """The least that come nearest to errors `[M, E]`."""
        normal, values = self.matrix(self.directions @ self.directions.mT), np.zeros(self.count)
        solve = splu((normal + diags_array(1e-9 * normal.diagonal() + 1e-30)).tocsc()).solve
        for _ in range(3):  # a turn is not quite linear
            values += solve(self.gathered(np.vecdot(self.directions, (errors - self.errors(values))[:, None])))
        return values


class Prior:
    """The variances of each unknown's `rough` part, and of the `smooth` coefficient of each column of `basis`."""

    def __init__(self, unknowns: Unknowns, seams: Array | tuple[()] = ()) -> None:
        self.rough, self._learned = np.ones(unknowns.count), []
        bases: list[Array] = [np.zeros((0, 0))]
        numbers: list[Array] = [np.arange(0)]
        members: list[Array] = [np.zeros(0)]
        for family, modes, start, stop in zip(
            unknowns.families, unknowns.modes, unknowns.ends, unknowns.ends[1:], strict=False
        ):
            if modes is None:
                bases.append(np.zeros((stop - start, 0)))
                continue
            size, count = (stop - start) // modes.members, min(_MOST_MODES, modes.members // 3)
            shapes = modes.values(np.eye(modes.count, count))
            parts = [(slice(start, stop), np.kron(shapes, np.eye(size)))]
            if family.kind == Kind.POSITION:
                paces = _headings(family, modes, unknowns.stated)[:, :size, None] * shapes[:, None]
                parts.append((slice(0), paces.reshape(-1, count)))
            for own, basis in parts:
                first, columns = sum(map(len, numbers)), basis.shape[1]
                numbers.append(np.repeat(np.arange(count), columns // count))
                members.append(np.full(columns, modes.members))
                self._learned.append((own, slice(first, first + columns), modes.band_of[numbers[-1]]))
            bases.append(np.hstack([basis for _, basis in parts]))
            self.rough[start:stop] = 0.1
        self.basis, fall = block_diag(*bases), np.minimum(1, 3 / (np.concatenate(numbers) + 1))
        self._widest = np.concatenate(members) * fall
        self.smooth, self._least = self._widest * fall, _LEAST_SHARE * self._widest * fall**4
        if len(seams):
            steps = unknowns.steps(np.asarray(seams))
            self.basis, self.smooth = np.hstack([self.basis, steps]), np.append(self.smooth, np.ones(steps.shape[1]))

    def learn(self, posterior: "Posterior", pull: Array) -> None:
        """From a likelihood `pull @ values - values @ curvature @ values / 2`."""
        rough, smooth = posterior.parts(pull)
        known = np.maximum(1 - np.diag(posterior.covariance) / self.smooth, 1e-9)
        probe = np.random.default_rng(0).choice([-1.0, 1.0], len(pull))
        shares = probe * posterior.parts(posterior.curvature @ probe)[0]
        for own, modes, bands in self._learned:
            shown = _ROUGH_ALLOWANCE * rough[own] @ rough[own] / max(shares[own].sum(), 1e-9)
            self.rough[own] = np.clip(shown, 0.1 * self.rough[own], 1)
            found = _ALLOWANCE * np.bincount(bands, smooth[modes] ** 2) / np.bincount(bands, known[modes])
            found = np.maximum.accumulate(found[::-1])[::-1]  # no band is wider than a smoother one
            self.smooth[modes] = np.clip(found[bands], self._least[modes], self._widest[modes])
        self.rough.clip(1e-12, out=self.rough)


def _headings(family: Family, modes: Modes, stated: Acquisition) -> Array:
    """The way `[N, 3]` that the track runs at each member."""
    steps = np.gradient(family.means(antenna_places(stated))[modes.order], axis=0)[np.argsort(modes.order)]
    return steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300)


class Posterior:
    """Of the unknowns, for a likelihood of this curvature. `covariance` is that of the smooth coefficients."""

    def __init__(self, prior: Prior, curvature: csc_array) -> None:
        self.curvature, self._basis, self._rough = curvature, prior.basis, prior.rough.copy()
        self._solve = splu((curvature + diags_array(1 / prior.rough)).tocsc(), permc_spec="MMD_AT_PLUS_A").solve
        self._taken = self._solve(curvature @ self._basis) if self._basis.size else self._basis
        scales = np.sqrt(np.outer(prior.smooth, prior.smooth))
        smooth = self._basis.T @ (self._taken / prior.rough[:, None]) * scales
        self.covariance = np.linalg.inv((smooth + smooth.T) / 2 + np.eye(len(smooth))) * scales

    def parts(self, pull: Array) -> tuple[Array, Array]:
        """The mean's rough values, and its smooth coefficients."""
        rough = self._solve(pull)
        smooth = self.covariance @ (self._basis.T @ (rough.T / self._rough).T)
        return rough - self._taken @ smooth, smooth

    def mean(self, pull: Array) -> Array:
        rough, smooth = self.parts(pull)
        return rough + self._basis @ smooth
