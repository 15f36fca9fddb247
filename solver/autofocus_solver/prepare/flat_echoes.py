"""Removing the echoes of flat boundaries, which can be a hundred times a target's.

Subtracting the mean row removes them only where the antennas are exact: a height error of a fiftieth of a wavelength
leaves a quarter of the echo. So each row is modelled as a few spectra that all rows share, each with the row's own gain
and delay:

    y[m, f] = sum_c gains[m, c] * shared[f, c] * exp(-1j * k_f * paths[m, c]) + the scene

One is the direct wave between the antennas, and the others follow the boundaries' mirror paths. Multiples and ringing
keep step with those, and go with them. The fit is Huber's, by range cell, so that a target, which crosses each cell in
a few rows only, is neither removed nor smeared along the line.
"""

import numpy as np

from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.propagation import mirror_paths
from autofocus_solver.problem import ErrorModel
from autofocus_solver.runtime.arrays import Array

_ROUNDS, _DAMPING = 10, 1e-2
_FEWEST_ROWS = 8  # with fewer, what the rows share may as well be the scene
_CLEAR = 8.0  # power of a boundary's echo over that of noise, in three rows of four
_LAGS_PER_CELL, _MOST_LAGS = 8, 2048
_GAIN_SPREAD, _DELAY_SPREAD = 0.3, 0.1  # from row to row: as a share, and in wavelengths
_TOO_FEW = f"preprocess.remove_flat_echoes needs at least {_FEWEST_ROWS} rows, so nothing was removed."
_REMOVED = (
    "The flat echo of the first boundary was removed, with all that keeps step with it: {share:.1%} of the energy. If "
    "that was the scene, set preprocess.remove_flat_echoes to false; true silences this warning."
)


def remove_flat_echoes(
    spectra: Array, stated: Acquisition, model: ErrorModel, is_asked: bool | None
) -> tuple[str, ...]:
    """In place, and gives any warning. Unless the job says either way, only if the first boundary's echo is found."""
    if is_asked is False or not (is_asked or len(stated.interfaces_m)):
        return ()
    live = np.flatnonzero(spectra.any(1))
    if len(live) < _FEWEST_ROWS:
        return (_TOO_FEW,) if is_asked else ()
    stated, unit = stated.rows(live), np.abs(spectra).max()
    # An echo lies at its path only without the reference path, and without the pulse's own delay or chirp.
    referred = unit * np.exp(1j * (stated.reference_path_m[:, None] * stated.wavenumbers + np.angle(stated.pulse)))
    rows, direct = spectra[live] / referred, np.linalg.norm(stated.transmitters - stated.receivers, axis=1)
    paths = np.column_stack([direct, mirror_paths(stated.states)])
    gains, found = np.ones(paths.shape, complex), None
    if paths.shape[1] > 1 and (found := _find_boundary(rows, stated, model, paths)):
        paths[:, 1:], gains[:, 1:] = paths[:, 1:] + found[0][:, None], found[1][:, None]
    if not (is_asked or found):
        return ()
    left = _less_shared_spectra(rows, stated.wavenumbers, paths, gains)
    spectra[live] = left * referred
    return () if is_asked else (_REMOVED.format(share=1 - np.vdot(left, left).real / np.vdot(rows, rows).real),)


def _near_zero_lag(spectrum: Array, wavenumbers: Array) -> Array:
    """The part of a spectrum that echoes within a cell and a half of no delay can have."""
    band = (wavenumbers - wavenumbers[0]) / np.ptp(wavenumbers)
    echoes = np.exp(-2j * np.pi * np.outer(band, np.linspace(-1.5, 1.5, 7)))
    return echoes @ np.linalg.lstsq(echoes, spectrum, rcond=0.05)[0]


def _find_boundary(rows: Array, stated: Acquisition, model: ErrorModel, paths: Array) -> tuple[Array, Array] | None:
    """How late the first boundary's echo is in each row, and its gain there; None if the rows have no such echo."""
    wavenumbers, cell, bound = stated.wavenumbers, stated.path_resolution_m, float(model.bounds_m.max())
    slack = cell + model.max_common_offset_m + 2 * np.ravel(model.max_interface_errors_m)[0]
    slack += np.ravel(model.max_speed_errors)[0] * np.median(paths[:, 1])
    reach = min(slack + 2 * bound + model.max_path_offset_m, cell * len(wavenumbers) / 2)
    lags = np.linspace(-reach, reach, min(2 * int(_LAGS_PER_CELL * reach / cell) + 1, _MOST_LAGS))
    taper = np.sin(np.pi * (0.02 + 0.96 * (wavenumbers - wavenumbers[0]) / np.ptp(wavenumbers)))
    aligned, to_lags = rows * taper * np.exp(1j * paths[:, 1:2] * wavenumbers), np.exp(1j * np.outer(wavenumbers, lags))
    is_past_direct_wave = lags > np.minimum(paths[:, :1] + 2 * cell - paths[:, 1:2], -cell)

    def strongest(matched: Array) -> tuple[Array, Array]:
        profiles = matched @ to_lags * is_past_direct_wave
        best = np.abs(profiles).argmax(1)
        return lags[best], profiles[np.arange(len(best)), best]

    late, peaks = strongest(aligned)
    noise = np.median(np.abs(np.fft.ifft(aligned) * len(wavenumbers)) ** 2, axis=1) / np.log(2)
    if np.mean(np.abs(peaks) ** 2 > _CLEAR * noise) < 0.75 or abs(np.median(late)) > slack + bound / 2:
        return None
    # Some rows may have found a wall's far face. Both faces together have only one match.
    shared = np.mean(aligned * np.exp(1j * (np.outer(late, wavenumbers) - np.angle(peaks)[:, None])), 0)
    shared = (shared @ to_lags * (lags > -1.5 * cell)) @ to_lags.conj().T  # without the direct wave
    late, peaks = strongest(aligned * shared.conj())
    return late, peaks / np.median(np.abs(peaks))


def _less_shared_spectra(rows: Array, wavenumbers: Array, paths: Array, first_gains: Array) -> Array:
    """Gauss-Newton steps on the shared spectra and on each row's gains and delays, in turn."""
    carrier, count = wavenumbers.mean(), paths.shape[1]
    offsets = (wavenumbers - carrier)[:, None]
    priors = np.repeat([_GAIN_SPREAD, _DELAY_SPREAD * 2 * np.pi / carrier], count) ** -2
    shared, changes = np.zeros((len(wavenumbers), count), complex), np.zeros((len(rows), 2 * count), complex)
    stated = first_gains[:, None] * np.exp(-1j * paths[:, None] * wavenumbers[:, None])
    units, left = stated, rows
    for echo in range(count):  # echoes that keep step can be told apart only by their delays
        shared[:, echo] = _near_zero_lag(np.mean(left * units[..., echo].conj(), 0), wavenumbers)
        shared[:, echo] /= np.mean(np.abs(first_gains[:, echo]) ** 2)
        left = left - units[..., echo] * shared[:, echo]
    for round_ in range(_ROUNDS):
        normal = units.transpose(1, 2, 0).conj() @ units.transpose(1, 0, 2) + _DAMPING * len(rows) * np.eye(count)
        matches = np.einsum("mfc,mf->fc", units.conj(), _clipped(left) if round_ else left)
        shared += np.linalg.solve(normal, matches[..., None])[..., 0]
        left = rows - np.sum(units * shared, 2)

        slopes = np.dstack([units / (1 + changes[:, None, :count]) * shared, -1j * offsets * units * shared])
        stiffness = priors * (np.mean(np.abs(left) ** 2) + 1e-20)
        gradient = np.einsum("mfc,mf->mc", slopes.conj(), left) - stiffness * changes
        changes += np.linalg.solve(slopes.mT.conj() @ slopes + np.diag(stiffness), gradient[..., None])[..., 0]
        changes[:, count:] = changes[:, count:].real
        changes -= changes.mean(0)  # that part belongs to the shared spectra
        units = stated * (1 + changes[:, None, :count]) * np.exp(-1j * offsets * changes[:, None, count:].real)
        left = rows - np.sum(units * shared, 2)
    return left


def _clipped(rows: Array) -> Array:
    """With each range cell held to twice what the median row has there."""
    profiles = np.fft.ifft(rows, 2 * rows.shape[1])
    sizes = np.abs(profiles) + 1e-300
    return np.fft.fft(profiles * np.minimum(1, 2 * np.median(sizes, 0) / sizes))[:, : rows.shape[1]]
