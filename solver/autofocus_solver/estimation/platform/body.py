"""The unknowns of a rigid platform, as one vector in units of their priors' spreads."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from autofocus_solver.estimation.unknowns import (
    BOUND_IN_SIGMAS,
    antenna_places,
    common_families,
    lapses_s,
    platform_moves,
    platform_turn,
)
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.track import channels
from autofocus_solver.problem import ErrorModel
from autofocus_solver.runtime.arrays import Array

_BANDS = (2, 5, 10, 20)  # the orders of polynomials in time at which the wander's bands start, and the last one ends
_CABLE = 0.2  # of the range
_PHASE_RAD = 1.8  # the spread of phases that may be anything


class Body:
    """`velocity`, `wander` and `phases` are parts of the vector. The track's wander, a common delay and an unknown
    medium are there so that they do not pass for a velocity, and so that the velocity's deviation allows for them."""

    def __init__(self, model: ErrorModel, stated: Acquisition, bound_m_s: float, centre_m: Array) -> None:
        assert model.times_s is not None
        antennas, lapses = antenna_places(stated), lapses_s(model)
        self.channels = channels(antennas, model.times_s, stated.wavelength_m)
        self.channel_count, self.spread_m_s = int(self.channels.max()) + 1, bound_m_s / BOUND_IN_SIGMAS[model.axes]
        self.lapses_s = lapses
        self.families = [platform_moves(model, stated, lapses, self.spread_m_s)]
        if model.max_turn_rad and self.channel_count > 1:
            arms = _arms(antennas, model.times_s, self.channels)
            self.families.append(platform_turn(model, stated, arms, model.max_turn_rad / BOUND_IN_SIGMAS[1]))
        cable_m = _CABLE * float(np.median(np.linalg.norm(stated.phase_centres - centre_m, axis=1)))
        cable = len(self.families)
        self.families += [next(common_families(replace(model, max_common_offset_m=cable_m), stated))]
        self.families += common_families(model, stated)
        first = len(self.families)
        shapes = legvander(2 * (lapses - lapses.min()) / np.ptp(lapses) - 1, _BANDS[-1])
        edges = [each for each in _BANDS if each <= max(len(lapses) / self.channel_count / 2, _BANDS[1])]
        spread_m = float(np.median(model.bounds_m)) / BOUND_IN_SIGMAS[model.axes]
        self.families += [platform_moves(model, stated, shapes[:, n], spread_m * 2 / n) for n in range(2, edges[-1])]

        self._ends = np.cumsum([0, *(each.effects.shape[3] for each in self.families)]).tolist()
        self.count = self._ends[-1] + self.channel_count * (self.channel_count > 1)
        self.velocity, self.wander = slice(model.axes), slice(self._ends[first], self._ends[-1])
        self.cable = self._ends[cable]  # a common delay beyond any that the job allows
        self.bands = [slice(*(self.wander.start + model.axes * (n - 2) for n in pair)) for pair in pairwise(edges)]
        self.phases = slice(self._ends[-1], self.count)
        self.effects = np.dstack([each.effects.sum(1) * each.spreads for each in self.families])  # [M, E, n]

    def errors(self, values: Array) -> Array:
        """`[M, E]`."""
        parts = zip(self.families, np.split(values, self._ends[1:]), strict=False)
        return np.sum([family.errors(family.spreads * part[None]) for family, part in parts], 0)

    def velocity_m_s(self, values: Array) -> Array:
        return np.append(self.spread_m_s * values[self.velocity], 0)[:3]

    def row_phases(self, values: Array) -> Array:
        return _PHASE_RAD * values[self.phases][self.channels] if self.channel_count > 1 else 0.0 * self.channels

    def phase_slopes(self, rows: Array) -> Array:
        return _PHASE_RAD * np.eye(self.channel_count, self.phases.stop - self.phases.start)[self.channels[rows]]

    def with_phases(self, values: Array, phases: Array) -> Array:
        values = values.copy()
        values[self.phases] = phases / _PHASE_RAD
        return values


def _arms(antennas: Array, times_s: Array, numbers: Array) -> Array:
    """From the centre of the array, as that lies at each row's time."""
    centres, count = np.zeros((len(antennas), 3)), numbers.max() + 1
    for number in range(count):
        rows = np.flatnonzero(numbers == number)
        rows = rows[np.argsort(times_s[rows])]
        at = np.searchsorted(times_s[rows], times_s).clip(1, len(rows) - 1)
        before, after = rows[at - 1], rows[at]
        share = ((times_s - times_s[before]) / np.maximum(times_s[after] - times_s[before], 1e-30))[:, None]
        centres += ((1 - share) * antennas[before].mean(1) + share * antennas[after].mean(1)) / count
    return antennas - centres[:, None]
