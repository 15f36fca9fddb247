"""Small objects with mirror-like edges, inside a ring of antennas."""

import numpy as np
from scipy.special import hankel2

from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation.antennas import acquisition, arc, position_errors, smooth_errors
from autofocus_solver.simulation.scene import Scene, centred_grid, displaced, echoes

_BRACKET_M = 1e-3 * np.array([(-30, -20), (30, -20), (30, -12), (-22, -12), (-22, 25), (-30, 25)])
_STEP_M = 1e-3  # of an outline's pieces


def microwave_ring(seed: int = 0, error_wavelengths: float = 0.0) -> Scene:
    """A metal bracket, 24 transmitters and 36 receivers, and eight frequencies, so that range repeats in the region.

    Each antenna has its own error. The fields are exact for a long conductor, by the method of moments.
    """
    rng, rings = np.random.default_rng(seed), (arc(24, 0.7), arc(36, 0.75))
    apart = np.linalg.norm(rings[0][:, None] - rings[1], axis=2)
    sender, hearer = np.nonzero(apart > 0.7)  # the receiver cannot pass the transmitter
    stated = _flat_band(rings[0][sender], rings[1][hearer], 2e9 * np.arange(1, 9))
    largest = error_wavelengths * stated.wavelength_m
    moves = [position_errors(rng, len(ring), largest) for ring in rings]
    places = _outline(rng, _BRACKET_M)
    to_senders, to_hearers, within = (
        np.linalg.norm(each[:, None] - places, axis=2) for each in (rings[0] + moves[0], rings[1] + moves[1], places)
    )
    columns = []
    for k in stated.wavenumbers:
        couplings = hankel2(0, k * (within + np.eye(len(places))))
        np.fill_diagonal(couplings, 1 - 2j / np.pi * (np.log(k * _STEP_M / 4) + np.euler_gamma - 1))
        currents = np.linalg.solve(couplings, hankel2(0, k * to_senders).T)
        columns.append(k * (hankel2(0, k * to_hearers) @ currents)[hearer, sender])
    true = displaced(stated, moves[0][sender], moves[1][hearer])
    return _scene(rng, np.transpose(columns), stated, true, places, 0.002, largest)


def sonar_ring(seed: int = 0, error_wavelengths: float = 0.0, *, is_rough: bool = False) -> Scene:
    """A larger bracket on a rough turntable, heard in air from 240 bearings.

    The errors drift around the ring or, if it `is_rough`, each row is off on its own.
    """
    rng, antennas = np.random.default_rng(seed), arc(240, 0.9, height_m=0.25)
    stated = _flat_band(antennas, None, np.linspace(10e3, 30e3, 80), wave_speed=343.0)
    largest = error_wavelengths * stated.wavelength_m
    errors = position_errors(rng, len(antennas), largest, 3) if is_rough else smooth_errors(rng, antennas, largest, 0.4)
    true, edge = displaced(stated, errors), _outline(rng, 2 * _BRACKET_M)[::2]
    normals = np.cross(np.gradient(edge, axis=0), [0, 0, 1])
    facing = np.maximum(antennas @ normals.T / np.linalg.norm(normals, axis=1), 0)
    table = in_space(rng.uniform(-0.1, 0.1, (150, 2)))
    clean = echoes(true, edge, facing) + echoes(true, table, 0.15 * rng.normal(size=len(table)))
    return _scene(rng, clean, stated, true, edge, 0.003, largest)


def _flat_band(sending: Array, hearing: Array | None, frequencies_hz: Array, **medium: float) -> Acquisition:
    return acquisition(sending, hearing, frequencies_hz=frequencies_hz, pulse=np.ones(len(frequencies_hz)), **medium)


def _outline(rng: np.random.Generator, corners_m: Array) -> Array:
    """The middles `[K, 3]` of a polygon's pieces, anticlockwise, with the whole turned at random."""
    corners = corners_m @ [1, 1j] * np.exp(2j * np.pi * rng.random())
    closed = np.append(corners, corners[0])
    lengths = np.append(0, np.cumsum(np.abs(np.diff(closed))))
    places = np.interp(np.arange(_STEP_M / 2, lengths[-1], _STEP_M), lengths, closed)
    return in_space(np.column_stack([places.real, places.imag]))


def _scene(
    rng: np.random.Generator,
    clean: Array,
    stated: Acquisition,
    true: Acquisition,
    edge: Array,
    pixel_m: float,
    largest_m: float,
) -> Scene:
    """Noise lies 20 dB under the echoes. The scene's targets are probes on the edge."""
    noise_rms = float(np.sqrt(np.mean(np.abs(clean) ** 2))) / 10
    noise = rng.normal(size=(*clean.shape, 2)) @ [1, 1j] * noise_rms / np.sqrt(2)
    probes = edge[:: len(edge) // 8]
    targets = Targets(probes, np.ones(len(probes), complex))
    return Scene(clean + noise, stated, true, targets, centred_grid(pixel_m, 71), largest_m, noise_rms)
