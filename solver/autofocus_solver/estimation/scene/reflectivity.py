"""The scene, given a geometry: sparse Bayesian learning (Tipping, 2001), by conjugate gradients.

    pixel p     x_p ~ complex Gaussian of variance g_p
    gate m, n   y = A x + noise of variance v_mn

Each round solves for the mean of x, and then sets g and v to the powers that it shows, smoothed. Points, outlines and
ground differ only in g. Whatever the pixels cannot hold, such as a glint or an echo from elsewhere, raises v.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.scene.canvas import Canvas, blurred
from autofocus_solver.estimation.scene.gates import along_range, row_means
from autofocus_solver.runtime.arrays import Array

MOST_LOOKUPS = 2.5e6  # rows times pixels: of a larger canvas, only the brightest tiles are kept
_PIXELS_PER_GATE, _ENOUGH = 4, 4000  # likewise: so few gates could not fix more pixels
_TILES_OF_POINTS = 20
_SCENE_SHARE, _DARKEST = 0.6, 0.01  # of the gates' power, and of the mean variance
_QUIETEST = 0.5  # of a typical row's power, added to each: or rows that see nothing would outweigh the others
_LOCAL_NOISE = 0.4  # share of a gate's noise that is taken from its neighbours, and not from its whole row

Nuisance = Callable[[Array], Array]
"""Gives the part of weighted misses `[M, N]` that other unknowns cannot take up."""


class Grain(NamedTuple):
    """How closely a scene follows the gates."""

    unmodelled: float = 0.1  # of a row's power: no row is trusted further
    blurs: int = 1  # of the variances
    own_certainty: float = 0.4  # of a pixel's, in the preconditioner: its neighbours can stand in for the rest
    lookups: float = MOST_LOOKUPS


FINE, LOOSE = Grain(), Grain(unmodelled=0.6, blurs=2, own_certainty=0.15, lookups=6e5)


class Reflectivity:
    """As some `rows` of the canvas's gates see it, from their `states`."""

    def __init__(self, canvas: Canvas, rows: Array, states: Array, grain: Grain = FINE) -> None:
        self.rows, self.states, self._grain = rows, states, grain
        self.samples, self.is_used = canvas.gates.samples[rows], canvas.gates.is_used[rows]
        self._powers = row_means(np.abs(self.samples) ** 2, self.is_used) + np.float32(_QUIETEST)
        lit = canvas.coverage(np.ones(len(rows)), rows, states)
        image = canvas.backprojection(self.samples / self._powers, rows, states) / np.sqrt(lit)
        most = 1 + int(
            min(grain.lookups / len(rows), max(_PIXELS_PER_GATE * self.is_used.sum(), _ENOUGH)) / image.shape[2]
        )
        kept = np.sort(np.argsort(-np.sum((image**2).sum(1) ** 2, 1))[:most])
        self.canvas, self._lit = canvas.only(kept), lit[kept]
        self.mean, self.misses = self.canvas.zeros(), self.samples.copy()
        self._set_noise(self._powers)
        self._set_variances(image[kept])
        self._pull: Array | None = image[kept] * np.sqrt(self._lit) * np.float32(canvas.gates.independent)

    def echoes(self, scene: Array, errors: Array | float = 0.0) -> Array:
        return self.canvas.echoes(scene, self.rows, self.states + errors) * self.is_used

    def move_to(self, states: Array) -> None:
        self.states = states
        self.misses = self.samples - self.echoes(self.mean)

    def fit(self, rounds: int, steps: int) -> "Reflectivity":
        for _ in range(rounds - 1):
            self.solve(steps)
            self.learn()
        self.solve(steps)
        return self

    def solve(self, steps: int, nuisance: Nuisance = lambda misses: misses) -> None:
        """Towards the posterior's mean, from the present one."""
        precisions = 1 / self.variances
        scales = 1 / (precisions + np.float32(self._grain.own_certainty) * self._certainty)
        pull, self._pull = self._pull, None
        if pull is None:
            pull = self.canvas.backprojection(nuisance(self.weights * self.misses), self.rows, self.states)
        residual = pull - precisions * self.mean
        direction, before = 0 * residual, 1.0
        for step in range(steps):
            scaled = scales * residual
            if (size := float(np.vdot(scaled, residual))) < 1e-9:
                break
            direction, before = scaled + np.float32(size / before) * direction, size
            echoes = self.echoes(direction)
            weighted, held = nuisance(self.weights * echoes), precisions * direction
            length = np.float32(size / max(np.vdot(echoes, weighted).real + np.vdot(direction, held), 1e-30))
            self.mean += length * direction
            self.misses -= length * echoes
            if step + 1 < steps:
                residual -= length * (self.canvas.backprojection(weighted, self.rows, self.states) + held)

    def learn(self) -> None:
        self._set_variances(self.mean)
        left = np.abs(self.misses) ** 2
        noise = _LOCAL_NOISE * along_range(left, self.is_used) + (1 - _LOCAL_NOISE) * row_means(left, self.is_used)
        self._set_noise(noise + self._grain.unmodelled * self._powers)

    def kaczmarz_step(self, misses: Array, weights: Array, rows: Array, states: Array) -> Array:
        """The change of the scene, in proportion to the pixels' variances, that best takes up some rows' misses."""
        change = self.variances * self.canvas.backprojection(weights * misses, rows, states)
        effect = self.canvas.echoes(change, rows, states)
        length = np.vdot(effect, weights * misses).real / (np.vdot(effect, weights * effect).real + 1e-30)
        return np.float32(length) * change

    def as_points(self) -> "Reflectivity":
        """Refitted with only its strongest peaks. Faint points then stand out of what other pixels took up."""
        points, kept = copy(self), np.sort(np.argsort(-self.variances.max((1, 2)))[:_TILES_OF_POINTS])
        points.canvas, points.mean, points._lit = self.canvas.only(kept), self.mean[kept], self._lit[kept]
        points._certainty = self._certainty[kept]
        for _ in range(2):
            points._set_variances(points.mean)
            points.variances *= points.variances / points.variances.max() + np.float32(1e-4)
            points.mean = 0 * points.mean
            points.misses = points.samples.copy()
            points.solve(4)
        return points

    def bright_places(self, count: int) -> Array:
        """`[count, 3]`, which share the scene's power evenly."""
        sums = np.cumsum(self.variances * self._lit, dtype=float)
        return self.canvas.places(np.searchsorted(sums, sums[-1] * (np.arange(count) + 0.5) / count))

    def _set_noise(self, variances: Array) -> None:
        self.weights = (self.is_used * self.canvas.gates.independent / variances).astype(np.float32)
        self._certainty = self.canvas.coverage(row_means(self.weights, self.is_used)[:, 0], self.rows, self.states)

    def _set_variances(self, scene: Array) -> None:
        """In proportion to its smoothed power, and together about as strong as the gates."""
        powers = self.canvas.image(np.sum(scene**2, 1, keepdims=True))
        powers = self.canvas.tiles(blurred(powers, self._grain.blurs))
        powers = powers / (powers.mean() + np.float32(1e-30)) + np.float32(_DARKEST)
        energy = np.minimum(self._powers[:, 0], 2) @ self.is_used.sum(1)  # a glint counts for little more than others
        self.variances = powers * np.float32(_SCENE_SHARE * energy / np.sum(powers * self._lit))
