"""Which targets a fit should have, now that the rows are locked, and how much noise lies around them."""

import numpy as np

from autofocus_solver.estimation.fitting.echoes import echo_terms, without_echoes
from autofocus_solver.estimation.fitting.fit import Fit
from autofocus_solver.estimation.fitting.lags import lags_and_slopes
from autofocus_solver.estimation.fitting.levels import shrunk
from autofocus_solver.estimation.fitting.pixels import Pixels, coherent_image, peaks, resolution_metric
from autofocus_solver.estimation.fitting.profiles import Profiles
from autofocus_solver.estimation.fitting.sampling import sample_rows
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array

_WEAKEST = 10 ** (-32 / 20)  # of the strongest target: anything fainter tells nothing of the geometry
_WORTH_PER_ROW = 0.6  # nats
_LEAST_SAMPLE, _SURELY = 128, 4.0  # rows, and the multiple of the noise threshold that a target gains in them
_UNRESOLVED = 0.7  # radians: closer targets are one
_BEAM_EDGE = 0.015  # share of the brightest echoes' power under which a beam's edge distorts an echo
_CLEAN = 1.25  # residual power near the echoes, over the quiet parts of the profiles
_MODEL_FLOOR = 2e-4  # share of an echo's power that no model of ours explains


def threshold(pixels: Pixels) -> float:
    """The nats that a target must gain: noise alone reaches this in about one region of a few hundred."""
    return float(np.log(pixels.places.shape[1])) + 7.5


def least_gain(fit: Fit, pixels: Pixels) -> float:
    """The nats that a target must gain to be worth fitting.

    Clutter repeats from row to row, so with many rows every speck of it is significant. A speck that single rows
    cannot see does not help to place them, and each one fitted is another way to be wrong.
    """
    strongest = np.median(fit.precisions * fit.gains**2) * (np.abs(fit.targets.amplitudes) ** 2).max(initial=0)
    return max(threshold(pixels), len(fit.gains) * min(_WORTH_PER_ROW, 0.1 * strongest))


def leftover(fit: Fit) -> Profiles:
    return without_echoes(fit.profiles, fit.geometry[0], fit.strengths)


def noise_near_echoes(fit: Fit, left: Profiles) -> Array:
    """Each row's variance of noise and clutter, from the residual profile around its echoes."""
    pad, lags = 5 * left.cell, fit.geometry[0]
    stride = max(1, int(left.cell / left.step / 2))
    at = np.arange(0, left.tables.shape[1], stride) * left.step
    near = (at > lags.min(1, keepdims=True) - pad) & (at < lags.max(1, keepdims=True) + pad)
    samples = np.maximum(near.sum(1), 1)
    cells = np.maximum(samples * stride * left.step / left.cell, 2)
    power = (np.abs(left.tables[:, ::stride]) ** 2 * near).sum(1) / samples * (1 + 1.5 / cells)
    floor = _MODEL_FLOOR * (np.abs(fit.strengths) ** 2).max(1)
    if fit.has_beams:
        floor = _BEAM_EDGE * np.quantile((np.abs(fit.strengths) ** 2).max(1), 0.95)
    return np.exp(shrunk(np.log(power + floor + 1e-12), 1.3 / cells) + 0.5 / cells)


def clutter(fit: Fit) -> float:
    """The log of the residual power around the echoes, over that of noise alone."""
    floor = 1 + 2 * _MODEL_FLOOR * (np.abs(fit.strengths) ** 2).max(1)
    return float(-np.mean(np.log(fit.precisions * floor)))


def is_clean(fit: Fit) -> bool:
    return clutter(fit) < float(np.log(_CLEAN))


def has_coherent_peak(fit: Fit, pixels: Pixels) -> bool:
    """Whether the rows add up anywhere better than rows of the same energy and unrelated phases would."""
    weights = np.minimum(1, 1 / fit.gains)
    image = coherent_image(fit.profiles, fit.errors, weights, pixels)
    place = int(np.abs(image).argmax())
    lags = lags_and_slopes(fit.profiles.antennas + fit.errors, pixels.points([place]))[0]
    echoes = weights * echo_terms(fit.profiles, lags).matches[0, :, 0]
    return bool(abs(echoes.sum()) ** 2 > min(threshold(pixels) - 2, 0.5 * len(echoes)) * (np.abs(echoes) ** 2).sum())


def with_new_targets(
    fit: Fit, left: Profiles, pixels: Pixels, room: int, apart: float, must: bool = False, least: float | None = None
) -> Fit:
    """Add up to `room` peaks of the residual's backprojection that gain `least` nats, `apart` radians from others.

    With `must`, a fit that has no target gets one whatever it gains.
    """
    if room <= 0:
        return fit
    weights, least = fit.gains * fit.precisions, least_gain(fit, pixels) if least is None else least
    information = weights @ fit.gains
    # Where much is asked of a target, a sample of the rows shows it as surely as all do.
    enough = max(_LEAST_SAMPLE, int(len(weights) * _SURELY * threshold(pixels) / least))
    rows = np.sort(sample_rows(len(weights), enough))
    image = coherent_image(left.rows(rows), fit.errors[rows], weights[rows], pixels)
    image /= float(weights[rows] @ fit.gains[rows])
    sizes = np.abs(image)
    smallest = max(
        np.sqrt(least / information),
        _WEAKEST * np.abs(fit.targets.amplitudes).max(initial=0),
        0.45 * sizes.max(),  # lower peaks may be sidelobes of the highest
    )
    if must and not fit.count:
        smallest = min(smallest, sizes.max())
    if sizes.max() < smallest:
        return fit
    places = np.array([place for place in peaks(pixels, sizes, 8, max(apart, 3.5)) if sizes[place] >= smallest])
    positions = np.vstack([fit.targets.positions_m, pixels.points(places)])
    places = places[(separations(fit.profiles, positions)[fit.count :, : fit.count] >= apart).all(1)][:room]
    if not len(places):
        return fit
    positions = np.vstack([fit.targets.positions_m, pixels.points(places)])
    amplitudes = np.append(fit.targets.amplitudes, image[places] + 1e-30)
    return fit.with_targets(Targets(positions, amplitudes), np.arange(fit.count))


def with_faint_targets(fit: Fit, pixels: Pixels) -> Fit:
    """Also the targets that are clearly there, though too faint or too many to help with the geometry."""
    if least_gain(fit, pixels) < 1.5 * threshold(pixels):
        return fit
    more = with_new_targets(fit, leftover(fit), pixels, 8, 6.0, least=2 * threshold(pixels))
    return fit if more is fit else with_best_amplitudes(more)


def _normal_equations(fit: Fit) -> tuple[Array, Array]:
    """Least squares for the targets' amplitudes, with all else as it is."""
    factors = fit.gains[:, None] * (1 + fit.swell) * np.exp(1j * fit.twist)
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


def strong_objects(fit: Fit) -> Array:
    """Which targets each stand for one of the objects that fix the geometry."""
    sizes = np.abs(fit.targets.amplitudes)
    return (sizes > 0.15 * sizes.max()) & ~satellites(fit.profiles, fit.targets, 4.5)


def without_spare_targets(fit: Fit, pixels: Pixels) -> Fit:
    """Drop, one at a time, targets that the others can stand in for. The last always stays."""
    gram, matches = _normal_equations(fit)
    is_close = separations(fit.profiles, fit.targets.positions_m) + np.eye(fit.count) < _UNRESOLVED
    kept, least = np.arange(fit.count), max(threshold(pixels), 0.7 * least_gain(fit, pixels))
    while True:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        amplitudes = inverse @ matches[kept]
        gains = np.abs(amplitudes) ** 2 / np.diag(inverse).real
        is_spare = (gains < least) | is_close[np.ix_(kept, kept)].any(1)
        is_spare |= np.abs(amplitudes) < 0.7 * _WEAKEST * np.abs(amplitudes).max()
        if len(kept) == 1 or not is_spare.any():
            break
        kept = np.delete(kept, np.where(is_spare, gains, np.inf).argmin())
    if len(kept) == fit.count:
        return fit
    return fit.with_targets(Targets(fit.targets.positions_m[kept], amplitudes + 1e-30), kept)
