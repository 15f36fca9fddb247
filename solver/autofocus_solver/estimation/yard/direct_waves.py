"""The range of the wave that goes straight from one node to another.

Its ground bounce follows within a range cell, and pulls the peak by a tenth of a cell or more. Clutter near the line
between the nodes follows too, but nothing comes earlier. So a pair's spectrum, summed over its rows, is modelled as

    x[f] = a * exp(-1j * k_f * t) + b * exp(-1j * k_f * (t + excess)) + clutter from t on + noise

with Gaussian clutter of unknown level. The posterior of t is summed over the excess and that level, so its variance
says how far the clutter lets the leading edge be seen.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.unknowns import BOUND_IN_SIGMAS
from autofocus_solver.estimation.yard.gates import GATES_PER_CELL, Gates, direct_paths, summits
from autofocus_solver.operators.profiles import RangeCompression, phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.row_state import INDEX
from autofocus_solver.runtime.arrays import Array

# Lengths are in range cells.
_LOOKS = np.arange(-3, 4.1, 0.5)  # from the peak: the part of a profile that is fitted
_PITCH, _REACH, _LONGEST_EXCESS, _CLUTTER_DEPTH = 1 / 128, 0.6, 2.5, 12
_AHEAD, _BEHIND = 10, 24  # of the peak, where noise and clutter are measured
_CLUTTER_LEVELS = 10.0 ** np.arange(-5.5, -0.4, 0.5)  # power in a cell, over the peak's
_BOUNCE_POWER = 0.3  # over the direct wave's, on average
_OTHER_GROUND = 0.05  # the chance that the ground is not at height 0
_MODEL_FLOORS = 1e-3, 2e-4, 4e-5, 6e-6, 1e-6  # of the peak's power: how wrong the pulse may be
_OVER_CLUTTER, _OVER_NOISE = 6.0, 100.0  # the power by which a direct wave must stand out
_TYPICAL_OVER_CLUTTER = 40.0  # and half of them. Clutter near a blocked line can pass for one, but seldom for a network
_LONE_OVER_CLUTTER = 100.0  # and that of a station of two nodes, which nothing bears out
_PULSE_SPREADS = np.array([0.15, 0.15, 0.15j, 0.05, 0.05j])  # of an unknown pulse's log at the band's edge
_PULSE_POWERS = np.array([1, 2, 2, 3, 3])  # of the frequency across the band, that those go with
_MOST_PULSE_PAIRS, _PULSE_DEGREE = 10, 10
_LEARNING_COST, _LEARNED_DOUBT = 2.0, 3.0  # nats a pair; and how much wider its errors are than Gauss-Newton has them


class Waves(NamedTuple):
    """Of each pair `[G]`. Misses are from the geometry that they were ranged against."""

    is_heard: Array
    misses_m: Array
    variances: Array
    shared_m: float  # the deviation of an error that all share, from what is still unknown of the pulse
    row_misses_m: Array  # [M] from the pair's mean, by the carrier's phase
    row_variances: Array  # [G]
    pulse: Array  # [F]


class _Arrival(NamedTuple):
    spectrum: Array  # [F] with its peak at no delay, of height 1
    noise: float  # in a gate
    excess_odds: Array  # the log prior of each excess


def range_direct_waves(gates: Gates, geometry: Acquisition, known: Array | None, learn_pulse: bool) -> Waves:
    """Of the pairs `[G]` that are `known` to hear one, or else of all that make a rigid network."""
    model, cell = gates.problem.errors, gates.cell
    lengths_m = 3 * model.bounds_m.max() * geometry.medium[0] + model.max_common_offset_m + model.max_path_offset_m
    reach = int((2 * gates.nodes.max_clock_error_m + lengths_m) / gates.step) + 2
    ahead, expected = reach + _AHEAD * GATES_PER_CELL, direct_paths(geometry) - geometry.reference_path_m
    compression = RangeCompression(
        gates.wavenumbers, gates.carrier, gates.step, ahead + reach + _BEHIND * GATES_PER_CELL
    )
    spectra = gates.problem.measurements * phase_ramps(expected, gates.wavenumbers)
    profiles = compression.samples(spectra * gates.matched, np.full(len(spectra), -ahead * gates.step))
    power = gates.power(profiles)

    at, peaks = summits(power[:, ahead - reach : ahead + reach + 1])
    at, gate = at + ahead - reach, np.rint(at).astype(int) + ahead - reach
    tops = profiles[np.arange(len(spectra)), gate[gates.pairs]]
    beams = np.abs(gates.mean(profiles * tops.conj()[:, None])) ** 2 / (peaks[:, None] + 1e-30)
    early, late = (
        np.take_along_axis(each, gate[:, None] + np.arange(*span), 1).mean(1) / (peaks + 1e-30)
        for each, span in ((beams, (-_AHEAD * GATES_PER_CELL + 1, -11)), (power, (7, _BEHIND * GATES_PER_CELL - 1)))
    )
    misses = (at - ahead) * gates.step
    is_clear = (gates.rows > 0) & (early * _OVER_NOISE < 1) & (late * _OVER_CLUTTER < 1)
    is_heard = is_clear & gates.signs.any(1)
    is_both = is_heard[gates.reverse] & (gates.reverse != np.arange(len(at)))
    is_heard &= np.where(is_both, np.abs(misses + misses[gates.reverse]) / 2 < lengths_m + cell / 2, True)
    is_heard &= is_both | (gates.rows[gates.reverse] == 0) | (gates.reverse == np.arange(len(at)))
    is_heard = _rigid_network(gates, is_heard, late) if known is None else is_heard & known

    turns = np.angle(tops * gates.mean(tops).conj()[gates.pairs])
    row_misses = (gates.mean(turns)[gates.pairs] - turns) / gates.carrier
    variances, shared_m, pulse = np.full(len(at), np.inf), 0.0, gates.pulse
    if is_heard.any():
        edge, flat = _LeadingEdge(gates), gates.matched / gates.taper
        summed = gates.mean(spectra * tops.conj()[:, None]) * flat * phase_ramps(misses, gates.wavenumbers)
        odds = _excess_odds(gates, geometry, edge.excesses)
        arrivals = [_Arrival(summed[g] / peaks[g], early[g], odds[g]) for g in np.flatnonzero(is_heard)]
        shapes, is_coupled = [np.ones(len(pulse))], is_clear & ~gates.signs.any(1) & (np.abs(misses) < cell)
        if learn_pulse and is_coupled.any():  # a node's own coupling has no bounce, and may show the pulse
            shapes.append(_smoothed(gates, np.mean(summed[is_coupled] / peaks[is_coupled, None], 0)))
        some = arrivals[:: 1 + (len(arrivals) - 1) // _MOST_PULSE_PAIRS]
        shape, floor, _, doubts, _ = edge.likeliest_pulse(some, shapes, learn_pulse)
        found = [edge.fit(each, shape, floor) for each in arrivals]
        shared_m = float(np.linalg.norm(np.median([each.by_pulse for each in found], 0) @ doubts))
        misses[is_heard] += [each.delay_m for each in found]
        variances[is_heard], pulse = [each.variance for each in found], pulse * shape
    # Clutter from one side turns the phases of all rows together, so they do not average it out.
    row_variances = (gates.rows * late / 2 + 0.03**2) / gates.carrier**2
    return Waves(is_heard, misses, variances, shared_m, row_misses, row_variances, pulse)


def _rigid_network(gates: Gates, is_heard: Array, clutter: Array) -> Array:
    """The heard pairs whose nodes each hear two others, if those are most of the nodes and stand well out."""
    count = len(gates.takes_part)
    for _ in range(count):
        links = np.zeros((count, count), bool)
        links[tuple(gates.ends[is_heard].T)] = True
        is_held = (links | links.T).sum(1) >= min(2, count - 1)
        is_heard = is_heard & is_held[gates.ends].all(1)
    is_most = is_heard.any() and is_held.sum() > np.count_nonzero(gates.takes_part @ gates.rows) / 2
    return is_heard & bool(
        is_most and np.median(clutter[is_heard]) * (_TYPICAL_OVER_CLUTTER if count > 2 else _LONE_OVER_CLUTTER) < 1
    )


def _smoothed(gates: Gates, spectrum: Array) -> Array:
    """What lies within a few cells of no delay."""
    series = np.polynomial.Legendre.fit(gates.wavenumbers, spectrum, _PULSE_DEGREE, w=np.sqrt(gates.taper))
    return series(gates.wavenumbers) + 1e-9


def _excess_odds(gates: Gates, geometry: Acquisition, excesses: Array) -> Array:
    """`[G, X]`. The ground is expected at height 0, wherever both antennas are above that."""
    model, ends = gates.problem.errors, (geometry.transmitters, geometry.receivers)
    mirrored = geometry.states[:, INDEX] * np.linalg.norm(ends[0] * [1, 1, -1] - ends[1], axis=1)
    expected = gates.mean(mirrored - direct_paths(geometry))[:, None]
    heights = np.maximum(gates.mean(np.column_stack([each[:, 2] for each in ends])), 1e-9)
    spread = model.bounds_m.max() / BOUND_IN_SIGMAS[model.axes]
    widths = np.sqrt(np.sum((spread / heights) ** 2, 1, keepdims=True) + 0.05**2) * np.abs(expected) + excesses[0]
    near = np.exp(-0.5 * ((excesses - expected) / widths) ** 2) / (np.sqrt(2 * np.pi) * widths)
    return np.log(near * (heights.min(1, keepdims=True) > spread) + _OTHER_GROUND / np.ptp(excesses))


@dataclass(frozen=True)
class _Fit:
    delay_m: float
    variance: float
    nats: float
    by_pulse: Array  # [n] the delay's slopes by the pulse's modes
    unexplained: Array  # [n + 1, ..] whitened: what neither echo can mimic of those modes, and of the residual


class _Pulse(NamedTuple):
    shape: Array  # [F]
    floor: float
    nats: float
    doubts: Array  # the square root of the covariance of its modes
    gradient: Array  # of the nats, by those


class _LeadingEdge:
    """The model on a lattice of delays, in the few dimensions that the gates around the peak span."""

    def __init__(self, gates: Gates) -> None:
        self._offsets, pitch = gates.wavenumbers - gates.carrier, _PITCH * gates.cell
        looks = np.exp(-1j * np.outer(self._offsets, _LOOKS * gates.cell)) * gates.taper[:, None]
        basis, sizes, _ = np.linalg.svd(looks, full_matrices=False)
        self._basis, half = basis[:, sizes > 1e-2 * sizes[0]].conj().T, int(_REACH / _PITCH)
        self._lattice = pitch * np.arange(-half, half + int(_CLUTTER_DEPTH / _PITCH))
        self._steps = np.arange(3, int(_LONGEST_EXCESS / _PITCH), 3)
        self.delays, self.excesses = self._lattice[: 2 * half + 1], pitch * self._steps

        echoes = phase_ramps(-self._lattice, self._offsets) @ self._basis.T
        from_there_on = np.cumsum((echoes[:, :, None] * echoes[:, None].conj())[::-1], 0)[::-1]
        sizes, axes = np.linalg.eigh(_PITCH * from_there_on[: len(self.delays)])
        self._clutter, self._axes, each = np.maximum(sizes, 0), axes.conj(), np.arange(len(self.delays))
        self._direct = np.einsum("tn,tnj->tj", echoes[each], self._axes)
        self._bounces = (echoes[each[:, None] + self._steps] @ self._axes).mT
        self._bounce_powers, self._noise_gain = np.abs(self._bounces) ** 2, float(np.sum(gates.taper**2))
        self._taper = gates.taper
        self._modes = _PULSE_SPREADS[:, None] * (self._offsets / self._offsets[-1]) ** _PULSE_POWERS[:, None]

    def fit(self, arrival: _Arrival, pulse: Array, floor: float) -> _Fit:
        """Arrays are by delay, clutter level and excess."""
        spectrum, noise = arrival.spectrum / pulse, (arrival.noise + floor) / self._noise_gain
        spectrum = spectrum / np.abs(self._taper @ spectrum)
        x, direct = ((self._basis @ spectrum) @ self._axes)[:, None], self._direct[:, None]
        weights = 1 / (noise + _CLUTTER_LEVELS[:, None] * self._clutter[:, None])
        own = np.sum(weights * np.abs(direct) ** 2, 2, keepdims=True)
        alone = np.sum(weights * direct.conj() * x, 2, keepdims=True) / own
        left = x - alone * direct
        overlaps, matches = (weights * direct.conj()) @ self._bounces, (weights * left.conj()) @ self._bounces
        apart = np.maximum(weights @ self._bounce_powers - np.abs(overlaps) ** 2 / own, 0) + 1 / _BOUNCE_POWER
        bounces = matches.conj() / apart
        amplitudes = alone - bounces * overlaps / own
        powers, bounce_powers = np.abs(amplitudes) ** 2 + 1e-30, np.abs(bounces) ** 2
        nats = np.sum(np.log(weights) - weights * np.abs(left) ** 2, 2, keepdims=True) + arrival.excess_odds
        nats += bounce_powers * (apart + (1 - 1 / powers) / _BOUNCE_POWER) - np.log(own * apart * powers)

        odds = np.exp(nats - nats.max()).sum((1, 2))
        delay = np.average(self.delays, weights=odds)
        variance = np.average((self.delays - delay) ** 2, weights=odds) + (self.delays[1] - self.delays[0]) ** 2 / 2
        at, level, excess = best = np.unravel_index(nats.argmax(), nats.shape)
        echoes = np.exp(-1j * np.outer(self.delays[at] + np.array([0, self.excesses[excess]]), self._offsets))
        echoes = echoes * [[amplitudes[best]], [bounces[best]]]
        whitening = np.sqrt(weights[at, level])[:, None] * self._axes[at].T @ self._basis
        own = np.vstack([-1j * self._offsets * echoes, echoes, 1j * echoes])  # the slopes by delays, sizes and phases
        rest = np.vstack([self._modes * spectrum, spectrum - echoes.sum(0)])
        own, rest = (np.ascontiguousarray(each @ whitening.T).view(float) for each in (own, rest))
        mimicked = rest @ np.linalg.pinv(own, 1e-6)
        return _Fit(delay, variance, nats.max() + np.log(odds.sum()), mimicked[:-1, 0], rest - mimicked @ own)

    def likeliest_pulse(self, arrivals: list[_Arrival], shapes: list[Array], may_learn: bool) -> _Pulse:
        """The best of these shapes `[F]`, or a smooth one that the arrivals share, if that is clearly better.

        A tilt across the band can pass for an early edge, so a shape that is learned from them alone stays in doubt.
        """
        tried = [self._tried(arrivals, shape, floor) for shape in shapes for floor in _MODEL_FLOORS[::2]]
        best = max(tried, key=lambda each: each.nats)
        if not may_learn:
            return best._replace(doubts=0 * best.doubts)
        numbers = np.zeros(len(self._modes))
        for floor in _MODEL_FLOORS:  # each Gauss-Newton step trusts the shape a little more
            learned = self._tried(arrivals, np.exp(numbers @ self._modes), floor)
            nats = learned.nats - float(numbers @ numbers) / 2 - _LEARNING_COST * len(arrivals)
            if nats > best.nats:
                best = learned._replace(nats=nats, doubts=_LEARNED_DOUBT * learned.doubts)
            numbers = numbers + learned.doubts @ learned.doubts.T @ (learned.gradient - numbers)
        return best

    def _tried(self, arrivals: list[_Arrival], shape: Array, floor: float) -> _Pulse:
        fits = [self.fit(each, shape, floor) for each in arrivals]
        normal = 2 * np.sum([each.unexplained @ each.unexplained.T for each in fits], 0)
        doubts = np.linalg.cholesky(np.linalg.inv(np.eye(len(self._modes)) + normal[:-1, :-1]))
        return _Pulse(shape, floor, sum(each.nats for each in fits), doubts, normal[:-1, -1])
