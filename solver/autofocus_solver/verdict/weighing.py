"""From the statistics of the geometries that were heard, the stated one first, to what each is worth.

Each geometry j has a chance `w_j` of being the true one, and there is a chance `w_0` that none is:

    w_j = exp(z_j) / (1 + sum of exp(z)),    z_j = the weighted terms of j

The focus to be expected of geometry i is then `sum of w_j * kept[i, j]`, plus `w_0` times what a wrong one keeps. So
geometries that agree vouch for each other, and two that suit the data but disagree leave both in doubt. The weights are
fitted to drawn scans by `python -m benchmarks.judge`, and never by hand.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.verdict.terms import terms

BEST_FOCUS, WRONG_FOCUS = 0.985, 0.25  # that the true one of the geometries keeps, and that is left if none is true
RUINED, HARM = 0.5, 0.1  # a focus, and a loss of it
_RUINED_IF_NONE, _HARMED_IF_NONE = 0.8, 0.1  # chances, where none of the geometries is true
FEWEST_SPARE_CELLS = 0.25  # with less, free rows can make any scene of the echoes
_MOST_CELLS = 1.5  # that a row's three unknowns can take up, at two numbers a cell
_BLUR = 0.05  # of a focus, since even the true one of the geometries is a little off
_AVERSION = 1.5  # the focus that a sure harm counts for, beyond the focus that it loses


class Weights(NamedTuple):
    """Each term is held to the range that the fit saw. It then counts directly, and through a few saturating units."""

    ranges: dict[str, list[float]]
    inputs: dict[str, list[float]]  # the direct weight, and then each unit's
    outputs: list[float]

    def logits(self, found: dict[str, Array]) -> Array:
        least, most = np.transpose([self.ranges[name] for name in self.inputs])
        held = np.column_stack([found[name] for name in self.inputs]).clip(least, most)
        sums = held @ np.array(list(self.inputs.values()))
        return sums[:, 0] + np.tanh(sums[:, 1:]) @ self.outputs


@cache
def fitted_weights() -> Weights:
    return Weights(**json.loads(files(__package__).joinpath("weights.json").read_text("utf-8")))


@dataclass(frozen=True)
class Weighing:
    logits: Array  # [J]
    kept: Array  # [J, J]
    spare_cells: Array  # [J] range cells that echo, less what each geometry's corrections can take up in a row

    @classmethod
    def of(cls, statistics: list[dict[str, float]], kept: Array, weights: Weights | None = None) -> "Weighing":
        logits = (weights or fitted_weights()).logits(terms(statistics, kept))
        prices, depths = (np.array([each[name] for each in statistics]) for name in ("price", "depth"))
        return cls(logits, kept, depths - np.minimum(prices, _MOST_CELLS))

    @property
    def chances(self) -> Array:
        return np.exp(self.logits - np.logaddexp.reduce([0, *self.logits]))

    @property
    def none(self) -> float:
        """The chance that no geometry is true."""
        return float(1 - self.chances.sum())

    @property
    def focus(self) -> Array:
        return BEST_FOCUS * self.kept @ self.chances + WRONG_FOCUS * self.none

    @property
    def scatter(self) -> Array:
        """The standard deviation of each one's focus."""
        squares = (BEST_FOCUS * self.kept) ** 2 @ self.chances + WRONG_FOCUS**2 * self.none
        return np.sqrt(np.maximum(squares - self.focus**2, 0))

    def chance_under(self, focus: float) -> Array:
        """That another of the geometries is true, under which each one keeps less than this."""
        return expit((focus - self.kept) / _BLUR) @ self.chances

    @property
    def chance_ruined(self) -> Array:
        return self.chance_under(RUINED) + _RUINED_IF_NONE * self.none

    @property
    def chance_harmed(self) -> Array:
        """That each one is clearly worse than the stated geometry."""
        chances = expit((self.kept[0] - self.kept - HARM) / _BLUR) @ self.chances
        return np.append(0, chances[1:] + _HARMED_IF_NONE * self.none * (1 - self.kept[0, 1:]))

    def best(self) -> int:
        """The geometry of which most is to be expected, less its risk of harm."""
        worths = self.focus - _AVERSION * self.chance_harmed
        return int(np.argmax(np.where(self.spare_cells >= FEWEST_SPARE_CELLS, worths, -np.inf)))
