"""A station as it stands outdoors: nodes on masts around a yard with clutter, through which people walk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.pipeline.job import Job
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.geometry import LIGHT_SPEED
from autofocus_solver.simulation.paper_setup import _require
from autofocus_solver.simulation.station import StationFrame, _as_pairs

_HALF_M = np.array([9.0, 7.0])  # of the region. The masts stand on a fence around it
_FENCE_M, _MASTS_M = _HALF_M + 6, (1.8, 3.0)
_CENTRES_HZ, _BAND_HZ, _FREQUENCIES, _ELEMENTS, _BEAMWIDTH_DEG = (4e9, 7e9), 5e8, 201, 6, 100.0
_SURVEY_M, _SURVEY_DEG, _CLOCK_S = np.array([0.25, 0.25, 0.05]), 3.0, 4e-9  # the largest errors
_CREEP_M, _CREEP_S, _STRIDE_M, _KNOCK_M = 1e-4, 4e-11, 0.35, 0.2  # in a frame
_PSNR_DB, _REFERENCE_M = 22.0, 15.0  # in one row, of a square metre at this range
_PERMITTIVITY, _ROUGHNESS_M = 5.0, (0.02, 0.05)  # of the ground
_COUPLING, _SHADOW, _SHADOW_M = 0.05, 0.5, 0.4  # a node's own; and how a person dims a direct wave, over what width
_CAR_M = np.array([2.0, -3.0, 0.7])


def simulate_yard(
    *,
    seed: int = 0,
    frames: int = 20,
    nodes: int = 4,
    people: int = 2,
    knock_at: int | None = 12,
    park_at: int | None = None,
    locked: bool = False,
    hidden: bool = False,
) -> Iterator[StationFrame]:
    """The frames of a station around a yard of 18 by 14 m, with 500 MHz of band between 4 and 7 GHz.

    Each node has one transmitter and six receivers, and is surveyed to 0.25 m along each level axis and 3 degrees. Its
    carrier runs free, unless it is `locked` to its clock, and it hears the others directly, unless it is `hidden`.
    Before frame `knock_at` one node is knocked 0.2 m aside, and before frame `park_at` something is parked at (2, -3).
    A frame's `target_positions_m` are its people.
    """
    _require("seed", seed, Integral, 0, math.inf)
    _require("frames", frames, Integral, 1, math.inf)
    _require("nodes", nodes, Integral, 2, 8)
    _require("people", people, Integral, 0, 12)
    return _frames(np.random.default_rng(seed), frames, nodes, people, (knock_at, park_at), locked, hidden)


@dataclass(frozen=True)
class _Station:
    wavenumbers: Array
    masts: Array  # [N, 3]
    headings: Array  # [N] radians from x
    roughness_m: float

    @property
    def looks(self) -> Array:
        return np.column_stack([np.cos(self.headings), np.sin(self.headings), 0 * self.headings])

    @property
    def antennas(self) -> Array:
        """`[N, 1 + E, 3]`: a transmitter, and a bar of receivers half a wavelength apart."""
        along = np.pi / self.wavenumbers.mean() * np.r_[_ELEMENTS + 1, np.arange(_ELEMENTS) - (_ELEMENTS - 1) / 2]
        return self.masts[:, None] + along[:, None] * np.cross([0, 0, 1], self.looks)[:, None]

    def pattern(self, rays: Array) -> Array:
        """One way, for rays `[N, .., 3]` from each node."""
        cosines = np.einsum("n...d,nd->n...", rays, self.looks) / (np.linalg.norm(rays, axis=-1) + 1e-30)
        return 0.5 ** ((1 - cosines) / (2 - 2 * np.cos(np.radians(_BEAMWIDTH_DEG / 2))))

    def legs(self, places: Array) -> Array:
        """`[N, 1 + E, K, F]`: each antenna's field at each place, straight and by way of the ground."""
        rays = np.stack([each - self.antennas[:, :, None] for each in (places, places * [1, 1, -1])], -2)
        lengths = np.linalg.norm(rays, axis=-1) + 1e-9
        sines, sizes = np.abs(rays[..., 1, 2]) / lengths[..., 1], self.pattern(rays) / lengths
        root = np.sqrt(_PERMITTIVITY - 1 + sines**2)  # Fresnel's coefficient, less what roughness scatters
        smooth = np.exp(-2 * (self.wavenumbers.mean() * self.roughness_m * sines) ** 2)
        sizes[..., 1] *= smooth * (_PERMITTIVITY * sines - root) / (_PERMITTIVITY * sines + root)
        waves = phase_ramps(-lengths.ravel(), self.wavenumbers).reshape(*lengths.shape, -1)
        return np.sum(sizes[..., None].astype(np.float32) * waves, -2)

    def echoes(self, places: Array, strengths: Array) -> Array:
        """`[N, N, E, F]` by sender, hearer and element. `strengths` `[N, K]` are as each node sees a scatterer."""
        legs = self.legs(places) * strengths[:, None, :, None]
        return np.einsum("skf,hekf->shef", legs[:, 0], legs[:, 1:])

    def between_nodes(self, people: Array, hidden: bool) -> Array:
        """Likewise: the direct waves, which people dim as they cross them, and each node's own coupling."""
        (count, *_), ends = self.masts.shape, self.antennas
        waves = self.legs(ends[:, 1:].reshape(-1, 3))[:, 0].reshape(count, count, _ELEMENTS, -1)
        apart = self.masts[:, :2] - self.masts[:, None, :2]
        lines = apart / (np.linalg.norm(apart, axis=2, keepdims=True) + 1e-30)
        aside = np.einsum("shd,skd->shk", lines[..., ::-1] * [1, -1], people - self.masts[:, None, :2])
        clear = np.prod(1 - _SHADOW * np.exp(-((aside / _SHADOW_M) ** 2)), 2) * (not hidden)
        waves = waves * (np.sqrt(4 * np.pi) * clear * self.pattern(self.masts - self.masts[:, None]).T)[..., None, None]
        own = np.linalg.norm(ends[:, 1:] - ends[:, :1], axis=2)
        waves[np.diag_indices(count)] = _COUPLING * np.exp(-1j * own[..., None] * self.wavenumbers)
        return waves


def _frames(
    rng: np.random.Generator,
    frames: int,
    nodes: int,
    people: int,
    events: tuple[int | None, int | None],
    locked: bool,
    hidden: bool,
) -> Iterator[StationFrame]:
    def phasors(*shape: int) -> Array:
        return np.exp(2j * np.pi * rng.random(shape))

    def aspects(sizes: Array) -> Array:
        """The roots of strengths `[N, K]`: each node sees another side of a thing."""
        return np.sqrt(sizes) * phasors(nodes, len(sizes)) * rng.lognormal(0, 0.3, (nodes, len(sizes)))

    frequencies = rng.uniform(*_CENTRES_HZ) + _BAND_HZ * np.linspace(-0.5, 0.5, _FREQUENCIES)
    bearings = 2 * np.pi * (rng.random() + (np.arange(nodes) + rng.uniform(-0.15, 0.15, nodes)) / nodes)
    rays = np.column_stack([np.cos(bearings), np.sin(bearings)])
    masts = np.column_stack([rays / np.max(np.abs(rays) / _FENCE_M, 1, keepdims=True), rng.uniform(*_MASTS_M, nodes)])
    survey = _Station(2 * np.pi * frequencies / LIGHT_SPEED, masts, bearings + np.pi, rng.uniform(*_ROUGHNESS_M))
    true = replace(
        survey,
        masts=masts + _SURVEY_M * rng.uniform(-1, 1, (nodes, 3)),
        headings=survey.headings + np.radians(rng.uniform(-_SURVEY_DEG, _SURVEY_DEG, nodes)),
    )
    clocks, pulse = rng.uniform(-_CLOCK_S, _CLOCK_S, nodes), (frequencies.mean() / frequencies) ** 2
    things = np.repeat(rng.uniform([*-_HALF_M - 1, 0.4], [*_HALF_M + 1, 2.2], (20, 3)), 4, 0)
    clutter = things + rng.uniform(-0.35, 0.35, things.shape)
    strengths = aspects(rng.uniform(0.3, 1.8, len(clutter)))
    walkers, paces = rng.uniform(-_HALF_M, _HALF_M, (people, 2)) * 0.9, _STRIDE_M * _as_pairs(phasors(people))

    sender, hearer, element = np.indices((nodes, nodes, _ELEMENTS)).reshape(3, -1)
    names = np.array([chr(ord("A") + node) for node in range(nodes)])
    leaves = {"transmitters": survey.antennas[sender, 0], "receivers": survey.antennas[hearer, 1 + element]}
    leaves |= {"transmitter_nodes": names[sender], "receiver_nodes": names[hearer], "frequencies_hz": frequencies}
    leaves |= {"boresight": survey.looks[sender], "receiver_boresight": survey.looks[hearer]}
    options = {"x_m": _HALF_M[0] * np.array([-1, 1]), "y_m": _HALF_M[1] * np.array([-1, 1]), "z_m": 1.0, "pixel_m": 0.1}
    options |= {"beamwidth_deg": _BEAMWIDTH_DEG, "max_position_error_m": 0.4, "max_clock_error_s": 5e-9}
    options |= {"clock_drift_s": _CREEP_S} | ({} if locked else {"unknown_node_phases": True, "phase_drift_rad": 3.0})

    for frame in range(frames):
        knocked = int(rng.integers(nodes)) if frame == events[0] else None
        steps = _KNOCK_M * _as_pairs(phasors(nodes)) * (np.arange(nodes) == knocked)[:, None]
        steps += _CREEP_M * (rng.standard_normal((nodes, 2)) - rays / 2)  # the masts sway, and lean inwards
        true = replace(true, masts=true.masts + steps @ np.eye(2, 3))
        if frame == events[1]:
            clutter = np.vstack([clutter, _CAR_M + rng.normal(0, 0.15, (4, 3))])
            strengths = np.hstack([strengths, aspects(np.ones(4))])
        limbs = np.column_stack([rng.normal(0, 0.12, (8 * people, 2)), rng.uniform(0.2, 1.7, 8 * people)])
        limbs[:, :2] += np.repeat(walkers, 8, 0)
        seen = np.hstack([strengths, aspects(np.full(len(limbs), 0.22))])
        clean = true.echoes(np.vstack([clutter, limbs]), seen) + true.between_nodes(walkers, hidden)

        offsets, carriers = LIGHT_SPEED * (clocks[hearer] - clocks[sender]), phasors(nodes) ** (not locked)
        clean = clean.reshape(len(sender), -1) * (carriers[hearer] / carriers[sender])[:, None] * pulse
        noise = rng.standard_normal((*clean.shape, 2)) @ [1, 1j] * np.sqrt(_FREQUENCIES / 2) / _REFERENCE_M**2
        rows = clean * np.exp(-1j * np.outer(offsets, true.wavenumbers)) + noise * 10 ** (-_PSNR_DB / 20)
        job = Job.from_arrays(measurements=rows.astype(np.complex64), **leaves, **options)
        ends = true.antennas[sender, 0], true.antennas[hearer, 1 + element]
        yield StationFrame(job, *ends, offsets, walkers, None if knocked is None else str(names[knocked]))
        paces = np.where(np.abs(walkers + paces) > 0.92 * _HALF_M, -paces, paces)  # they turn back
        walkers, clocks = walkers + paces, clocks + rng.normal(0, _CREEP_S, nodes)
