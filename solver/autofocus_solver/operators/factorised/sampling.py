"""How finely the images of sub-apertures must be sampled, measured from their rows' actual lines of sight."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from autofocus_solver.operators.factorised.interpolation import ACROSS_TAPS, FILTER_REACH, Along
from autofocus_solver.operators.factorised.lines import RUN_UNIT, Lines, crossing
from autofocus_solver.physics.propagation import path_lengths
from autofocus_solver.physics.row_state import DELAY, ENDS, INDEX, position
from autofocus_solver.runtime.arrays import Array

PROBES = (7, 3)  # across and along the lines
_END_SAMPLES = FILTER_REACH + 3  # that the filter and the taps need past each end of a line
_STEEPEST = 3.5  # the tangent of the angle between the lines and a line of sight
_MOST_STRETCH = 4.0  # between the longest and the shortest step on the ground
_GROWTH = 1.25  # of the bandwidth on the outermost lines, which weigh little
_LONGEST_GAP, _TRIES = 0.06, 3  # between lines, as a share of the range
_LONGEST_RUN_TURNS = 1500  # float32 then holds the phase to -60 dB
_BEAM_DEVIATIONS = 3.5  # of a beam's spectrum


@dataclass(frozen=True)
class Band:
    """Wavenumbers, and the interpolators that carry them."""

    lowest: float
    carrier: float
    highest: float
    along: Along
    across_edge: float

    def longest_run(self, step_m: float) -> float:
        return _LONGEST_RUN_TURNS * 2 * np.pi / (self.highest * step_m)


class Level(NamedTuple):
    """The images of consecutive sub-apertures of `rows` rows."""

    rows: int
    lines: Lines
    probes: Array  # [N, *PROBES, 3] points that span each image

    @property
    def samples(self) -> int:
        return len(self.lines.across_m) * -(-self.lines.length // self.lines.run) * self.lines.run


def probes_of(lines: Lines) -> Array:
    across = np.linspace(lines.across_m[0], lines.across_m[-1], PROBES[0])[:, None]
    steps = np.linspace(0, lines.length - 1, PROBES[1])
    probes = np.full((max(len(lines.states), 1), *PROBES, 3), lines.height_m)
    probes[..., 1 - lines.axis], probes[..., lines.axis] = across, lines.first_m + lines.step_m * steps
    if len(lines.states):
        with np.errstate(invalid="ignore", divide="ignore"):
            states, paths = lines.states.T[..., None, None], lines.step_m * (steps - 1)
            probes[..., lines.axis] = crossing(states, lines.axis, lines.side, across, lines.height_m, paths)
    return probes


def path_spans(states: Array, probes: Array) -> tuple[Array, Array]:
    """The least and the greatest path `[N]` of each state, over its `probes` and between them."""
    paths = path_lengths(states, probes.reshape(len(probes), -1, 3)).reshape(-1, *PROBES)
    bend = sum(np.abs(np.diff(paths, 2, axis)).max(axis=(1, 2)) for axis in (1, 2)) / 2
    return paths.min(axis=(1, 2)) - bend, paths.max(axis=(1, 2)) + bend


def sights(states: Array, probes: Array) -> tuple[Array, Array]:
    """The paths' slopes by x and y `[2, N, probes]`, and the least distance `[N]` from an antenna to a probe."""
    slopes, nearest = 0, np.inf
    points = np.moveaxis(probes.reshape(len(probes), -1, 3), 2, 0)
    for end in ENDS:
        ways = points - states[:, position(end)].T[..., None]
        distances = np.sqrt(np.einsum("dnk,dnk->nk", ways, ways)) + 1e-30
        slopes, nearest = slopes + ways[:2] / distances, np.minimum(nearest, distances.min(axis=1))
    return slopes * states[:, INDEX, None], np.asarray(nearest)


def level_under(finer: Level, rows: int, states: Array, beams: Array, band: Band) -> Level | None:
    """Images of `rows` rows each, from which `finer` can be made. None where lines cannot hold them."""
    starts, fine = np.arange(0, len(states), rows), finer.lines
    means = np.add.reduceat(states, starts) / np.diff(np.r_[starts, len(states)])[:, None]
    means[:, DELAY] = 0
    wanted = finer.probes[starts // finer.rows]
    steps_m = _longest_steps(means, wanted, rows, states, beams, band, fine)
    if steps_m is None or len(fine.across_m) < 2:
        return None
    low, high = path_spans(means, wanted)
    span_m, extent_m = float(np.max(high - low)), float(np.ptp(fine.across_m))
    # Lines reach a few steps past what is wanted of them. Near the antennas, long steps would take them too far round.
    nearest_m = float(sights(means, wanted)[1].min())
    longest_m = min(span_m / _END_SAMPLES + 2 * np.pi / band.highest, band.longest_run(1.0) / (RUN_UNIT + 1))
    steps_m = np.minimum(steps_m, (longest_m, _LONGEST_GAP * nearest_m))
    for _ in range(_TRIES):
        step_m, gaps = float(steps_m[0]), int(np.ceil(extent_m / steps_m[1]))
        if gaps > 2 * len(fine.across_m) + ACROSS_TAPS:
            return None
        across_m = fine.across_m[0] + extent_m / gaps * (np.arange(gaps + ACROSS_TAPS - 1) - (ACROSS_TAPS // 2 - 1))
        count = -(-(int(span_m / step_m) + 2 * _END_SAMPLES + 2) // 4) * 4
        means[:, DELAY] = _END_SAMPLES * step_m - low
        run = Lines.run_for(count, band.longest_run(step_m))
        lines = fine._replace(states=means, across_m=across_m, first_m=0.0, step_m=step_m, length=count, run=run)
        probes, steps_m = probes_of(lines), np.array([step_m, extent_m / gaps])
        is_held = np.isfinite(probes).all() and band.longest_run(step_m) >= run
        allowed_m = _longest_steps(means, probes, rows, states, beams, band, fine) if is_held else None
        if allowed_m is not None and np.all(steps_m <= _GROWTH * allowed_m):
            return Level(rows, lines, probes)
        steps_m = steps_m * (0.8, 0.5) if allowed_m is None else np.minimum(steps_m, (1 + _GROWTH) / 2 * allowed_m)
    return None


def _longest_steps(
    means: Array, probes: Array, rows: int, states: Array, beams: Array, band: Band, lines: Lines
) -> Array | None:
    """In path and across the lines, from the fastest that any row's part of an image turns at the probes."""
    u, v, owner = lines.axis, 1 - lines.axis, np.arange(len(states)) // rows
    mean = sights(means, probes)[0]
    rise = lines.side * mean[u]
    if not (np.all(_STEEPEST * rise > np.abs(mean[v])) and np.all(rise.max(1) < _MOST_STRETCH * rise.min(1))):
        return None
    slopes, nearest_m = sights(states, probes[owner])
    by_path = slopes[u] / mean[u][owner]
    by_line = slopes[v] - by_path * mean[v][owner]
    beam = _BEAM_DEVIATIONS * float(np.max(np.sqrt(2 * np.linalg.norm(beams, axis=1)) / nearest_m))
    along = max(band.highest * by_path.max() - band.carrier, band.carrier - band.lowest * by_path.min())
    slant = float(np.hypot(1, np.max(np.abs(mean[v]) / rise)))
    turning = np.hypot((along, band.highest * np.abs(by_line).max()), (beam / rise.min(), beam * slant))
    return 2 * np.pi * np.array([band.along.edge, band.across_edge]) / (turning + 1e-30)
