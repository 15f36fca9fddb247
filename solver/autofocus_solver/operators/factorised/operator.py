"""Running a plan: a group of rows at a time, so that memory follows the group and not the job."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from autofocus_solver.operators.factorised.compression import Compression
from autofocus_solver.operators.factorised.interpolation import ACROSS_TAPS, across_edge, across_weights, along
from autofocus_solver.operators.factorised.lines import RUN_UNIT, Lines
from autofocus_solver.operators.factorised.merging import Sources, Storing, merge, split
from autofocus_solver.operators.factorised.plan import Block, Part, Planner, highest_gains, neighbourly_order
from autofocus_solver.operators.factorised.sampling import Band, path_spans
from autofocus_solver.operators.projection import Sampling
from autofocus_solver.operators.rows import STAGE, Scaled
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.propagation import path_bounds
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import Progress, no_progress
from autofocus_solver.runtime.threads import in_batches, in_slices, parallel_map

_STAGE_SHARE = 0.2  # of the error, for each of about ten interpolations: their sum then stays 4 dB under it
_GROUP_ROWS, _BATCH_ROWS = 1024, 16
_CHECKED_BLOCKS, _CHECKED_LINES = 12, 2


class _Group(NamedTuple):
    """Rows whose profiles are held at one time. Parts count them from the group's first."""

    rows: Array
    states: Array  # with the delays that put the start of each profile at a path of zero
    beams: Array
    starts_m: Array
    parts: list[Part]


class Factorised:
    """`ImagingOperator`'s two directions, for one medium and a flat grid. Costs are in look-ups of a profile."""

    def __init__(self, acquisition: Acquisition, grid: Grid, error: float) -> None:
        self._acquisition, self._grid, self._error = acquisition, grid, error
        k, stage = acquisition.wavenumbers, _STAGE_SHARE * error
        carrier = float(k[np.abs(k - (k[0] + k[-1]) / 2).argmin()])
        if abs(carrier - (k[0] + k[-1]) / 2) > np.ptp(k) / 16:
            carrier = float(k[0] + k[-1]) / 2
        self._band = Band(float(k[0]), carrier, float(k[-1]), along(stage), across_edge(stage))
        states, beams = acquisition.states, acquisition.beams_or_zeros
        darkest = stage / 4 * highest_gains(states, beams, grid.samples(2)).max()
        order = neighbourly_order(states)
        groups = np.split(order, np.arange(_GROUP_ROWS, len(order), _GROUP_ROWS))
        planned = parallel_map(lambda rows: self._planned(rows, states[rows], beams[rows], darkest), groups)
        self._groups = [group for group, _ in planned]
        self._compression = Compression(k, self._band, max(span_m for _, span_m in planned))
        self.cost = sum(part.cost for group in self._groups for part in group.parts)
        self.direct_cost = sum(len(part.rows) * part.block.size for group in self._groups for part in group.parts)

    def _planned(self, rows: Array, states: Array, beams: Array, darkest: float) -> tuple[_Group, float]:
        grid, (layers, ny, nx) = self._grid, self._grid.shape
        planner = Planner(states, beams, grid, self._band, darkest)
        blocks = [Block(layer, (0, 0), (nx, ny)) for layer in range(layers)]
        parts = [part for block in blocks for part in planner.parts(np.arange(len(rows)), block)]
        low, high = path_bounds(states, grid.low_m, grid.high_m)
        for part in parts:
            if len(part.levels) > 1:
                leaves = part.levels[-1]
                least, most = path_spans(states[part.rows], leaves.probes[np.arange(len(part.rows)) // leaves.rows])
                low[part.rows], high[part.rows] = np.minimum(low[part.rows], least), np.maximum(high[part.rows], most)
        low -= grid.pixel_m
        states[:, DELAY] -= low
        return _Group(rows, states, beams, low, parts), float(np.max(high - low)) + grid.pixel_m

    def adjoint(self, measurements: Array, progress: Progress = no_progress) -> Scaled | None:
        """The image; None if it misses the direct sum at some sampled pixels by more than the error allows."""
        (unit, weight_unit), checks = self._units(measurements), list(self._checks())
        canvases = {axis: self._canvas(axis) for axis in self._axes()}
        exact = [np.zeros((1, len(lines.across_m), 2 * lines.length), np.float32) for _, lines in checks]
        room = np.empty((len(self._groups[0].rows), self._compression.count), np.complex64)
        spent = 0.0
        for group in self._groups:
            profiles = room[: len(group.rows)]
            in_batches(
                partial(self._compress, group, measurements, unit, weight_unit, profiles), len(profiles), _BATCH_ROWS
            )
            rows = profiles.view(np.float32)[:, None]
            for part in group.parts:
                values = rows
                for sources, lines, storing in reversed(self._steps(group, part)):
                    out = self._lines_of(lines, part, canvases)
                    in_slices(partial(merge, values, sources, lines, storing, out), len(out) * len(lines.across_m))
                    values = out
                spent += part.cost
                progress(spent / self.cost, STAGE)
            every = self._row_sources(group, np.arange(len(rows)), len(rows))
            for (_, lines), out in zip(checks, exact, strict=True):
                merge(rows, every, lines, self._storing(lines), out, 0, len(lines.across_m))
        del room, profiles, rows
        image = (canvases.pop(0) if 0 in canvases else self._canvas(0)).view(np.complex64)
        if canvases:
            image += canvases.pop(1).view(np.complex64).mT
        misses = [
            image[block.layer, block.start[1] : block.stop[1], block.start[0] : block.stop[0]]
            - out[0].view(np.complex64)
            for (block, _), out in zip(checks, exact, strict=True)
        ]
        if np.mean(np.abs(misses) ** 2) > self._error**2 * np.vecdot(image, image).real.sum(dtype=float) / image.size:
            return None
        return Scaled(image, unit * weight_unit)

    def forward(self, image: Array) -> Array:
        unit, acquisition = self._units(image)[0], self._acquisition
        canvases = {axis: self._canvas(axis) for axis in self._axes()}
        for axis, canvas in canvases.items():
            np.multiply(image.mT if axis else image, 1 / unit, out=canvas.view(np.complex64), casting="same_kind")
        measurements = np.empty((len(acquisition.transmitters), len(acquisition.frequencies_hz)), complex)

        def project(group: _Group) -> None:
            profiles = np.zeros((len(group.rows), self._compression.count), np.complex64)
            for part in group.parts:
                steps = self._steps(group, part)
                finer = self._lines_of(steps[0][1], part, canvases)
                for (sources, lines, storing), under in zip(steps, [*steps[1:], None], strict=True):
                    values = self._lines_of(under[1], part, canvases) if under else profiles.view(np.float32)[:, None]
                    size = len(lines.across_m)  # an image's lines all add to the same sources
                    work = partial(split, finer, sources, lines, storing, values)
                    in_slices(lambda start, stop: work(start * size, stop * size), len(finer))  # noqa: B023 (runs at once)
                    finer = values

            def expand(batch: slice) -> None:
                rows, spectra = group.rows[batch], self._compression.expand(profiles[batch], group.starts_m[batch])
                measurements[rows] = spectra * (unit * acquisition.rows(rows).weights)

            in_batches(expand, len(profiles), _BATCH_ROWS)

        parallel_map(project, self._groups)
        return measurements

    def _units(self, values: Array) -> tuple[float, float]:
        """Of `values` and of the weights, so that no unit of the user's overflows or underflows in float32."""
        parts, acquisition = np.ascontiguousarray(values).view(values.real.dtype), self._acquisition
        weight = float(np.abs(acquisition.row_gains).max() * np.abs(acquisition.pulse).max())
        return float(max(parts.max(), -parts.min())) or 1.0, weight or 1.0

    def _compress(
        self, group: _Group, measurements: Array, unit: float, weight_unit: float, profiles: Array, batch: slice
    ) -> None:
        rows, gains, pulse = group.rows[batch], self._acquisition.row_gains, self._acquisition.pulse
        spectra = np.empty((len(rows), len(pulse)), np.complex64)
        np.multiply(measurements[rows], np.float64(1 / unit), out=spectra, casting="same_kind")
        size = float(np.abs(pulse).max()) or 1.0
        spectra *= (pulse.conj() / size).astype(np.complex64)
        spectra *= (gains[rows].reshape(len(rows), -1).conj() * (size / weight_unit)).astype(np.complex64)
        self._compression.compress(spectra, group.starts_m[batch], profiles[batch])

    def _axes(self) -> set[int]:
        return {part.levels[0].lines.axis for group in self._groups for part in group.parts}

    def _canvas(self, axis: int) -> Array:
        """Zeros for all pixels, as lines along `axis`."""
        layers, ny, nx = self._grid.shape
        return np.zeros((layers, nx, 2 * ny) if axis else (layers, ny, 2 * nx), np.float32)

    def _lines_of(self, lines: Lines, part: Part, canvases: dict[int, Array]) -> Array:
        if not len(lines.states):
            return canvases[lines.axis][part.block.layer : part.block.layer + 1]
        return np.zeros((len(lines.states), len(lines.across_m), 2 * lines.length), np.float32)

    def _steps(self, group: _Group, part: Part) -> list[tuple[Sources, Lines, Storing]]:
        """For each level from the pixels down: what it is made from, where it lies, and how it is kept."""
        steps = []
        for level, under in zip(part.levels, [*part.levels[1:], None], strict=True):
            lines = level.lines
            sources = self._row_sources(group, part.rows, level.rows)
            if under:
                coarse, count = under.lines, len(under.probes)
                positions = (lines.across_m - coarse.across_m[0]) / (coarse.across_m[1] - coarse.across_m[0])
                first, weights = across_weights(positions, len(coarse.across_m), self._band.across_edge)
                sources = sources._replace(
                    members=np.arange(count),
                    fan=-(-level.rows // under.rows),
                    states=coarse.states,
                    beams=np.zeros((count, 3)),
                    sampling=self._sampling(coarse.step_m, coarse.length),
                    first=first,
                    weights=np.ascontiguousarray(weights, np.float32),
                )
            steps.append((sources, lines, self._storing(lines, part.block)))
        return steps

    def _row_sources(self, group: _Group, members: Array, fan: int) -> Sources:
        sampling = self._sampling(self._compression.step_m, self._compression.count)
        no_lines = np.zeros(0, np.int64), np.zeros((0, ACROSS_TAPS), np.float32)
        members = np.ascontiguousarray(members)
        return Sources(members, fan, group.states, group.beams, sampling, self._band.along.polynomials, *no_lines)

    def _sampling(self, step_m: float, count: int) -> Sampling:
        return Sampling(float(1 / step_m), self._band.carrier / (2 * np.pi), count - 3)

    def _storing(self, lines: Lines, block: Block | None = None) -> Storing:
        taps = self._band.along.filter.astype(np.float32)
        if len(lines.states):
            phases = self._band.carrier * lines.step_m * (np.arange(lines.length) - 1)
            return Storing(np.array([np.cos(phases), np.sin(phases)], np.float32), taps, 0, 0)
        start = block.start if block else (0, 0)
        return Storing(np.zeros((0, 0), np.float32), taps, start[1 - lines.axis], start[lines.axis])

    def _checks(self) -> Iterator[tuple[Block, Lines]]:
        """Small blocks, the same at every call, spread over the grid."""
        (layers, ny, nx), random = self._grid.shape, np.random.default_rng(0)
        width, height = min(RUN_UNIT, nx), min(_CHECKED_LINES, ny)
        shares = [(random.permutation(_CHECKED_BLOCKS) + 0.5) / _CHECKED_BLOCKS for _ in range(3)]
        for x, y, layer in (np.transpose(shares) * (nx - width + 1, ny - height + 1, layers)).astype(int).tolist():
            block = Block(layer, (x, y), (x + width, y + height))
            yield block, block.lines(self._grid, 0, 1.0, self._band)


def warm_up() -> None:
    """Compile or load the loops, which no small job reaches."""
    antennas, ones = np.array([[0.0, -9.0, 0.0], [1.0, -9.0, 0.0]]), np.ones(2, complex)
    acquisition = Acquisition(antennas, antennas, np.zeros(2), np.array([1.0, 2.0]), 1.0, ones, ones)
    operator = Factorised(acquisition, Grid((0.0, 0.0, 0.0), (1, 4, 4), 0.1), 0.01)
    operator.adjoint(operator.forward(np.ones((1, 4, 4), complex)))
