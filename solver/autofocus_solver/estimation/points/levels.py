"""What the data says of itself before any geometry is known: the pulse's shape, each row's noise and gain."""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.runtime.arrays import Array

_QUIET_SHARE = 0.35  # of a profile, taken to hold no echo
_DYNAMIC_RANGE = 1e-6  # the tables are not more exact than this share of a row's peak power
_LIT_QUANTILE = 0.9  # of the rows' peaks: that of a row with a target on its boresight


class Levels(NamedTuple):
    noise: Array  # [M] standard deviation of noise and clutter in a row's profile
    gains: Array  # [M] strength of a row's echoes over its noise, relative to the typical row
    peak: float  # the typical row's strongest echo over its noise
    peaks: Array  # [M] each row's own strongest echo over its noise

    def under_a_beam(self) -> "Levels":
        """A row's energy then says what it looks at, and nothing of its gain."""
        gains = np.median(self.noise) / self.noise
        return self._replace(gains=gains, peak=float(np.quantile(self.peaks / gains, _LIT_QUANTILE)))


def smoothed(values: Array, wavenumbers: Array, weights: Array, share: float) -> Array:
    """Weighted local averages over about `share` of the band."""
    span = np.ptp(wavenumbers) or 1.0
    knots = np.linspace(wavenumbers[0], wavenumbers[-1], int(3 / share) + 2)
    near = np.exp(-2 * ((knots[:, None] - wavenumbers) / (share * span)) ** 2) * weights
    return np.interp(wavenumbers, knots, near @ values / np.maximum(near.sum(1), 1e-300))


def pulse_magnitude(measurements: Array, wavenumbers: Array) -> Array:
    """A first guess at an unknown pulse: the mean spectrum, less a share of its floor, which may be noise."""
    power = np.abs(measurements).astype(float) ** 2
    power = (power / power.mean(1, keepdims=True)).mean(0)
    power = smoothed(power, wavenumbers, np.ones(len(power)), 0.15)
    excess = np.maximum(power - power.min(), 0)
    scatter = 3 / np.sqrt(0.15 * measurements.size) + 0.1
    # A spectrum that varies no more than chance allows says nothing: the floor is then taken as signal.
    floor = power.min() * scatter**2 / (scatter**2 + excess.mean() ** 2)
    return np.sqrt(excess + floor + 0.02 * excess.max()).astype(complex)


def shrunk(estimates: Array, variances: Array | float) -> Array:
    """Noisy estimates drawn towards their median, as far as their scatter is explained by their own variance."""
    middle = np.median(estimates)
    beyond_chance = np.maximum(np.mean((estimates - middle) ** 2) - 1.3 * np.mean(variances), 0)
    return middle + (estimates - middle) * beyond_chance / (beyond_chance + variances)


def measure_levels(profiles: Profiles, frequencies: int) -> Levels:
    power = np.abs(profiles.tables[:, ::3]).astype(float) ** 2
    cells = min(profiles.tables.shape[1] * profiles.step / profiles.cell, frequencies)
    peaks = power.max(1)
    rank = int(_QUIET_SHARE * power.shape[1])
    quiet = np.partition(power, rank, axis=1)[:, rank] / -np.log1p(-_QUIET_SHARE)
    noise = np.exp(shrunk(np.log(quiet + _DYNAMIC_RANGE * peaks + 1e-300), 2.5 / cells))

    energies = cells * (power.mean(1) / noise - 1)
    typical = max(float(np.median(energies)), 1.0)
    # A row's energy varies by chance too: with the noise, and as its echoes overlap in or out of phase.
    energies = np.maximum(energies, min(0.1 * typical, np.sqrt(cells)))
    energies = np.exp(shrunk(np.log(energies), (2 * cells + 2 * typical) / typical**2 + 0.06))
    gains = np.sqrt(energies / np.median(energies))
    return Levels(np.sqrt(noise), gains, float(np.median(np.sqrt(peaks / noise) / gains)), np.sqrt(peaks / noise))
