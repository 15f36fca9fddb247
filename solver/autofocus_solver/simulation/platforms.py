"""Moving radars: a car whose stated velocity is wrong, and a drone that flies twice over the same ground."""

from dataclasses import dataclass

import numpy as np

from autofocus_solver.pipeline.job import Job
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation import ground
from autofocus_solver.simulation.antennas import LIGHT_SPEED
from autofocus_solver.simulation.scene import Scene

PASSES = ("first_pass", "second_pass")
TILLED_M, SUNKEN_M = ((-9, -4), (-9, -3)), ((3, 9), (2, 8))  # x and y of what differs in the second pass
SUNKEN_BY_M = 0.004

_START_HZ, _SLOPE_HZ_PER_S, _SAMPLE_RATE_HZ, _SAMPLES = 76.5e9, 12e12, 2.5e6, 128
_FRAMES, _CHIRP_S, _SENDERS, _HEARERS = 48, 1.2e-4, 3, 4
_POSTS, _KERBSTONES = 7, 40


@dataclass(frozen=True)
class Ride:
    job: Job
    true_transmitters: Array  # [M, 2]
    velocity_m_s: Array  # [2], the true one
    posts: Targets


def deramped(
    transmitters: Array, receivers: Array, scatterers: Targets, start_hz: float, slope: float, rate_hz: float
) -> Array:
    """FMCW sweeps `[M, F]`, from where the antennas `[M, F, 3]` are at each sample."""
    sweeps = np.zeros(transmitters.shape[:2], complex)
    frequencies = start_hz + slope * np.arange(transmitters.shape[1]) / rate_hz
    for place, amplitude in zip(scatterers.positions_m, scatterers.amplitudes, strict=True):
        delays = sum(np.linalg.norm(end - place, axis=2) for end in (transmitters, receivers)) / LIGHT_SPEED
        sweeps += amplitude * np.exp(-2j * np.pi * (frequencies - slope * delays / 2) * delays)
    return sweeps


def car(seed: int = 0, shake_wavelengths: float = 0.0) -> Ride:
    """Three transmitters in turn and four receivers look to the front left, at posts and a rough kerb.

    The odometer is 1 to 4 % off, and the heading up to a degree. Each antenna has a phase of its own.
    """
    rng, wavelength = np.random.default_rng([seed, 77]), LIGHT_SPEED / _START_HZ
    frame, sender, hearer = np.indices((_FRAMES, _SENDERS, _HEARERS)).reshape(3, -1)
    times = (frame * _SENDERS + sender) * _CHIRP_S * 1.5
    lapses, across = times - times.mean(), np.array([np.sin(0.9), -np.cos(0.9), 0]) * wavelength / 2
    ends = np.outer(sender * _HEARERS, across), np.outer(hearer - 6, across)
    true = np.array([rng.uniform(3, 6), 0, 0])
    stated = true[0] * np.array([1 + rng.choice([-1, 1]) * rng.uniform(0.01, 0.04), rng.uniform(-0.017, 0.017), 0])
    shake = np.sin(np.outer(lapses, rng.uniform(200, 500, 3)) + rng.uniform(0, 7, 3)) * [1, 1, 0]
    shake -= np.column_stack([lapses, lapses**0]) @ np.polyfit(lapses, shake, 1)
    shake *= shake_wavelengths * wavelength / np.linalg.norm(shake, axis=1).max()

    bearings = rng.permutation(np.linspace(0.55, 1.25, _POSTS))
    places = np.linspace(6.5, 11.5, _POSTS)[:, None] * np.column_stack(
        [np.cos(bearings), np.sin(bearings), 0 * bearings]
    )
    posts = Targets(places, np.sort(rng.uniform(0.5, 1, _POSTS))[::-1] * np.exp(2j * np.pi * rng.random(_POSTS)))
    kerb = rng.uniform((0, 3, 0), (13, 4, 0), (_KERBSTONES, 3)), rng.normal(0, 0.03, (_KERBSTONES, 2)) @ [1, 1j]
    scene = Targets(np.vstack([places, kerb[0]]), np.append(posts.amplitudes, kerb[1]))
    instants = lapses[:, None] + (np.arange(_SAMPLES) - (_SAMPLES - 1) / 2) / _SAMPLE_RATE_HZ
    sending, hearing = (instants[..., None] * true + (end + shake)[:, None] for end in ends)
    sweeps = deramped(sending, hearing, scene, _START_HZ, _SLOPE_HZ_PER_S, _SAMPLE_RATE_HZ)
    sweeps *= np.exp(1j * (rng.normal(0, 0.2, _SENDERS)[sender] + rng.normal(0, 0.2, _HEARERS)[hearer]))[:, None]
    job = Job.from_arrays(
        transmitters=(np.outer(lapses, stated) + ends[0])[:, :2],
        receivers=(np.outer(lapses, stated) + ends[1])[:, :2],
        times_s=times,
        measurements=sweeps + rng.normal(0, 0.5, (*sweeps.shape, 2)) @ [1, 1j],
        start_hz=_START_HZ,
        sweep_slope_hz_per_s=_SLOPE_HZ_PER_S,
        sample_rate_hz=_SAMPLE_RATE_HZ,
        x_m=(1, 11),
        y_m=(2.5, 12),
        rigid_arrays=frame,
        max_position_error_m=max(1.0, 1.5 * shake_wavelengths) * wavelength,
        max_velocity_error_m_s=0.3,
        max_turn_error_deg=1.0,
    )
    return Ride(job, (np.outer(lapses, true) + ends[0] + shake)[:, :2], true[:2], posts)


def drone_pass(seed: int = 0, number: int = 0, error_wavelengths: float | None = None) -> Scene:
    """Fields at C band from 150 m. Before the second pass one plot is tilled, and another sinks."""
    rng, rows = np.random.default_rng([seed, 58, number]), 192
    stated = ground.flat_band(ground.line(rows, 16.0) + np.array([0, -120, 90]), 5.3e9, 5.9e9, 192)
    fields = ground.fields(np.random.default_rng([seed, 58, 2]), np.array([-20, -16]), np.array([20, 16]), 30_000, 6.0)
    if number:
        x, y, _ = fields.positions_m.T
        tilled, sunken = ((x0 < x) & (x < x1) & (y0 < y) & (y < y1) for (x0, x1), (y0, y1) in (TILLED_M, SUNKEN_M))
        fields = Targets(
            fields.positions_m - np.outer(sunken, [0, 0, SUNKEN_BY_M]),
            fields.amplitudes * np.exp(2j * np.pi * tilled * rng.random(len(tilled))),
        )
    largest = (2.0 if error_wavelengths is None else error_wavelengths) * stated.wavelength_m
    errors = ground.drift(rng, stated.transmitters, 3.0, largest)
    return ground.scanned(rng, stated, errors, fields, ground.region_of((-12, -12), (12, 12), 0.12), largest)


def pass_job(scan: Scene) -> Job:
    """At 5 m/s."""
    along = scan.stated.transmitters[:, 0]
    return scan.job(times_s=(along - along[0]) / 5, max_position_error_m=scan.max_error_m or None)
