"""From the statistics of the geometries that were heard, the stated one first, to what each is worth.

Each geometry j has a chance `w_j` of being the true one, and there is a chance `w_0` that none is:

    w_j = exp(z_j) / (1 + sum of exp(z)),    z_j = weights @ terms of j

The focus to be expected of geometry i is then `sum of w_j * kept[i, j]`, plus `w_0` times what a wrong one keeps. So
geometries that agree vouch for each other, and two that suit the data but disagree leave both in doubt. The weights are
fitted to drawn scans by `python -m benchmarks.judge`, and never by hand.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.special import expit

from autofocus_solver.runtime.arrays import Array

BEST_FOCUS, WRONG_FOCUS = 0.985, 0.25  # that the true one of the geometries keeps, and that is left if none is true
RUINED, HARM = 0.5, 0.1  # a focus, and a loss of it
_RUINED_IF_NONE, _HARMED_IF_NONE = 0.8, 0.1  # chances, where none of the geometries is true
FEWEST_SPARE_CELLS = 0.25  # with less, free rows can make any scene of the echoes
_MOST_CELLS = 1.5  # that a row's three unknowns can take up, at two numbers a cell
_DIFFUSE = 0.6  # how evenly the looks share a scene that is between a mirror and a rough surface
_BLUR = 0.05  # of a focus, since even the true one of the geometries is a little off
_MOST_HARM, _AVERSION = 0.17, 0.3  # a chance of harm, and the focus that a sure harm counts for


def terms(statistics: list[dict[str, float]], kept: Array) -> dict[str, Array]:
    """Each geometry's. A lead is over the stated geometry, and a risk grows with how unlike that one it is."""
    of = {name: np.array([each[name] for each in statistics]) for name in statistics[0]}
    stated, is_stated, unlike = statistics[0], np.arange(len(kept)) == 0, 1 - kept[0]
    return {
        "constant": np.ones(len(kept)),
        "rivals": np.full(len(kept), np.log(len(kept))),
        "gain": np.arcsinh(np.maximum(of["near"], of["points"]) - of["price"]),
        "far_gain": np.arcsinh(2 * (of["far"] - of["price"])),
        "steadiness": of["near_steadiness"],
        "price": np.minimum(of["price"], 5),
        "move": np.minimum(of["use"], 3),
        "move_along": np.minimum(of["use_along"], 3),
        "shared": of["shared"],
        "in_phase": of["in_phase"],
        "islands": of["islands"],
        "islands_alike": of["islands"] * of["alike"],
        "stated": 1.0 * is_stated,
        "stated_gain": is_stated * np.arcsinh(of["near"]),
        "stated_alike": is_stated * of["alike"],
        "stated_thin": is_stated / of["depth"],
        "lead_in_coherence": of["near_coherence"] - stated["near_coherence"],
        "lead_in_fit": np.log((stated["residual"] + 0.01) / (of["residual"] + 0.01)),
        "lead_in_sharing": np.maximum(of["shared"] - stated["shared"], 0),  # as a lens gives to a mirror
        "risk_by_phase": unlike * of["in_phase"],
        "risk_by_depth": unlike * np.log(of["depth"]),
        "risk_of_mirror": unlike * (1 - stated["shared"]) * stated["near_coherence"],
        "risk_of_slab": unlike * np.exp(-of["price"]) * (_DIFFUSE - stated["shared"]) / stated["depth"],
    }


@cache
def fitted_weights() -> dict[str, float]:
    return dict(json.loads(files(__package__).joinpath("weights.json").read_text("utf-8")))


@dataclass(frozen=True)
class Weighing:
    logits: Array  # [J]
    kept: Array  # [J, J]
    spare_cells: Array  # [J] range cells that echo, less what each geometry's corrections can take up in a row

    @classmethod
    def of(cls, statistics: list[dict[str, float]], kept: Array, weights: dict[str, float] | None = None) -> "Weighing":
        found = terms(statistics, kept)
        logits = np.sum([weight * found[name] for name, weight in (weights or fitted_weights()).items()], 0)
        return cls(logits, kept, np.array([each["depth"] - min(each["price"], _MOST_CELLS) for each in statistics]))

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
        """The geometry of which most is to be expected, among those that are unlikely to do harm."""
        harm = self.chance_harmed
        return int(
            np.argmax(
                np.where(
                    (harm <= _MOST_HARM) & (self.spare_cells >= FEWEST_SPARE_CELLS), self.focus - _AVERSION * harm, -1
                )
            )
        )
