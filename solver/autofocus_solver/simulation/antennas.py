"""Where antennas stand, what they send, and how far they stray. Positions are `[.., 3]` metres."""

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.geometry import LIGHT_SPEED

PAPER_CENTRE_HZ = 6e9
PAPER_BAND_HZ = (1.5e9, 10.5e9)
PAPER_WAVELENGTH_M = LIGHT_SPEED / PAPER_CENTRE_HZ
MEAN_TO_LARGEST_ERROR = 2 / 3.5  # the paper's errors have a mean of 2 wavelengths and a maximum of 3.5


def linear_arrays(
    rows: int = 32,
    *,
    bearings_deg: tuple[float, ...] = (-57.0, -19.0, 19.0, 57.0),
    range_m: float = 48 * PAPER_WAVELENGTH_M,
    length_m: float = 14 * PAPER_WAVELENGTH_M,
) -> Array:
    """`rows` antennas shared among straight arrays that face the origin, in track order. Bearing 0 lies on -y."""
    arrays = []
    for bearing, members in zip(np.radians(bearings_deg), np.array_split(range(rows), len(bearings_deg)), strict=True):
        outward, along = np.array([[np.sin(bearing), -np.cos(bearing), 0], [np.cos(bearing), np.sin(bearing), 0]])
        arrays.append(range_m * outward + np.linspace(-length_m / 2, length_m / 2, len(members))[:, None] * along)
    return np.concatenate(arrays)


def arc(rows: int, radius_m: float, span_deg: float = 360.0, height_m: float = 0.0) -> Array:
    """Antennas evenly spread on an arc around the origin, centred on -y; by default a full ring."""
    bearings = np.radians(span_deg) * ((np.arange(rows) + 0.5) / rows - 0.5)
    return np.column_stack([radius_m * np.sin(bearings), -radius_m * np.cos(bearings), np.full(rows, height_m)])


def position_errors(rng: np.random.Generator, count: int, largest_m: float, axes: int = 2) -> Array:
    """Independent errors in any direction, up to `largest_m` long and 4/7 of that on average, as in the paper."""
    directions = rng.standard_normal((count, axes))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    exponent = MEAN_TO_LARGEST_ERROR / (1 - MEAN_TO_LARGEST_ERROR)  # the power law on [0, 1] with that mean
    return in_space(largest_m * rng.power(exponent, (count, 1)) * directions)


def smooth_errors(
    rng: np.random.Generator, positions: Array, largest_m: float, correlation_m: float, axes: int = 2
) -> Array:
    """Errors that neighbours share: a Gaussian process over the positions, scaled so the longest is `largest_m`."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    variances, shapes = np.linalg.eigh(np.exp(-0.5 * (distances / correlation_m) ** 2))
    root = shapes * np.sqrt(variances.clip(0)) @ shapes.T
    errors = root @ rng.standard_normal((len(positions), axes))
    return in_space(errors * largest_m / np.linalg.norm(errors, axis=1).max())


def differential_gaussian(frequencies_hz: Array, peak_hz: float = PAPER_CENTRE_HZ) -> Array:
    """The spectrum of a Gaussian's time derivative, strongest at `peak_hz`, with RMS magnitude 1."""
    ratio = frequencies_hz / peak_hz
    magnitude = ratio * np.exp(-(ratio**2) / 2)
    return 1j * magnitude / np.sqrt(np.mean(magnitude**2))


def acquisition(
    transmitters: Array,
    receivers: Array | None = None,
    *,
    frequencies_hz: Array | None = None,
    pulse: Array | None = None,
    wave_speed: float = LIGHT_SPEED,
    reference_path_m: Array | float = 0.0,
) -> Acquisition:
    """Stated antennas and band. By default: monostatic, the paper's band, a differential Gaussian at its middle."""
    frequencies = np.linspace(*PAPER_BAND_HZ, 301) if frequencies_hz is None else np.asarray(frequencies_hz, float)
    if pulse is None:
        pulse = differential_gaussian(frequencies, (frequencies[0] + frequencies[-1]) / 2)
    rows = len(transmitters)
    return Acquisition(
        transmitters=in_space(transmitters),
        receivers=in_space(transmitters if receivers is None else receivers),
        reference_path_m=np.zeros(rows) + reference_path_m,
        frequencies_hz=frequencies,
        wave_speed=wave_speed,
        pulse=np.asarray(pulse, complex),
        row_gains=np.ones(rows, complex),
    )
