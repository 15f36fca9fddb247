"""How alike two geometries are: the share of its peak that a point keeps under one, if the other is true."""

import numpy as np

from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.legs import trace
from autofocus_solver.runtime.arrays import Array

_MOST_ROWS, _STEPS = 384, 3
_SLIDES = np.arange(-100.0, 100.1, 1.25)  # radians by which a move spoils a point's echoes
_SWAYS = _SLIDES[np.abs(_SLIDES) < 26]
_NEARBY = 1.25 * np.argwhere(np.ones((9, 9))) - 5


def kept_peaks(
    true: Acquisition, other: Acquisition, places: Array, weights: Array, dimensions: int
) -> tuple[Array, Array]:
    """For points at `places` `[K, 3]`, which rows hear with `weights` `[M, K]`: the shares, and where they focus.

    Each point is looked for wherever `other` puts it, so moving or turning the whole scene costs nothing.
    """
    rows = sample_rows(len(weights), _MOST_ROWS)
    weights = (weights[rows] + 1e-300) / (weights[rows] + 1e-300).sum(0)
    power, wavenumbers = np.abs(true.pulse) ** 2, true.wavenumbers
    carrier = np.average(wavenumbers, weights=power)
    bandwidth = np.sqrt(np.average((wavenumbers - carrier) ** 2, weights=power))
    phases, delays = (
        theirs - ours for ours, theirs in zip(*(_of_gains(each, rows) for each in (true, other)), strict=True)
    )
    states, beams = other.states[rows], np.zeros((len(rows), 3))
    goals = trace(true.states[rows], beams, places).lengths + delays[:, None]
    phases = phases + (wavenumbers.mean() - carrier) * delays - carrier * delays

    def at(places: Array) -> tuple[Array, Array, Array]:
        """The rows' lags and echoes `[M, K]`, and the lags' slopes by the place."""
        paths = trace(states, beams, places)
        lags = paths.lengths - goals
        echoes = weights * np.exp(1j * (carrier * lags - phases[:, None])) * np.sinc(3**0.5 / np.pi * bandwidth * lags)
        return lags, echoes, paths.by_point[..., :dimensions]

    slopes = at(places)[2]
    middles = np.einsum("mk,mkd->kd", weights, slopes)
    turning = carrier * (slopes - middles)
    metrics = (
        np.einsum("mk,mkd,mke->kde", weights, turning, turning) + bandwidth**2 * middles[:, None] * middles[..., None]
    )
    inverses = np.linalg.pinv(metrics, 1e-9, hermitian=True)

    def climbed(places: Array, counts_cycles: bool) -> Array:
        for _ in range(_STEPS):
            lags, echoes, _ = at(places)
            misses = carrier * weights * lags if counts_cycles else (echoes * np.sign(echoes.sum(0)).conj()).imag
            pulls = np.einsum("mk,mkd->kd", misses, turning)
            trust = weights if counts_cycles else np.abs(echoes)
            pulls += bandwidth**2 * np.sum(trust * lags, 0)[:, None] * middles
            places = places - np.pad((inverses @ pulls[..., None])[..., 0], ((0, 0), (0, 3 - dimensions)))
        return places

    fitted = climbed(places, True)
    slid, (lags, echoes, _) = fitted.copy(), at(fitted)
    for k, metric in enumerate(metrics):
        plane = _resolved_plane(metric, turning[:, k], weights[:, k])
        moves = (
            np.vstack([_NEARBY, _slide(echoes[:, k], turning[:, k] @ plane.T, bandwidth * plane @ middles[k])]) @ plane
        )
        trials = (lags[:, k] + moves @ slopes[:, k].T).astype(np.float32)
        sizes, turns = np.sinc(np.float32(3**0.5 / np.pi * bandwidth) * trials), np.float32(carrier) * trials
        peaks = (sizes * (np.cos(turns) + 1j * np.sin(turns))) @ (weights[:, k] * np.exp(-1j * phases)).astype(
            np.complex64
        )
        slid[k, :dimensions] += moves[np.abs(peaks).argmax()]
    tried = np.array([fitted, climbed(fitted, False), slid, climbed(slid, False)])
    peaks = np.array([np.abs(at(each)[1].sum(0)) for each in tried])
    return peaks.max(0), tried[peaks.argmax(0), np.arange(len(places))]


def misplacement(places: Array, true: Array) -> float:
    """The RMS distance between two sets of places `[K, 3]`, after the best rigid motion."""
    ours, theirs = places - places.mean(0), true - true.mean(0)
    overlap = np.linalg.svd(ours.T @ theirs, compute_uv=False).sum()
    return float(np.sqrt(max(np.sum(ours**2) + np.sum(theirs**2) - 2 * overlap, 0) / len(places)))


def _of_gains(geometry: Acquisition, rows: Array) -> tuple[Array, Array]:
    """The rows' gains as a phase at the middle of the band, and a path by which they turn with frequency."""
    gains, offsets = geometry.row_gains[rows], geometry.wavenumbers - geometry.wavenumbers.mean()
    if gains.ndim == 1 or len(offsets) == 1:
        return np.angle(gains).ravel(), np.zeros(len(rows))
    gains = np.exp(1j * np.angle(gains))
    delays = np.angle(np.vecdot(gains[:, :-1], gains[:, 1:])) * (len(offsets) - 1) / np.ptp(offsets)
    return np.angle(np.sum(gains * np.exp(-1j * np.outer(delays, offsets)), 1)), delays


def _resolved_plane(metric: Array, turning: Array, weights: Array) -> Array:
    """Two moves `[2, D]` that each spoil a point's echoes by a radian. The second does it most by their phases."""
    sizes, axes = np.linalg.eigh(metric)
    units = axes / np.sqrt(np.maximum(sizes, 1e-9 * sizes[-1] + 1e-300))
    return units.T[np.argsort(weights @ (turning @ units) ** 2)[-2:]]


def _slide(echoes: Array, turning: Array, ranging: Array) -> Array:
    """Paths that are right but for whole cycles may hide a ramp of phase, which moves the point this far in a plane."""
    first, second = (phase_ramps(ticks, each.copy()) for ticks, each in zip((_SWAYS, _SLIDES), turning.T, strict=True))
    envelope = np.exp(-0.5 * np.add.outer(_SWAYS * ranging[0], _SLIDES * ranging[1]) ** 2)
    peaks = np.abs(first * echoes.astype(np.complex64) @ second.T) * envelope
    best = np.unravel_index(peaks.argmax(), peaks.shape)
    return np.array([_SWAYS[best[0]], _SLIDES[best[1]]])
