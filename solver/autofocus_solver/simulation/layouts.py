"""What there is to see: point targets, and extended ones made of many scatterers."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from autofocus_solver.physics.acquisition import in_space
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation.antennas import PAPER_WAVELENGTH_M

PAPER_REACH_M = 7.5 * PAPER_WAVELENGTH_M  # leaves room in the image for the scene to shift by the largest error
WEAKEST = 0.6  # of a layout's strongest scatterer
SCATTERER_SPACING = 0.5  # wavelengths, along an extended target


def targets_at(positions_m: Array, amplitudes: Array | complex = 1.0) -> Targets:
    """Scatterers at the given 2-D or 3-D places, sorted strongest first."""
    positions = in_space(positions_m)
    strengths = np.zeros(len(positions), complex) + amplitudes
    order = np.argsort(-np.abs(strengths), kind="stable")
    return Targets(positions[order], strengths[order])


def with_random_strengths(rng: np.random.Generator, positions_m: Array) -> Targets:
    """Any phase, and magnitudes from `WEAKEST` to 1."""
    magnitudes = rng.uniform(WEAKEST, 1, len(positions_m))
    return targets_at(positions_m, magnitudes / magnitudes.max() * np.exp(2j * np.pi * rng.random(len(positions_m))))


def spread_places(rng: np.random.Generator, count: int, reach_m: float, apart_m: float, axes: int = 2) -> Array:
    """Random places within `reach_m` of the origin on each axis, no two closer than `apart_m`."""
    places = np.empty((0, axes))
    for candidate in rng.uniform(-reach_m, reach_m, (200 * count, axes)):
        if np.all(np.linalg.norm(places - candidate, axis=1) >= apart_m):
            places = np.vstack([places, candidate])
            if len(places) == count:
                return in_space(places)
    raise ValueError(f"{count} places {apart_m:g} m apart do not fit within {reach_m:g} m of the origin")


def points(rng: np.random.Generator, count: int, reach_m: float = PAPER_REACH_M, axes: int = 2) -> Targets:
    """Point targets that lie on no grid."""
    apart_m = reach_m * min(0.4, 0.8 * count ** (-1 / axes))
    return with_random_strengths(rng, spread_places(rng, count, reach_m, apart_m, axes))


def outline(corners_m: Array, spacing_m: float) -> Array:
    """Places evenly spread along the line through the corners, about `spacing_m` apart."""
    corners = in_space(corners_m)
    sides = [
        np.linspace(start, end, max(1, round(float(np.linalg.norm(end - start)) / spacing_m)), endpoint=False)
        for start, end in pairwise(corners)
    ]
    is_closed = np.allclose(corners[0], corners[-1])
    return np.concatenate(sides if is_closed else [*sides, corners[-1:]])


def shapes(rng: np.random.Generator, outlines: list[list[tuple[float, float]]]) -> Targets:
    """Rough extended targets, each placed and turned at random. An outline's corners are in wavelengths."""
    places = []
    centres = spread_places(rng, len(outlines), 0.8 * PAPER_REACH_M, 0.7 * PAPER_REACH_M)
    for centre, corners in zip(centres, outlines, strict=True):
        turned = np.array([complex(*corner) for corner in corners]) * np.exp(2j * np.pi * rng.random())
        corners_m = PAPER_WAVELENGTH_M * np.column_stack([turned.real, turned.imag])
        places.append(centre + outline(corners_m, SCATTERER_SPACING * PAPER_WAVELENGTH_M))
    return with_random_strengths(rng, np.concatenate(places))


BAR = [(-1.5, 0.0), (1.5, 0.0)]
CORNER = [(-1.0, 1.0), (-1.0, -1.0), (1.0, -1.0)]
BOX = [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5), (-0.5, -0.5)]

LAYOUTS: dict[str, Callable[[np.random.Generator], Targets]] = {
    "three_points": lambda rng: points(rng, 3),
    "points": lambda rng: points(rng, 5),
    "crowded": lambda rng: points(rng, 10),
    "bars": lambda rng: shapes(rng, [BAR, BAR, BAR]),
    "shapes": lambda rng: shapes(rng, [BAR, CORNER, BOX]),
}
