"""Measurements by the direct float64 sum, kept with the truth behind them. No solver's operator is used."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition, in_space
from autofocus_solver.physics.grid import Grid
from autofocus_solver.pipeline.job import Job
from autofocus_solver.problem import ErrorModel, Problem, Targets
from autofocus_solver.runtime.arrays import Array


@dataclass(frozen=True)
class Scene:
    """What the radar recorded, what its user believes, and what really happened."""

    measurements: Array  # [M, F]
    stated: Acquisition
    true: Acquisition
    targets: Targets
    grid: Grid
    max_error_m: float  # the bound that the user states
    noise_rms: float = 0.0
    depth_m: float = 0.0  # how far in front of the targets' centres their surfaces may lie

    @property
    def is_flat(self) -> bool:
        """Whether antennas and image all lie at height 0, so that the job is stated in 2-D."""
        ends = [self.stated.transmitters, self.stated.receivers, self.true.transmitters, self.true.receivers]
        return not (self.grid.is_volume or self.grid.origin_m[2] or np.concatenate(ends)[:, 2].any())

    def problem(self, *, pulse_known: bool = True, **error_model: Any) -> Problem:
        """As a method takes it, each row moving as one. Keywords replace fields of the `ErrorModel`."""
        rows = np.arange(len(self.measurements))
        bounds_m, free = np.full(len(rows), self.max_error_m), np.full(len(rows), -1)
        errors = replace(ErrorModel(rows, rows, bounds_m, free, axes=2 if self.is_flat else 3), **error_model)
        stated = self.stated if pulse_known else replace(self.stated, pulse=np.ones_like(self.stated.pulse))
        return Problem(self.measurements, stated, pulse_known, self.grid, errors)

    def job(self, **leaves: Any) -> Job:
        """As a user sends it. Keywords add or replace a job's leaves; None leaves one out."""
        stated, axes = self.stated, 2 if self.is_flat else 3
        x_m, y_m, z_m = np.column_stack([self.grid.low_m, self.grid.high_m]).tolist()
        fields = {
            "transmitters": stated.transmitters[:, :axes],
            "receivers": None if stated.is_monostatic else stated.receivers[:, :axes],
            "reference_path_m": stated.reference_path_m if stated.reference_path_m.any() else None,
            "wave_speed": stated.wave_speed,
            "frequencies_hz": stated.frequencies_hz,
            "pulse": stated.pulse,
            "measurements": self.measurements,
            "x_m": x_m,
            "y_m": y_m,
            "z_m": z_m if self.grid.is_volume else z_m[0] or None,
            "pixel_m": self.grid.pixel_m,
            "max_position_error_m": self.max_error_m,
        }
        if len(stated.interfaces_m):
            normal = stated.normal[:axes]
            fields |= {"normal": normal, "interfaces_m": stated.interfaces_m, "layer_speeds": stated.speeds[1:]}
        return Job.from_arrays(**{name: value for name, value in (fields | leaves).items() if value is not None})


def centred_grid(pixel_m: float, side: int = 101, layers: int = 1) -> Grid:
    """A square of `side` pixels around the origin; a volume if it has several `layers`."""
    x, z = -pixel_m * (side - 1) / 2, -pixel_m * (layers - 1) / 2
    return Grid((x, x, z), (layers, side, side), pixel_m, is_volume=layers > 1)


def displaced(
    stated: Acquisition,
    errors_m: Array,
    receiver_errors_m: Array | None = None,
    *,
    path_offsets_m: Array | float = 0.0,
    row_gains: Array | complex = 1.0,
) -> Acquisition:
    """The truth behind `stated`: antennas moved (by default each pair as one), rows delayed and scaled."""
    return replace(
        stated,
        transmitters=stated.transmitters + in_space(errors_m),
        receivers=stated.receivers + in_space(errors_m if receiver_errors_m is None else receiver_errors_m),
        reference_path_m=stated.reference_path_m - path_offsets_m,
        row_gains=stated.row_gains * row_gains,
    )


def echoes(true: Acquisition, positions_m: Array, amplitudes: Array) -> Array:
    """Noise-free measurements `[M, F]`. Amplitudes are `[K]`, or `[M, K]` where they change with the view."""
    paths, total = true.trace(in_space(positions_m)), np.zeros(true.weights.shape, complex)
    for path, amplitude in zip(paths.lengths.T, (amplitudes * paths.beam_gains).T, strict=True):
        total += amplitude[:, None] * np.exp(-1j * np.outer(path, true.wavenumbers))
    return total * true.weights


def noise_rms_for(psnr_db: float, clean: Array, true: Acquisition, positions_m: Array) -> float:
    """The noise per measurement that lies `psnr_db` under the median row's strongest echo, after matched filtering.

    With nothing to see, a target of strength 1 is the yardstick.
    """
    energy = np.sum(np.abs(true.pulse) ** 2)
    peak = 1.0
    if clean.any():
        paths = true.paths(in_space(positions_m))
        resolution_m = true.path_resolution_m
        margin_m = 4 * resolution_m  # a body echoes from in front of its centre
        lags = np.arange(-margin_m, np.ptp(paths, axis=1).max() + margin_m, resolution_m / 8)
        matched = clean * true.pulse.conj() * np.exp(1j * np.outer(paths.min(axis=1), true.wavenumbers))
        peaks = np.abs(matched @ np.exp(1j * np.outer(true.wavenumbers, lags))).max(axis=1) / energy
        peak = np.median(peaks[peaks > 0])
    return float(peak * np.sqrt(energy) * 10 ** (-psnr_db / 20))


def observe(
    rng: np.random.Generator,
    stated: Acquisition,
    true: Acquisition,
    targets: Targets,
    *,
    psnr_db: float = np.inf,
    grid: Grid | None = None,
    max_error_m: float | None = None,
    clean: Array | None = None,
) -> Scene:
    """Measure the targets from the true positions, in white noise.

    `clean` replaces their point echoes. The default grid is the paper's: 101 x 101 quarter wavelengths. The default
    bound is the largest true error.
    """
    if clean is None:
        clean = echoes(true, targets.positions_m, targets.amplitudes)
    if max_error_m is None:
        errors = np.concatenate([true.transmitters - stated.transmitters, true.receivers - stated.receivers])
        max_error_m = float(np.linalg.norm(errors, axis=1).max())
    noise_rms = noise_rms_for(psnr_db, clean, true, targets.positions_m)
    noise = rng.standard_normal((*clean.shape, 2)) @ [1, 1j] * noise_rms / np.sqrt(2)
    grid = grid or centred_grid(stated.wavelength_m / 4)
    return Scene(clean + noise, stated, true, targets, grid, max_error_m, noise_rms)
