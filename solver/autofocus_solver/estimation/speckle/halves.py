"""Two disjoint halves of the ground. Each has its own speckle, noise and shapes, so what fits to them agree on is the
geometry, as with cryo-EM's half maps. They interleave, so that both are seen from the same directions."""

from collections.abc import Callable
from functools import partial

import numpy as np

from autofocus_solver.estimation.speckle.ground import Pixels
from autofocus_solver.estimation.speckle.likelihood import Likelihood, Mask
from autofocus_solver.runtime.arrays import Array

_FEWEST_RANGE_CELLS = 8  # that can be cut into strips
_STRIPS, _SECTORS = 4, 4


def halves(likelihood: Likelihood) -> list[Mask]:
    """Strips of range or, where the scene has hardly any, sectors about the middle of its bright part."""
    ground = likelihood.echoes.ground
    if ground.range_cells >= _FEWEST_RANGE_CELLS:
        return [partial(_tapered, _strips, sign) for sign in (1, -1)]
    places = likelihood.bright_places(256)
    variances, axes = np.linalg.eigh(np.cov(places.T))
    whitened = axes[:, 1:] / np.sqrt(variances[1:] + 1e-6 * variances[-1] + 1e-300)
    return [partial(_tapered, partial(_sectors, np.median(places, 0), whitened), sign) for sign in (1, -1)]


def _tapered(wave: Callable[[Pixels], Array], sign: int, pixels: Pixels) -> Array:
    return np.clip(2 * sign * wave(pixels), 0, 1).astype(np.float32)


def _strips(pixels: Pixels) -> Array:
    shape = [len(each) for each in pixels.shares]
    wave = np.sin(np.pi * _STRIPS * (np.arange(shape[0]) + 0.5) / shape[0])
    return pixels.tiles(np.broadcast_to(wave, shape[::-1]).T)


def _sectors(centre: Array, axes: Array, pixels: Pixels) -> Array:
    places = (pixels.centres_m[:, None] + pixels.offsets_m.T - centre) @ axes
    return np.cos(_SECTORS / 2 * np.arctan2(places[..., 0], places[..., 1]))
