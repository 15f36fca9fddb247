"""Whether points that were found could instead be the scene's own shape, bent into points by the corrections.

A smooth surface returns one echo to each row, from a place that travels with the antenna. Moving the antennas like a
lens draws those places together, and the result has every mark of a focused point.
"""

import numpy as np

from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.neighbours import SAMPLED, neighbours
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.estimation.sampling import FEWEST_DENSE_ROWS
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.runtime.arrays import Array

_FEWEST_ROWS = 24  # with fewer, independent errors look smooth by chance
_SLIGHT = 0.6  # radians RMS of correction, under which nothing has been bent
_SMOOTH = 0.6  # coherence of neighbours' corrections; independent errors that blur have about none
_SMOOTH_ECHOES = 0.8
_PLANAR, _FACING = 0.04, 0.7  # a scan's variance across over that along; the cosine from its normal to the scene
_SURROUNDED = 0.5  # length of the mean line of sight; half a ring gives 0.64
_ALIKE_ALL_ROUND = 0.25  # fading of points seen from a ring; noise gives true ones up to 0.17, and edges 0.28 or more
_BENT = 0.7  # straightness under which a wavefront is clearly not flat
_DOMINANT, _STEADY_SIZE = 0.7, 0.35  # one object's share of the power, and the relative spread of its echo's size


def could_be_shape(stated: Acquisition, corrected: Acquisition, data: Observations, fit: Fit) -> bool:
    """Whether smooth corrections have made points that do not behave as points do, or have undone a flat wavefront.

    Both acquisitions are of the live rows.
    """
    if len(data.live) < _FEWEST_ROWS:
        return False
    place, weights = _strongest_echo(data, fit)
    paths, gains = stated.paths(place), corrected.row_gains.reshape(len(weights), -1)
    change = (corrected.paths(place) - paths)[:, 0] - np.angle(gains[:, gains.shape[1] // 2]) / fit.profiles.carrier
    centres, phasors = stated.phase_centres, np.exp(1j * fit.profiles.carrier * change)
    if abs(weights @ phasors) > np.exp(-(_SLIGHT**2) / 2):
        return False
    # Rows that share one of their two antennas differ by half the variance, however rough the errors are.
    shares_antennas = data.model.per_antenna and np.median(data.model.uses) > 1
    if not shares_antennas and could_be_slab(stated, data, fit) and _straightness(centres, phasors, weights) < _BENT:
        return True
    least_smoothness = _SMOOTH ** (0.5 if shares_antennas else 1)
    if _smoothness(centres, phasors[:, None], weights) < least_smoothness:
        # An antenna that shakes leaves the measurements rough, and a noisy tracker the stated paths.
        if _smoothness(centres, data.measurements, weights) <= _SMOOTH_ECHOES:
            return False
        if _smoothness(centres, np.exp(1j * fit.profiles.carrier * paths), weights) >= least_smoothness:
            return True
    if fit.fades_deeply or fit.spreads.phase_noise > THRESHOLDS.loose_phase:
        return True
    # Whole cycles are arbitrary, so the wavefronts are compared by their phases' curvature.
    hyperbola = paths[:, 0] + stated.reference_path_m
    point, measured = (
        _straightness(centres, np.exp(1j * fit.profiles.carrier * each), weights)
        for each in (hyperbola, hyperbola + change)
    )
    return measured > 0.5 + point / 2


def could_be_slab(stated: Acquisition, data: Observations, fit: Fit) -> bool:
    """Whether a slab may face a planar scan, behind errors that hide its flat wavefront.

    Each row then measures one number, and only its envelope could tell the slab from points.
    """
    if len(data.live) < _FEWEST_ROWS:
        return False
    centres = stated.phase_centres
    middle = centres.mean(0)
    variances, axes = np.linalg.eigh(np.cov(centres.T))
    sight = fit.targets.positions_m.mean(0) - middle
    if variances[1] < _PLANAR * variances[2] or abs(sight @ axes[:, 0]) < _FACING * np.linalg.norm(sight):
        return False
    place, weights = _strongest_echo(data, fit)
    hyperbola = stated.paths(place)[:, 0] + stated.reference_path_m
    across = (centres - middle) @ axes[:, 1:]
    curve = np.std(hyperbola - across @ np.linalg.lstsq(across, hyperbola - hyperbola.mean())[0])
    point = _straightness(centres, np.exp(1j * fit.profiles.carrier * hyperbola), weights)
    return (
        _lie_in_one_range_cell(fit) and curve < fit.profiles.cell / 2 + 2 * data.model.bounds_m.max() and point < _BENT
    )


def rests_on_one_fading_echo(data: Observations, fit: Fit) -> bool:
    """Free rows can give one echo any phase, so only its steady size can show that it is a point."""
    powers = (np.abs(fit.measured_strengths) * data.levels.noise[:, None]) ** 2
    near = model_order.separations(fit.profiles, fit.targets.positions_m)[powers.sum(0).argmax()] < 2 * np.pi
    strongest, seen = powers.sum(0).argmax(), fit.paths.beam_gains[:, powers.sum(0).argmax()]
    sizes = np.sqrt(powers[seen >= seen.max() / 2, strongest]) / seen[seen >= seen.max() / 2]
    scatter = np.var(sizes) - np.mean(data.levels.noise**2) / 2
    return bool(powers[:, near].sum() > _DOMINANT * powers.sum() and scatter > (_STEADY_SIZE * sizes.mean()) ** 2)


def is_a_fading_crowd(fit: Fit) -> bool:
    """Free rows can suit many echoes that come and go while only one of the objects is in focus, if the rows are few,
    or if they surround the scene, so that each side has glints of its own."""
    sights = fit.paths.by_point.mean(1)
    if np.linalg.norm(sights.mean(0)) < _SURROUNDED * np.linalg.norm(sights, axis=1).mean():
        return fit.count > THRESHOLDS.pattern and bool(fit.spreads.fading > _ALIKE_ALL_ROUND)
    return len(fit.gains) < FEWEST_DENSE_ROWS and fit.count > THRESHOLDS.few_targets and fit.fades_deeply


def shares_one_range_cell(fit: Fit) -> bool:
    """Several targets in one cell give each row a single number, which a free row can suit but for a loose phase."""
    return fit.count > 1 and _lie_in_one_range_cell(fit) and bool(fit.spreads.phase_noise > THRESHOLDS.steady_phase)


def _strongest_echo(data: Observations, fit: Fit) -> tuple[Array, Array]:
    """The strongest target's place `[1, axes]`, and each row's share of its power."""
    strongest = int(fit.image_powers.argmax())
    powers = (np.abs(fit.measured_strengths[:, strongest]) * data.levels.noise) ** 2 + 1e-300
    return fit.targets.positions_m[[strongest]], powers / powers.sum()


def _lie_in_one_range_cell(fit: Fit) -> bool:
    return bool(np.median(np.ptp(fit.paths.lengths, axis=1)) < fit.profiles.cell)


def _smoothness(centres: Array, values: Array, weights: Array) -> float:
    """The mean cosine of the second difference, from row to row, of the phase of `values` `[M, n]`."""
    rows, before, after = neighbours(centres)
    bends = np.vecdot(values[rows], values[before]) * np.vecdot(values[rows], values[after])
    weights = weights[rows] * (after != rows)
    return float(weights @ np.cos(np.angle(bends)) / (weights.sum() + 1e-300))


def _straightness(centres: Array, phasors: Array, weights: Array) -> float:
    """How nearly the phases lie on one ramp: the coherence of their steps over an eighth of the aperture."""
    rows = np.linspace(0, len(centres) - 1, min(len(centres), SAMPLED)).astype(int)
    centres = centres - centres.mean(0)
    axis = np.linalg.eigh(centres.T @ centres)[1][:, -1]
    goals = centres[rows] + axis * np.ptp(centres @ axis) / 8
    squares = np.sum(goals**2, 1, keepdims=True) - 2 * goals @ centres.T + np.sum(centres**2, 1)
    ahead, is_inside = squares.argmin(1), goals @ axis <= np.max(centres @ axis)
    pairs = np.sqrt(weights[rows] * weights[ahead]) * is_inside + 1e-300
    return float(abs(np.average(phasors[ahead] * phasors[rows].conj(), weights=pairs)))
