"""Where one more target might be: every pixel, scored against the soft kernels and what the scene leaves over."""

from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.fitting.echoes import carrier_at, subtract_echo
from autofocus_solver.estimation.fitting.lags import ERROR_SIZE, lag_of
from autofocus_solver.estimation.fitting.lattice import MODES, Lattice
from autofocus_solver.estimation.fitting.pixels import PIXELS_IN_CACHE, Pixels, pixel_lags
from autofocus_solver.estimation.fitting.posterior import DRAWS, Posterior
from autofocus_solver.estimation.fitting.profiles import Profiles
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import kernel, phasor
from autofocus_solver.runtime.threads import in_batches

_ROWS_A_GROUP = 16  # whose likelihood ratios are multiplied, to spare logarithms
_PROBE_SNR = 2.0  # of the target that is looked for; a stronger one is found all the better
_MISSED = 0.1  # chance that a row does not show it where expected


class Prospects(NamedTuple):
    envelope: Array  # [N] log likelihood gained by a target there whose phase differs from row to row
    coherent: Array  # [N] the same for a target with one phase
    phases: Array  # [N] that phase


def prospect(
    profiles: Profiles,
    lattice: Lattice,
    posterior: Posterior,
    targets: Targets,
    gains: Array,
    precisions: Array,
    pixels: Pixels,
) -> Prospects:
    count = pixels.places.shape[1]
    strengths = gains[:, None] * targets.amplitudes
    probes = _PROBE_SNR * gains**2 * precisions / np.median(gains**2 * precisions)
    costs = ((1 - _MISSED) * np.exp(-np.minimum(probes, 2 * _PROBE_SNR))).astype(np.float32)

    def tabulate(rows: slice) -> _Lines:
        echoes = (targets.positions_m, strengths[rows], probes[rows] * precisions[rows])
        return _tabulate(profiles.rows(rows), lattice.rows(rows), posterior.rows(rows), *echoes, pixels)

    groups = in_batches(tabulate, len(gains), _ROWS_A_GROUP)
    sums = np.zeros((4, count), np.float32)

    def score(part: slice) -> None:
        start, stop = part.start, min(part.stop, count)
        for group, lines in enumerate(groups):
            _score_pixels(profiles, lines, costs[group * _ROWS_A_GROUP :], pixels, start, stop, sums)

    in_batches(score, count, PIXELS_IN_CACHE)
    real, imag, squares, envelope = sums
    # The likelihood's first harmonic in the target's phase, maximised over that phase.
    return Prospects(envelope, envelope + 2 * np.sqrt(real * real + imag * imag) - squares, np.arctan2(imag, real))


class _Lines(NamedTuple):
    """A table by lag for each line of sight on which a row has draws."""

    ends: Array  # [M] one past each row's last line
    antennas: Array  # [n, 7]
    windows: Array  # [n, 2] a table's first sample and its length
    tables: Array  # [n, 3, longest] likelihood ratio, and its first harmonic's real and imaginary parts


@kernel
def _tabulate(
    profiles: Profiles,
    lattice: Lattice,
    posterior: Posterior,
    points: Array,
    strengths: Array,
    scales: Array,
    pixels: Pixels,
) -> _Lines:
    spans = _spans(posterior)
    ends, windows = np.zeros(len(scales), np.int64), np.empty((len(spans), 2), np.int64)
    antennas = np.empty((len(spans), ERROR_SIZE))
    for n, (m, _, lead, _) in enumerate(spans):
        for e in range(ERROR_SIZE):
            antennas[n, e] = profiles.antennas[m, e] + lattice.centres[m, e]
            for mode in range(MODES):
                antennas[n, e] += posterior.coordinates[m, lead, mode] * lattice.axes[m, mode, e]
        windows[n, 0], windows[n, 1] = _window(profiles, antennas[n], pixels.corners)
        ends[m] = n + 1
    tables = np.zeros((len(spans), 3, windows[:, 1].max()), np.float32)
    for n, (m, start, lead, stop) in enumerate(spans):
        first, echoes = windows[n, 0], np.zeros(windows[n, 1], np.complex64)
        for k in range(len(points)):
            subtract_echo(echoes, first, profiles, lag_of(antennas[n], points[k]), strengths[m, k])
        middle = lag_of(antennas[n], pixels.centre)
        for draw in range(start, stop):
            along = (posterior.coordinates[m, draw, 0] - posterior.coordinates[m, lead, 0]) * lattice.axes[m, 0]
            shift = lag_of(antennas[n] + along, pixels.centre) - middle
            _add_draw(profiles, m, first, shift, echoes, posterior.weights[m, draw], scales[m], tables[n])
    return _Lines(ends, antennas, windows, tables)


@kernel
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


@kernel
def _score_pixels(
    profiles: Profiles, lines: _Lines, costs: Array, pixels: Pixels, start: int, stop: int, sums: Array
) -> None:
    """Add a group of rows to those pixels' `sums`: the harmonic's two parts, its square, and the log ratio."""
    count = stop - start
    index, turns = np.empty(count, np.uint32), np.empty(count, np.float32)
    row_sums, picked, product = np.empty((3, count), np.float32), np.empty((3, count), np.float32), np.ones(count)
    line = 0
    for m in range(len(lines.ends)):
        row_sums[:] = 0
        while line < lines.ends[m]:
            first, length = lines.windows[line]
            pixel_lags(profiles, lines.antennas[line], pixels, start, first, length, index, turns)
            _gather(lines.tables[line], index, turns, picked, row_sums)
            line += 1
        _fold_row(row_sums, costs[m], product, sums[0, start:stop], sums[1, start:stop], sums[2, start:stop])
    for i in range(count):
        sums[3, start + i] += np.log(product[i])


@kernel
def _window(profiles: Profiles, antennas: Array, corners: Array) -> tuple[int, int]:
    """The first sample and the number of samples that the region's lags cover."""
    low, high = 1e300, -1e300
    for corner in corners:
        lag = lag_of(antennas, corner) / profiles.step
        low, high = min(low, lag), max(high, lag)
    margin = 2 + 0.05 * (high - low)
    return int(low - margin), int(high - low + 2 * margin) + 1


@kernel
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


@kernel
def _gather(table: Array, index: Array, turns: Array, picked: Array, sums: Array) -> None:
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


@kernel
def _fold_row(
    row_sums: Array, cost: np.float32, product: Array, real_sum: Array, imag_sum: Array, squares: Array
) -> None:
    ratios, reals, imags = row_sums[0], row_sums[1], row_sums[2]
    for i in range(len(product)):
        ratio = cost * ratios[i] + np.float32(_MISSED)
        product[i] *= ratio
        ratios[i] = cost / ratio
    for i in range(len(product)):
        x, y = reals[i] * ratios[i], imags[i] * ratios[i]
        real_sum[i] += x
        imag_sum[i] += y
        squares[i] += x * x + y * y
