"""Scans through soil and walls. Depth runs along +y, from a line of antennas on the x axis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.propagation import mirror_paths
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation.antennas import acquisition, position_errors
from autofocus_solver.simulation.scene import Scene, displaced, observe

_APART_M = 0.25


def layered(
    antennas: Acquisition,
    speeds: Sequence[float],
    interfaces_m: Sequence[float] = (),
    normal: Sequence[float] = (0, 1, 0),
) -> Acquisition:
    """In media of these speeds, the antennas' first."""
    first, *others = (antennas.wave_speed / speed for speed in speeds)
    layers = [part for layer in zip(interfaces_m, others, strict=True) for part in layer]
    return replace(antennas, medium=tuple(map(float, (first, *normal, *layers) if layers else (first,))))


def line_scan(
    seed: int,
    speeds: Sequence[float],
    interfaces_m: Sequence[float] = (),
    *,
    depths_m: tuple[float, float],
    stated_speeds: Sequence[float] | None = None,
    stated_interfaces_m: Sequence[float] | None = None,
    max_error_m: float = 0.02,
    rows: int = 101,
    separation_m: float = 0.0,
    psnr_db: float = 20.0,
) -> Scene:
    """Five points under a line of 3 m, from 0.5 to 2.5 GHz. What is stated of the medium is by default the truth.

    The errors neither shift nor tilt the line on the whole, so that targets can be held to their true places.
    """
    rng, stated_speeds = np.random.default_rng(seed), stated_speeds or speeds
    line, half = np.column_stack([np.linspace(-1.5, 1.5, rows), np.zeros(rows)]), np.array([separation_m / 2, 0])
    band = np.linspace(0.5e9, 2.5e9, 161)
    antennas = acquisition(
        line - half, line + half, frequencies_hz=band, pulse=np.ones(161), wave_speed=stated_speeds[0]
    )
    errors = position_errors(rng, rows, 0.9 * max_error_m)
    errors -= errors.mean(0)
    errors[:, 1] -= np.polyfit(line[:, 0], errors[:, 1], 1)[0] * line[:, 0]
    stated = layered(antennas, stated_speeds, stated_interfaces_m or interfaces_m)
    true = displaced(layered(antennas, speeds, interfaces_m), errors)
    targets = Targets(_places(rng, depths_m), rng.uniform(0.7, 1, 5) + 0j)
    pixel_m = stated.wavelength_m / stated.indices[-1] / 4
    shape = 1, round((depths_m[1] - depths_m[0] + 0.5) / pixel_m) + 1, round(2.6 / pixel_m) + 1
    grid = Grid((-1.3, depths_m[0] - 0.2, 0.0), shape, float(pixel_m))
    return observe(rng, stated, true, targets, psnr_db=psnr_db, grid=grid, max_error_m=max_error_m)


def _places(rng: np.random.Generator, depths_m: tuple[float, float]) -> Array:
    while True:
        places = rng.uniform((-1, depths_m[0], 0), (1, depths_m[1], 0), (5, 3))
        if (np.linalg.norm(places[:, None] - places, axis=2) + np.eye(5)).min() > _APART_M:
            return places


def with_flat_echoes(scene: Scene, strength_db: float = 30.0, coupling_db: float = -np.inf) -> Scene:
    """With each boundary's mirror echo and the first layer's first multiple, and the direct wave between the antennas.

    Both levels are over a target of strength 1. The first boundary sets that of the others, by Fresnel's coefficients
    at normal incidence and by spreading.
    """
    true = scene.true
    paths, index = mirror_paths(true.states), true.indices
    reflected = -np.diff(index) / (index[:-1] + index[1:])
    strengths = reflected * np.cumprod(np.append(1, 1 - reflected[:-1] ** 2))
    if len(reflected) > 1:
        paths = np.column_stack([paths, 2 * paths[:, 1] - paths[:, 0]])
        strengths = np.append(strengths, -strengths[1] * reflected[0] * reflected[1])
    sizes = 10 ** (strength_db / 20) * strengths / strengths[:1] * np.median(paths[:, :1], 0) / paths
    paths = np.column_stack([paths, np.linalg.norm(true.transmitters - true.receivers, axis=1)])
    sizes = np.column_stack([sizes, np.full(len(paths), 10 ** (coupling_db / 20))])
    phases = np.exp(-1j * (paths - true.reference_path_m[:, None])[..., None] * true.wavenumbers)
    return replace(scene, measurements=scene.measurements + np.einsum("mc,mcf->mf", sizes, phases) * true.weights)
