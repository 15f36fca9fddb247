"""Which targets a fit should have, now that each row is on a mode, and how much noise lies around them."""

import numpy as np

from autofocus_solver.estimation.points.echoes import echo_terms, without_echoes
from autofocus_solver.estimation.points.fit import Fit
from autofocus_solver.estimation.points.levels import shrunk
from autofocus_solver.estimation.points.pixels import Pixels, resolution_metric
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

_LEAST_SAMPLE, _SURELY = 128, 4.0  # rows, and the multiple of the noise threshold that a target gains in them
_SIDE_ECHO, _SIDE_ECHO_REACH = 0.3, 12.0  # a fainter echo this near a strong one is that object's, not a target


def threshold(pixels: Pixels) -> float:
    """The nats that a target must gain to be more than noise."""
    return float(np.log(pixels.grid.size)) + THRESHOLDS.false_alarm


def least_improvement(fit: Fit, pixels: Pixels) -> float:
    """The nats that a target must gain to be worth fitting.

    Clutter repeats from row to row, so with many rows every speck of it is significant, and each one that is fitted
    is another way to be wrong.
    """
    strongest = np.median(fit.precisions * fit.gains**2) * (np.abs(fit.targets.amplitudes) ** 2).max(initial=0)
    return max(
        threshold(pixels), len(fit.gains) * pixels.typical_coverage * min(THRESHOLDS.worth_per_row, 0.1 * strongest)
    )


def leftover(fit: Fit) -> Profiles:
    return without_echoes(fit.profiles, fit.paths.lengths, fit.strengths)


def _noise_near_echoes(fit: Fit, left: Profiles) -> Array:
    """Each row's variance of noise and clutter, from the residual profile around its echoes."""
    pad, lags = 5 * left.cell, fit.paths.lengths
    stride = max(1, int(left.cell / left.step / 2))
    at = np.arange(0, left.tables.shape[1], stride) * left.step
    near = (at > lags.min(1, keepdims=True) - pad) & (at < lags.max(1, keepdims=True) + pad)
    samples = np.maximum(near.sum(1), 1)
    cells = np.maximum(samples * stride * left.step / left.cell, 2)
    power = (np.abs(left.tables[:, ::stride]) ** 2 * near).sum(1) / samples * (1 + 1.5 / cells)
    floor = THRESHOLDS.model_floor * (np.abs(fit.strengths) ** 2).max(1)
    if fit.fades_deeply:
        floor = THRESHOLDS.beam_edge * np.quantile((np.abs(fit.strengths) ** 2).max(1), 0.95)
    return np.exp(shrunk(np.log(power + floor + 1e-12), 1.3 / cells) + 0.5 / cells)


def clutter(fit: Fit) -> float:
    """The log of the residual power around the echoes, over that of noise alone."""
    floor = 1 + 2 * THRESHOLDS.model_floor * (np.abs(fit.strengths) ** 2).max(1)
    return float(-np.mean(np.log(fit.precisions * floor)))


def is_clean(fit: Fit) -> bool:
    return clutter(fit) < float(np.log(THRESHOLDS.clean_residual))


def row_clarity(fit: Fit) -> float:
    """The nats that the echoes of a typical lit row explain, against the noise and clutter around them."""
    return float(np.median((fit.precisions * fit.explained)[fit.is_lit])) if fit.is_lit.any() else 0.0


def is_partial(fit: Fit) -> bool:
    """Whether a fit to extended objects, or to a crowd in clutter, stands too little above what it leaves.

    Free rows can focus one object and match the others' speckle by chance, which then looks like more noise.
    """
    powers = fit.image_powers
    is_near = separations(fit.profiles, fit.targets.positions_m) < 2 * THRESHOLDS.one_object
    has_peer = (is_near & (powers > THRESHOLDS.peer * powers[:, None]) & ~np.eye(fit.count, dtype=bool)).any(1)
    is_extended = fit.strong_count > THRESHOLDS.pattern and powers @ has_peer > THRESHOLDS.extended_share * powers.sum()
    if is_clean(fit):
        return bool(is_extended and row_clarity(fit) < THRESHOLDS.clear_row)
    return bool((is_extended or fit.count > THRESHOLDS.crowd) and row_clarity(fit) < THRESHOLDS.clear_row_in_clutter)


def has_coherent_peak(fit: Fit, pixels: Pixels) -> bool:
    """Whether the rows add up anywhere better than rows of the same energy and unrelated phases would."""
    weights = np.minimum(1, 1 / fit.gains)
    place = np.abs(pixels.backproject(fit.profiles, fit.errors, weights)).argmax()
    paths = fit.profiles.trace(fit.errors, pixels.grid.points(np.array([place])))
    echoes = weights * paths.beam_gains[:, 0] * echo_terms(fit.profiles, paths.lengths).matches[0, :, 0]
    return bool(abs(echoes.sum()) ** 2 > min(threshold(pixels) - 2, 0.5 * len(echoes)) * (np.abs(echoes) ** 2).sum())


def with_new_targets(
    fit: Fit, left: Profiles, pixels: Pixels, room: int, apart: float, must: bool = False, least: float | None = None
) -> Fit:
    """Add up to `room` peaks of the residual's backprojection that gain `least` nats, `apart` radians from others.

    With `must`, a fit that has no target gets one whatever it gains.
    """
    if room <= 0:
        return fit
    weights, least = fit.gains * fit.precisions, least_improvement(fit, pixels) if least is None else least
    # Where much is asked of a target, a sample of the rows shows it as surely as all do.
    enough = max(_LEAST_SAMPLE / pixels.typical_coverage, len(weights) * _SURELY * threshold(pixels) / least)
    rows = np.sort(sample_rows(len(weights), int(enough)))
    image = pixels.backproject(left.rows(rows), fit.errors[rows], weights[rows]) / float(
        weights[rows] @ fit.gains[rows]
    )
    sizes = np.abs(image) / np.sqrt(pixels.coverage)
    weakest = THRESHOLDS.weakest * np.abs(fit.targets.amplitudes).max(initial=0) * np.sqrt(pixels.typical_coverage)
    smallest = max(np.sqrt(least / (weights @ fit.gains)), weakest, THRESHOLDS.sidelobe * sizes.max())
    if must and not fit.count:
        smallest = min(smallest, 0.999 * sizes.max() - 1e-30)
    places = pixels.peaks(sizes, 8, max(apart, 3.5), least=smallest)
    if len(places):
        positions = np.vstack([fit.targets.positions_m, pixels.grid.points(places)])
        places = places[(separations(fit.profiles, positions)[fit.count :, : fit.count] >= apart).all(1)][:room]
    if not len(places):
        return fit
    positions = np.vstack([fit.targets.positions_m, pixels.grid.points(places)])
    amplitudes = np.append(fit.targets.amplitudes, image.flat[places] / pixels.coverage.flat[places] + 1e-30)
    return fit.with_targets(Targets(positions, amplitudes), np.arange(fit.count))


def with_faint_targets(fit: Fit, pixels: Pixels) -> Fit:
    """Also the targets that are clearly there, though too faint or too many to help with the geometry."""
    if least_improvement(fit, pixels) < 1.5 * threshold(pixels):
        return fit
    more = with_new_targets(fit, leftover(fit), pixels, 8, 6.0, least=2 * threshold(pixels))
    return fit if more is fit else with_best_amplitudes(more)


def with_measured_noise(fit: Fit, left: Profiles | None = None) -> Fit:
    return fit.reweighted(precisions=1 / _noise_near_echoes(fit, left or leftover(fit)))


def _normal_equations(fit: Fit) -> tuple[Array, Array]:
    """Least squares for the targets' amplitudes, with all else as it is."""
    factors = fit.gains[:, None] * fit.paths.beam_gains * (1 + fit.fading) * np.exp(1j * fit.phase_noise)
    weighted = fit.precisions[:, None] * factors.conj()
    gram = (weighted[:, :, None] * fit.terms.overlaps[0] * factors[:, None]).sum(0)
    gram += (1e-6 * np.trace(gram).real / len(gram) + 1e-12) * np.eye(len(gram))
    return gram, (weighted * fit.terms.matches[0]).sum(0)


def with_best_amplitudes(fit: Fit) -> Fit:
    targets = Targets(fit.targets.positions_m, np.linalg.solve(*_normal_equations(fit)) + 1e-30)
    return fit.with_targets(targets, np.arange(fit.count))


def separations(profiles: Profiles, positions: Array) -> Array:
    """How well each pair of targets is resolved, in radians."""
    apart = positions[:, None] - positions
    return np.sqrt(np.maximum((apart @ resolution_metric(profiles, positions.mean(0)) * apart).sum(2), 0))


def satellites(profiles: Profiles, targets: Targets, radians: float) -> Array:
    """Which targets lie this close to a stronger one that is not itself a satellite."""
    is_near = separations(profiles, targets.positions_m) < radians
    is_satellite, is_kept = np.zeros(len(is_near), bool), np.zeros(len(is_near), bool)
    for k in np.argsort(-np.abs(targets.amplitudes)):
        is_satellite[k] = (is_near[k] & is_kept).any()
        is_kept[k] = not is_satellite[k]
    return is_satellite


def side_echoes(fit: Fit) -> Array:
    sizes, apart = np.abs(fit.targets.amplitudes), separations(fit.profiles, fit.targets.positions_m)
    return np.asarray(((sizes[:, None] < _SIDE_ECHO * sizes) & (apart < _SIDE_ECHO_REACH)).any(1))


def strong_objects(fit: Fit) -> Array:
    """Which targets each stand for one of the objects that fix the geometry."""
    sizes = np.abs(fit.targets.amplitudes)
    return (sizes > 0.15 * sizes.max()) & ~satellites(fit.profiles, fit.targets, THRESHOLDS.one_object)


def without_spare_targets(fit: Fit, pixels: Pixels) -> Fit:
    """Drop, one at a time, targets that the others can stand in for. The last always stays."""
    gram, matches = _normal_equations(fit)
    is_close = separations(fit.profiles, fit.targets.positions_m) + np.eye(fit.count) < THRESHOLDS.unresolved
    kept, least = np.arange(fit.count), max(threshold(pixels), 0.7 * least_improvement(fit, pixels))
    while True:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        amplitudes = inverse @ matches[kept]
        improvements = np.abs(amplitudes) ** 2 / np.diag(inverse).real
        is_spare = (improvements < least) | is_close[np.ix_(kept, kept)].any(1)
        is_spare |= np.abs(amplitudes) < 0.7 * THRESHOLDS.weakest * np.abs(amplitudes).max()
        if len(kept) == 1 or not is_spare.any():
            break
        kept = np.delete(kept, np.where(is_spare, improvements, np.inf).argmin())
    if len(kept) == fit.count:
        return fit
    return fit.with_targets(Targets(fit.targets.positions_m[kept], amplitudes + 1e-30), kept)
