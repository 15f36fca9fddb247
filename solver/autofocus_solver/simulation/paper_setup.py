"""The paper's simulation, and the public `simulate` that hands it out as a job."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from autofocus_solver.pipeline.job import Job
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation.antennas import PAPER_BAND_HZ, acquisition, linear_arrays, position_errors
from autofocus_solver.simulation.ground import SCANS, beam_leaves
from autofocus_solver.simulation.layouts import LAYOUTS
from autofocus_solver.simulation.platforms import PASSES, car, drone_pass, pass_job
from autofocus_solver.simulation.scene import Scene, displaced, observe

LARGEST_ERROR = 20  # wavelengths; any more could put an antenna inside the imaged region
MOST_MEASUREMENTS = 20_000_000
_WITH_THEIR_OWN = (*SCANS, "car", *PASSES)  # track, band and noise


@dataclass(frozen=True)
class Simulation:
    """A simulated job, and the truth that it does not tell."""

    job: Job
    true_positions_m: Array  # [M, 2], where each row's antenna really stood
    target_positions_m: Array  # [K, 2], strongest first
    target_amplitudes: Array  # [K] complex
    true_velocity_m_s: Array | None = None  # of a car


def simulate(
    *,
    seed: int = 0,
    error_wavelengths: float | None = None,
    psnr_db: float = 20.0,
    layout: str = "points",
    rows: int = 32,
    frequencies: int = 301,
) -> Simulation:
    """A scene measured by misplaced antennas; by default the set-up of Mansour et al. (2018).

    `rows` antennas in four arrays send a differential Gaussian pulse, sampled at `frequencies` steps from 1.5 to
    10.5 GHz. Each is up to `error_wavelengths` (of 5 cm; by default 3.5) from where the job says. `psnr_db` is a row's
    strongest echo over its noise, after matched filtering. `layout` is `three_points`, `points` (five), `crowded`
    (ten), or the extended `bars` or `shapes`. The same arguments give the same job.

    The layouts `spotlight`, `stripmap` and `handheld` are dense scenes, which bring their own track, band and noise.
    Their positions have three columns, and they list no targets. `first_pass` and `second_pass` are two flights over
    the same ground if they have the same seed. `car` is an FMCW radar whose stated velocity is wrong; its positions
    are the transmitters', and `error_wavelengths` adds a shake to them.
    """
    _require("seed", seed, Integral, 0, math.inf)
    if error_wavelengths is not None:
        _require("error_wavelengths", error_wavelengths, Real, 0, LARGEST_ERROR)
    if layout in _WITH_THEIR_OWN:
        if (psnr_db, rows, frequencies) != (20, 32, 301):
            raise ValueError(f"layout {layout} has its own psnr_db, rows and frequencies")
        if layout == "car":
            ride = car(seed, error_wavelengths or 0.0)
            return Simulation(
                ride.job,
                ride.true_transmitters,
                ride.posts.positions_m[:, :2],
                ride.posts.amplitudes,
                ride.velocity_m_s,
            )
        if layout in PASSES:
            scan = drone_pass(seed, PASSES.index(layout), error_wavelengths)
            return Simulation(pass_job(scan), scan.true.transmitters, np.zeros((0, 3)), np.zeros(0, complex))
        scan = SCANS[layout](seed) if error_wavelengths is None else SCANS[layout](seed, error_wavelengths)
        job = scan.job(max_position_error_m=scan.max_error_m or None, **beam_leaves(scan.stated))
        return Simulation(job, scan.true.transmitters, np.zeros((0, 3)), np.zeros(0, complex))
    error_wavelengths = 3.5 if error_wavelengths is None else error_wavelengths
    _require("psnr_db", psnr_db, Real, -100, math.inf)
    _require("rows", rows, Integral, 4, MOST_MEASUREMENTS // 2)
    _require("frequencies", frequencies, Integral, 2, MOST_MEASUREMENTS // rows)
    if layout not in LAYOUTS:
        raise ValueError(f"layout must be one of {', '.join([*LAYOUTS, *_WITH_THEIR_OWN])}, not {layout!r}")
    scene = paper_scene(
        seed, error_wavelengths=error_wavelengths, psnr_db=psnr_db, layout=layout, rows=rows, frequencies=frequencies
    )
    job = scene.job(max_position_error_m=scene.max_error_m or None)
    return Simulation(job, scene.true.transmitters[:, :2], scene.targets.positions_m[:, :2], scene.targets.amplitudes)


def paper_scene(
    seed: int = 0,
    *,
    error_wavelengths: float = 3.5,
    psnr_db: float = 20.0,
    layout: str = "points",
    rows: int = 32,
    frequencies: int = 301,
    layout_seed: int | None = None,
) -> Scene:
    """The scene behind `simulate`. A `layout_seed` holds the targets still while `seed` draws errors and noise."""
    targets = LAYOUTS[layout](np.random.default_rng([seed if layout_seed is None else layout_seed, 1]))
    rng = np.random.default_rng(seed)
    stated = acquisition(linear_arrays(rows), frequencies_hz=np.linspace(*PAPER_BAND_HZ, frequencies))
    largest_m = error_wavelengths * stated.wavelength_m
    true = displaced(stated, position_errors(rng, rows, largest_m))
    return observe(rng, stated, true, targets, psnr_db=psnr_db, max_error_m=largest_m)


def _require(name: str, value: float, kind: type, low: float, high: float) -> None:
    if not (isinstance(value, kind) and low <= value <= high):
        number = "a whole number" if kind is Integral else "a number"
        limits = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be {number} {limits}, not {value!r}")
