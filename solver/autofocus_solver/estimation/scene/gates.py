"""The rows as range gates over the region, one for each resolution cell, so that their noise is independent."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from autofocus_solver.estimation.points.levels import pulse_magnitude
from autofocus_solver.operators.profiles import RangeCompression
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.propagation import path_bounds
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.runtime.arrays import Array

STEPS_PER_GATE = 2  # of the cubics through which a gate is read: they are then exact to -54 dB
SKIRT = 4  # gates past each end, from which an echo's sidelobes still reach in
_WEAKEST = 0.03  # of the pulse's peak power: the band is cut there
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2  # Chebyshev's, in a step


@dataclass(frozen=True)
class Gates:
    """Gate n of row m lies at the path `starts_m[m] + (SKIRT + n) * spacing_m`, and is held without its carrier."""

    samples: Array  # [M, N] complex64, of mean power 1 in a typical row; zero where they are not used
    is_used: Array  # [M, N]
    starts_m: Array  # [M]
    spacing_m: float
    carrier: float  # rad/m
    bandwidth: float  # the standard deviation of the pulse's wavenumbers
    cubics: Array  # [N, 4 * steps]: each gate's conjugate response to a unit echo, as a cubic in each step of path
    independent: float  # share of the gates: under 1 where range repeats among them
    unit: float  # a gate's size in the unit of one measurement's noise

    def states_of(self, geometry: Acquisition) -> Array:
        """Whose paths count from the rows' starts."""
        states = geometry.states
        states[:, DELAY] -= self.starts_m
        return states


def range_gates(
    measurements: Array, geometry: Acquisition, is_pulse_known: bool, box_m: tuple[Array, Array], margin_m: float
) -> Gates:
    """Over a box's paths and `margin_m` either side. Of the rows' gains, only the phases are divided out."""
    wavenumbers, pulse = geometry.wavenumbers, geometry.pulse
    if not is_pulse_known and (pulse == pulse[0]).all():
        pulse = pulse_magnitude(measurements, wavenumbers)
    sizes = np.abs(pulse)
    strong = np.flatnonzero(sizes**2 >= _WEAKEST * sizes.max() ** 2)
    band = slice(strong[0], strong[-1] + 1)
    phases = np.angle(geometry.row_gains).reshape(len(measurements), -1) + np.angle(pulse)
    spectra = (measurements * np.exp(-1j * phases.astype(np.float32)))[:, band].astype(np.complex64)
    wavenumbers, sizes = wavenumbers[band], sizes[band]
    count, carrier = len(wavenumbers), float(wavenumbers[0] + wavenumbers[-1]) / 2
    spacing = 2 * np.pi / max(np.ptp(wavenumbers) * count / max(count - 1, 1), 0.01 * carrier)

    shortest, longest = path_bounds(geometry.states, *box_m)
    reaches = ((longest - shortest) / 2 + margin_m) / spacing + 1
    length = int(2 * reaches.max()) + 1
    starts = (shortest + longest - (length - 1) * spacing) / 2
    is_used = np.abs(np.arange(length) - (length - 1) / 2) <= reaches[:, None]
    samples = RangeCompression(wavenumbers, carrier, spacing, length).samples(spectra, starts) * is_used
    samples *= np.complex64(np.exp(-1j * carrier * SKIRT * spacing))
    powers = row_means(np.abs(samples) ** 2, is_used).astype(float)
    scale = float(np.sqrt(np.median(powers) ** 0.25 * powers.mean() ** 0.75)) or 1.0  # a narrow beam lights few rows
    bandwidth = np.sqrt(np.average((wavenumbers - carrier) ** 2, weights=sizes**2))
    turns, shares = (wavenumbers - carrier) * spacing, sizes / np.sqrt(count * sizes @ sizes)
    cubics = _cubics(tuple(turns.tolist()), tuple(shares.tolist()), length)
    independent = min(1.0, count / is_used.sum(1).mean())
    starts -= SKIRT * spacing
    unit = scale / count**0.5
    return Gates(samples / scale, is_used, starts, spacing, carrier, float(bandwidth), cubics, independent, unit)


@lru_cache(4)  # a job's geometries share theirs
def _cubics(turns: tuple[float, ...], sizes: tuple[float, ...], length: int) -> Array:
    """For frequencies that each turn by `turns` radians from gate to gate. The outer steps hold every farther path."""
    steps = STEPS_PER_GATE * (length - 1 + 2 * SKIRT)
    later = np.exp(1j * np.outer(np.arange(steps + 1) / STEPS_PER_GATE, turns))
    within = np.array(sizes)[:, None] * np.exp(1j * np.outer(turns, _NODES / STEPS_PER_GATE))
    responses = np.vstack([later[:0:-1].conj(), later]) @ within
    terms = (responses @ np.linalg.inv(np.vander(_NODES, increasing=True)).T).astype(np.complex64)
    cubics = terms[np.arange(steps) - STEPS_PER_GATE * (SKIRT + np.arange(length))[:, None] + steps]
    cubics[:, [0, -1]] = 0
    return cubics.reshape(length, -1)


def row_means(values: Array, is_used: Array) -> Array:
    """`[M, 1]`, of values `[M, N]` that are zero where they are not used."""
    return values.sum(1, keepdims=True) / is_used.sum(1, keepdims=True, dtype=np.float32)


def along_range(powers: Array, is_used: Array) -> Array:
    """Their means over a few gates."""
    near = _triangle(powers.shape[1])
    return (powers @ near) / (is_used @ near + np.float32(1e-6)) * is_used


@lru_cache(8)
def _triangle(length: int) -> Array:
    return np.maximum(1 - np.abs(np.subtract.outer(*[np.arange(length, dtype=np.float32)] * 2)) / 4, 0)
