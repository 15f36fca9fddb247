"""What neighbouring rows share, by which ground shows itself before any image is formed."""

import numpy as np

from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.sampling import FEWEST_DENSE_ROWS
from autofocus_solver.runtime.arrays import Array

SAMPLED = 128
_PEAKY = 5.0  # a row's strongest echo over its quiet level, which speckle alone does not reach
_CROWD = 4.3  # ten or more points give this many, since their echoes overlap
_FEW_CELLS = 8  # of range, in which any scene is one peak
_MUCH, _OVER_CHANCE = 0.3, 2.0  # of the energy, and of the squared correlation of noise


def has_distinct_echoes(data: Observations) -> bool:
    depth = np.ptp(data.profiles.trace(0.0, data.pixels.corners).lengths, axis=1).max()
    return bool(data.levels.peak > _PEAKY and depth > _FEW_CELLS * data.profiles.cell)


def is_crowded(data: Observations) -> bool:
    """Whether rows hold, well above their noise, the energy of many echoes as strong as their strongest."""
    profiles, power = data.profiles, np.abs(data.profiles.tables) ** 2
    echoes = np.median((power - 1).sum(1) / power.max(1)) * profiles.step / profiles.cell
    return bool(data.levels.peak > _PEAKY and echoes > _CROWD)


def leaves_ground(data: Observations, fit: Fit) -> bool:
    """Whether the fit leaves much that neighbouring rows share, as they do not share noise."""
    if len(data.live) < FEWEST_DENSE_ROWS or 1 - fit.explained @ data.levels.noise**2 / data.energy < _MUCH:
        return False
    pulse, strengths = (
        data.acquisition.pulse / np.linalg.norm(data.acquisition.pulse),
        fit.strengths * data.levels.noise[:, None],
    )
    pairs = neighbours(data.acquisition.phase_centres)[:2]
    one, other = (data.measurements[rows] - data.echoes(fit, strengths, rows) * pulse for rows in pairs)
    products = one * other.conj()
    return bool(np.sum(np.abs(products.sum(1)) ** 2) > _OVER_CHANCE * np.sum(np.abs(products) ** 2))


def neighbours(centres: Array) -> tuple[Array, Array, Array]:
    """A sample of the rows, each one's nearest at another place, and the row that lies as far the opposite way."""
    rows = np.linspace(0, len(centres) - 1, min(len(centres), SAMPLED)).astype(int)
    centres = centres - centres.mean(0)
    lengths = np.sum(centres**2, 1)

    def squares(places: Array) -> Array:
        return np.sum(places**2, 1, keepdims=True) - 2 * places @ centres.T + lengths

    apart = squares(centres[rows])
    nearest = np.where(apart > 1e-10 * lengths.max(), apart, np.inf).argmin(1)
    return rows, nearest, squares(2 * centres[rows] - centres[nearest]).argmin(1)
