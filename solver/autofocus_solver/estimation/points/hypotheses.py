"""Scenes of point targets, scored by their marginal likelihood, and EM on them (Dempster, Laird and Rubin, 1977).

EM alone moves a whole scene very slowly, since the rows' errors follow it. So each round also takes a Newton step on
the prior along the scene's rigid motions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.points.lattice import AXES, Lattice, make_lattice
from autofocus_solver.estimation.points.m_step import improve_targets
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.points.pixels import Pixels
from autofocus_solver.estimation.points.posterior import Posterior, marginalise
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.estimation.points.proposals import Proposals, propose
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.unknowns import common_limits
from autofocus_solver.physics.motions import rigid_axes, rigid_motions, turned
from autofocus_solver.physics.row_state import DELAY, ENDS, INDEX, TRANSMITTER, position
from autofocus_solver.physics.terrain import draped
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

_MEDIUM_STEP = 0.06  # wavelengths of path that the targets cannot follow
_SHARE_TAKEN_OFF = 0.7


@dataclass(frozen=True)
class Hypothesis:
    targets: Targets
    common: Array  # [E] the error that all rows share
    strengths: Array  # [M, K]
    posterior: Posterior
    row_scores: Array
    score: float

    @property
    def count(self) -> int:
        return len(self.targets.amplitudes)

    @property
    def penalised(self) -> float:
        return self.score - THRESHOLDS.target_cost * self.count


def prior_equations(posterior: Posterior, motions: Array) -> tuple[Array, Array]:
    """Hessian and gradient of the prior's cost along `motions` `[M, AXES, n]` of the rows' coordinates.

    What a row leaves uncertain resists no motion. Only a share of it is taken off, to keep steps short.
    """
    mean, covariance = posterior.moments()
    weighted = motions.mT * posterior.heard[:, None, None]
    hessian = (weighted @ (np.eye(AXES) - _SHARE_TAKEN_OFF * np.clip(covariance, -1, 1)) @ motions).sum(0)
    return hessian, (weighted @ mean[:, :, None]).sum(0)[:, 0]


@dataclass(frozen=True)
class HypothesisSpace:
    profiles: Profiles
    lattice: Lattice
    typical_points: Array  # for which the lattice is made
    pixels: Pixels
    gains: Array
    precisions: Array
    axes: int
    common_limits: Array  # [2, E]

    @classmethod
    def of(cls, data: Observations, most_rows: int, highest_snr: float) -> "HypothesisSpace":
        """Over a sample of the rows: a few dozen on each target find it as well as thousands. Faint rows come last."""
        gains, centre = data.levels.gains, data.grid.centre_m
        shuffled, count = sample_rows(len(gains), len(gains)), int(most_rows / data.pixels.typical_coverage)
        rows = np.sort(shuffled[np.argsort(gains[shuffled] < 0.3, kind="stable")][:count])
        profiles, points = data.profiles.rows(rows), centre + 0.75 * (data.pixels.corners - centre)
        covariances = data.parameters.row_covariances()[rows]
        lattice = make_lattice(profiles, 0 * profiles.states, covariances, points, THRESHOLDS.search_radius)
        precisions, bounds = data.tempered_precisions(highest_snr)[rows], common_limits(data.model, data.acquisition)
        return cls(profiles, lattice, points, data.pixels, gains[rows], precisions, data.grid.dimensions, bounds)

    @property
    def common_bounds(self) -> Array:
        return self.common_limits[1]

    @cached_property
    def noise(self) -> float:
        """As assumed, in the unit of the targets' amplitudes."""
        return float(np.median(self.gains**2 * self.precisions)) ** -0.5

    @cached_property
    def is_tempered(self) -> bool:
        """Whether echoes are so strong that the trouble is their number, and not the noise."""
        return bool(np.median(self.precisions) < 0.8)

    @cached_property
    def blur_m(self) -> float:
        """How far the errors smear a target along the line of sight."""
        sight = self.lattice.axes[:, 0]
        moves = np.linalg.norm(sum(sight[:, position(end)] for end in ENDS), axis=1)
        return float(np.median(moves + np.abs(sight[:, DELAY])) / 2)

    def _lattice(self, common: Array) -> Lattice:
        return self.lattice._replace(centres=self.lattice.centres + common) if common.any() else self.lattice

    def judge(self, targets: Targets, common: Array) -> Hypothesis:
        """EM's expectation step."""
        targets = Targets(draped(targets.positions_m, self.pixels.grid.terrain), targets.amplitudes)
        strengths = self.gains[:, None] * targets.amplitudes
        if self.profiles.beams.any():
            strengths *= self.profiles.trace(common, targets.positions_m).beam_gains
        posterior = marginalise(self.profiles, self._lattice(common), targets.positions_m, strengths, self.precisions)
        row_scores = posterior.row_scores
        return Hypothesis(targets, common, strengths, posterior, row_scores, float(row_scores.sum()))

    def propose(self, scene: Hypothesis) -> Proposals:
        state = self._lattice(scene.common), scene.posterior, scene.targets.positions_m, scene.strengths
        return propose(self.profiles, *state, self.gains, self.precisions, self.pixels)

    def improve(self, scene: Hypothesis) -> Hypothesis:
        """One round of EM."""
        state = self._lattice(scene.common), scene.posterior, scene.targets
        return self.judge(
            *self._recentred(improve_targets(self.profiles, *state, self.gains, self.precisions, self.axes), scene)
        )

    def settle(self, scene: Hypothesis, rounds: int) -> Hypothesis:
        if scene.count <= THRESHOLDS.pattern:
            scene = self.rephased(scene)
        for part in INDEX + np.flatnonzero(self.common_bounds[INDEX:]):
            scene = self.in_a_better_medium(scene, int(part))
        for _ in range(rounds):
            better = self.improve(scene)
            rise, scene = better.score - scene.score, max(scene, better, key=lambda each: each.score)
            if rise < 0.5:
                break
        return scene

    def rephased(self, scene: Hypothesis) -> Hypothesis:
        """The common phase trades against a shift of all rows, so EM alone finds it slowly or never."""

        def times(turn: complex) -> Hypothesis:
            return self.judge(Targets(scene.targets.positions_m, scene.targets.amplitudes * turn), scene.common)

        turns = np.exp(2j * np.pi * np.arange(3) / 3)
        scenes = [scene, *map(times, turns[1:])]
        phase = np.angle(turns @ [each.score for each in scenes])
        if abs(phase) > 0.3:
            scenes.append(times(np.exp(1j * phase)))
        return max(scenes, key=lambda each: each.score)

    def following(self, common: Array, points: Array, part: int) -> tuple[Array, Array]:
        """How `points` must move `[K, 3]` to keep their echoes best, for a unit change of one part of the medium; and
        the change of their paths `[M, K]` that is left, weighted by the beam."""
        paths = self.profiles.trace(common, points)
        seen = paths.beam_gains / np.sqrt(np.mean(paths.beam_gains**2, 0) + 1e-300)
        toward, longer = paths.by_point * seen[..., None] * (np.arange(3) < self.axes), paths.by_state[..., part] * seen
        moves = -(np.linalg.pinv(toward.transpose(1, 0, 2), 1e-3) @ longer.T[..., None])[..., 0]
        return moves, longer + np.sum(toward * moves, 2)

    def in_a_better_medium(self, scene: Hypothesis, part: int) -> Hypothesis:
        """A speed trades against the targets' depths and the rows' errors, so it is found by a line search."""
        points, amplitudes, (least, most) = scene.targets.positions_m, scene.targets.amplitudes, self.common_limits
        moves, left = self.following(scene.common, points, part)
        step = min(_MEDIUM_STEP * self.profiles.wavelength / (np.std(left) + 1e-30), most[part] / 4)

        def changed(steps: float) -> Hypothesis:
            common = np.clip(scene.common + steps * step * (np.arange(len(most)) == part), least, most)
            places = points + moves * (common - scene.common)[part]
            before, after = self.profiles.trace(scene.common, points), self.profiles.trace(common, places)
            turns = np.exp(1j * self.profiles.carrier * (after.lengths - before.lengths)) * before.beam_gains**2
            return self.judge(Targets(places, amplitudes * np.exp(1j * np.angle(turns.sum(0)))), common)

        scenes = [changed(-1), scene, changed(1)]
        behind, here, ahead = (each.score for each in scenes)
        if abs(ahead - behind) > 1:
            scenes.append(changed(np.clip((ahead - behind) / 2 / max(2 * here - ahead - behind, 1e-9), -3, 3)))
        return max(scenes, key=lambda each: each.score)

    def without(self, scene: Hypothesis, dropped: Array) -> Hypothesis:
        return self.settle(self.judge(scene.targets[~dropped], scene.common), 3) if dropped.any() else scene

    @cached_property
    def _motions(self) -> tuple[Array, Array]:
        """How the rows' coordinates `[M, AXES, n]` follow each shift and turn of the scene, and a common delay.

        Also a stiffness `[n]` that keeps a motion which no echo shows from carrying the antennas past their bounds.
        """
        centre, axes = self.pixels.grid.centre_m, rigid_axes(self.axes == 3)
        toward = self.profiles.trace(0.0, self.typical_points).by_point
        longer = np.einsum("mkd,kdn->mkn", toward, rigid_motions(self.typical_points - centre, *axes))
        antennas = rigid_motions(self.profiles.states[:, position(TRANSMITTER)] - centre, *axes)
        stiffness = 0.01 * (antennas**2).sum((0, 1)) / self.blur_m**2 + 1e-100
        if self.common_bounds[DELAY]:
            longer, stiffness = (
                np.dstack([longer, np.ones(longer.shape[:2])]),
                np.append(stiffness, self.common_bounds[DELAY] ** -2),
            )
        return -self.lattice.sensing @ longer * (self.lattice.spacing < self.lattice.radius)[:, :, None], stiffness

    def _recentred(self, targets: Targets, scene: Hypothesis) -> tuple[Targets, Array]:
        """Shift and turn the scene so that the rows' errors are small on the whole."""
        (motions, stiffness), (shifts, turns) = self._motions, rigid_axes(self.axes == 3)
        hessian, gradient = prior_equations(scene.posterior, motions)
        move = -np.linalg.solve(hessian + np.diag(stiffness + 0.02 * np.abs(np.diag(hessian))), gradient)
        centre, turn = self.pixels.grid.centre_m, move[len(shifts) :][: len(turns)] @ turns
        positions = centre + move[: len(shifts)] @ shifts + turned(targets.positions_m - centre, turn)
        common = scene.common + move[-1] * (np.arange(len(scene.common)) == DELAY)
        return Targets(positions, targets.amplitudes), np.clip(common, *self.common_limits)
