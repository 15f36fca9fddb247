"""A frame set against the learned background: its clocks and phases, what differs, and what is learned from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammainccinv

from autofocus_solver.estimation.yard.gates import GATES_PER_CELL, Gates, direct_paths, summits
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.static_scene import Background
from autofocus_solver.runtime.arrays import Array

MEMORY = 64  # frames after which whatever has stood still is background
_LEAST_GAIN = 1 / 8  # with which a settled gate follows its frames, as the nodes creep
_BY_CHANCE = 1e-4  # that noise passes for an echo, or for a change
_CREEP = 3e-4, 0.5  # the least and the most of a static echo's power that fails to cancel
_LOUDEST = 15  # gates, from which that share is measured
_SHADOWING = 0.1  # the same for a direct wave, which people dim as they cross it
_UNREST_RISE, _UNREST_FALL = 0.02, 0.1  # in a frame: leaves fade within minutes, and a passer-by leaves no trace
_GAIN_SPREAD = 0.1  # of a pair's gain about what its nodes' phases predict
_LOUD = 30.0  # over the noise: fainter gates count for less, since the traces of passers-by are among them
_FINER = 4  # samples of a correlation to a gate
_SMALL_SHIFT = 0.15  # gates: up to this, a profile is shifted along its slope
_CLEARLY = 1.15  # how much better than none a shift must match, to be taken
_MATCHED = 0.5  # the least coherence of a pair that matches
_LEAST_LOSS, _LOSS_OVER_THE_BEST = 0.2, 4.5  # it may lose so much, or so many times what the best pairs lose
_FEWEST_ECHOES = 3  # gates, without which a pair has nothing to be matched by


@dataclass(frozen=True)
class Comparison:
    gates: Gates
    background: Background
    geometry: Acquisition  # with this frame's clocks
    clock_steps_m: Array  # [N] since the frame before
    phases_rad: Array  # [N]
    gains: Array  # [G] complex, of the frame over the background
    sizes: Array  # [G] of those, but for any large change that all pairs share
    profiles: Array  # [M, L] without the gains
    noise: Array  # [G, 1]
    coherences: Array  # [G] with the background; 0 where `is_judged` is not
    is_judged: Array  # [G] the pair has data, and echoes in the background
    is_echo: Array  # [G, L] of the background

    @cached_property
    def is_matched(self) -> Array:
        best = np.quantile(self.coherences[self.is_judged], 0.85) if self.is_judged.any() else 1.0
        return self.coherences > max(_MATCHED, 1 - max(_LEAST_LOSS, _LOSS_OVER_THE_BEST * (1 - best)))

    @cached_property
    def is_deaf(self) -> Array:
        """`[G]`: pairs that have lost their echoes, and hold only noise."""
        is_loud = self.gates.power(self.profiles) > self.noise * _threshold(self.gates.rows)
        return self.is_judged & (self.coherences < _MATCHED) & (is_loud.sum(1) < _FEWEST_ECHOES)

    @property
    def is_known(self) -> Array:
        """`[G]`: pairs with data that have been heard before."""
        return (self.gates.rows > 0) & self.background.ages.any(1)

    def near_direct(self, cells: float) -> Array:
        """`[G, L]`: the gates around the direct waves, and the nodes' own coupling."""
        lags = self.gates.mean(direct_paths(self.geometry)) - self.gates.starts
        return np.abs(self.gates.step * np.arange(self.gates.count) - lags[:, None]) < cells * self.gates.cell

    @cached_property
    def static_power(self) -> Array:
        return self.gates.power(self.background.settled)

    @cached_property
    def _change(self) -> Array:
        return self.gates.power(self.profiles - self.background.settled)

    @cached_property
    def _creep(self) -> Array:
        """`[G, L]`: the share of a static echo that is left over."""
        floor, is_direct = self.noise + self.background.doubts, self.near_direct(2.5)
        loudest = np.argsort(np.where(is_direct, 0, -self.static_power))[:, :_LOUDEST]
        shares = np.take_along_axis((self._change - floor) / (self.static_power + floor), loudest, 1)
        typical = np.clip(2 * np.median(shares, 1, keepdims=True), *_CREEP)
        return np.where(is_direct, _SHADOWING, typical).astype(np.float32)

    @cached_property
    def _leftovers(self) -> Array:
        return self._creep * _around(self.static_power)

    @cached_property
    def _votes(self) -> tuple[Array, Array]:
        """`[G, L]`: whether a gate differs from its settled state, and whether it then is like its rival."""
        known, threshold = self.background, _threshold(2 * self.gates.rows)
        differs = _around(self._change) > threshold * _around(self.noise + known.doubts + self._leftovers)
        differs = maximum_filter1d(differs, 2 * GATES_PER_CELL + 1)
        allowed = 2 * self.noise + self._creep * _around(self.gates.power(known.rival))
        is_unlike = _around(self.gates.power(self.profiles - known.rival)) > threshold * _around(allowed)
        return differs, differs & ~maximum_filter1d(is_unlike, GATES_PER_CELL + 1) & (known.runs > 0)

    @cached_property
    def _is_overtaken(self) -> Array:
        return self._votes[1] & (self.background.runs >= self.background.ages)

    @cached_property
    def static(self) -> Array:
        """`[M, L]`: what stands still, with this frame's vote counted."""
        return np.where(self._is_overtaken[self.gates.pairs], self.background.rival, self.background.settled)

    @property
    def is_confirmed(self) -> Array:
        """`[G, L]`: whether two frames have agreed on that. One alone may have held someone who has since gone."""
        return self._is_overtaken | (self.background.ages > 1)

    @cached_property
    def beam_noise(self) -> Array:
        """`[G, L]`: the power of a pair's mean difference where nothing moves. Only noise averages out."""
        noise = (self.noise + self.background.doubts) / np.maximum(self.gates.rows, 1)[:, None]
        return (noise + self._leftovers + self.background.unrest).astype(np.float32)

    def learned(self, pairs: Array) -> Background:
        """With this frame's vote in each gate of these pairs `[G]`, by Boyer and Moore's count for a majority."""
        known, (differs, is_rival), of_rows = self.background, self._votes, self.gates.pairs
        agrees, is_rival, is_overtaken = (each & pairs[:, None] for each in (~differs, is_rival, self._is_overtaken))
        is_stray = differs & ~is_rival & pairs[:, None]
        is_new = is_stray & (known.runs <= 1)
        gains = agrees * np.maximum(known.doubts / (known.doubts + self.noise), _LEAST_GAIN)
        rival = self._drawn(known.rival, is_new + is_rival / 2)
        is_first = self.gates.is_live & pairs[of_rows] & ~known.settled.any(1)  # a row that had been missing
        settled = np.where(is_first[:, None], self.profiles, self._drawn(known.settled, gains))
        runs = np.where(is_new, 1, np.maximum(known.runs + is_rival - (agrees | is_stray), 0))
        unrest = known.unrest * (1 + _UNREST_RISE * is_stray - _UNREST_FALL * (agrees | is_rival))
        return Background(
            np.where(is_overtaken[of_rows], rival, settled),
            rival,
            np.minimum(np.where(is_overtaken, runs, known.ages + agrees), MEMORY),
            np.where(is_overtaken, 0, runs),
            np.where(is_overtaken, self.noise / 2, (1 - gains) ** 2 * known.doubts + gains**2 * self.noise),
            np.where(is_stray, np.minimum(unrest + _UNREST_RISE * self.noise, self._change), unrest),
        )

    def _drawn(self, state: Array, gains: Array) -> Array:
        """Towards the frame at its own size: a gain that is always a little low would inflate it without end."""
        shares = gains.astype(np.float32)[self.gates.pairs] * self.gates.is_live[:, None]
        return state + shares * (self.profiles * self.sizes.astype(np.float32)[self.gates.pairs, None] - state)


def nothing_known(gates: Gates) -> Background:
    profiles = np.zeros((len(gates.pairs), gates.count), np.complex64)
    return Background(profiles, profiles, *np.zeros((4, len(gates.ends), gates.count), np.float32))


def started_afresh(gates: Gates, known: Background, profiles: Array, pairs: Array) -> Background:
    """In these pairs `[G]`, the frame is all that is known."""
    is_fresh, of_rows = (pairs & (gates.rows > 0))[:, None], (pairs & (gates.rows > 0))[gates.pairs, None]
    return replace(
        known,
        settled=np.where(of_rows, profiles, known.settled),
        ages=np.where(is_fresh, 1, known.ages),
        runs=known.runs * ~is_fresh,
        doubts=np.where(is_fresh, gates.noise(gates.power(profiles)), known.doubts),
        unrest=known.unrest * ~is_fresh,
    )


def compare(
    gates: Gates, background: Background, geometry: Acquisition, phases_rad: Array, find_clocks: bool
) -> Comparison:
    """`phases_rad` `[N]` are the nodes' in the frame before, and so are `geometry`'s clocks if they are to be found."""
    nodes, static = gates.nodes, background.settled
    profiles, steps, static_power = gates.profiles(geometry), np.zeros(len(nodes.ids)), gates.power(static)
    noise = gates.noise(power := gates.power(profiles))
    is_echo = static_power > background.doubts * _threshold(gates.rows)
    is_sure = background.ages > 1  # what was seen only once may have been a person, and counts only for want of more
    is_echo &= is_sure | (np.sum(is_echo & is_sure, 1, keepdims=True) < _FEWEST_ECHOES)
    is_judged = (gates.rows > 0) & (is_echo.sum(1) >= _FEWEST_ECHOES)
    if find_clocks := find_clocks and nodes.max_clock_error_m > 0:
        floor = _LOUD * noise
        even = [each / np.sqrt(own + floor)[gates.pairs] for each, own in ((profiles, power), (static, static_power))]
        crossed, sizes = map(gates.mean, _spectra(*even))
        shifts, likeness = _peak_shifts(gates, crossed, sizes, 4 * nodes.max_clock_error_m, True)
        likeness *= is_judged & gates.signs.any(1)
        found = gates.of_nodes(shifts, likeness > max(0.6 * likeness.max(), 0.2))
        if np.ptp(found) > _SMALL_SHIFT * gates.step:
            steps, power = found, gates.power(profiles := gates.profiles(gates.with_clocks(geometry, found)))

    # Each gate counts alike, however loud, so that neither a direct wave nor a person decides.
    matches, echo_power = gates.mean(static.conj() * profiles), np.maximum(static_power - background.doubts, 0)
    weights = is_echo / (static_power + _around(power) + _LOUD * noise)
    own, heard = (np.sum(weights * each, 1) + 1e-30 for each in (echo_power, np.maximum(power - noise, noise / 4)))
    gains = np.sum(weights * matches, 1) / own
    coherences = np.minimum(np.abs(gains) * np.sqrt(own / heard), 1) * is_judged
    is_alike = coherences > _MATCHED
    phases_rad = _node_phases(gates, gains * is_alike, phases_rad)
    size = np.median(np.abs(gains[is_alike])) if is_alike.any() else 1.0
    expected = np.exp(1j * gates.signs @ phases_rad) * (1.0 if _MATCHED < size < 1 / _MATCHED else size)

    # Then each counts by how well it cancels. A pair with few such gates leans on what its nodes' phases predict.
    gains = np.where(is_alike, gains, expected)[:, None]
    left = np.maximum(power - 2 * (gains.conj() * matches).real + np.abs(gains) ** 2 * static_power, 0)
    weights = is_echo * is_alike[:, None] / (_around(left) + _CREEP[0] * np.abs(gains) ** 2 * static_power + 1e-30)
    stiffness = np.abs(_GAIN_SPREAD * expected) ** -2
    gains = (np.sum(weights * matches, 1) + stiffness * expected) / (np.sum(weights * echo_power, 1) + stiffness)
    profiles = profiles / gains.astype(np.complex64)[gates.pairs, None]
    if find_clocks:
        slopes = _slopes(static) / np.float32(gates.step)
        along = gates.mean((slopes.conj() * (static - profiles)).real)
        shifts = np.sum(weights * along, 1) / (np.sum(weights * gates.power(slopes), 1) + 1e-30)
        finer = np.clip(gates.of_nodes(shifts, is_alike * coherences**4), -gates.step / 2, gates.step / 2)
        profiles += (gates.signs @ finer / gates.step).astype(np.float32)[gates.pairs, None] * _slopes(profiles)
        steps, phases_rad = steps + finer, phases_rad + gates.carrier * finer
        gains = gains * np.exp(1j * gates.carrier * gates.signs @ finer)
    geometry, noise = gates.with_clocks(geometry, steps), (noise / np.abs(gains[:, None]) ** 2).astype(np.float32)
    phases_rad = np.angle(np.exp(1j * phases_rad))
    return Comparison(
        gates,
        background,
        geometry,
        steps,
        phases_rad,
        gains,
        np.abs(gains / expected),
        profiles,
        noise,
        coherences,
        is_judged,
        is_echo,
    )


def _node_phases(gates: Gates, gains: Array, before: Array) -> Array:
    """`[N]`, from the pairs' gains `[G]`. Their mean stays, and so does that of a node that no gain reaches."""
    links, old = np.zeros((len(before), len(before)), complex), np.exp(1j * before)
    links[tuple(gates.ends.T[::-1])] = gates.signs.any(1) * gains / (np.abs(gains) + 1e-30)
    turns = np.linalg.eigh(links + links.conj().T)[1][:, -1]
    return np.angle(np.where(np.abs(turns) > 1e-6, turns * np.vdot(turns, old), old))


def clocks_by_reciprocity(gates: Gates, geometry: Acquisition, pairs: Array) -> Array:
    """`[N]`, as path. A link's two pairs `[G]` see the same scene, one as much too late as the other too early."""
    nodes, power = gates.nodes, gates.power(gates.profiles(geometry))
    levels = np.log1p(power / (4 * gates.noise(power)))
    levels -= uniform_filter1d(levels, 12 * GATES_PER_CELL + 1)
    shifts, likeness = _peak_shifts(gates, *_spectra(levels, levels[gates.reverse]), 4 * nodes.max_clock_error_m, False)
    is_sure = pairs & (likeness > 0.4) & (gates.reverse != np.arange(len(pairs))) & bool(nodes.max_clock_error_m)
    halves = (shifts + gates.starts - gates.starts[gates.reverse]) / 2
    clocks = gates.of_nodes(halves, weights := is_sure * likeness**2)
    return gates.of_nodes(halves, weights / (1 + (8 * (halves - gates.signs @ clocks) / gates.cell) ** 2))


def _spectra(late: Array, early: Array) -> tuple[Array, Array]:
    """Their cross-spectra, and the products of their norms."""
    size = fft.next_fast_len(5 * late.shape[1] // 4)
    sizes = np.sqrt(np.vecdot(late, late).real * np.vecdot(early, early).real)
    return fft.fft(late, size) * fft.fft(early, size).conj(), sizes


def _peak_shifts(gates: Gates, crossed: Array, sizes: Array, reach_m: float, is_coherent: bool) -> tuple[Array, Array]:
    """`[G]`: the path by which each pair's first profile is later than its second, and how alike they then are."""
    size, pitch = crossed.shape[1], gates.step / _FINER
    padded = np.zeros((len(crossed), _FINER * size), np.complex64)
    padded[:, np.rint(fft.fftfreq(size, 1 / size)).astype(int)] = crossed
    reach = min(int((reach_m + gates.cell) / pitch), _FINER * size // 4)
    likeness = _FINER * fft.ifft(padded)[:, np.arange(-reach, reach + 1)] / (sizes[:, None] + 1e-30)
    at, tops = summits(np.abs(likeness) if is_coherent else np.maximum(likeness.real, 1e-6))
    return np.where(tops > _CLEARLY * np.abs(likeness[:, reach]), (at - reach) * pitch, 0), tops


def _slopes(profiles: Array) -> Array:
    """By gates, from five points."""
    slopes = np.zeros_like(profiles)
    slopes[:, 2:-2] = (8 * (profiles[:, 3:-1] - profiles[:, 1:-3]) - profiles[:, 4:] + profiles[:, :-4]) / 12
    return slopes


def _around(power: Array) -> Array:
    return np.maximum(uniform_filter1d(power, GATES_PER_CELL + 1), 0)


def _threshold(samples: Array) -> Array:
    """`[G, 1]`: what the mean power of so many samples of noise seldom passes."""
    samples = np.maximum(samples, 1)[:, None]
    return (gammainccinv(samples, _BY_CHANCE) / samples).astype(np.float32)
