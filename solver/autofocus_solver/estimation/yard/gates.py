"""A frame as tapered range profiles, over the same paths in every frame of a station."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaincinv

from autofocus_solver.operators.profiles import RangeCompression
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.propagation import Paths, path_bounds
from autofocus_solver.physics.row_state import DELAY, INDEX
from autofocus_solver.problem import Nodes, Problem
from autofocus_solver.runtime.arrays import Array

GATES_PER_CELL = 2
_MARGIN_CELLS = 7  # to either side: echoes that came by way of the ground are late, and early gates show the noise
_QUIET_SHARE = 0.1  # of a pair's gates, taken to hold no echo
_DYNAMIC_RANGE = 1e-7  # of a pair's peak power: no gate is more exact


@dataclass(frozen=True)
class Gates:
    """A *lag* is a path counted from a pair's first gate."""

    problem: Problem
    pulse: Array  # of RMS 1

    @classmethod
    def of(cls, problem: Problem, learned_pulse: Array | None) -> Self:
        pulse = problem.stated.pulse if problem.pulse_known or learned_pulse is None else learned_pulse
        return cls(problem, pulse / np.sqrt(np.mean(np.abs(pulse) ** 2)))

    @property
    def nodes(self) -> Nodes:
        assert self.problem.errors.nodes is not None
        return self.problem.errors.nodes

    @cached_property
    def wavenumbers(self) -> Array:
        return self.problem.stated.wavenumbers

    @property
    def carrier(self) -> float:
        return float(self.wavenumbers[0] + self.wavenumbers[-1]) / 2

    @cached_property
    def cell(self) -> float:
        """The path that the band resolves."""
        return self.problem.stated.path_resolution_m

    @property
    def step(self) -> float:
        return self.cell / GATES_PER_CELL

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        model, count = self.problem.errors, len(self.nodes.ids)
        codes, pairs = np.unique(model.rigid_arrays[model.ends] @ [count, 1], return_inverse=True)
        return np.column_stack(np.divmod(codes, count)), pairs

    @property
    def ends(self) -> Array:
        """`[G, 2]`: each pair's sending and receiving node."""
        return self._pairs[0]

    @property
    def pairs(self) -> Array:
        """`[M]`: each row's pair."""
        return self._pairs[1]

    @cached_property
    def signs(self) -> Array:
        """`[G, N]`: what each node's clock or phase adds to a pair's."""
        return np.diff(np.eye(self.ends.max() + 1)[self.ends], axis=1)[:, 0]

    @cached_property
    def takes_part(self) -> Array:
        """`[N, G]`: whether a node is at either end of a pair."""
        return np.transpose(np.eye(self.ends.max() + 1, dtype=bool)[self.ends].any(1))

    @cached_property
    def reverse(self) -> Array:
        """`[G]`: the pair that goes the other way, or the pair itself if there is none."""
        numbers = {(sender, hearer): pair for pair, (sender, hearer) in enumerate(self.ends.tolist())}
        return np.array([numbers.get((hearer, sender), pair) for (sender, hearer), pair in numbers.items()])

    @cached_property
    def is_live(self) -> Array:
        return np.asarray(self.problem.measurements.any(1))

    @cached_property
    def rows(self) -> Array:
        """`[G]`: how many of each pair's rows hold data."""
        return np.bincount(self.pairs, self.is_live)

    @cached_property
    def _shares(self) -> Array:
        is_in = (self.pairs == np.arange(len(self.ends))[:, None]) & self.is_live
        return (is_in / np.maximum(self.rows, 1)[:, None]).astype(np.float32)

    def mean(self, values: Array) -> Array:
        """`[G, ..]`: of values `[M, ..]` over each pair's live rows."""
        return (self._shares @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def power(self, profiles: Array) -> Array:
        return self.mean(profiles.real**2 + profiles.imag**2)

    @cached_property
    def _window(self) -> tuple[Array, int]:
        """From the direct wave to the far side of the region, unless range repeats before that."""
        stated, states = self.problem.stated, self.problem.stated.states
        states[:, DELAY] = 0
        margin = _MARGIN_CELLS * self.cell + 2 * self.problem.errors.bounds_m.max()
        nearest, farthest = path_bounds(states, *self.problem.grid.box_m)
        nearest = np.minimum(nearest, np.maximum(direct_paths(stated), farthest - stated.path_period_m))
        starts = np.full(len(self.ends), np.inf)
        np.minimum.at(starts, self.pairs, nearest - margin)
        return starts, int(np.max(farthest + margin - starts[self.pairs]) / self.step) + 1

    @property
    def starts(self) -> Array:
        """`[G]`: the path of each pair's first gate."""
        return self._window[0]

    @property
    def count(self) -> int:
        return self._window[1]

    @property
    def signature(self) -> Array:
        """Profiles can be compared only if they agree in this."""
        return np.r_[self.wavenumbers[[0, -1]], len(self.wavenumbers), self.count, self.starts]

    @cached_property
    def taper(self) -> Array:
        """Hann's, of sum 1. Strong clutter must not leak into far gates."""
        across = (self.wavenumbers - self.carrier) / (np.ptp(self.wavenumbers) + 2 * np.diff(self.wavenumbers).min())
        return np.cos(np.pi * across) ** 2 / np.sum(np.cos(np.pi * across) ** 2)

    @cached_property
    def matched(self) -> Array:
        """The filter `[F]` that takes the pulse out, as far as it has power, and leaves a unit echo a peak of 1."""
        power = np.abs(self.pulse) ** 2
        weights = self.taper * self.pulse.conj() / (power + 0.01 * power.max())
        return weights * np.sqrt(power.mean()) / np.abs(weights @ self.pulse)

    @cached_property
    def _compression(self) -> RangeCompression:
        return RangeCompression(self.wavenumbers, self.carrier, self.step, self.count)

    def profiles(self, geometry: Acquisition) -> Array:
        """`[M, L]`, with the geometry's delays taken out."""
        spectra = np.multiply(self.problem.measurements, self.matched, dtype=np.complex64, casting="same_kind")
        return self._compression.samples(spectra, self.starts[self.pairs] - geometry.reference_path_m)

    def noise(self, power: Array) -> Array:
        """`[G, 1]`: the power of noise in a gate, from the pairs' `power`."""
        rows, rank = np.maximum(self.rows, 1), int(_QUIET_SHARE * power.shape[1])
        quiet = np.partition(power, rank, axis=1)[:, rank] * rows / gammaincinv(rows, _QUIET_SHARE)
        return (quiet + _DYNAMIC_RANGE * power.max(1) + 1e-20)[:, None].astype(np.float32)

    @cached_property
    def noise_rms(self) -> float:
        """For each measurement, from a few rows."""
        rows = np.flatnonzero(self.is_live)[:: 1 + len(self.pairs) // 32]
        starts = self.starts[self.pairs[rows]] - self.problem.stated.reference_path_m[rows]
        power = np.abs(self._compression.samples(self.problem.measurements[rows] * self.matched, starts)) ** 2
        quiet = np.median(np.quantile(power, 2 * _QUIET_SHARE, axis=1)) / -np.log1p(-2 * _QUIET_SHARE)
        return float(np.sqrt(quiet) / np.linalg.norm(self.matched))

    def states(self, geometry: Acquisition) -> Array:
        """Whose paths are lags."""
        return replace(geometry, reference_path_m=self.starts[self.pairs]).states

    def trace(self, geometry: Acquisition, places: Array) -> Paths:
        return trace(self.states(geometry), geometry.beams_or_zeros, places)

    def beams(self, profiles: Array, lags: Array, offsets: Array | None = None) -> Array:
        """`[G, K, O]`: each pair's mean in phase at lags `[M, K]`, and at `offsets` of path from them."""
        at = np.clip((lags[:, :, None] + (0.0 if offsets is None else offsets)) / self.step, 1, self.count - 2.001)
        index, t = at.astype(int) + self.count * np.arange(len(lags))[:, None, None], (at % 1).astype(np.float32)
        a, b, c, d = (profiles.take(index + tap) for tap in (-1, 0, 1, 2))
        cubic = b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2
        return self.mean(cubic * np.exp(1j * self.carrier * lags).astype(np.complex64)[:, :, None])

    def of_nodes(self, differences: Array, weights: Array) -> Array:
        """`[N]`: the least values whose differences fit those of the pairs `[G]`."""
        normal = self.signs.T * weights @ self.signs
        return np.linalg.solve(normal + 1e-6 * np.eye(len(normal)), self.signs.T @ (weights * differences))

    def with_clocks(self, geometry: Acquisition, clocks_m: Array) -> Acquisition:
        return replace(geometry, reference_path_m=geometry.reference_path_m - (self.signs @ clocks_m)[self.pairs])


def direct_paths(geometry: Acquisition) -> Array:
    """`[M]`, without any delay."""
    return geometry.states[:, INDEX] * np.linalg.norm(geometry.transmitters - geometry.receivers, axis=1)


def summits(values: Array) -> tuple[Array, Array]:
    """Where positive `values` peak along their last axis, between samples, and their highest sample."""
    at = np.clip(values.argmax(-1), 1, values.shape[-1] - 2)[..., None]
    before, top, after = (np.log(np.take_along_axis(values, at + side, -1)[..., 0] + 1e-30) for side in (-1, 0, 1))
    shift = (after - before) / np.maximum(4 * top - 2 * before - 2 * after, 1e-9)
    return at[..., 0] + np.clip(shift, -1, 1), values.max(-1)
