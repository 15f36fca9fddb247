"""The places at which targets are looked for, and the plain backprojection onto them."""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.fitting.lags import lag_of, lags_and_slopes
from autofocus_solver.estimation.fitting.profiles import Profiles
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import kernel, phasor, uncounted
from autofocus_solver.runtime.threads import in_batches

PIXELS_IN_CACHE = 2048  # that a loop works on at a time
_MOST_PIXELS = 160_000
_PHASE_STEP = 1.6  # radians of `Pixels.metric` between neighbours


class Pixels(NamedTuple):
    """Places to try, spaced by the resolution, whatever pitch the user asked of the image."""

    places: Array  # [3, N] float32, from `centre`
    centre: Array  # [3]
    metric: Array  # [3, 3]: `d @ metric @ d` is the squared phase by which a move `d` spoils a target's echoes
    corners: Array  # [n, 3] that bound the region

    def points(self, index: Array | list[int]) -> Array:
        return self.centre + self.places[:, index].T


def resolution_metric(profiles: Profiles, point: Array) -> Array:
    slopes = lags_and_slopes(profiles.antennas, point[None])[1][:, 0]
    toward = slopes[:, :3] + slopes[:, 3:6]
    apart = toward - toward.mean(0)
    return (profiles.carrier**2 * apart.T @ apart + profiles.bandwidth**2 * toward.T @ toward) / len(toward)


def make_pixels(profiles: Profiles, grid: Grid, corners: Array) -> Pixels:
    metric = resolution_metric(profiles, grid.centre_m)
    spans = grid.high_m - grid.low_m
    counts = np.where(spans > 0, np.maximum(spans * np.sqrt(np.diag(metric)) / _PHASE_STEP, 4), 0) + 1
    counts = np.where(spans > 0, counts * min(1, _MOST_PIXELS / counts.prod()) ** (1 / max((spans > 0).sum(), 1)), 1)
    axes = [np.linspace(-span / 2, span / 2, max(1, round(n))) for span, n in zip(spans, counts, strict=True)]
    places = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1]).reshape(3, -1).astype(np.float32)
    return Pixels(places, grid.centre_m, metric, corners)


def peaks(pixels: Pixels, values: Array, count: int, phase: float = 2.5, apart_m: float = 0.0) -> list[int]:
    """The highest pixels that are resolved from each other."""
    top = (
        np.argpartition(-values, min(len(values) - 1, 40 * count))[: 40 * count]
        if apart_m == 0
        else np.arange(len(values))
    )
    chosen: list[int] = []
    while len(top) and len(chosen) < count:
        chosen.append(int(top[values[top].argmax()]))
        away = pixels.places[:, top] - pixels.places[:, chosen[-1:]]
        top = top[((pixels.metric @ away * away).sum(0) > phase**2) & ((away**2).sum(0) >= apart_m**2)]
    return chosen


def coherent_image(profiles: Profiles, errors: Array, weights: Array, pixels: Pixels) -> Array:
    """The weighted backprojection `[N]` of the profiles, for rows with these errors."""
    antennas, image = profiles.antennas + errors, np.empty(pixels.places.shape[1], np.complex64)
    in_batches(
        lambda part: _backproject(profiles, antennas, weights, pixels, part.start, image[part]),
        len(image),
        PIXELS_IN_CACHE,
    )
    return image


@kernel
def _backproject(profiles: Profiles, antennas: Array, weights: Array, pixels: Pixels, start: int, part: Array) -> None:
    count = len(part)
    index, turns, picked = np.empty(count, np.uint32), np.empty(count, np.float32), np.empty(count, np.complex64)
    reals, imags = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for m in range(len(weights)):
        pixel_lags(profiles, antennas[m], pixels, start, 0, profiles.tables.shape[1], index, turns)
        table, weight = profiles.tables[m], np.float32(weights[m])
        for i in range(count):
            picked[i] = table[index[i]]
        for i in range(count):
            cosine, sine = phasor(turns[i])
            reals[i] += weight * (picked[i].real * cosine - picked[i].imag * sine)
            imags[i] += weight * (picked[i].real * sine + picked[i].imag * cosine)
    for i in range(count):
        part[i] = complex(reals[i], imags[i])


@uncounted
def pixel_lags(
    profiles: Profiles, antennas: Array, pixels: Pixels, start: int, first: int, length: int, index: Array, turns: Array
) -> None:
    """For pixels from `start` on: the nearest of `length` samples, counted from `first`, and the carrier's turns."""
    f, stop = np.float32, start + len(index)
    xs, ys, zs = pixels.places[0, start:stop], pixels.places[1, start:stop], pixels.places[2, start:stop]
    is_monostatic = antennas[0] == antennas[3] and antennas[1] == antennas[4] and antennas[2] == antennas[5]
    legs = f(2 if is_monostatic else 1)
    for i in range(len(xs)):
        turns[i] = 0
    for end in range(0, 3 if is_monostatic else 6, 3):
        ax, ay = f(antennas[end] - pixels.centre[0]), f(antennas[end + 1] - pixels.centre[1])
        az = f(antennas[end + 2] - pixels.centre[2])
        square = ax * ax + ay * ay + az * az
        distance = np.sqrt(square) + f(1e-30)
        for i in range(len(xs)):
            # The change from the centre's distance, in a form that float32 holds at any range.
            change = xs[i] * (xs[i] - f(2) * ax) + ys[i] * (ys[i] - f(2) * ay) + zs[i] * (zs[i] - f(2) * az)
            turns[i] += legs * change / (np.sqrt(max(square + change, f(0))) + distance)
    middle = lag_of(antennas, pixels.centre)
    per_turn = profiles.carrier / (2 * np.pi)
    origin, per_step, last = f(middle / profiles.step - first + 0.5), f(1 / profiles.step), f(length - 1)
    phase, rate = f(middle * per_turn - np.rint(middle * per_turn)), f(per_turn)
    for i in range(len(xs)):
        index[i] = np.int32(min(max(origin + turns[i] * per_step, f(0)), last))
        turns[i] = phase + turns[i] * rate
