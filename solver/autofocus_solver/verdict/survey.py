"""How well some rows predict the others under one geometry. Nothing here knows how that geometry was found.

A scene is fitted to two thirds of the rows, and predicts the others. Rows that are held out *among* the rest test the
rough part of the geometry, and those that are held out *far* from them test its smooth part.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.agreement import kept_peaks, misplacement
from autofocus_solver.estimation.scene.canvas import Canvas
from autofocus_solver.estimation.scene.gates import along_range, row_means
from autofocus_solver.estimation.scene.reflectivity import MOST_LOOKUPS, Reflectivity
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.verdict.probes import Probes, probes_at
from autofocus_solver.verdict.splits import Splits, among_the_rest, windows

_ROUNDS, _STEPS = 3, 3
_PROBES, _WINDOWS, _SHORTEST_WINDOW = 8, 2, 24
_FLOOR = 0.1  # of a row's power: gates that are quieter tell little of the geometry
_FREE_GAIN = 0.25  # nats that a row gains by chance from a size of its own, which may not be negative
_QUIET = 0.4  # share of the gates that are taken to hold no echo
_LOCKED = 0.5  # of the typical row's coherence with its prediction
_TRUE_SHAPE, _WARPED = 0.07, 0.4  # misplacements, over the region's reach, at which a picture loses none and most


class Prediction(NamedTuple):
    """Of rows `[H]`, none of which counts for more than the median one."""

    rows: Array
    nats: Array  # by which the prediction makes each likelier
    matches: Array  # the inner product of each with its prediction
    powers: Array  # [2, H] of both
    noise: Array  # the power of a quiet gate's miss

    @property
    def coherence(self) -> float:
        return float(self.matches.real.sum() / np.sqrt(self.powers.sum(1).prod() + 1e-30))

    @property
    def steadiness(self) -> float:
        """The share of the matches that is left when no row may have a phase of its own."""
        return float(self.matches.real.sum() / (np.abs(self.matches).sum() + 1e-30))

    @property
    def nats_per_row(self) -> float:
        return float(self.nats @ self.powers[0] / (self.powers[0].sum() + 1e-30))


class Survey:
    """Of the geometry that `stage` is set around."""

    def __init__(self, stage: Stage, splits: Splits) -> None:
        self.stage, self.splits = stage, splits
        self._fullest, self.near = self._near()

    @cached_property
    def scene(self) -> Reflectivity:
        return self._fitted(self.stage.canvas, self.stage.rows[~self.splits.is_far])

    @cached_property
    def far(self) -> Prediction:
        return self._predicted(self.scene, self.stage.rows[self.splits.is_far])

    @cached_property
    def points_gain(self) -> float:
        """The nats a row that held-out rows gain from a scene of a few points."""
        scene, stage = (self._fullest or self.scene).as_points(), self.stage
        rows = np.setdiff1d(stage.rows, scene.rows) if len(stage.rows) > 1 else stage.rows
        samples, is_used = stage.gates.samples[rows], stage.gates.is_used[rows]
        echoes = scene.canvas.echoes(scene.mean, rows, stage.states[rows]) * is_used
        weights = 1 / (row_means(np.abs(samples) ** 2, is_used) + 0.1)
        gain = max(np.vdot(echoes, weights * samples).real, 0) / (np.vdot(echoes, weights * echoes).real + 1e-30)
        before, after = (row_means(np.abs(each) ** 2, is_used) + 0.02 for each in (samples, samples - gain * echoes))
        return float(stage.gates.independent * np.mean(is_used.sum(1) * np.log(before / after)[:, 0]))

    @property
    def best_gain(self) -> float:
        """The nats a row that held-out rows gain from whichever scene suits them better."""
        return max(self.near.nats_per_row, self.points_gain)

    @property
    def foresight(self) -> float:
        """The nats a row that held-out rows gain, among the rest and far from them."""
        return self.best_gain + self.far.nats_per_row

    @property
    def gain(self) -> float:
        """The nats of all rows, were each held out in turn, less what a free gain for each would give."""
        return float((self.near.nats.mean() - _FREE_GAIN) * len(self.stage.rows))

    def _fitted(self, canvas: Canvas, rows: Array) -> Reflectivity:
        return Reflectivity(canvas, rows, self.stage.states[rows]).fit(_ROUNDS, _STEPS)

    def _predicted(self, scene: Reflectivity, rows: Array) -> Prediction:
        gates, rows = self.stage.gates, rows if len(rows) else scene.rows  # a single row has no others
        samples, is_used = gates.samples[rows], gates.is_used[rows]
        echoes = scene.canvas.echoes(scene.mean, rows, self.stage.states[rows]) * is_used
        weights = 1 / np.maximum(row_means(np.abs(samples) ** 2, is_used)[:, 0].astype(float), 1)
        matches, powers = weights * np.vecdot(echoes, samples), weights * np.sum(np.abs([samples, echoes]) ** 2, 2)
        gains = np.maximum(matches.real / (powers[1] + 1e-30), 0).astype(np.float32)  # as beams and faces change them
        heard, misses = np.abs(samples) ** 2, np.abs(samples - gains[:, None] * echoes) ** 2
        floors = _FLOOR * (row_means(heard, is_used) + 0.1)
        before, after = (along_range(each, is_used) + floors for each in (heard, misses))
        quiet = np.take_along_axis(
            np.sort(misses + 1e30 * ~is_used), (_QUIET * is_used.sum(1, keepdims=True)).astype(int), 1
        )
        nats = gates.independent * np.log(before / after).sum(1, dtype=float).clip(0)
        return Prediction(rows, nats, matches, powers, quiet[:, 0] / -np.log1p(-_QUIET))

    def _near(self) -> tuple[Reflectivity | None, Prediction]:
        """Of a large scan, a few windows stand for all. Their pixels are coarser, and no one scene is given."""
        stage, parts = self.stage, []
        excess = len(stage.rows) * np.prod(stage.canvas.shape) / (2 * MOST_LOOKUPS)
        size = max(int(len(stage.rows) / np.sqrt(_WINDOWS * excess)), _SHORTEST_WINDOW)
        for rows in [stage.rows] if excess < 1 else windows(self.splits.centres, size, _WINDOWS):
            canvas = stage.canvas if excess < 1 else Canvas(stage.gates, stage.geometry, stage.region, rows)
            is_out = among_the_rest(len(rows))
            scene = self._fitted(canvas, rows[~is_out])
            parts.append(self._predicted(scene, rows[is_out]))
        return scene if excess < 1 else None, Prediction(
            *(np.concatenate(each, -1) for each in zip(*parts, strict=True))
        )

    @property
    def noise_rms(self) -> float:
        """Noise and clutter, for each measurement."""
        return float(self.stage.gates.unit * np.sqrt(np.median(self.near.noise)))

    @cached_property
    def is_locked(self) -> Array:
        """Whether each row's echoes are where the scene puts them."""
        found = self._predicted(self._fullest or self.scene, self.stage.rows)
        return have_locked(found.matches.real / np.sqrt(found.powers.prod(0) + 1e-30))

    @cached_property
    def probes(self) -> Probes:
        return probes_at(self.scene.bright_places(_PROBES), self.stage, self.splits.patches)

    def kept_by(self, other: "Survey") -> float:
        """The share of a point's peak that the other geometry keeps if this one is true, less for a warped picture."""
        stage, (probes, weights) = self.stage, self.probes
        peaks, places = kept_peaks(stage.geometry, other.stage.geometry, probes, weights, len(stage.canvas.axes))
        return float(peaks.mean()) * worth_of_shape(2 * misplacement(places, probes) / stage.size_m)


def have_locked(coherences: Array) -> Array:
    """Of rows with their predictions."""
    return coherences > _LOCKED * np.median(coherences)


def worth_of_shape(warp: float) -> float:
    return float(np.clip((_WARPED - warp) / (_WARPED - _TRUE_SHAPE), 0.2, 1))
