"""Scenes and scores that the benchmarks and tests of `auto` share."""

from dataclasses import replace

import numpy as np

from autofocus_solver import Result, simulation
from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation.antennas import PAPER_BAND_HZ, PAPER_WAVELENGTH_M


def sized_scene(
    rows: int = 32, frequencies: int = 301, side: int = 101, targets: int = 5, error: float = 3.5
) -> simulation.Scene:
    """The paper's scene at 20 dB. `side` is in pixels and `error` in wavelengths. Antennas stand back as they grow."""
    rng, growth = np.random.default_rng(0), side / 101
    antennas = simulation.linear_arrays(rows) * max(growth**0.75, error / 11)
    stated = simulation.acquisition(antennas, frequencies_hz=np.linspace(*PAPER_BAND_HZ, frequencies))
    true = simulation.displaced(stated, simulation.position_errors(rng, rows, error * PAPER_WAVELENGTH_M))
    points = simulation.points(rng, targets, 8 * PAPER_WAVELENGTH_M * growth)
    grid = simulation.centred_grid(PAPER_WAVELENGTH_M / 4, side)
    return simulation.observe(rng, stated, true, points, psnr_db=20, grid=grid, max_error_m=error * PAPER_WAVELENGTH_M)


def rigid_errors(rng: np.random.Generator, antennas: Array, arrays: Array, largest_m: float) -> Array:
    """Each array shifted and turned as one in the plane, no antenna by more than `largest_m`."""
    errors = np.zeros((len(antennas), 3))
    for array in np.unique(arrays):
        arms = antennas[arrays == array] @ [1, 1j, 0]
        arms -= arms.mean()
        turned = arms * (np.exp(0.3j * rng.uniform(-1, 1) * largest_m / np.abs(arms).max()) - 1)
        errors[arrays == array] = in_space(np.column_stack([turned.real, turned.imag]))
        errors[arrays == array] += simulation.position_errors(rng, 1, 0.7 * largest_m)
    return errors


def corrected(scene: simulation.Scene, result: Result) -> Acquisition:
    return replace(
        scene.stated,
        transmitters=in_space(result.transmitters),
        receivers=in_space(result.receivers),
        reference_path_m=scene.stated.reference_path_m - result.path_offsets_m,
    )


def focus_of(scene: simulation.Scene, result: Result) -> float:
    return simulation.focus(scene, corrected(scene, result))


def faint_points(seed: int, error_wavelengths: float = 3.0, rows: int = 96) -> simulation.Scene:
    """Five points at 5 dB, from a drifting track with rows enough to be tried as ground."""
    rng, stated = np.random.default_rng(seed), simulation.acquisition(simulation.arc(rows, 2.5, 100))
    errors = simulation.smooth_errors(rng, stated.transmitters, error_wavelengths * stated.wavelength_m, 0.8)
    true, bound_m = simulation.displaced(stated, errors), 3.5 * stated.wavelength_m
    return simulation.observe(rng, stated, true, simulation.points(rng, 5), psnr_db=5, max_error_m=bound_m)
