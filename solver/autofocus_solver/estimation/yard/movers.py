"""What moves, from the power that the background leaves in each pair.

A person is many scatterers, so each pair sees another strength and phase. A mover is a place at which most pairs have
more power than noise and the stronger movers explain, and where the frame holds more than the background did.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.nodes.bodies import body_radius_m, within_one_body
from autofocus_solver.estimation.points.pixels import Pixels, pixels_over
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.estimation.yard.background import Comparison
from autofocus_solver.estimation.yard.gates import Gates
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.row_state import ENDS, position
from autofocus_solver.runtime.arrays import Array

_BOUNCE = 2.0  # body radii of path, by which its echoes by way of the ground may be later still
_PIXELS_PER_CELL, _MOST_PIXELS, _CANDIDATES, _MOST_MOVERS = 3, 60_000, 64, 24
_HIDDEN = 0.1  # the chance that a pair does not see an object
_MOST_OF_A_PAIR = 2.5  # nats, however loud it is: a ghost, where ridges of range cross, is loud in a few pairs
_LEAST_NATS, _NATS_PER_PAIR = 2.0, 0.15
_STRENGTHS = 10.0 ** np.arange(0.5, 7.1, 0.5)  # of an object over the noise, in its typical pair
_SIDELOBES = 1e-3, 0.1  # in range and in angle
_CENTRING_STEPS = 3
_CONFIRMED = 2.0  # nats of a pair for an arrival, where the background is sure: few things that stood still leave


class Movers(NamedTuple):
    places: Array  # [K, 3]
    deviations_m: Array  # [K, 3]
    amplitudes: Array  # [K] the RMS over the pairs
    snr_db: Array  # [K] summed over the pairs


@dataclass(frozen=True)
class Difference:
    """Between a frame's profiles and the static ones, in the pairs that are `usable`."""

    gates: Gates
    geometry: Acquisition
    profiles: Array  # [M, L]
    static: Array  # [M, L]
    beam_noise: Array  # [G, L]
    is_confirmed: Array  # [G, L]
    usable: Array  # [G]

    @classmethod
    def of(cls, seen: Comparison, usable: Array) -> "Difference":
        return cls(seen.gates, seen.geometry, seen.profiles, seen.static, seen.beam_noise, seen.is_confirmed, usable)

    @classmethod
    def from_nothing(cls, gates: Gates, geometry: Acquisition, profiles: Array) -> "Difference":
        noise = gates.noise(gates.power(profiles)) / np.maximum(gates.rows, 1).astype(np.float32)[:, None]
        noise = np.repeat(noise, gates.count, 1)
        return cls(gates, geometry, profiles, 0 * profiles, noise, noise > 0, gates.rows > 0)

    @cached_property
    def change(self) -> Array:
        is_in = self.gates.is_live & self.usable[self.gates.pairs]
        return (self.profiles - self.static) * is_in[:, None]

    @cached_property
    def _whitened(self) -> Array:
        return self.change / np.sqrt(self.beam_noise)[self.gates.pairs]

    @cached_property
    def _map(self) -> tuple[Pixels, Array]:
        """The mean over the pairs of log(1 + power over noise), on pixels that suit one pair's resolution."""
        gates, grid, states = self.gates, self.gates.problem.grid, self.gates.states(self.geometry)
        tables = Profiles(self._whitened, np.zeros(0), states, np.zeros((len(states), 3)), gates.step, gates.carrier, 0)
        pitch = gates.cell / (_PIXELS_PER_CELL * self.geometry.indices.max())
        pixels = pixels_over(tables, grid.low_m, grid.high_m, np.eye(3), pitch, _MOST_PIXELS)
        levels = np.zeros(pixels.grid.shape, np.float32)
        for pair in np.flatnonzero(self.usable):
            rows = np.flatnonzero((gates.pairs == pair) & gates.is_live)
            image = pixels.backproject(tables.rows(rows), 0 * states[rows], np.full(len(rows), 1 / len(rows)))
            levels += np.log1p(image.real**2 + image.imag**2)
        return pixels, levels / max(self.usable.sum(), 1)

    def picture(self) -> Array:
        """The amplitude of the pairs' typical power on the job's grid. It has no phase."""
        (pixels, levels), noise = self._map, np.median(self.beam_noise[self.usable]) if self.usable.any() else 0
        image = np.sqrt(np.expm1(levels) * np.float32(noise))
        for axis, coarse, fine in zip((2, 1, 0), pixels.grid.axes(), self.gates.problem.grid.axes(), strict=True):
            at = np.interp(fine, coarse, np.arange(len(coarse)))
            shares = np.expand_dims((at % 1).astype(np.float32), [each for each in range(3) if each != axis])
            below, above = (image.take(np.minimum(at.astype(int) + each, len(coarse) - 1), axis) for each in (0, 1))
            image = below + shares * (above - below)
        return image.astype(np.complex64)

    def bright_places(self, count: int, least: float = np.log(2)) -> Array:
        pixels, levels = self._map
        return pixels.grid.points(pixels.peaks(levels, count, self.gates.cell / 2, least=least))

    def levels_at(self, places: Array) -> Array:
        """`[K]`, as on the map."""
        lags = self.gates.trace(self.geometry, places).lengths
        return np.log1p(np.abs(self.gates.beams(self._whitened, lags)[self.usable, :, 0]) ** 2).mean(0)

    def has_changed_at(self, places: Array) -> Array:
        """`[K]`: whether most pairs have another echo there than the background has."""
        lags = self.gates.trace(self.geometry, places).lengths
        change, now = (
            np.abs(self.gates.beams(each, lags)[self.usable, :, 0]) ** 2 for each in (self.change, self.profiles)
        )
        noise = np.min(self.beam_noise[self.usable], 1, keepdims=True)
        return np.sum(change > 0.25 * now + 2 * noise, 0) > self.usable.sum() / 2

    def movers(self, node_variance: float) -> Movers:
        """`node_variance` is that of a node's place along one axis."""
        grid, places = self.gates.problem.grid, self.bright_places(_CANDIDATES)
        found, has_come = self._selected(places) if len(places) else (places, np.zeros(0, bool))
        if not has_come.any():
            return Movers(places[:0], places[:0], np.zeros(0), np.zeros(0))
        movers = self._centred(found, node_variance)
        is_inside = np.all(np.abs(movers.places - grid.centre_m) < (grid.high_m - grid.low_m + self.gates.cell) / 2, 1)
        is_near = within_one_body(grid, movers.places, movers.places)
        is_listed = has_come & is_inside & ~(np.tril(is_near, -1) & has_come).any(1)
        return Movers(*(each[is_listed] for each in movers))

    def _selected(self, places: Array) -> tuple[Array, Array]:
        """The likeliest first, each taking its power away from the rest. Also whether each has come, and not left."""
        gates, paths = self.gates, self.gates.trace(self.geometry, places)
        powers = np.abs(gates.beams(self._whitened, paths.lengths, gates.step * np.arange(-1, 2))) ** 2
        spills = powers.max(2)[:, None] * self._overlaps(paths.lengths)
        powers, expected = powers[:, :, 1], self._expected(places, paths.lengths, paths.beam_gains)
        floors, chosen, has_come = np.ones(powers.shape), list[int](), []
        now, before = (
            np.abs(gates.beams(each, paths.lengths)[:, :, 0]) ** 2 + 4 * self._at(self.beam_noise, paths.lengths)
            for each in (self.profiles, self.static)
        )
        arrivals = np.log(now / before) + _CONFIRMED * self._at(self.is_confirmed, paths.lengths)
        while len(chosen) < _MOST_MOVERS:
            # Powers are taken as log-logistic about their means, since people fade deeply.
            means = floors + _STRENGTHS[:, None, None] * expected
            odds = means / floors * ((floors + powers) / (means + powers)) ** 2
            of_pairs = np.log(_HIDDEN + (1 - _HIDDEN) * odds) * self.usable[:, None]
            nats = np.minimum(of_pairs, _MOST_OF_A_PAIR).sum(1).max(0)
            is_enough = nats > _LEAST_NATS + _NATS_PER_PAIR * self.usable.sum()
            is_enough[chosen] = False
            if not is_enough.any():
                break
            chosen.append(k := int(np.where(is_enough, of_pairs.sum(1).max(0), -np.inf).argmax()))
            is_its = self.usable & (powers[:, k] > 3 * floors[:, k])
            has_come.append(arrivals[is_its, k].sum() > 0)
            floors += spills[:, :, k]
        return places[chosen], np.array(has_come, bool)

    def _at(self, values: Array, lags: Array) -> Array:
        """`[G, K]`: of values `[G, L]`."""
        at = np.rint(self.gates.mean(lags) / self.gates.step).astype(int)
        return np.take_along_axis(values, np.clip(at, 0, self.gates.count - 1), 1)

    def _overlaps(self, lags: Array) -> Array:
        """`[G, K, K]`: the most that a pair shows at one place of the power of a body at another, the last."""
        gates, radius = self.gates, body_radius_m(self.gates.problem.grid)
        later = gates.mean(lags)[:, :, None] - gates.mean(lags)[:, None]
        beyond = np.maximum(np.maximum(-later, later - _BOUNCE * radius) - 2 * radius, 0) / gates.cell
        turns = np.exp(1j * gates.carrier * lags).astype(np.complex64)
        in_angle = np.abs(gates.mean(turns[:, :, None] * turns[:, None].conj())) ** 2
        return (np.exp(-1.4 * beyond**2) + _SIDELOBES[0]) * (in_angle + _SIDELOBES[1])

    def _expected(self, places: Array, lags: Array, beam_gains: Array) -> Array:
        """`[G, K]`: an object's power over the noise, by the radar equation, beside that in its typical pair."""
        gates, states = self.gates, self.geometry.states
        out, back = (np.linalg.norm(places - states[:, None, position(end)], axis=2) + gates.cell for end in ENDS)
        powers = gates.mean((beam_gains / (out * back)) ** 2) / self._at(self.beam_noise, lags)
        return powers / (np.median(powers[self.usable], 0) + 1e-300)

    def _centred(self, places: Array, node_variance: float) -> Movers:
        """Least squares on the centre of each pair's echo in range. Their scatter gives the deviations."""
        gates, grid = self.gates, self.gates.problem.grid
        axes, radius = grid.dimensions, body_radius_m(grid)
        width = np.hypot(0.75 * gates.cell, radius)
        offsets = np.linspace(-2, 2, 13) * width
        for _ in range(_CENTRING_STEPS):
            paths = gates.trace(self.geometry, places)
            powers = np.abs(gates.beams(self._whitened, paths.lengths, offsets)) ** 2
            tops, powers = powers[:, :, 4:-4].max(2), powers * np.exp(-0.5 * (offsets / width) ** 2)
            others = np.sum(tops[:, None] * self._overlaps(paths.lengths) * (1 - np.eye(len(places))), 2)
            weights, towards = tops / (tops + 5 + 4 * others), gates.mean(paths.by_point[:, :, :axes])
            misses = 1.4 * powers @ offsets / (powers.sum(2) + 1e-30)  # the window draws them in
            scatter = (np.sum(weights * misses**2, 0) + axes * (width / 4) ** 2) / np.maximum(weights.sum(0), axes)
            # Bearings count only where ranges say little, as with one node. The map's peak already suits them.
            apart = paths.by_point[:, :, :axes] - towards[gates.pairs]
            bearings = gates.carrier**2 * np.einsum(
                "gk,gkij->kij", weights, gates.mean(apart[..., None] * apart[:, :, None])
            )
            ranges = np.einsum("gk,gki,gkj->kij", weights / scatter, towards, towards)
            covariance = np.linalg.inv(ranges + 2 * bearings + np.eye(axes) / np.sum((grid.high_m - grid.low_m) ** 2))
            steps = np.einsum("kij,gk,gkj->ki", covariance, weights * misses / scatter, towards)
            places = places + np.clip(steps, -width, width) @ np.eye(axes, 3)
        # A link's two pairs see the same face of a body, whose brightest part is not its middle.
        variances = 2 * np.einsum("kii->ki", covariance) + (radius / 6) ** 2 + 2 * node_variance / len(gates.takes_part)
        echoes = np.abs(gates.beams(self.change, paths.lengths)[self.usable, :, 0]) ** 2
        amplitudes = np.sqrt(echoes.sum(0) / (gates.mean(paths.beam_gains**2)[self.usable].sum(0) + 1e-30))
        return Movers(places, np.sqrt(variances) @ np.eye(axes, 3), amplitudes, 10 * np.log10(tops.sum(0) + 1e-30))
