"""Target detection, scored from a method's image alone. Distances are in pixels, a quarter wavelength in the paper."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.spatial import KDTree

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation import Scene

HIT_RADIUS = 2  # a target's score is the brightest pixel this near to it
GUARD_RADIUS = 6  # what lies this near to a target is no false alarm
CELL = 4  # the side of a square that can raise one false alarm
LARGEST_SHIFT = 24
TURNS_DEG = np.arange(-6, 6.1, 1.5)
FALSE_ALARM_RATE = 1e-3


@dataclass(frozen=True)
class Scores:
    """An image's magnitude at each true scatterer, and in each cell that holds none, in units of the scene's noise."""

    targets: Array
    background: Array


def align(magnitude: Array, places: Array) -> Array:
    """The true `places` `[K, 2]` (row, column), shifted and turned as one to where the image is brightest."""
    nearby = gaussian_filter(maximum_filter(magnitude.astype(float), 3), 1, mode="constant")
    margin = LARGEST_SHIFT + max(magnitude.shape)
    padded, side = np.pad(nearby, margin), 2 * LARGEST_SHIFT + 1
    centre = places.mean(axis=0)
    best, aligned = 0.0, places
    for turn in np.radians(sorted(TURNS_DEG, key=abs)):
        turned = centre + (places - centre) @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        corners = np.rint(turned).astype(int) + margin - LARGEST_SHIFT
        totals = np.sum([padded[row : row + side, column : column + side] for row, column in corners], axis=0)
        if totals.max() > best:
            best, aligned = totals.max(), turned + np.unravel_index(totals.argmax(), totals.shape) - LARGEST_SHIFT
    return aligned


def true_pixels(scene: Scene) -> Array:
    """Each scatterer's fractional row and column `[K, 2]`."""
    return ((scene.targets.positions_m - scene.grid.low_m) / scene.grid.pixel_m)[:, 1::-1]


def score(magnitude: Array, places: Array) -> Scores:
    """Read the image `[ny, nx]` at and away from the true `places`, after rigid alignment."""
    aligned = align(magnitude, places)
    pixels = np.indices(magnitude.shape).reshape(2, -1).T
    near = [np.sum((pixels - place) ** 2, axis=1) <= HIT_RADIUS**2 for place in aligned]
    targets = np.array([magnitude.ravel()[mask].max(initial=0) for mask in near])
    guarded = KDTree(aligned).query(pixels)[0].reshape(magnitude.shape) <= GUARD_RADIUS
    return Scores(targets, _cells(np.where(guarded, 0, magnitude))[_cells(~guarded)])


def detection_rates(scores: list[Scores], false_alarm_rates: Array) -> Array:
    """The share of a scene's targets that is detected, averaged over scenes, at each false-alarm rate.

    One threshold serves all the scenes: the lowest that no more than that share of their empty cells exceed.
    """
    background = np.sort(np.concatenate([each.background for each in scores]))[::-1]
    thresholds = background[
        np.minimum(np.asarray(false_alarm_rates) * len(background), len(background) - 1).astype(int)
    ]
    return np.mean([np.mean(each.targets > thresholds[..., None], axis=-1) for each in scores], axis=0)


def _cells(values: Array) -> Array:
    rows, columns = (side // CELL for side in values.shape)
    return values[: rows * CELL, : columns * CELL].reshape(rows, CELL, columns, CELL).max(axis=(1, 3))
