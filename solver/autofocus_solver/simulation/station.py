"""A ground station's frames: rigid nodes with clocks of their own, which creep, and one of which may be knocked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.pipeline.job import Job
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.geometry import LIGHT_SPEED
from autofocus_solver.simulation.paper_setup import _require
from autofocus_solver.simulation.scene import echoes

_BAND_HZ = np.linspace(2.75e9, 3.25e9, 161)
_RANGE_M, _ARC_DEG, _PITCH_M = 25.0, 120.0, 0.05
_SURVEY_M, _SURVEY_DEG, _CLOCK_S = 0.25, 2.0, 5e-9  # the largest errors
_CREEP_M, _CREEP_S, _PACE_M, _KNOCK_M = 5e-4, 5e-12, 0.08, 0.2  # in a frame
_WALKERS = 2


@dataclass(frozen=True)
class StationFrame:
    """One frame's job, and the truth that it does not tell."""

    job: Job
    transmitters: Array  # [M, D], where they really stood
    receivers: Array
    path_offsets_m: Array  # [M] from the clocks
    target_positions_m: Array  # [K, 2]; the last two of a station of points walk
    knocked_node: str | None  # since the frame before


def simulate_station(
    *,
    seed: int = 0,
    frames: int = 20,
    nodes: int = 4,
    targets: int = 8,
    width_m: float = 16.0,
    first_psnr_db: float = 20.0,
    psnr_db: float = 5.0,
    knock_at: int | None = 12,
) -> Iterator[StationFrame]:
    """The frames of a station at 3 GHz, with 500 MHz of band, whose nodes stand on an arc 25 m from a square region.

    Nodes are named A, B and so on. Each is a bar of eight receivers and one transmitter, and hears every transmitter.
    It is surveyed to 0.25 m and 2 degrees, and its clock to 5 ns. Before frame `knock_at`, counted from 0, one is
    knocked 0.2 m aside. `psnr_db` is a unit target's peak over the noise in one row, in all frames but the first.
    """
    _require("seed", seed, Integral, 0, math.inf)
    _require("frames", frames, Integral, 1, math.inf)
    _require("nodes", nodes, Integral, 2, 26)
    _require("targets", targets, Integral, 0, 36)
    _require("width_m", width_m, Real, 2, 30)
    _require("first_psnr_db", first_psnr_db, Real, -100, math.inf)
    _require("psnr_db", psnr_db, Real, -100, math.inf)
    return _frames(seed, frames, nodes, targets, width_m, (first_psnr_db, psnr_db), knock_at)


def _frames(
    seed: int, frames: int, nodes: int, count: int, width_m: float, psnrs_db: tuple[float, float], knock_at: int | None
) -> Iterator[StationFrame]:
    """Points in the plane are complex numbers here."""
    rng, names = np.random.default_rng(seed), np.array([chr(ord("A") + node) for node in range(nodes)])
    sender, hearer, element = np.indices((nodes, nodes, 8)).reshape(3, -1)

    def acquisition(centres: Array, bars: Array, clocks: Array) -> Acquisition:
        sending = centres[sender] + 6 * _PITCH_M * bars[sender]
        hearing = centres[hearer] + (element - 3.5) * _PITCH_M * bars[hearer]
        ends = (in_space(_as_pairs(end)) for end in (sending, hearing))
        pulse, gains = np.ones(len(_BAND_HZ), complex), np.ones(len(sender), complex)
        reference = LIGHT_SPEED * (clocks[sender] - clocks[hearer])
        return Acquisition(next(ends), next(ends), reference, _BAND_HZ, LIGHT_SPEED, pulse, gains)

    def directions(size: int) -> Array:
        return np.exp(2j * np.pi * rng.random(size))

    bars = np.exp(1j * np.radians(_ARC_DEG * np.linspace(-0.5, 0.5, nodes) + rng.uniform(-5, 5, nodes)))
    centres = -1j * bars * _RANGE_M * rng.uniform(0.9, 1.1, nodes)
    stated = acquisition(centres, bars, np.zeros(nodes))
    centres = centres + _SURVEY_M * np.sqrt(rng.random(nodes)) * directions(nodes)
    bars = bars * np.exp(1j * np.radians(rng.uniform(-_SURVEY_DEG, _SURVEY_DEG, nodes)))
    clocks = rng.uniform(-_CLOCK_S, _CLOCK_S, nodes)
    cells = np.column_stack(np.divmod(rng.choice(36, count, replace=False), 6)) + rng.uniform(0.25, 0.75, (count, 2))
    places, strengths = (cells - 3) @ [1, 1j] * width_m / 8, rng.uniform(0.7, 1, count) * directions(count)
    paces = _PACE_M * width_m / 16 * directions(count) * (np.arange(count) >= count - _WALKERS)

    for frame in range(frames):
        knocked = int(rng.integers(nodes)) if frame == knock_at else None
        centres = centres + _KNOCK_M * directions(nodes) * (np.arange(nodes) == knocked)
        true = acquisition(centres, bars, clocks)
        clean = echoes(replace(true, pulse=true.pulse / np.sqrt(len(_BAND_HZ))), _as_pairs(places), strengths)
        noise = rng.standard_normal((*clean.shape, 2)) @ [1, 1j] / np.sqrt(2) * 10 ** (-psnrs_db[frame > 0] / 20)
        job = Job.from_arrays(
            transmitters=stated.transmitters[:, :2],
            receivers=stated.receivers[:, :2],
            transmitter_nodes=names[sender],
            receiver_nodes=names[hearer],
            frequencies_hz=_BAND_HZ,
            measurements=(clean + noise).astype(np.complex64),
            x_m=(-width_m / 2, width_m / 2),
            y_m=(-width_m / 2, width_m / 2),
            max_position_error_m=2 * _SURVEY_M,
            max_clock_error_s=_CLOCK_S,
        )
        truth = true.transmitters[:, :2], true.receivers[:, :2], -true.reference_path_m, _as_pairs(places)
        yield StationFrame(job, *truth, None if knocked is None else str(names[knocked]))
        paces = np.where(np.abs(_as_pairs(places + paces)).max(1) > 0.45 * width_m, -paces, paces)  # they turn back
        places, centres = places + paces, centres + rng.normal(0, _CREEP_M, (nodes, 2)) @ [1, 1j]
        clocks = clocks + rng.normal(0, _CREEP_S, nodes)


def _as_pairs(points: Array) -> Array:
    return np.column_stack([points.real, points.imag])
