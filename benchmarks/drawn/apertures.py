"""Where the antennas are said to be, and the region that they look at, which is centred on the origin."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation import arc, linear_arrays

Rng = np.random.Generator
_FEWEST_ROWS, _MOST_ROWS = 28, 420


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


@dataclass
class Aperture:
    antennas: Array  # [A, 3], in the order of the track
    reach: Array  # of the region from its centre, along x and y
    band: float  # over the centre frequency
    boresights: Array | None = None  # [3]; None turns each antenna to the origin
    pairs: Array | None = None  # [M, 2] transmitter and receiver; None for a monostatic row at each antenna
    beamwidth_deg: float | None = None
    leaves: dict[str, Any] = field(default_factory=dict)

    @property
    def ends(self) -> Array:
        return np.repeat(np.arange(len(self.antennas)), 2).reshape(-1, 2) if self.pairs is None else self.pairs


def _band_and_reach(rng: Rng, narrowest: float, widest: float) -> tuple[float, float]:
    band = log_uniform(rng, narrowest, widest)
    return band, float(np.clip(log_uniform(rng, 12, 64) / (4 * band), 4, 36))


def _rows(density: float, reach: float, radians: float) -> int:
    """At a density of 1, the echoes just do not repeat across the region."""
    return int(np.clip(4 * density * reach * radians, _FEWEST_ROWS, _MOST_ROWS))


def _track(length: float, rows: int, distance: float, height: float = 0.0) -> Array:
    return np.linspace([-length / 2, -distance, height], [length / 2, -distance, height], rows)


def rail(rng: Rng, density: float) -> Aperture:
    band, reach = _band_and_reach(rng, 0.08, 1.5)
    distance, radians = reach * rng.uniform(2.2, 6), rng.uniform(0.3, 1.3)
    height = distance * rng.uniform(0.2, 0.7) * (rng.random() < 0.4)
    antennas = _track(2 * distance * np.tan(radians / 2), _rows(density, reach, radians), distance, height)
    sway = np.sin(np.linspace(0, rng.uniform(3, 12), len(antennas)) + rng.uniform(0, 7))  # as a drone's
    antennas[:, 1] += (rng.random() < 0.25) * rng.uniform(0, 0.12) * np.ptp(antennas[:, 0]) * sway
    return Aperture(antennas, np.full(2, reach), band, boresights=-antennas.mean(0))


def passive(rng: Rng, density: float) -> Aperture:
    """One transmitter stands still, and a receiver moves along a rail."""
    moving, bearing = rail(rng, density), rng.uniform(-1.2, 1.2)
    count, distance = len(moving.antennas), np.linalg.norm(moving.antennas.mean(0)) * rng.uniform(0.9, 1.5)
    antennas = np.vstack([moving.antennas, distance * np.array([np.sin(bearing), -np.cos(bearing), 0])])
    pairs = np.column_stack([np.full(count, count), np.arange(count)])
    return Aperture(antennas, moving.reach, moving.band, pairs=pairs, leaves={"errors": "per_antenna"})


def ring(rng: Rng, density: float) -> Aperture:
    band, reach = _band_and_reach(rng, 0.1, 1.5)
    radians = min(rng.uniform(0.8, 8), 2 * np.pi)
    reach = min(reach, _MOST_ROWS / (3 * radians))
    antennas = arc(_rows(density, reach, radians), reach * rng.uniform(2.2, 6), np.degrees(radians))
    return Aperture(antennas, np.full(2, reach), band)


def airborne(rng: Rng, density: float) -> Aperture:
    band = log_uniform(rng, 0.03, 0.3)
    reach, radians = rng.uniform(30, 100) / (4 * band), band * rng.uniform(0.7, 1.5)
    distance = reach * log_uniform(rng, 6, 300)
    rows = _rows(1.3 * density, reach, radians)
    return Aperture(_track(distance * radians, rows, distance, distance * rng.uniform(0.2, 1)), np.full(2, reach), band)


def sweep(rng: Rng, density: float, widths_deg: tuple[float, float] = (12, 90)) -> Aperture:
    """A beam that is narrower than the region passes along it."""
    band, reach = _band_and_reach(rng, 0.1, 1.3)
    beamwidth, distance = log_uniform(rng, *widths_deg), reach * log_uniform(rng, 0.7, 3)
    length = 3 * reach + distance * np.radians(beamwidth) * rng.uniform(0, 1)
    rows = max(56, _rows(density, length, np.sin(np.radians(beamwidth) / 2)))
    return Aperture(_track(length, rows, distance), reach * np.array([1.5, 0.6]), band, np.eye(3)[1], None, beamwidth)


def raster(rng: Rng, density: float, sides: tuple[int, int] = (18, 31)) -> Aperture:
    """To and fro, over an object that faces the scan."""
    side, step = int(rng.integers(*sides)), rng.uniform(0.33, 0.65)
    line, column = np.divmod(np.arange(side**2), side)
    plane = step * (np.column_stack([np.where(line % 2, side - 1 - column, column), line]) - (side - 1) / 2)
    antennas = np.column_stack([plane, np.full(side**2, step * side * rng.uniform(0.9, 2.4))])
    leaves = {"times_s": 0.02 * np.arange(side**2)} if rng.random() < 0.8 else {}
    reach = np.full(2, step * side * rng.uniform(0.45, 0.65))
    return Aperture(antennas, reach, log_uniform(rng, 0.05, 0.5), -np.eye(3)[2], leaves=leaves)


def arrays(rng: Rng, density: float) -> Aperture:
    """A few short arrays that stand apart, as in the paper."""
    band, reach = _band_and_reach(rng, 0.3, 1.5)
    count, distance, span = int(rng.integers(3, 7)), reach * rng.uniform(2.5, 5), rng.uniform(80, 280)
    rows, bearings = count * int(log_uniform(rng, 6, 40)), np.linspace(-span / 2, span / 2, count)
    length = distance * min(rng.uniform(0.2, 0.35), 0.9 * np.radians(span) / (count - 1))
    antennas = linear_arrays(rows, bearings_deg=tuple(bearings), range_m=distance, length_m=length)
    return Aperture(antennas, np.full(2, reach), band)


def multistatic(rng: Rng, density: float) -> Aperture:
    """Every pair of an array's elements."""
    count, radians = int(rng.integers(10, 27)), min(log_uniform(rng, 0.5, 5) ** 1.2, 2 * np.pi)
    reach = float(np.clip(count / (2 * density * radians) * log_uniform(rng, 1, 3), 3, 11))
    antennas, pairs = arc(count, reach * rng.uniform(2.2, 5), np.degrees(radians)), np.argwhere(np.tri(count).T)
    leaves = {"errors": "per_antenna"}
    return Aperture(antennas, np.full(2, reach), log_uniform(rng, 0.25, 1.3), pairs=pairs, leaves=leaves)


def enlarged(rng: Rng, track: Aperture) -> Aperture:
    """With more cells along each side of the region, and more rows to match."""
    factor, count = rng.uniform(1.6, 3), len(track.antennas)
    ticks = np.linspace(0, count - 1, min(int(factor * count), _MOST_ROWS))
    antennas = np.column_stack([np.interp(ticks, np.arange(count), each) for each in track.antennas.T])
    return replace(track, antennas=factor * antennas, reach=factor * track.reach)


APERTURES: dict[str, Callable[[Rng, float], Aperture]] = {
    make.__name__: make for make in (rail, passive, ring, airborne, sweep, raster, arrays, multistatic)
}
ON_REQUEST: dict[str, Callable[[Rng, float], Aperture]] = {
    "wide raster": partial(raster, sides=(31, 45)),
    "narrow sweep": partial(sweep, widths_deg=(5, 20)),
}
