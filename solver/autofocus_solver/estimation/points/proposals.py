"""Where one more target might be: every pixel, scored against the rows' posteriors and what the scene leaves over.

For a residual r at a pixel's lag, a target of strength s and phase t has the likelihood ratio
`exp(2 s |r| cos(t - arg r) - s^2)`. Its mean over t is a Bessel I0, and its first harmonic in t an I1.
"""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.points.echoes import carrier_at, subtract_echo
from autofocus_solver.estimation.points.lattice import AXES, Lattice
from autofocus_solver.estimation.points.pixels import Pixels
from autofocus_solver.estimation.points.posterior import DRAWS, Posterior
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.physics.legs import beam_over_tile, has_beam, path_over, paths_over_tile
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, phasor, uncounted
from autofocus_solver.runtime.threads import in_batches, in_slices

_ROWS_A_GROUP = 16  # whose likelihood ratios are multiplied, to spare logarithms
_PROBE_SNR = 2.0  # of the target that is looked for; a stronger one is found all the better
_MISSED = 0.1  # chance that a row does not show it where expected
_DARK = 0.03  # mean beam gain over a tile under which a row says nothing of it


class Proposals(NamedTuple):
    """Images on `Pixels.grid`."""

    envelope: Array  # log likelihood gained by a target there whose phase differs from row to row
    coherent: Array  # the same for a target with one phase
    harmonic: Array  # whose angle is that phase


def propose(
    profiles: Profiles,
    lattice: Lattice,
    posterior: Posterior,
    points: Array,
    strengths: Array,
    gains: Array,
    precisions: Array,
    pixels: Pixels,
) -> Proposals:
    """For a scene of `points` with echoes `strengths` `[M, K]`."""
    probes = _PROBE_SNR * gains**2 * precisions / np.median(gains**2 * precisions)
    costs = ((1 - _MISSED) * np.exp(-np.minimum(probes, 2 * _PROBE_SNR))).astype(np.float32)

    def tabulate(rows: slice) -> tuple[Profiles, Array, _Lines]:
        group, echoes = profiles.rows(rows), (points, strengths[rows], probes[rows] * precisions[rows])
        return group, costs[rows], _tabulate(group, lattice.rows(rows), posterior.rows(rows), *echoes, pixels.corners)

    groups, tiling = in_batches(tabulate, len(gains), _ROWS_A_GROUP), pixels.tiling
    harmonics, sums = tiling.empty(), tiling.empty()

    def score(start: int, stop: int) -> None:
        for group in groups:
            _score_tiles(
                *group, tiling.centres_m[start:stop], tiling.offsets_m, harmonics[start:stop], sums[start:stop]
            )

    in_slices(score, len(sums), least=8)
    harmonic, both = tiling.join(harmonics), tiling.join(sums)
    # The likelihood's first harmonic in the target's phase, maximised over that phase.
    return Proposals(both.imag, both.imag + 2 * np.abs(harmonic) - both.real, harmonic)


class _Lines(NamedTuple):
    """A table by lag for each line of sight on which a row has draws."""

    ends: Array  # [M] one past each row's last line
    states: Array  # [n, E]
    windows: Array  # [n, 2] a table's first sample and its length
    tables: Array  # [n, 3, longest] likelihood ratio, and its first harmonic's real and imaginary parts


@compiled
def _tabulate(
    profiles: Profiles,
    lattice: Lattice,
    posterior: Posterior,
    points: Array,
    strengths: Array,
    scales: Array,
    corners: Array,
) -> _Lines:
    spans, centre = _spans(posterior), (corners[0] + corners[-1]) / 2
    ends, windows = np.zeros(len(scales), np.int64), np.empty((len(spans), 2), np.int64)
    states = np.empty((len(spans), profiles.states.shape[1]))
    for n, (m, _, lead, _) in enumerate(spans):
        for e in range(profiles.states.shape[1]):
            states[n, e] = profiles.states[m, e] + lattice.centres[m, e]
            for axis in range(AXES):
                states[n, e] += posterior.coordinates[m, lead, axis] * lattice.axes[m, axis, e]
        windows[n, 0], windows[n, 1] = _window(profiles, states[n], corners)
        ends[m] = n + 1
    tables = np.zeros((len(spans), 3, windows[:, 1].max()), np.float32)
    for n, (m, start, lead, stop) in enumerate(spans):
        first, echoes = windows[n, 0], np.zeros(windows[n, 1], np.complex64)
        for k in range(len(points)):
            if strengths[m, k]:
                subtract_echo(echoes, first, profiles, path_over(states[n], points[k]), strengths[m, k])
        middle = path_over(states[n], centre)
        for draw in range(start, stop):
            along = (posterior.coordinates[m, draw, 0] - posterior.coordinates[m, lead, 0]) * lattice.axes[m, 0]
            shift = path_over(states[n] + along, centre) - middle
            _add_draw(profiles, m, first, shift, echoes, posterior.weights[m, draw], scales[m], tables[n])
    return _Lines(ends, states, windows, tables)


@compiled
def _spans(posterior: Posterior) -> list[tuple[int, int, int, int]]:
    """Each line's row, first draw, heaviest draw, and the draw after its last."""
    spans = []
    for m in range(len(posterior.weights)):
        weights, start = posterior.weights[m], 0
        while start < DRAWS and weights[start] > 0:
            stop = start + 1
            while stop < DRAWS and weights[stop] > 0 and posterior.lines[m, stop] == posterior.lines[m, start]:
                stop += 1
            spans.append((m, start, start + weights[start:stop].argmax(), stop))
            start = stop
    return spans


@compiled
def _score_tiles(
    profiles: Profiles, costs: Array, lines: _Lines, centres: Array, offsets: Array, harmonics: Array, sums: Array
) -> None:
    """Add a group of rows to each pixel's harmonic, and to `sums`: that of its squares, and the log ratio."""
    f, count = np.float32, offsets.shape[1]
    index, turns, seen = np.empty(count, np.uint32), np.empty(count, f), np.ones(count, f)
    row_sums, picked, product = np.empty((3, count), f), np.empty((3, count), f), np.empty(count)
    per_step, per_turn = f(1 / profiles.step), f(profiles.carrier / (2 * np.pi))
    for t in range(len(centres)):
        centre, product[:] = centres[t], 1
        for m in range(len(lines.ends)):
            beam = profiles.beams[m]
            if has_beam(beam) and beam_over_tile(profiles.states[m], beam, centre, offsets, seen) < _DARK * count:
                continue
            row_sums[:] = 0
            for line in range(lines.ends[m - 1] if m else 0, lines.ends[m]):
                lag = paths_over_tile(lines.states[line], centre, offsets, turns)
                origin, last = f(lag / profiles.step - lines.windows[line, 0] + 0.5), f(lines.windows[line, 1] - 1)
                phase = f(lag * profiles.carrier / (2 * np.pi) % 1)
                for i in range(count):
                    index[i] = np.int32(min(max(origin + turns[i] * per_step, f(0)), last))
                    turns[i] = phase + turns[i] * per_turn
                _gather(lines.tables, line, index, turns, picked, row_sums)
            _fold_row(row_sums, costs[m], seen, product, harmonics[t], sums[t])
        for i in range(count):
            sums[t, 1, i] += np.log(product[i])


@compiled
def _window(profiles: Profiles, states: Array, corners: Array) -> tuple[int, int]:
    """The first sample and the number of samples that the region's lags cover."""
    low, high = 1e300, -1e300
    for corner in corners:
        lag = path_over(states, corner) / profiles.step
        low, high = min(low, lag), max(high, lag)
    margin = 2 + 0.05 * (high - low)
    return int(low - margin), int(high - low + 2 * margin) + 1


@compiled
def _add_draw(
    profiles: Profiles, m: int, first: int, shift: float, echoes: Array, weight: float, scale: float, table: Array
) -> None:
    """Add one draw's likelihood ratio (Bessel I0) and its first harmonic in phase (I1), by lag, to `table`.

    The series are cut short on purpose: one bright echo then cannot outvote many rows.
    """
    f = np.float32
    offset = first + int(np.rint(shift / profiles.step))
    start, stop = max(0, -offset), min(len(echoes), profiles.tables.shape[1] - offset)
    if start >= stop:
        return
    turn, size, share = np.complex64(carrier_at(profiles.carrier, shift)), f(np.sqrt(scale)), f(weight)
    row, model = profiles.tables[m, offset + start : offset + stop], echoes[start:stop]
    ratio, real, imag = table[0, start:stop], table[1, start:stop], table[2, start:stop]
    for i in range(len(row)):
        left = row[i] * turn + model[i]
        x, y = size * left.real, size * left.imag
        t = min(x * x + y * y, f(100))
        ratio[i] += share * (f(1) + t * (f(1) + t * (f(1 / 4) + t * f(1 / 30))))
        harmonic = share * (f(1) + t * (f(1 / 2) + t * f(1 / 11)))
        real[i] += harmonic * x
        imag[i] += harmonic * y


@uncounted
def _gather(tables: Array, line: int, index: Array, turns: Array, picked: Array, sums: Array) -> None:
    table = tables[line]
    for i in range(len(index)):
        at = index[i]
        picked[0, i], picked[1, i], picked[2, i] = table[0, at], table[1, at], table[2, at]
    ratio, real, imag, ratios, reals, imags = picked[0], picked[1], picked[2], sums[0], sums[1], sums[2]
    for i in range(len(index)):
        ratios[i] += ratio[i]
    for i in range(len(index)):
        cosine, sine = phasor(turns[i])
        reals[i] += real[i] * cosine - imag[i] * sine
        imags[i] += real[i] * sine + imag[i] * cosine


@uncounted
def _fold_row(row_sums: Array, cost: np.float32, seen: Array, product: Array, harmonics: Array, sums: Array) -> None:
    """A row is taken to show a target with a chance of its squared beam gain."""
    ratios, reals, imags, real_sum, imag_sum, squares = (
        row_sums[0],
        row_sums[1],
        row_sums[2],
        harmonics[0],
        harmonics[1],
        sums[0],
    )
    for i in range(len(product)):
        chance = seen[i] * seen[i]
        ratio = np.float32(1) + chance * (cost * ratios[i] + np.float32(_MISSED - 1))
        product[i] *= ratio
        ratios[i] = chance * cost / ratio
    for i in range(len(product)):
        x, y = reals[i] * ratios[i], imags[i] * ratios[i]
        real_sum[i] += x
        imag_sum[i] += y
        squares[i] += x * x + y * y
