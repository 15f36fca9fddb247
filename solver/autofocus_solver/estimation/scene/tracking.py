"""A geometry built up antenna by antenna, as a structure is built from motion (Schönberger and Frahm, 2016).

The rows that are placed so far give a scene. The next antenna along the track goes where its rows best match what that
scene predicts, anywhere within its bound, and its rows then add to the scene. Whenever the placed stretch has grown by
a share, it is adjusted as a whole. No step needs the errors to be small or smooth, nor the scene to hold points.
"""

from collections.abc import Callable

import numpy as np

from autofocus_solver.estimation.scene.adjustment import Adjustment
from autofocus_solver.estimation.scene.reflectivity import Reflectivity
from autofocus_solver.estimation.scene.registration import Registration
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.estimation.unknowns import antenna_places
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.motions import rigid_axes, rigid_motions, turned
from autofocus_solver.runtime.arrays import Array

_GROWTH, _FEWEST_ADJUSTED = 0.4, 6
_MEMORY = 12  # antennas from which the next one's error is foreseen
_SMOOTH, _ROUGH = 0.15, 0.6  # prior spreads by which a track is taken to stray, until that is learned
_LEAST_SCATTER = 0.25  # radians
_OFF_CENTRE = 0.1  # of the region's diagonal: how far from its centre a scene is expected


def _predictors() -> Array:
    """Weights `[B, _MEMORY]` on the last errors: none, then for Matérn processes under more or less of a shake."""
    lags, found = np.arange(_MEMORY + 1), [np.zeros(_MEMORY)]
    for length in (16, 4, 64):
        apart = np.abs(lags[:, None] - lags) / length
        for shake in (1e-2, 1e-3, 0.1, 1):
            covariance = (1 + apart) * np.exp(-apart) + shake * np.eye(len(lags))
            found.append(np.linalg.solve(covariance[1:, 1:], covariance[1:, 0]))
    return np.array(found)


class Tracker:
    """Of the first family's members. It runs once, and gives the unknowns' values, or None if `tick` asked to stop or
    it found no row to start from."""

    def __init__(self, stage: Stage) -> None:
        unknowns, self._stage = stage.unknowns, stage
        assert unknowns.track is not None
        self._family, self.values, self._order = unknowns.families[0], np.zeros(unknowns.count), unknowns.track.order
        self._moves, self._registration = unknowns.split(self.values)[0], Registration(stage, self._family)
        self._is_placed = ~np.isin(np.arange(len(self._moves)), self._order)
        self._low = self._high = 0  # the ranks between which antennas are placed
        self._predictors = _predictors()
        self._predictor, self._scatter = self._predictors[1], _SMOOTH
        slopes = trace(stage.states, stage.canvas.beams, stage.region.centre_m[None]).by_state[:, 0]
        sights = self._family.means(np.einsum("me,mned->mnd", slopes, self._family.effects))
        self._sights = sights / (np.linalg.norm(sights, axis=1, keepdims=True) + 1e-300)

    def from_antenna(self, share: float, tick: Callable[[], bool], is_rough: bool = False) -> Array | None:
        """The one at that share of the track. Errors are taken to be smooth, or rough, until that is learned."""
        if is_rough:
            self._predictor, self._scatter = self._predictors[0], _ROUGH
        self._low = self._high = int(share * len(self._order))
        while self._high == self._low or not len(self._rows()):
            if self._high == len(self._order):
                return None
            self._is_placed[self._order[self._high]] = True
            self._high += 1
        return self._grown(self._scene(1), tick)

    def from_stretch(self, values: Array, shares: tuple[float, float], tick: Callable[[], bool]) -> Array | None:
        """Of a geometry with these values: the antennas between two shares of the track."""
        self._low, self._high = (int(share * len(self._order)) for share in shares)
        self.values[:], self._is_placed[self._order[self._low : self._high]] = values, True
        if self._high - self._low < 2 or not len(self._rows()):
            return None
        self._learn_predictor()
        return self._grown(self._scene(3), tick)

    def _grown(self, scene: Reflectivity, tick: Callable[[], bool]) -> Array | None:
        stage, order = self._stage, self._order
        while (placed := self._high - self._low) < len(order):
            more = max(1, round(_GROWTH * placed / (1 + (self._low > 0 and self._high < len(order)))))
            low, high, places = max(self._low - more, 0), min(self._high + more, len(order)), scene.bright_places(24)
            steps = [(order[at], order[self._low : at][::-1]) for at in range(self._high, high)]
            for member, behind in steps + [
                (order[at], order[at + 1 : high]) for at in range(self._low - 1, low - 1, -1)
            ]:
                if not tick():
                    return None
                self._place(scene, places, member, behind)
            self._low, self._high = low, high
            self._recentre()
            if high - low < _FEWEST_ADJUSTED:
                scene = self._scene(3)
                continue
            self._learn_predictor()
            adjustment = Adjustment(stage, self.values.copy(), self._rows())
            adjustment.step()
            adjustment.step()
            self.values[:], scene = adjustment.values, adjustment.scene
        return self.values

    def _rows(self) -> Array:
        return np.flatnonzero(self._is_placed[self._family.members].all(1))

    def _scene(self, rounds: int) -> Reflectivity:
        states = self._stage.states + self._stage.unknowns.errors(self.values)
        return Reflectivity(self._stage.canvas, self._rows(), states[self._rows()]).fit(rounds, 2)

    def _place(self, scene: Reflectivity, places: Array, member: int, behind: Array) -> None:
        members, self._is_placed[member] = self._family.members, True
        self._moves[member] = self._predictor @ self._moves[behind[np.minimum(np.arange(_MEMORY), len(behind) - 1)]]
        rows = np.flatnonzero((members == member).any(1))
        rows = rows[self._is_placed[members[rows]].all(1)]
        if len(rows) and self._family.spreads[member]:
            self._moves[member] += self._registration.move(scene, places, self._moves, member, rows, self._scatter)

    def _learn_predictor(self) -> None:
        """The one that has best foreseen the errors so far, along the lines of sight."""
        placed = self._order[self._low : self._high]
        moves, sights = self._moves[placed], self._sights[placed[1:]]
        before = moves[np.maximum(np.arange(len(placed) - 1)[:, None] - np.arange(_MEMORY), 0)]
        misses = np.vecdot(moves[1:], sights) - self._predictors @ np.einsum("and,ad->na", before, sights)
        scatters = np.quantile(np.abs(misses), 0.8, axis=1)
        least = _LEAST_SCATTER / (2 * self._stage.gates.carrier * self._family.spreads.max())
        self._predictor, self._scatter = self._predictors[scatters.argmin()], min(max(scatters.min(), least), 1.0)

    def _recentre(self) -> None:
        """Turn and shift what is placed, as far as its errors ask and the scene's place in the region allows."""
        family, region, placed = self._family, self._stage.region, np.flatnonzero(self._is_placed)
        spreads, size, share = family.spreads[placed, None], self._moves.shape[1], self._is_placed.mean()
        if not spreads.all() or region.terrain or len(self._stage.geometry.medium) > 1:
            return
        shifts, turns = rigid_axes(region.is_volume)
        arms = family.means(antenna_places(self._stage.geometry))[placed] - region.centre_m
        errors = np.pad(self._moves[placed] * spreads, ((0, 0), (0, 3 - size)))
        weights = np.sqrt((1 + 8 * share) / len(placed)) / spreads  # a track has about eight independent stretches
        motions = (rigid_motions(arms + errors, shifts, turns) * weights[..., None]).reshape(errors.size, -1)
        held = (
            np.eye(len(shifts), motions.shape[1])
            * (1 - share)
            / (_OFF_CENTRE * np.linalg.norm(region.high_m - region.low_m))
        )
        move = np.linalg.lstsq(np.vstack([motions, held]), np.append(-errors * weights, np.zeros(len(shifts))), 1e-9)[0]
        moved = turned(arms + errors, move[len(shifts) :] @ turns) + move[: len(shifts)] @ shifts
        self._moves[placed] = (moved - arms)[:, :size] / spreads
