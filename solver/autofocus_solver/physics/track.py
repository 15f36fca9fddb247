"""A moving platform, as its rows' places and times show it."""

from dataclasses import dataclass, replace

import numpy as np

from autofocus_solver.runtime.arrays import Array

_MOST_CHANNELS, _FEWEST_FRAMES, _TRIED_ROWS = 256, 4, 2048
_NEIGHBOURS = 4  # frames either side over which a velocity is taken, so that a tracker's jitter does not pass for one


@dataclass(frozen=True)
class Sweep:
    """Antennas that move while a row is sampled. They are where the row states them at its middle sample.

    path[m, f] = path at (antennas[m] + velocities[m] * offsets_s[f]) - removed_rates[m] * offsets_s[f]
    """

    offsets_s: Array  # [F] from the middle of the sweep
    velocities: Array  # [M, 2, 3] of each row's transmitter and receiver
    removed_rates: Array  # [M] the rate of path whose Doppler shift is already out of the measurements

    def rows(self, index: Array | slice) -> "Sweep":
        return replace(self, velocities=self.velocities[index], removed_rates=self.removed_rates[index])

    def faster_by(self, error_m_s: Array | None) -> "Sweep":
        change = 0.0 if error_m_s is None else np.pad(error_m_s, (0, 3 - len(error_m_s)))
        return replace(self, velocities=self.velocities + change)

    def rates(self, by_state: Array) -> Array:
        """How fast paths `[M, K]` change, from their slopes `[M, K, E]`."""
        return np.matvec(by_state[..., :6], self.velocities.reshape(-1, 6)) - self.removed_rates[:, None]


def channels(antennas: Array, times_s: Array, wavelength_m: float) -> Array:
    """Which of the platform's pairs of antennas `[M]` measured each row, for antennas `[M, 2, 3]`.

    Pairs take their turns in a fixed order. Its period is the shortest at which all rows move alike.
    """
    order = np.argsort(times_s, kind="stable")
    places, times = antennas[order[:_TRIED_ROWS]].reshape(-1, 6), times_s[order[:_TRIED_ROWS]]
    roughness = np.full(max(min(_MOST_CHANNELS, len(times) // _FEWEST_FRAMES), 1), np.inf)
    for period in range(1, len(roughness) + 1):
        steps, lapses = places[period:] - places[:-period], (times[period:] - times[:-period])[:, None]
        if len(steps) > 1 and lapses.all():
            misses = np.diff(steps / lapses, axis=0) * np.minimum(lapses[1:], lapses[:-1])
            roughness[period - 1] = np.sqrt(np.mean(misses**2))
            if roughness[period - 1] < wavelength_m / 1000:
                break
    period = 1 + int(np.argmax(roughness <= 4 * roughness.min() + wavelength_m / 1000))
    numbers = np.argsort(order) % period
    # One pair that goes back and forth, as over a raster, has such a period too.
    has_one_spacing = np.ptp(np.linalg.norm(antennas[:, 1] - antennas[:, 0], axis=1)) < wavelength_m / 20
    return 0 * numbers if has_one_spacing and travels(antennas, times_s) else numbers


def travels(antennas: Array, times_s: Array) -> bool:
    """Whether these can be the places `[M, 2, 3]` of one moving pair. Switching between antennas makes them jump."""
    order = np.argsort(times_s, kind="stable")
    lapses = np.diff(times_s[order])
    if len(lapses) < 2 or not lapses.all():
        return False
    speeds = np.diff(antennas[order], axis=0) / lapses[:, None, None]
    return bool(np.mean(np.diff(speeds, axis=0) ** 2) <= 0.4 * np.mean(speeds**2))


def velocities(antennas: Array, times_s: Array, numbers: Array) -> Array:
    """Of antennas `[M, 2, 3]`, from the nearest rows of the same channel."""
    found = np.zeros(antennas.shape)
    for number in range(numbers.max() + 1):
        rows = np.flatnonzero(numbers == number)
        rows = rows[np.argsort(times_s[rows], kind="stable")]
        at = np.arange(len(rows))
        reach = np.minimum(np.minimum(at, at[::-1]), _NEIGHBOURS).clip(1)
        before, after = rows[(at - reach).clip(0)], rows[(at + reach).clip(max=len(rows) - 1)]
        lapses = times_s[after] - times_s[before]
        found[rows] = (antennas[after] - antennas[before]) / np.where(lapses > 0, lapses, np.inf)[:, None, None]
    return found


def mean_velocity(places: Array, times_s: Array) -> Array:
    """Of the straight line that comes nearest to places `[M, D]`."""
    lapses = times_s - times_s.mean()
    return lapses @ places / (lapses @ lapses or 1.0)
