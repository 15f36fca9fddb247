"""What stands in the region, as scatterers off any grid."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from autofocus_solver.runtime.arrays import Array
from benchmarks.drawn.apertures import Aperture, Rng, log_uniform


class Scatterers(NamedTuple):
    places: Array  # [K, 3]
    strengths: Array  # [K]
    normals: Array  # [K, 3] the way each shines, with a lobe that is a cosine to the power of this length, or zero


def speckle(rng: Rng, *shape: int) -> Array:
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def smooth_field(rng: Rng, places: Array, length: float, count: int = 1) -> Array:
    """`[K, count]` of unit variance."""
    phases = places @ rng.normal(0, 1 / length, (places.shape[1], 40)) + rng.uniform(0, 2 * np.pi, 40)
    return np.cos(phases) @ rng.normal(0, 20**-0.5, (40, count))


def in_the_plane(places: Array, strengths: Array, normals: Array | None = None) -> Scatterers:
    """From places and normals as complex numbers."""
    normals = 0 * places if normals is None else normals
    lifted, facing = (np.column_stack([each.real, each.imag, 0 * each.real]) for each in (places, normals))
    return Scatterers(lifted, strengths + 0j, facing)


def joined(parts: list[Scatterers]) -> Scatterers:
    return Scatterers(*map(np.concatenate, zip(*parts, strict=True)))


def spread(rng: Rng, reach: Array, count: int) -> Array:
    return (rng.uniform(-1, 1, (count, 2)) * reach) @ [1, 1j]


def _lobes(rng: Rng, count: int) -> Array:
    """In some scenes most things shine one way, as real ones do from near by."""
    is_directive = rng.random(count) < rng.choice([0, 0.8], p=[0.6, 0.4])
    return -1j * np.exp(1j * rng.normal(0, 0.6, count)) * log_uniform(rng, 1, 40) * is_directive


def points(rng: Rng, aperture: Aperture) -> Scatterers:
    count = round(log_uniform(rng, 1.3, 36))
    strengths = 10 ** (-rng.uniform(0, 0.8) * rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    return in_the_plane(spread(rng, 0.8 * aperture.reach, count), strengths, _lobes(rng, count))


def ground(rng: Rng, aperture: Aperture) -> Scatterers:
    """Fields with sharp borders and finer patches, which run on past the region."""
    count = max(7000, min(int(16 * aperture.reach.prod() * aperture.band**2), 25_000))  # one for each cell, or more
    places, size = spread(rng, rng.uniform(1.1, 1.3) * aperture.reach, count), aperture.reach.min()
    flat = np.column_stack([places.real, places.imag])
    levels = np.sign(smooth_field(rng, flat, size / 3, 3)).mean(1) * 1.7 + smooth_field(rng, flat, size / 20)[:, 0]
    return in_the_plane(places, 10 ** (rng.uniform(0, 7) * levels / 20) * speckle(rng, len(places)))


def _border(rng: Rng, size: float, step: float) -> Array:
    """Of a round body or of one with flat faces, anticlockwise."""
    sides = 48 if rng.random() < 0.3 else int(rng.integers(3, 7))
    turns = 2 * np.pi * (np.arange(sides + 1) + np.tile(rng.uniform(-0.3, 0.3, sides), 2)[: sides + 1]) / sides
    corners = size * (np.cos(turns) + 1j * np.sin(turns) * rng.uniform(0.25, 1) ** (sides < 48))
    ways = np.append(0, np.cumsum(np.abs(np.diff(corners))))
    return np.interp(np.arange(0, ways[-1], step), ways, corners) * np.exp(2j * np.pi * rng.random())


def bodies(rng: Rng, aperture: Aperture, is_smooth: bool, roughest_rad: float = 1.8) -> Scatterers:
    """Their outlines or, under a scan from above, their faces."""
    parts, is_overhead = [], aperture.boresights is not None and aperture.boresights[2] == -1
    roughness = max(rng.uniform(-1.5, roughest_rad), 0) if is_smooth else 100
    for middle in spread(rng, 0.6 * aperture.reach, int(rng.integers(1, 6))):
        size = aperture.reach.min() * rng.uniform(0.1, 0.35)
        border = _border(rng, size, 0.11 if is_smooth else max(rng.uniform(0.3, 0.8), size / 50))
        places, normals = border, -1j * np.gradient(border) / np.abs(np.gradient(border))
        if is_overhead:
            places = (np.arange(-size, size, 0.17)[:, None] + 1j * np.arange(-size, size, 0.17)).ravel()
            places = places[(((places[:, None] - border) * normals.conj()).real < 0.05).all(1)]
        strengths = rng.uniform(0.4, 1) * np.exp(1j * rng.normal(0, roughness, len(places)))
        strengths *= 1 if is_smooth else np.abs(speckle(rng, len(places)))
        has_faces = not is_overhead and (is_smooth or rng.random() < 0.5)
        parts.append(in_the_plane(middle + places, strengths, normals if has_faces else None))
        parts[-1].places[:, 2] = is_overhead * (rng.normal(0, 0.2) + (places * 0.05 * speckle(rng)).real)
    return joined(parts)


def clusters(rng: Rng, aperture: Aperture) -> Scatterers:
    """Vehicles: a few dozen scatterers each."""
    middles = spread(rng, 0.65 * aperture.reach, int(rng.integers(1, 5)))
    size, count = aperture.reach.min() * rng.uniform(0.06, 0.25), int(log_uniform(rng, 5, 50))
    own = spread(rng, size * np.array([1, rng.uniform(0.1, 0.6)]), len(middles) * count).reshape(-1, count)
    places = (middles[:, None] + own * np.exp(2j * np.pi * rng.random((len(middles), 1)))).ravel()
    return in_the_plane(places, speckle(rng, len(places)), _lobes(rng, len(places)))


def beds(rng: Rng, aperture: Aperture) -> Scatterers:
    """Layers that run on past the region, with perhaps some stones among them."""
    (width, depth), parts = aperture.reach, []
    along = np.arange(-2.2 * width, 2.2 * width, 0.12)
    for level in rng.uniform(-0.7, 0.7, rng.integers(1, 5)) * depth:
        swell = rng.uniform(0, 0.07) * depth * smooth_field(rng, along[:, None], 0.6 * width)[:, 0]
        strengths = speckle(rng) * (1 + rng.uniform(0, 0.4) * speckle(rng, len(along)))
        parts.append(in_the_plane(along + 1j * (level + swell + rng.normal(0, 0.05) * along), strengths))
    stones = int(rng.integers(0, 6))
    return joined([*parts, in_the_plane(spread(rng, 0.8 * aperture.reach, stones), 8 * speckle(rng, stones))])


def slab(rng: Rng, aperture: Aperture) -> Scatterers:
    """A wall that faces a scan from above, and is about as large as the scan or larger."""
    ticks = (np.arange(-half, half, 0.3) for half in aperture.reach * log_uniform(rng, 0.6, 1.8))
    places = np.add.outer(next(ticks), 1j * next(ticks)).ravel()
    wall = in_the_plane(places, np.exp(1j * rng.normal(0, max(rng.uniform(-0.6, 0.8), 0), len(places))))
    wall.places[:, 2] = (places * 0.02 * speckle(rng)).real
    return wall


def tool(rng: Rng, aperture: Aperture) -> Scatterers:
    """Flat bars and hoops, more or less rough, that face a scan from above."""
    reach, step = aperture.reach.min(), 0.25
    ticks = np.arange(-0.8 * reach, 0.8 * reach, step)
    places = np.add.outer(ticks, 1j * ticks).ravel()
    places += step / 2 * spread(rng, np.ones(2), len(places))
    is_metal = np.zeros(len(places), bool)
    for middle in spread(rng, 0.35 * aperture.reach, int(rng.integers(2, 6))):
        own = (places - middle) * np.exp(2j * np.pi * rng.random()) / reach
        length, width = rng.uniform(0.3, 0.7), rng.uniform(0.04, 0.12)
        bar = (np.abs(own.real) < length) & (np.abs(own.imag) < width)
        is_metal |= bar if rng.random() < 0.6 else np.abs(np.abs(own) - length / 2) < width / 2
    return in_the_plane(places[is_metal], np.exp(1j * rng.normal(0, rng.uniform(0, 3), is_metal.sum())))


SCENES: dict[str, Callable[[Rng, Aperture], Scatterers]] = {
    "points": points,
    "ground": ground,
    "rough": partial(bodies, is_smooth=False),
    "metal": partial(bodies, is_smooth=True),
    "mirrors": partial(bodies, is_smooth=True, roughest_rad=0.2),
    "clusters": clusters,
    "beds": beds,
    "slab": slab,
    "tool": tool,
}
