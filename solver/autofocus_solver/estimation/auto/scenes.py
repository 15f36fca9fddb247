"""Scenes of point targets, scored with every row's error left open, and the moves that improve one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.auto.scene_step import improve_targets
from autofocus_solver.estimation.fitting.lags import UNIT_DELAY
from autofocus_solver.estimation.fitting.lattice import MODES, Lattice, rigid_motions
from autofocus_solver.estimation.fitting.pixels import Pixels
from autofocus_solver.estimation.fitting.posterior import Posterior, weigh
from autofocus_solver.estimation.fitting.profiles import Profiles
from autofocus_solver.estimation.fitting.proposals import Prospects, prospect
from autofocus_solver.estimation.fitting.sampling import sample_rows
from autofocus_solver.estimation.fitting.survey import Survey
from autofocus_solver.estimation.fitting.unknowns import rotation
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

TARGET_COST = 10.5  # nats: about what the best of all places and phases gains from noise alone
_RADIUS = 2.6  # prior standard deviations: a little past the bounds, since the scene's own place is not exact yet
_COHERENT = 6.0  # standard errors by which a real target's phase beats random ones


@dataclass(frozen=True)
class Scene:
    targets: Targets
    delay_m: float  # common to all rows
    posterior: Posterior
    row_scores: Array
    score: float

    @property
    def count(self) -> int:
        return len(self.targets.amplitudes)

    @property
    def merit(self) -> float:
        return self.score - TARGET_COST * self.count

    def targets_without(self, dropped: Array) -> Targets:
        return Targets(self.targets.positions_m[~dropped], self.targets.amplitudes[~dropped])


def assumed_precisions(survey: Survey, loudest: float) -> Array:
    """The noise is floored, so that a strong echo (power `loudest` over it) tolerates an unfinished scene."""
    return 1 / np.maximum(1, (survey.levels.gains * survey.levels.peak) ** 2 / loudest)


def prior_equations(posterior: Posterior, motions: Array, trust: float) -> tuple[Array, Array]:
    """Curvature and gradient of the prior's cost along `motions` `[M, MODES, n]` of the rows' coordinates.

    What a row leaves uncertain resists no motion. Only the share `trust` of it is taken off, to keep steps short.
    """
    mean, covariance = posterior.moments()
    weighted = motions.mT * posterior.heard[:, None, None]
    stiffness = (weighted @ (np.eye(MODES) - trust * np.clip(covariance, -1, 1)) @ motions).sum(0)
    return stiffness, (weighted @ mean[:, :, None]).sum(0)[:, 0]


@dataclass(frozen=True)
class SceneSpace:
    profiles: Profiles
    lattice: Lattice
    pixels: Pixels
    gains: Array
    precisions: Array
    axes: int
    delay_spread_m: float  # of the common delay; 0 where there is none

    @classmethod
    def of(cls, survey: Survey, most_rows: int, loudest: float) -> "SceneSpace":
        """Over a sample of the rows: a few dozen find the scene as well as thousands. Faint rows come last."""
        gains = survey.levels.gains
        shuffled = sample_rows(len(gains), len(gains))
        rows = np.sort(shuffled[np.argsort(gains[shuffled] < 0.3, kind="stable")][:most_rows])
        lattice, precisions = survey.lattice(rows, _RADIUS), assumed_precisions(survey, loudest)[rows]
        axes, spread = survey.grid.dimensions, survey.model.max_common_offset_m
        return cls(survey.profiles.rows(rows), lattice, survey.pixels, gains[rows], precisions, axes, spread)

    @cached_property
    def noise(self) -> float:
        """As assumed, in the unit of the targets' amplitudes."""
        return float(np.median(self.gains**2 * self.precisions)) ** -0.5

    @cached_property
    def is_loud(self) -> bool:
        return bool(np.median(self.precisions) < 0.8)

    @cached_property
    def blur_m(self) -> float:
        """How far the errors smear a target along the line of sight."""
        sight = self.lattice.axes[:, 0]
        return float(np.median(np.linalg.norm(sight[:, :3] + sight[:, 3:6], axis=1) + np.abs(sight[:, 6])) / 2)

    def _delayed(self, delay_m: float) -> Lattice:
        if not delay_m:
            return self.lattice
        return self.lattice._replace(centres=self.lattice.centres + delay_m * UNIT_DELAY)

    def judge(self, targets: Targets, delay_m: float) -> Scene:
        strengths = self.gains[:, None] * targets.amplitudes
        posterior = weigh(self.profiles, self._delayed(delay_m), targets.positions_m, strengths, self.precisions)
        row_scores = posterior.row_scores
        return Scene(targets, delay_m, posterior, row_scores, float(row_scores.sum()))

    def prospect(self, scene: Scene) -> Prospects:
        lattice = self._delayed(scene.delay_m)
        return prospect(
            self.profiles, lattice, scene.posterior, scene.targets, self.gains, self.precisions, self.pixels
        )

    def improve(self, scene: Scene) -> Scene:
        """One round of block coordinate descent: the scene, then every kernel."""
        lattice = self._delayed(scene.delay_m)
        targets = improve_targets(
            self.profiles, lattice, scene.posterior, scene.targets, self.gains, self.precisions, self.axes
        )
        return self.judge(*self._recentred(targets, scene))

    def settle(self, scene: Scene, rounds: int) -> Scene:
        if scene.count <= 3:
            scene = self.rephased(scene)
        for _ in range(rounds):
            better = self.improve(scene)
            gain, scene = better.score - scene.score, max(scene, better, key=lambda each: each.score)
            if gain < 0.5:
                break
        return scene

    def rephased(self, scene: Scene) -> Scene:
        """The common phase trades against a shift of all rows, so descent alone finds it slowly or never."""

        def turned(turn: complex) -> Scene:
            return self.judge(Targets(scene.targets.positions_m, scene.targets.amplitudes * turn), scene.delay_m)

        turns = np.exp(2j * np.pi * np.arange(3) / 3)
        scenes = [scene, *map(turned, turns[1:])]
        phase = np.angle(turns @ [each.score for each in scenes])
        if abs(phase) > 0.3:
            scenes.append(turned(np.exp(1j * phase)))
        return max(scenes, key=lambda each: each.score)

    def without(self, scene: Scene, dropped: Array) -> Scene:
        return self.settle(self.judge(scene.targets_without(dropped), scene.delay_m), 3) if dropped.any() else scene

    def without_clutter(self, scene: Scene) -> Scene:
        """Drop targets that do as well with a random phase in each row: they are energy, not places.

        The strongest few are exempt, since the rows' errors can give them any phases at all.
        """
        rng, lattice, targets = np.random.default_rng(0), self._delayed(scene.delay_m), scene.targets
        sizes, is_clutter = np.abs(targets.amplitudes), np.zeros(scene.count, bool)
        for k in np.argsort(-sizes)[self.axes :]:
            if sizes[k] > 0.6 * sizes.max():
                continue
            turns, leads = np.exp(2j * np.pi * rng.random(len(self.gains))), scene.row_scores
            for sign in (1, -1):
                strengths = self.gains[:, None] * targets.amplitudes
                strengths[:, k] *= sign * turns
                leads = (
                    leads
                    - weigh(self.profiles, lattice, targets.positions_m, strengths, self.precisions).row_scores / 2
                )
            is_clutter[k] = leads.mean() * np.sqrt(len(leads)) < _COHERENT * leads.std()
        return self.without(scene, is_clutter)

    @cached_property
    def _motions(self) -> tuple[Array, Array]:
        """How the rows' coordinates `[M, MODES, n]` follow each shift and turn of the scene, and the common delay.

        Also a stiffness `[n]` that keeps a motion which no echo shows from carrying the antennas past their bounds.
        """
        motions = rigid_motions(self.profiles.antennas, self.pixels.centre, self.axes == 3)
        restraint = 0.005 * (motions**2).sum((0, 1)) / self.blur_m**2 + 1e-100
        if self.delay_spread_m:
            motions = np.dstack([motions, np.broadcast_to(-UNIT_DELAY, motions.shape[:2])])
            restraint = np.append(restraint, self.delay_spread_m**-2)
        return self.lattice.sensing @ motions * (self.lattice.spacing < self.lattice.radius)[:, :, None], restraint

    def _recentred(self, targets: Targets, scene: Scene) -> tuple[Targets, float]:
        """Shift and turn the scene so that the rows' errors are small on the whole: a Newton step on the prior."""
        motions, restraint = self._motions
        stiffness, pull = prior_equations(scene.posterior, motions, trust=0.7)
        move = -np.linalg.solve(stiffness + np.diag(restraint + 0.02 * np.abs(np.diag(stiffness))), pull)
        shift, turn = (move[:3], move[3:6]) if self.axes == 3 else (np.append(move[:2], 0), np.array([0, 0, move[2]]))
        centre = self.pixels.centre
        positions = centre + shift + (targets.positions_m - centre) @ rotation(turn).T
        delay = float(np.clip(scene.delay_m + move[-1], -self.delay_spread_m, self.delay_spread_m))
        return Targets(positions, targets.amplitudes), delay
