"""Geometry and scene refined together, by Gauss-Newton steps in which the geometry is eliminated.

This is the likelihood itself, so it stays at the true geometry, where a measure of sharpness would drift off. It mends
rough errors at once, but smooth ones only with `refinement`'s help, since the scene takes up most of those.
"""

import numpy as np

from autofocus_solver.estimation.scene.prior import Posterior, Prior
from autofocus_solver.estimation.scene.reflectivity import FINE, Grain, Reflectivity
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.runtime.arrays import Array

_STEPS = 5  # of conjugate gradients
_LONGEST_STEP, _DIFFERENCE = 0.7, 0.01  # radians of the echoes' phase


class Adjustment:
    """Of the unknowns' `values`, to some `rows` of a stage that is set around the stated geometry."""

    def __init__(self, stage: Stage, values: Array, rows: Array, grain: Grain = FINE, trust: float = 1) -> None:
        self._stage, self._unknowns, self.values = stage, stage.unknowns.rows(rows), values
        self._is_new, self._prior, self._trust = True, Prior(stage.unknowns, stage.seams.ranks), trust
        self.scene = Reflectivity(stage.canvas, rows, self._states(rows, values), grain).fit(2, 3)
        self._ahead, self._mean = values, self.scene.mean.copy()  # where momentum has led, and the scene without it

    def _states(self, rows: Array, values: Array) -> Array:
        return (self._stage.states + self._unknowns.errors(values))[rows]

    def slopes(self) -> Array:
        """Of the echoes `[M, K, N]`, along each of a row's directions."""
        scene, slopes = self.scene, []
        echoes = scene.samples - scene.misses
        powers = np.vecdot(echoes, echoes).real + np.float32(1e-30)
        for direction in self._unknowns.directions.transpose(1, 0, 2):
            step = _DIFFERENCE / self._stage.gates.carrier / (np.abs(direction).max(1, keepdims=True) + 1e-30)
            change = scene.echoes(scene.mean, step * direction) - echoes
            # A move changes no echo's size. The trace of that in a difference would draw moves that no row sees.
            change -= (np.vecdot(echoes, change).real / powers)[:, None] * echoes
            slopes.append(change * (1 / step).astype(np.float32))
        return np.stack(slopes, 1)

    def step(self, solves: int = _STEPS, momentum: float = 0.0, longest: float = _LONGEST_STEP) -> None:
        scene, unknowns = self.scene, self._unknowns
        scene.learn()
        slopes = self.slopes().view(np.float32)
        weighted = slopes * np.repeat(scene.weights, 2, 1)[:, None]
        curvature = unknowns.matrix(2 * self._trust * weighted @ slopes.mT)

        def pull(weighted_misses: Array) -> Array:
            return unknowns.gathered(2 * self._trust * slopes @ weighted_misses.view(np.float32)[:, :, None])

        def effect(values: Array, slopes: Array) -> Array:
            return (values[unknowns.columns][:, None].astype(np.float32) @ slopes)[:, 0].view(np.complex64)

        strength = 2 * self._trust * np.sum(scene.weights * np.abs(scene.samples - scene.misses) ** 2) + 1e-30
        scene.misses += effect(self._ahead, slopes)  # they are now those of the stated geometry, to first order
        for _ in range(2 * self._is_new):
            self._prior.learn(Posterior(self._prior, curvature), pull(scene.weights * scene.misses))
        posterior, before, self._is_new = Posterior(self._prior, curvature), scene.mean.copy(), False
        scene.solve(solves, lambda misses: misses - effect(posterior.mean(pull(misses)), weighted))
        change = posterior.mean(last := pull(scene.weights * scene.misses)) - self._ahead
        self._prior.learn(posterior, last)
        share = min(1.0, longest * np.sqrt(strength / (abs(change @ curvature @ change) + 1e-30)))
        values, mean = self._ahead + share * change, before + np.float32(share) * (scene.mean - before)
        self._ahead = values + momentum * (values - self.values)
        scene.mean = mean + np.float32(momentum) * (mean - self._mean)
        self.values, self._mean = values, mean
        scene.move_to(self._states(scene.rows, self._ahead))
