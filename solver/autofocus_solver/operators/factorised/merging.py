"""The inner loops: from the lines of sub-apertures, or from rows' profiles, to finer lines, and back.

Lines hold real and imaginary parts in turn, and those of images a whole number of vectors. A line that is being
summed holds all real parts, then all imaginary ones.
"""

from typing import Any, NamedTuple

import numpy as np

from autofocus_solver.operators.factorised.interpolation import ACROSS_TAPS, FILTER_REACH
from autofocus_solver.operators.factorised.lines import Lines, place
from autofocus_solver.operators.projection import Sampling, locate, scratch
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, inlined, uncounted
from autofocus_solver.runtime.lanes import LANES, load, read_cells, store, write_cells
from autofocus_solver.runtime.vectors import CELL, add_cell

_STRIDE = 32  # between samples that are scattered in turn: neighbours may share a cell, and would wait for each other


class Sources(NamedTuple):
    """What finer lines are made from. Image n takes the sources `members[n * fan : (n + 1) * fan]`."""

    members: Array
    fan: int
    states: Array  # [C, E]
    beams: Array  # [C, 3]
    sampling: Sampling
    polynomials: Array  # of `interpolation.Along`
    first: Array  # [L] for each finer line, the first line that it is made from
    weights: Array  # [L, ACROSS_TAPS]; empty for rows, which have one profile for all lines


class Storing(NamedTuple):
    """How a summed line is kept: as an image's, without its carrier and filtered, or added to the pixels."""

    carrier: Array  # [2, count] cosine and sine; empty for pixels
    filter: Array
    first_line: int  # for pixels: where the first one lies
    first_sample: int


@compiled
def merge(values: Array, sources: Sources, lines: Lines, storing: Storing, out: Array, start: int, stop: int) -> None:
    """From the sources' `values` `[C, lines, 2 * count]`, lines `start` to `stop` of all images, counted through."""
    _merge(values, sources, lines, storing, out, start, stop, _room(lines, values.shape[2]))


@compiled
def split(finer: Array, sources: Sources, lines: Lines, storing: Storing, values: Array, start: int, stop: int) -> None:
    """The adjoint of `merge`. It adds to `values`, and overwrites the `finer` lines unless they are pixels."""
    cells = np.zeros((values.shape[2] // 2, CELL), np.float32)
    _split(finer, sources, lines, storing, values, start, stop, _room(lines, values.shape[2]), cells)


@compiled
def _room(lines: Lines, floats: int) -> Any:
    runs = -(-lines.length // lines.run)
    geometry = np.empty((runs, 3)), np.zeros((runs, 3, lines.run), np.float32), np.empty(runs * lines.run)
    sums = np.zeros((2, runs * lines.run), np.float32)
    return scratch(lines.run), geometry, sums, np.zeros(max(floats, 2 * lines.length + 4 * FILTER_REACH), np.float32)


@inlined
def _taps(fraction: Any, c: Array) -> Any:
    t = fraction - np.float32(0.5)
    q = t * t
    outer, outer_odd = c[0, 0, 0] + q * (c[0, 0, 1] + q * c[0, 0, 2]), c[0, 1, 0] + q * (c[0, 1, 1] + q * c[0, 1, 2])
    inner, inner_odd = c[1, 0, 0] + q * (c[1, 0, 1] + q * c[1, 0, 2]), c[1, 1, 0] + q * (c[1, 1, 1] + q * c[1, 1, 2])
    return outer - t * outer_odd, inner - t * inner_odd, inner + t * inner_odd, outer + t * outer_odd


@uncounted
def _merge(
    values: Array, sources: Sources, lines: Lines, storing: Storing, out: Array, start: int, stop: int, room: Any
) -> None:
    (cell, work, _), (centres, offsets, places), sums, between = room
    fractions, cosines, sines, real, imag = work[0], work[1], work[2], sums[0], sums[1]
    for item in range(start, stop):
        image, line = divmod(item, len(lines.across_m))
        place(lines, image, line, centres, offsets, places)
        for j in range(len(real)):
            real[j], imag[j] = 0, 0
        for c in sources.members[image * sources.fan : (image + 1) * sources.fan]:
            profile = values[c, 0]
            if len(sources.weights):
                profile = between[: values.shape[2]]
                _interpolate(values[c, sources.first[line] :], sources.weights[line], profile)
            for r in range(len(centres)):
                if not locate(
                    sources.states[c], sources.beams[c], centres[r], offsets[r], sources.sampling, cell, work
                ):
                    continue
                for p in range(len(cell)):
                    cell[p] >>= 2  # a sample has two floats where a cell has eight
                for p in range(0, len(cell), LANES):
                    a0, b0, a1, b1, a2, b2, a3, b3 = read_cells(profile, cell, p)
                    w0, w1, w2, w3 = _taps(load(fractions, p), sources.polynomials)
                    a, b = w0 * a0 + w1 * a1 + w2 * a2 + w3 * a3, w0 * b0 + w1 * b1 + w2 * b2 + w3 * b3
                    cosine, sine, at = load(cosines, p), load(sines, p), r * len(cell) + p
                    store(real, at, load(real, at) + a * cosine - b * sine)
                    store(imag, at, load(imag, at) + a * sine + b * cosine)
        kept = out[image, storing.first_line + line, 2 * storing.first_sample :][: 2 * lines.length]
        if not len(storing.carrier):
            for j in range(lines.length):
                kept[2 * j] += real[j]
                kept[2 * j + 1] += imag[j]
            continue
        padded, cosine, sine = _padded(between, len(kept)), storing.carrier[0], storing.carrier[1]
        for j in range(lines.length):
            padded[2 * j] = real[j] * cosine[j] + imag[j] * sine[j]
            padded[2 * j + 1] = imag[j] * cosine[j] - real[j] * sine[j]
        _filter(between, storing.filter, kept)


@uncounted
def _split(
    finer: Array,
    sources: Sources,
    lines: Lines,
    storing: Storing,
    values: Array,
    start: int,
    stop: int,
    room: Any,
    cells: Array,
) -> None:
    (cell, work, moments), (centres, offsets, places), sums, between = room
    fractions, cosines, sines, real, imag = work[0], work[1], work[2], sums[0], sums[1]
    for item in range(start, stop):
        image, line = divmod(item, len(lines.across_m))
        place(lines, image, line, centres, offsets, places)
        kept = finer[image, storing.first_line + line, 2 * storing.first_sample :][: 2 * lines.length]
        if len(storing.carrier):
            padded, cosine, sine = _padded(between, len(kept)), storing.carrier[0], storing.carrier[1]
            for i in range(len(kept)):
                padded[i] = kept[i]
            _filter(between, storing.filter, kept)
            for j in range(lines.length):
                real[j] = kept[2 * j] * cosine[j] - kept[2 * j + 1] * sine[j]
                imag[j] = kept[2 * j + 1] * cosine[j] + kept[2 * j] * sine[j]
        else:
            for j in range(lines.length):
                real[j], imag[j] = kept[2 * j], kept[2 * j + 1]
        for c in sources.members[image * sources.fan : (image + 1) * sources.fan]:
            low, high = len(cells), 0
            for r in range(len(centres)):
                if not locate(
                    sources.states[c], sources.beams[c], centres[r], offsets[r], sources.sampling, cell, work
                ):
                    continue
                for p in range(0, len(cell), LANES):
                    w0, w1, w2, w3 = _taps(load(fractions, p), sources.polynomials)
                    cosine_, sine_, at = load(cosines, p), load(sines, p), r * len(cell) + p
                    a = load(real, at) * cosine_ + load(imag, at) * sine_
                    b = load(imag, at) * cosine_ - load(real, at) * sine_
                    write_cells(moments, CELL * p, (w0 * a, w0 * b, w1 * a, w1 * b, w2 * a, w2 * b, w3 * a, w3 * b))
                least, most = cell[0], cell[0]
                for p in range(len(cell)):
                    least, most = min(least, cell[p]), max(most, cell[p])
                low, high = min(low, least // CELL), max(high, most // CELL + 1)
                for first in range(0, len(cell), _STRIDE):
                    for p in range(first, first + _STRIDE // 2):
                        add_cell(cells, cell[p], moments, CELL * p)
                        add_cell(cells, cell[p + _STRIDE // 2], moments, CELL * (p + _STRIDE // 2))
            if low < high:
                _hand_back(cells[low:high], between, sources, line, values[c], 2 * low)


@uncounted
def _hand_back(cells: Array, profile: Array, sources: Sources, line: int, lines: Array, at: int) -> None:
    """Add the cells, each of which holds a share of four samples, to the lines they were read from, and empty them."""
    size = 2 * len(cells) + CELL - 2
    a1 = b1 = a2 = b2 = a3 = b3 = np.float32(0)
    for j in range(len(cells)):
        flat = cells[j]
        profile[2 * j], profile[2 * j + 1] = a1 + flat[0], b1 + flat[1]
        a1, b1, a2, b2, a3, b3 = a2 + flat[2], b2 + flat[3], a3 + flat[4], b3 + flat[5], flat[6], flat[7]
        for i in range(CELL):
            flat[i] = 0
    for i, value in enumerate((a1, b1, a2, b2, a3, b3)):
        profile[2 * len(cells) + i] = value
    is_row = not len(sources.weights)
    for tap in range(1 if is_row else ACROSS_TAPS):
        weight = np.float32(1) if is_row else sources.weights[line, tap]
        target = lines[0 if is_row else sources.first[line] + tap, at : at + size]
        for i in range(len(target)):
            target[i] += weight * profile[i]


@uncounted
def _interpolate(lines: Array, w: Array, out: Array) -> None:
    l0, l1, l2, l3, l4, l5, l6, l7 = lines[0], lines[1], lines[2], lines[3], lines[4], lines[5], lines[6], lines[7]
    w0, w1, w2, w3, w4, w5, w6, w7 = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
    for i in range(0, len(out), LANES):
        first = w0 * load(l0, i) + w1 * load(l1, i) + w2 * load(l2, i) + w3 * load(l3, i)
        store(out, i, first + w4 * load(l4, i) + w5 * load(l5, i) + w6 * load(l6, i) + w7 * load(l7, i))


@inlined
def _padded(room: Array, floats: int) -> Array:
    """The part of `room` for a line that `_filter` is to take, with zeros to each side."""
    for i in range(2 * FILTER_REACH):
        room[i], room[2 * FILTER_REACH + floats + i] = 0, 0
    return room[2 * FILTER_REACH :]


@uncounted
def _filter(padded: Array, taps: Array, out: Array) -> None:
    for i in range(0, len(out), LANES):
        middle = i + 2 * FILTER_REACH
        total = taps[0] * load(padded, middle)
        for tap in range(1, FILTER_REACH + 1):
            total = total + taps[tap] * (load(padded, middle - 2 * tap) + load(padded, middle + 2 * tap))
        store(out, i, total)
