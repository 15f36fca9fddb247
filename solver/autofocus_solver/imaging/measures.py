"""Figures of merit measured on an image: a point's resolution and sidelobes, and the whole picture's sharpness."""

from dataclasses import dataclass

import numpy as np

from autofocus_solver.runtime.arrays import Array

_CHIP_PIXELS = 96  # each way from the peak, in a plane; a third of it in a volume
_STEPS_PER_PIXEL = 16
_SIDELOBE_REACH = 10  # times the distance from the peak to the first null
_FOLDED_SHARE = 0.01  # of the spectrum's energy, in the twentieth of it that is farthest from its centre


@dataclass(frozen=True)
class Cut:
    """A line through the peak. A figure is None where the image ends before it can be measured."""

    direction: list[float]
    resolution_m: float | None  # the main lobe's width at half power
    peak_sidelobe_db: float | None  # the highest sidelobe over the peak
    integrated_sidelobe_db: float | None  # the sidelobes' energy over the main lobe's


def entropy_and_contrast(image: Array) -> tuple[float, float]:
    """Of the intensity: its entropy in nats once it sums to 1, and its standard deviation over its mean."""
    intensity = (np.abs(image).astype(float) / (float(np.abs(image).max()) or 1.0)) ** 2
    if not intensity.any():
        return float(np.log(image.size)), 0.0
    shares = intensity[intensity > 0] / intensity.sum()
    return float(-(shares * np.log(shares)).sum()), float(intensity.std() / intensity.mean())


class PointResponse:
    """The image around a peak, between its pixels too. Places are in pixels along x, y and perhaps z."""

    def __init__(self, image: Array, near: tuple[int, ...]) -> None:
        reach = _CHIP_PIXELS if image.ndim == 2 else _CHIP_PIXELS // 3
        self._first = np.maximum(np.array(near) - reach, 0)
        chip = image.T[tuple(slice(first, at + reach + 1) for first, at in zip(self._first, near, strict=True))]
        self._last = self._first + chip.shape - 1
        self._spectrum = np.fft.fftn(chip.astype(complex)) / chip.size
        # A radar image rides on a carrier, so its spectrum is whole only if it is cut where it is emptiest.
        self._cycles, self.is_undersampled = [], False
        for axis, count in enumerate(chip.shape):
            energy = (np.abs(np.moveaxis(self._spectrum, axis, 0)) ** 2).reshape(count, -1).sum(axis=1)
            width = 1 + 2 * (count // 40)
            around = sum(np.roll(energy, shift) for shift in range(-(width // 2), width // 2 + 1))
            fold = int(np.argmin(around))
            self.is_undersampled |= count > 8 and bool(
                np.min(around) > _FOLDED_SHARE * energy.sum() * 20 * width / count
            )
            self._cycles.append(((np.arange(count) - fold) % count + fold) / count)
        self.peak = np.array(near, float)
        for step in (1 / 4, 1 / 16, 1 / 64):
            moves = np.stack(np.meshgrid(*[np.arange(-3, 4) * step] * image.ndim), axis=-1).reshape(-1, image.ndim)
            tried = np.clip(self.peak + moves, self._first, self._last)
            self.peak = tried[self.magnitudes(tried).argmax()]

    def magnitudes(self, places: Array) -> Array:
        waves = [
            np.exp(2j * np.pi * np.outer(along, cycles))
            for along, cycles in zip((places - self._first).T, self._cycles, strict=True)
        ]
        values = np.tensordot(waves[0], self._spectrum, 1)
        for wave in waves[1:]:
            values = np.einsum("pk...,pk->p...", values, wave)
        return np.abs(values)

    def cut(self, direction: Array, pitch_m: Array) -> Cut:
        """Along a unit vector in space, for pixels of that pitch along each axis."""
        pixels_per_m, sides = float(np.linalg.norm(direction / pitch_m)), []
        for sign in (-1, 1):
            lags = np.arange(int(_STEPS_PER_PIXEL * np.linalg.norm(self._last - self._first)) + 1) / _STEPS_PER_PIXEL
            places = self.peak + sign * lags[:, None] * (direction / pitch_m / pixels_per_m)
            sides.append(self.magnitudes(places[((places >= self._first) & (places <= self._last)).all(axis=1)]) ** 2)
        peak = sides[0][0]
        halves = [_half_power_at(side) for side in sides]
        if None in halves or not peak:
            return Cut(direction.tolist(), None, None, None)
        width = sum(filter(None, halves)) / _STEPS_PER_PIXEL / pixels_per_m
        rises = [
            int(half or 0) + np.flatnonzero(np.diff(side[int(half or 0) :]) > 0)
            for side, half in zip(sides, halves, strict=True)
        ]
        if not all(map(len, rises)):
            return Cut(direction.tolist(), width, None, None)
        main = sum(side[: rise[0]].sum() for side, rise in zip(sides, rises, strict=True)) - peak
        lobes = np.concatenate(
            [side[rise[0] : _SIDELOBE_REACH * rise[0]] for side, rise in zip(sides, rises, strict=True)]
        )
        peak_db, integrated_db = (10 * np.log10([lobes.max() / peak, lobes.sum() / main])).tolist()
        return Cut(direction.tolist(), width, peak_db, integrated_db)


def _half_power_at(power: Array) -> float | None:
    below = np.flatnonzero(power < power[0] / 2)
    if not len(below):
        return None
    before, after = power[below[0] - 1], power[below[0]]
    return float(below[0] - 1 + (before - power[0] / 2) / (before - after))
