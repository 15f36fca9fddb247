"""Backprojection for rows that come in compact *subapertures*, as a station's pairs of nodes do.

Without the carrier of its mean path, a subaperture's image is smooth. So it is formed on a coarse grid and
interpolated, which is one level of fast factorised backprojection (Ulander, Hellsten and Stenström, 2003).
"""

from dataclasses import replace

import numpy as np

from autofocus_solver.operators.backprojection import backproject
from autofocus_solver.operators.projection import gather
from autofocus_solver.operators.rows import RowProfiles
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.row_state import INDEX, PLAIN_SIZE
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.compiled import compiled, phasor, uncounted
from autofocus_solver.runtime.threads import in_batches, in_slices

_TAPS, _BEFORE = 8, 3  # of Lagrange interpolation, and how many of them lie before the cell
_PHASE_STEP, _ERROR_DB = 1.8, -50.0  # the most radians between coarse pixels, and the error that leaves
_LEAST_FACTOR, _MOST_FACTOR, _LEAST_ROWS = 3, 16, 3  # with less, or with fewer rows in a subaperture, nothing is saved
_MOST_COARSE_PIXELS = 1 << 24  # of all subapertures together


def backproject_subapertures(acquisition: Acquisition, grid: Grid, measurements: Array, ends: Array) -> Array:
    """`backproject` within -50 dB, of measurements near 1. A subaperture's rows agree in their `ends` `[M, 2]`.

    Where a label's transmitters lie by its receivers, both ways between two labels share a carrier, and are one.
    """
    antennas, plans = np.stack([acquisition.transmitters, acquisition.receivers], 1), []
    for labels in ends, 2 * ends + [0, 1]:
        sides = np.unique(labels, return_inverse=True)[1].reshape(ends.shape)
        centres = np.array([antennas[sides == side].mean(0) for side in range(sides.max() + 1)])
        plans.append((_coarsening(acquisition, grid, antennas, centres[sides]), sides, centres))
    factor, sides, centres = plans[0] if plans[0][0] >= max(0.7 * plans[1][0], _LEAST_FACTOR) else plans[1]
    pairs, groups = np.unique(np.sort(sides), axis=0, return_inverse=True)
    if factor < _LEAST_FACTOR or len(ends) < _LEAST_ROWS * len(pairs):
        return backproject(acquisition, grid, measurements)
    if len(pairs) * grid.size > _MOST_COARSE_PIXELS * factor**2:
        return backproject(acquisition, grid, measurements)

    (nz, ny, nx), stretch = grid.shape, np.array([factor, factor, 1])
    origin = grid.low_m - _BEFORE * factor * grid.pitch_m * [1, 1, 0]
    shape = nz, (ny - 1) // factor + _TAPS, (nx - 1) // factor + _TAPS
    coarse = replace(grid, origin_m=tuple(origin), shape=shape, aspect=tuple(stretch * grid.aspect))
    images, unit = _coarse_images(acquisition, coarse, measurements, groups.ravel())
    images *= np.float32(unit / (np.sum(np.abs(acquisition.weights) ** 2) or 1.0))

    turns_per_m = acquisition.states[0, INDEX] / acquisition.wavelength_m
    x, y, z = grid.axes()
    by_phase = x[0] + grid.pitch_m[0] * (np.arange(factor)[:, None] + factor * np.arange(shape[2] - _TAPS + 1))
    image, weights = np.empty((nz, ny, nx), np.complex64), _lagrange(np.arange(factor) / factor)
    for layer, height in enumerate(z):
        geometry, smooth = (centres, pairs, turns_per_m, height), images[layer]
        _demodulate(smooth, *geometry, *coarse.axes()[:2])

        def combine(start: int, stop: int) -> None:
            _combine(smooth, *geometry, by_phase, y, weights, start, stop, image[layer])  # noqa: B023

        in_slices(combine, ny, least=32)
    return image


def _coarsening(acquisition: Acquisition, grid: Grid, antennas: Array, centres: Array) -> int:
    """The pixels to a coarse one, from a bound on the smooth images' spatial frequencies. 0 where none holds."""
    if acquisition.state_size > PLAIN_SIZE or acquisition.beams is not None or grid.max_error_db < _ERROR_DB:
        return 0
    pitch, wavenumbers = grid.pitch_m[:2].max(), acquisition.states[0, INDEX] * acquisition.wavenumbers
    radii = np.linalg.norm(antennas - centres, axis=2)
    distances = np.linalg.norm(centres - np.clip(centres, grid.low_m, grid.high_m), axis=2)
    for factor in range(min(_MOST_FACTOR, int(_PHASE_STEP / (pitch * np.ptp(wavenumbers) + 1e-30))), 1, -1):
        clear = distances - radii - _TAPS * factor * pitch
        if clear.min() > 0:
            fastest = np.ptp(wavenumbers) + wavenumbers[-1] * np.sum(radii / clear, 1).max()
            if fastest * factor * pitch <= _PHASE_STEP:
                return factor
    return 0


def _coarse_images(acquisition: Acquisition, grid: Grid, measurements: Array, groups: Array) -> tuple[Array, float]:
    """`[nz, G, 2, ny, nx]`, real and imaginary parts, and their unit."""
    order = np.argsort(groups, kind="stable")
    rows = RowProfiles(acquisition.rows(order), grid)
    (spectra, unit), starts = rows.matched(measurements[order]), np.r_[0, np.cumsum(np.bincount(groups))]
    images = np.empty((grid.shape[0], len(starts) - 1, 2, *grid.shape[1:]), np.float32)

    def form(batch: slice) -> None:
        for group in range(len(starts) - 1)[batch]:
            tiles = rows.tiling.empty()
            for block in rows.blocks(starts[group], starts[group + 1]):
                profiles = rows.zeros(block)
                rows.compress(spectra, block, profiles)
                gather(profiles, *rows.geometry(block), rows.tiling.centres_m, rows.tiling.offsets_m, tiles)
            image = rows.tiling.join(tiles)
            images[:, group, 0], images[:, group, 1] = image.real, image.imag

    in_batches(form, len(starts) - 1, 1)
    return images, unit


def _lagrange(fractions: Array) -> Array:
    """The taps' weights `[n, _TAPS]` for points at these fractions of a cell."""
    taps = np.arange(_TAPS) - _BEFORE
    others = np.array([np.delete(taps, tap) for tap in range(_TAPS)])
    return np.prod((fractions[:, None, None] - others) / (taps[:, None] - others), 2).astype(np.float32)


@compiled
def _carriers(centres: Array, turns_per_m: float, middle: float, x: Array, y: float, z: float, out: Array) -> None:
    """Fill `out` `[S, 2, n]` with the carrier of the leg from each centre to each point of a line.

    The points are at the float32 offsets `x` from its `middle`.
    """
    f = np.float32
    for side in range(len(centres)):
        along = middle - centres[side, 0]
        reach = np.sqrt(along**2 + (y - centres[side, 1]) ** 2 + (z - centres[side, 2]) ** 2)
        first, twice, near, scale = f(turns_per_m * reach % 1), f(2 * along), f(reach), f(turns_per_m)
        cosines, sines = out[side, 0], out[side, 1]
        for i in range(len(x)):  # a difference of squares over a sum loses nothing in float32, at any range
            squares = x[i] * (x[i] + twice)
            cosines[i], sines[i] = phasor(first + scale * squares / (np.sqrt(near * near + squares) + near))


@compiled
def _demodulate(images: Array, centres: Array, pairs: Array, turns_per_m: float, z: float, x: Array, y: Array) -> None:
    carriers, offsets = np.empty((len(centres), 2, len(x)), np.float32), (x - x.mean()).astype(np.float32)
    for j in range(len(y)):
        _carriers(centres, turns_per_m, x.mean(), offsets, y[j], z, carriers)
        for group in range(len(pairs)):
            real, imag = images[group, 0, j], images[group, 1, j]
            for side in pairs[group]:
                cosines, sines = carriers[side, 0], carriers[side, 1]
                for i in range(len(x)):
                    a, b = real[i], imag[i]
                    real[i], imag[i] = a * cosines[i] + b * sines[i], b * cosines[i] - a * sines[i]


@compiled
def _combine(
    images: Array,
    centres: Array,
    pairs: Array,
    turns_per_m: float,
    z: float,
    x: Array,
    y: Array,
    weights: Array,
    start: int,
    stop: int,
    out: Array,
) -> None:
    """Rows of the image. Along x, pixels are held by their phase in a coarse cell, so that every loop is contiguous.

    The coarse rows that a row needs are interpolated along x once, and kept in a ring.
    """
    (factor, cells), middle = x.shape, x.mean()
    offsets = (x.ravel() - middle).astype(np.float32)
    carriers, total = np.empty((len(centres), 2, x.size), np.float32), np.empty((2, x.size), np.float32)
    ring, ready = np.empty((len(pairs), 2, _TAPS, x.size), np.float32), start // factor
    turned = np.empty(_TAPS, np.float32)
    for j in range(start, stop):
        for row in range(ready, j // factor + _TAPS):
            for group in range(len(pairs)):
                for part in range(2):
                    for phase in range(factor):
                        fine = ring[group, part, row % _TAPS, phase * cells : (phase + 1) * cells]
                        _filter(images[group, part, row], weights[phase], fine)
        ready = j // factor + _TAPS
        for tap in range(_TAPS):
            turned[(j // factor + tap) % _TAPS] = weights[j % factor, tap]
        _carriers(centres, turns_per_m, middle, offsets, y[j], z, carriers)
        total[:] = 0
        for group in range(len(pairs)):
            _add_turned(ring[group], turned, carriers[pairs[group, 0]], carriers[pairs[group, 1]], total)
        for phase in range(factor):
            for i in range((out.shape[1] - phase + factor - 1) // factor):
                out[j, i * factor + phase] = complex(total[0, phase * cells + i], total[1, phase * cells + i])


@uncounted
def _add_turned(rows: Array, weights: Array, sending: Array, hearing: Array, total: Array) -> None:
    """Add the weighted sum of `rows` `[2, _TAPS, n]`, times both legs' carriers."""
    w0, w1, w2, w3, w4, w5, w6, w7 = weights
    a, b, total_real, total_imag = rows[0], rows[1], total[0], total[1]
    c0, s0, c1, s1 = sending[0], sending[1], hearing[0], hearing[1]
    for i in range(len(total_real)):
        real = w0 * a[0, i] + w1 * a[1, i] + w2 * a[2, i] + w3 * a[3, i]
        real += w4 * a[4, i] + w5 * a[5, i] + w6 * a[6, i] + w7 * a[7, i]
        imag = w0 * b[0, i] + w1 * b[1, i] + w2 * b[2, i] + w3 * b[3, i]
        imag += w4 * b[4, i] + w5 * b[5, i] + w6 * b[6, i] + w7 * b[7, i]
        cosine, sine = c0[i] * c1[i] - s0[i] * s1[i], s0[i] * c1[i] + c0[i] * s1[i]
        total_real[i] += real * cosine - imag * sine
        total_imag[i] += real * sine + imag * cosine


@uncounted
def _filter(values: Array, weights: Array, out: Array) -> None:
    w0, w1, w2, w3, w4, w5, w6, w7 = weights
    v0, v1, v2, v3, v4, v5, v6, v7 = (
        values,
        values[1:],
        values[2:],
        values[3:],
        values[4:],
        values[5:],
        values[6:],
        values[7:],
    )
    for i in range(len(out)):
        out[i] = w0 * v0[i] + w1 * v1[i] + w2 * v2[i] + w3 * v3[i] + w4 * v4[i] + w5 * v5[i] + w6 * v6[i] + w7 * v7[i]
