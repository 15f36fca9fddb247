"""Metal cylinders seen through a horn: the paper's experiment, simulated."""

from dataclasses import replace

import numpy as np
from scipy.special import hankel2, jv

from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation.antennas import PAPER_WAVELENGTH_M, acquisition, linear_arrays
from autofocus_solver.simulation.layouts import targets_at
from autofocus_solver.simulation.scene import Scene, centred_grid, displaced, observe

EXPERIMENT_RADII_M = np.array([0.041, 0.03, 0.03])
EXPERIMENT_CENTRES_M = np.array([[0.02, 0.2], [-0.21, -0.08], [0.19, -0.14]])
POSITIONS_PER_ARRAY = 13
NEAR_ARRAY_ERRORS = (1.28, 3.43)  # wavelengths, in range and along the array
FAR_ARRAY_ERRORS = (1.28, 10.9)


def backscatter(wavenumbers: Array, radius_m: float) -> Array:
    """A conducting cylinder's echo `[F]` relative to a point at its axis, with the electric field along that axis.

    The exact series, scaled so that its magnitude tends to `sqrt(radius_m)` at high frequencies.
    """
    size = wavenumbers * radius_m
    orders = np.arange(int(size.max() + 4 * np.cbrt(size.max())) + 3)[:, None]
    terms = np.where(orders == 0, 1, 2) * (-1.0) ** orders * jv(orders, size) / hankel2(orders, size)
    return -terms.sum(axis=0) * np.sqrt(4j / (np.pi * wavenumbers))


def horn_gain(antennas: Array, boresights: Array, points: Array, beamwidth_deg: float) -> Array:
    """Two-way amplitude `[M, K]` of a Gaussian beam whose one-way power halves at half the beamwidth."""
    sights = points - antennas[:, None]
    cosines = np.einsum("mkd,md->mk", sights, boresights) / np.linalg.norm(sights, axis=-1)
    angles = np.arccos(np.clip(cosines / np.linalg.norm(boresights, axis=1, keepdims=True), -1, 1))
    return 0.5 ** (2 * np.degrees(angles) / beamwidth_deg) ** 2


def cylinder_echoes(true: Acquisition, centres_m: Array, radii_m: Array, gains: Array | float = 1.0) -> Array:
    """Noise-free monostatic measurements `[M, F]` of upright cylinders, each scaled by its `gains` `[M, K]`."""
    paths = true.paths(in_space(centres_m))
    spectra = np.array([backscatter(true.wavenumbers, radius) for radius in radii_m]) / np.sqrt(np.max(radii_m))
    delays = np.exp(-1j * paths[..., None] * true.wavenumbers)
    return np.einsum("mk,kf,mkf->mf", np.broadcast_to(gains, paths.shape), spectra, delays) * true.weights


def experiment_scene(seed: int = 0, *, psnr_db: float = 25.0) -> Scene:
    """Three cylinders, four arrays of 13 horn positions, 1 to 10 GHz. All but the first array have the large errors.

    The paper gives each array's largest error but not the rest, which are uniform here. The targets are the axes.
    """
    rng = np.random.default_rng(seed)
    antennas = linear_arrays(4 * POSITIONS_PER_ARRAY)
    errors, boresights = [], []
    for index, array in enumerate(np.split(antennas, 4)):
        along = (array[-1] - array[0]) / np.linalg.norm(array[-1] - array[0])
        facing = np.cross([0, 0, 1], along)
        shares = rng.uniform(-1, 1, (POSITIONS_PER_ARRAY, 2))
        largest = FAR_ARRAY_ERRORS if index else NEAR_ARRAY_ERRORS
        errors.append(shares / np.abs(shares).max(axis=0) * largest * PAPER_WAVELENGTH_M @ [facing, along])
        boresights.append(np.tile(facing, (POSITIONS_PER_ARRAY, 1)))
    stated = acquisition(antennas, frequencies_hz=np.linspace(1e9, 10e9, 301), pulse=np.ones(301))
    true = displaced(stated, np.concatenate(errors))
    targets = targets_at(EXPERIMENT_CENTRES_M, np.sqrt(EXPERIMENT_RADII_M / EXPERIMENT_RADII_M.max()))
    gains = horn_gain(true.transmitters, np.concatenate(boresights), targets.positions_m, beamwidth_deg=40)
    clean = cylinder_echoes(true, targets.positions_m, EXPERIMENT_RADII_M, gains)
    scene = observe(rng, stated, true, targets, psnr_db=psnr_db, grid=centred_grid(PAPER_WAVELENGTH_M / 4), clean=clean)
    return replace(scene, depth_m=float(EXPERIMENT_RADII_M.max()))
