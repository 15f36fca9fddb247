"""Scenes that no short list of points describes: patchy ground from the air, and a rough object scanned by hand."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.propagation import beam_vectors
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation.antennas import acquisition, position_errors
from autofocus_solver.simulation.scene import Scene, displaced

_BINS_PER_CELL = 32
_BEAMWIDTH_DEG = 20.0
_PROBES = np.array([(x, y, 0.0) for x in (-0.25, 0, 0.25) for y in (-0.25, 0, 0.25)])  # shares of the region


def spotlight(
    seed: int = 0, error_wavelengths: float = 4.0, *, rows: int = 128, is_rough: bool = False, contrast_db: float = 6.0
) -> Scene:
    """Fields at X band from 1 km. The track drifts or, if it `is_rough`, each row is off on its own."""
    rng, side = np.random.default_rng(seed), rows / 4.5
    stated = flat_band(line(rows, 0.24 * rows) + np.array([0, -850, 500]), 9.3e9, 9.9e9, rows)
    largest = error_wavelengths * stated.wavelength_m
    errors = (
        position_errors(rng, rows, largest, 3) if is_rough else drift(rng, stated.transmitters, 0.045 * rows, largest)
    )
    ground = fields(rng, np.array([-25, -0.6 * side]), np.array([25, 0.6 * side]), 200 * rows, contrast_db)
    return scanned(rng, stated, errors, ground, region_of((-15, -side / 2), (15, side / 2), 0.25), largest)


def stripmap(seed: int = 0, error_wavelengths: float = 2.0) -> Scene:
    """Fields at C band from a drone 20 m up, whose 20 degree beam sweeps along a drifting track."""
    rng, rows = np.random.default_rng(seed), 320
    stated = flat_band(line(rows, 16.0) + np.array([0, 0, 20]), 5.4e9, 6.2e9, 256)
    stated = replace(stated, beams=np.tile(beam_vectors(np.array([0, 30.0, -20]), _BEAMWIDTH_DEG), (rows, 1)))
    largest = error_wavelengths * stated.wavelength_m
    ground = fields(rng, np.array([-20, 14]), np.array([20, 50]), 40_000, 6.0)
    return scanned(
        rng, stated, drift(rng, stated.transmitters, 1.5, largest), ground, region_of((-5, 22), (5, 38), 0.08), largest
    )


def handheld(
    seed: int = 0,
    error_wavelengths: float = 0.5,
    *,
    roughness_m: float = 6e-4,
    is_slab: bool = False,
    is_rough: bool = False,
) -> Scene:
    """A 79 GHz radar swept over a letter of rough metal 15 cm away, or over a slab that fills its view.

    The hand drifts or, if the scan `is_rough`, each row is off on its own.
    """
    rng, ticks = np.random.default_rng(seed), np.linspace(-0.032, 0.032, 32)
    stated = flat_band(np.array([(x, y, 0.15) for y in ticks for x in ticks]), 77e9, 81e9, 24)
    x, y = rng.uniform(-0.03, 0.03, (2, 4000))
    if is_slab:
        x, y = np.reshape(np.meshgrid(*[np.linspace(-0.06, 0.06, 80)] * 2), (2, -1))
    is_metal = is_slab | (x < -0.02) | (y > 0.02) | ((np.abs(y) < 0.004) & (x < 0.012))
    places = np.column_stack([x, y, rng.normal(0, roughness_m, len(x))])[is_metal]
    largest = error_wavelengths * stated.wavelength_m
    errors = (
        position_errors(rng, len(ticks) ** 2, largest, 3)
        if is_rough
        else drift(rng, stated.transmitters, 0.02, largest)
    )
    region = region_of((-0.04, -0.04), (0.04, 0.04), 0.001)
    return scanned(rng, stated, errors, Targets(places, np.ones(len(places), complex)), region, largest)


SCANS: dict[str, Callable[..., Scene]] = {"spotlight": spotlight, "stripmap": stripmap, "handheld": handheld}


def beam_leaves(stated: Acquisition) -> dict[str, Any]:
    """How a job states the beam of one of these scans."""
    return {} if stated.beams is None else {"boresight": stated.beams[0], "beamwidth_deg": _BEAMWIDTH_DEG}


def line(rows: int, length_m: float) -> Array:
    return np.outer(np.linspace(-0.5, 0.5, rows), [length_m, 0, 0])


def flat_band(antennas: Array, start_hz: float, stop_hz: float, count: int) -> Acquisition:
    return acquisition(antennas, frequencies_hz=np.linspace(start_hz, stop_hz, count), pulse=np.ones(count))


def region_of(low: tuple[float, float], high: tuple[float, float], pixel_m: float) -> Grid:
    columns, rows = np.rint(np.subtract(high, low) / pixel_m).astype(int).tolist()
    return Grid((*low, 0.0), (1, rows + 1, columns + 1), pixel_m)


def _waves(rng: np.random.Generator, places: Array, length_m: float, count: int) -> Array:
    """`count` smooth random fields of unit variance, as sums of plane waves."""
    phases = places @ rng.normal(0, 1 / length_m, (places.shape[1], 48)) + rng.uniform(0, 2 * np.pi, 48)
    return np.sin(phases) @ rng.normal(0, (2 / 48) ** 0.5, (48, count))


def drift(rng: np.random.Generator, antennas: Array, length_m: float, largest_m: float) -> Array:
    errors = _waves(rng, antennas, length_m, 3)
    errors -= errors.mean(0)
    return errors * largest_m / np.linalg.norm(errors, axis=1).max()


def fields(rng: np.random.Generator, low: Array, high: Array, count: int, contrast_db: float) -> Targets:
    """Terraces of one field, which have sharp borders, and the finer patches of another."""
    places = rng.uniform(low, high, (count, 2))
    levels = np.sign(_waves(rng, places, 2.5, 2)).mean(1) + 0.8 * _waves(rng, places, 0.5, 1)[:, 0]
    strengths = 10 ** (contrast_db * levels / 20) * (rng.normal(size=(count, 2)) @ [1, 1j])
    return Targets(np.pad(places, ((0, 0), (0, 1))), strengths)


def scanned(
    rng: np.random.Generator, stated: Acquisition, errors: Array, scatterers: Targets, grid: Grid, largest_m: float
) -> Scene:
    """Echoes are sorted into fine bins of path, and noise lies 12 dB under them. The scene's targets are probes."""
    true, wavenumbers = displaced(stated, errors), stated.wavenumbers
    middle, bins = len(wavenumbers) // 2, _BINS_PER_CELL * len(wavenumbers)
    rows = np.empty((len(errors), len(wavenumbers)), complex)
    for m in range(len(rows)):
        sight = scatterers.positions_m - true.transmitters[m]
        ranges = np.sqrt(np.einsum("kd,kd->k", sight, sight))
        beam = true.beams_or_zeros[m]
        echoes = scatterers.amplitudes * np.exp(
            2 * (sight @ beam / ranges - np.linalg.norm(beam)) - 2j * wavenumbers[middle] * ranges
        )
        index = np.rint(ranges * (wavenumbers[1] - wavenumbers[0]) / np.pi * bins).astype(int) % bins
        profile = np.bincount(index, echoes.real, bins) + 1j * np.bincount(index, echoes.imag, bins)
        rows[m] = np.fft.fft(profile)[np.arange(len(wavenumbers)) - middle]
    noise_rms = float(np.sqrt(np.mean(np.abs(rows) ** 2))) / 4
    rows += rng.normal(size=(*rows.shape, 2)) @ [1, 1j] * noise_rms / np.sqrt(2)
    probes = Targets(grid.centre_m + _PROBES * (grid.high_m - grid.low_m), np.ones(len(_PROBES), complex))
    return Scene(rows, stated, true, probes, grid, largest_m, noise_rms)
