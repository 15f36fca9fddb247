"""How well corrected antennas focus the true targets, wherever that puts the scene."""

from dataclasses import replace
from itertools import product

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation.scene import Scene

MOST_PROBES = 12  # scatterers scored; more of an extended target would only repeat the answer
DEPTHS = 16  # tried in each wavelength
SEARCH_STEPS = {2: 12, 3: 5}  # to each side, by the number of axes
LAGS_PER_CELL = 24  # of the band's resolution


def focus(scene: Scene, corrected: Acquisition) -> float:
    """Mean coherent gain on the true targets: 1 is perfect, and about `1 / sqrt(M)` is none.

    Each target is scored where the corrected geometry focuses it best, so moving or turning the whole scene costs
    nothing. Positions, path offsets and the phases of the row gains all count. A body may be focused anywhere from its
    surface to its centre, at one depth for all.
    """
    depths_m = np.linspace(0, scene.depth_m, 1 + int(np.ceil(DEPTHS * scene.depth_m / scene.true.wavelength_m)))
    delayed = (replace(corrected, reference_path_m=corrected.reference_path_m - 2 * depth) for depth in depths_m)
    return max(float(np.mean(focus_by_target(scene, each)[0])) for each in delayed)


def focus_by_target(scene: Scene, corrected: Acquisition) -> tuple[Array, Array, Array]:
    """For up to `MOST_PROBES` scatterers: the gain `[K]`, the true place `[K, 3]` and the place of focus `[K, 3]`."""
    true, axes = scene.true, scene.grid.dimensions
    probes = scene.targets.positions_m[:MOST_PROBES]
    power = np.abs(true.weights) ** 2
    corrected_phases, true_phases = (np.angle(each.row_gains).reshape(len(power), -1) for each in (corrected, true))
    spectra = power / power.sum() * np.exp(1j * (true_phases - corrected_phases))
    true_paths, *_, seen = true.trace(probes)
    seen /= power.sum(1) @ seen / power.sum()  # under a beam, a row counts as far as it sees the target
    # Gains that turn with frequency are delays, and move the place of focus as positions do.
    turns = np.angle(np.sum(spectra[:, 1:] * spectra[:, :-1].conj(), axis=1, keepdims=True))
    delays = turns * (spectra.shape[1] - 1) / (np.ptp(true.wavenumbers) or 1)

    fitted = _fitted_places(corrected, true_paths - delays, seen, probes, axes)
    starts = np.stack([probes, fitted, _slid_places(corrected, spectra, true_paths, seen, fitted, axes)], axis=1)
    pitch_m = _search_pitch_m(true, probes[0])
    start_lags = corrected.paths(starts.reshape(-1, 3)) - np.repeat(true_paths, starts.shape[1], axis=1)
    response = _Response(spectra, true, start_lags, reach_m=2 * np.sqrt(axes) * (SEARCH_STEPS[axes] + 2) * pitch_m)
    wide, close = (_lattice(steps, axes) * pitch_m for steps in (SEARCH_STEPS[axes], 3))

    places = []
    for centres, path, weights in zip(starts, true_paths.T, seen.T, strict=True):
        for offsets in (wide, close / 3, close / 9, close / 27, close / 81):
            candidates = (centres[:, None] + offsets).reshape(-1, 3)
            centres = candidates[[np.argmax(response.gain(corrected.paths(candidates) - path[:, None], weights))]]
        places.append(centres[0])
    lags = corrected.paths(np.array(places)) - true_paths
    gains = np.abs(np.einsum("mk,mf,mkf->k", seen, spectra, np.exp(1j * lags[..., None] * true.wavenumbers)))
    return gains, probes, np.array(places)


def rigid_fit(points: Array, places: Array, axes: int = 2) -> Array:
    """The `points` `[K, 3]` moved and turned, along the first `axes` axes, to lie as near as they can to `places`."""
    source, target = points[:, :axes], places[:, :axes]
    left, _, right = np.linalg.svd((source - source.mean(axis=0)).T @ (target - target.mean(axis=0)))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return np.column_stack([(source - source.mean(axis=0)) @ left @ right + target.mean(axis=0), points[:, axes:]])


class _Response:
    """Each row's matched-filter output against path error, tabulated around the given lags `[M, ..]`."""

    def __init__(self, spectra: Array, true: Acquisition, lags: Array, reach_m: float) -> None:
        self.pitch_m = true.path_resolution_m / LAGS_PER_CELL
        self.first_m = lags.min(axis=1, keepdims=True) - reach_m
        table_lags = np.arange(0, np.ptp(lags, axis=1).max() + 2 * reach_m + 2 * self.pitch_m, self.pitch_m)
        from_first = spectra * np.exp(1j * self.first_m * true.wavenumbers)
        self.carrier = 2 * np.pi / true.wavelength_m  # left out of the table, which then interpolates well
        self.table = from_first @ np.exp(1j * np.outer(true.wavenumbers - self.carrier, table_lags))

    def gain(self, lags: Array, weights: Array) -> Array:
        """The magnitude `[N]` of the rows' sum, at path errors `[M, N]`."""
        share, whole = np.modf((lags - self.first_m) / self.pitch_m)
        below, above = (np.take_along_axis(self.table, whole.astype(int) + step, axis=1) for step in (0, 1))
        return np.abs(weights @ ((below + share * (above - below)) * np.exp(1j * self.carrier * (lags - self.first_m))))


def _search_pitch_m(true: Acquisition, place: Array) -> float:
    """About three quarters of the finest resolution that band and aperture give."""
    spatial_frequencies = true.trace(place[None]).by_point * true.wavenumbers[:, None]
    return float(1.3 / spatial_frequencies.std(axis=(0, 1)).max())


def _lattice(steps: int, axes: int) -> Array:
    ticks = range(-steps, steps + 1)
    return np.array(list(product(ticks, ticks, ticks if axes == 3 else [0])), float)


def _fitted_places(corrected: Acquisition, true_paths: Array, seen: Array, places: Array, axes: int) -> Array:
    """Where the corrected antennas see the true paths, by Gauss-Newton."""
    places = places.copy()
    for _ in range(4):
        slopes = corrected.trace(places).by_point.transpose(1, 0, 2) * seen.T[:, :, None]
        misses = ((true_paths - corrected.paths(places)) * seen).T
        places[:, :axes] += np.einsum("kdm,km->kd", np.linalg.pinv(slopes[..., :axes], rcond=1e-3), misses)
    return places


def _slid_places(
    corrected: Acquisition, spectra: Array, true_paths: Array, seen: Array, places: Array, axes: int
) -> Array:
    """A ramp in the rows' phases slides the image along the aperture, by up to a resolution cell for each row.

    Paths that are right but for whole wavelengths hide such a ramp from a fit to the paths.
    """
    paths, slid = corrected.trace(places), places.copy()
    for number, weights in enumerate(seen.T):
        slopes = (
            (paths.by_point[:, number] - paths.by_point[:, number].mean(0))[:, :axes]
            * 2
            * np.pi
            / corrected.wavelength_m
        )
        along = np.linalg.eigh(slopes.T @ slopes)[1][:, -1]
        slides = np.arange(-len(slopes), len(slopes) + 1) / (np.std(slopes @ along) + 1e-300)
        lags = paths.lengths[:, number] - true_paths[:, number]
        peaks = weights * np.sum(spectra * np.exp(1j * np.outer(lags, corrected.wavenumbers)), 1)
        slid[number, :axes] += along * slides[np.abs(np.exp(1j * np.outer(slides, slopes @ along)) @ peaks).argmax()]
    return slid
