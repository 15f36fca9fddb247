"""A scene's bright spots, and what their echoes say of a platform's unknowns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter, median_filter

from autofocus_solver.estimation.platform.body import Body
from autofocus_solver.estimation.points.levels import pulse_magnitude
from autofocus_solver.estimation.sampling import sample_rows
from autofocus_solver.estimation.scene.stage import workable_region
from autofocus_solver.imaging.coherence import cell_pixels, finest_resolution_m, with_pitch
from autofocus_solver.imaging.peaks import strongest_peaks
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.legs import trace
from autofocus_solver.physics.propagation import Paths
from autofocus_solver.physics.terrain import draped
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array

MOST_SPOTS = 24
_MOST_SAMPLES, _FEWEST_ROWS, _FEWEST_FRAMES = 3e5, 256, 16  # that are fitted
_OVERSAMPLING, _MOST_LOOKUPS = 2.0, 1e8
_WEAKEST = 0.15  # of the brightest peak's power: sidelobes are fainter
_OVER_CLUTTER = 8.0  # the least power of a spot, over that of its surroundings
_UNMODELLED = 1e-5  # of a spot's power
_ALONE_CELLS, _ALONE = 2.5, 20.0  # a point has so many times the power of anything so near
_APART_RAD = 2.5
_MOST_INSTANTS = 96


class View:
    """Some of a job's live rows, and a grid that they resolve, under any values of a body's unknowns."""

    def __init__(self, problem: Problem, body: Body) -> None:
        live = np.flatnonzero(problem.measurements.any(1))
        most = max(_MOST_SAMPLES / problem.measurements.shape[1], _FEWEST_ROWS, _FEWEST_FRAMES * body.channel_count)
        self.body, self.rows = body, np.sort(live[sample_rows(len(live), int(most))])
        self.measurements, self.stated = (
            problem.measurements[self.rows].astype(np.complex64),
            problem.stated.rows(self.rows),
        )
        if not problem.pulse_known:
            self.stated = replace(self.stated, pulse=pulse_magnitude(self.measurements, self.stated.wavenumbers))
        region = workable_region(problem)
        spans = np.maximum(region.high_m - region.low_m, region.pitch_m)
        pitch = np.minimum(finest_resolution_m(self.stated, region) / _OVERSAMPLING, spans / 8)
        excess = len(self.rows) * with_pitch(region, pitch).size / _MOST_LOOKUPS
        self.grid = with_pitch(region, pitch * max(excess, 1) ** (1 / region.dimensions))
        self.cell = cell_pixels(self.stated, self.grid)
        powers = np.abs(self.stated.pulse) ** 2
        self.energy, self.carrier = float(powers.sum()), float(np.average(self.stated.wavenumbers, weights=powers))
        self.bandwidth = float(np.sqrt(np.average((self.stated.wavenumbers - self.carrier) ** 2, weights=powers)))

    def geometry(self, values: Array) -> Acquisition:
        body, sweep = self.body, self.stated.sweep
        moved = self.stated.with_errors(body.errors(values)[self.rows])
        gains = np.exp(1j * body.row_phases(values)[self.rows])
        return replace(moved, row_gains=gains, sweep=sweep and sweep.faster_by(body.velocity_m_s(values)))

    def powers(self, geometry: Acquisition, spectra: Array) -> Array:
        """An image in which noise has the power of one sample's, wherever the beams reach."""
        operator = ImagingOperator(geometry, self.grid)
        energies = operator.pixel_energies()
        return np.abs(operator.adjoint(spectra)) ** 2 / (energies + 0.01 * np.max(energies) + 1e-300)

    def clutter(self, powers: Array, places: Array) -> Array:
        """The mean power `[K]` around places, from the median, which other spots do not raise."""
        strides = np.rint(self.cell).astype(int)
        coarse = powers[tuple(slice(None, None, each) for each in strides)]
        at = np.rint((places - self.grid.low_m) / self.grid.pitch_m)[:, ::-1] // strides
        sides = np.minimum(coarse.shape, 5 if self.grid.is_volume else 9)
        around = median_filter(coarse, tuple(sides), mode="reflect")
        return around[tuple(np.clip(at, 0, np.array(coarse.shape) - 1).astype(int).T)] / np.log(2) + 1e-300

    def slopes(self, paths: Paths) -> tuple[Array, Array]:
        """Of each spot's phases `[K, 2M, n]`, first the carrier's and then the envelope's, by the body's unknowns. Then
        the same by the spot's own place and phase."""
        by_body = (paths.by_state @ self.body.effects[self.rows]).transpose(1, 0, 2)
        by_place = paths.by_point[:, :, : self.grid.dimensions].transpose(1, 0, 2)
        found = []
        for by_path, by_phase in (by_body, self.body.phase_slopes(self.rows)), (by_place, np.ones((len(self.rows), 1))):
            turns = np.broadcast_to(by_phase, (len(by_path), *by_phase.shape))
            found.append(np.block([[-self.carrier * by_path, turns], [-self.bandwidth * by_path, 0 * turns]]))
        return found[0], found[1]


@dataclass(frozen=True)
class Spots:
    """At given values of the unknowns, with the amplitudes that fit best."""

    view: View
    values: Array
    places: Array  # [K, 3]
    clutter: Array  # [K] the power of one sample that each must be told from

    @cached_property
    def geometry(self) -> Acquisition:
        return self.view.geometry(self.values)

    @cached_property
    def paths(self) -> Paths:
        return trace(self.geometry.states, self.geometry.beams_or_zeros, self.places)

    @cached_property
    def _echoes(self) -> Array:
        """`[K, M, F]`, at unit strength."""
        geometry, paths = self.geometry, self.paths
        echoes = phase_ramps(-paths.lengths.T.ravel(), geometry.wavenumbers)
        if sweep := geometry.sweep:
            echoes *= phase_ramps(-sweep.rates(paths.by_state).T.ravel(), geometry.wavenumbers * sweep.offsets_s)
        echoes = echoes.reshape(len(self.places), *self.view.measurements.shape)
        echoes *= paths.beam_gains.T[:, :, None].astype(np.float32)
        echoes *= geometry.weights.astype(np.complex64)
        return echoes

    @cached_property
    def _fitted(self) -> tuple[Array, Array]:
        """The amplitudes, and the energy that would go unexplained without each."""
        flat = self._echoes.reshape(len(self.places), self.view.measurements.size)
        adjoint = flat.conj()
        gram = (adjoint @ flat.T).astype(complex)
        inverse = np.linalg.inv(gram + (1e-5 * np.abs(gram).max(initial=0) + 1e-300) * np.eye(len(gram)))
        amplitudes = inverse @ (adjoint @ self.view.measurements.ravel())
        return amplitudes, np.abs(amplitudes) ** 2 / np.diag(inverse).real

    @property
    def amplitudes(self) -> Array:
        return self._fitted[0]

    @property
    def contrasts(self) -> Array:
        return self._fitted[1] / self.clutter

    @cached_property
    def misses(self) -> Array:
        return self.view.measurements - np.tensordot(self.amplitudes.astype(np.complex64), self._echoes, 1)

    @cached_property
    def left(self) -> Array:
        """The image of what they leave."""
        return self.view.powers(self.geometry, self.misses)

    def renewed(self, one_at_a_range: bool = False) -> "Spots":
        """With the brightest peaks of what they leave, and without those that do not stand out."""
        view, grid = self.view, self.view.grid
        centre = trace(self.geometry.states, self.geometry.beams_or_zeros, grid.centre_m[None])
        toward, weights = centre.by_point[:, 0], centre.beam_gains[:, 0] ** 2 + 1e-300
        metric = view.carrier**2 * np.cov(toward.T, aweights=weights, bias=True)
        metric = metric * (not one_at_a_range) + view.bandwidth**2 * (toward.T * weights) @ toward / weights.sum()
        apart = metric * np.outer(grid.pitch_m, grid.pitch_m) / _APART_RAD**2
        peaks = grid.points(strongest_peaks(self.left / (self.left.max() + 1e-300), MOST_SPOTS, apart, least=_WEAKEST))
        gaps = peaks[:, None] - self.places
        peaks = peaks[(np.vecdot(gaps @ metric, gaps) > _APART_RAD**2).all(1)][: MOST_SPOTS - len(self.places)]
        places = np.vstack([self.places, peaks])
        more = Spots(view, self.values, places, view.clutter(self.left, places))
        is_kept = more.contrasts > _OVER_CLUTTER
        return more if is_kept.all() else Spots(view, self.values, places[is_kept], more.clutter[is_kept])

    def are_points(self) -> bool:
        """Whether most of their power is in spots that stand alone, with neither a spot nor a remainder near them."""
        view, powers = self.view, self._fitted[1]
        at, reach = (
            np.rint((self.places - view.grid.low_m) / view.grid.pitch_m)[:, ::-1],
            np.ceil(_ALONE_CELLS * view.cell),
        )
        around = maximum_filter(self.left, (2 * reach + 1).astype(int).tolist())
        rivals = around[tuple(np.clip(at, 0, np.array(around.shape) - 1).astype(int).T)]
        is_near = (np.abs(at[:, None] - at) <= reach).all(2) & ~np.eye(len(at), dtype=bool)
        is_alone = powers > _ALONE * np.maximum(rivals, (is_near * powers).max(1))
        return bool(is_alone.sum() > 1 and powers @ is_alone > 0.6 * powers.sum())

    def moved(self, values: Array, moves: Array) -> "Spots":
        places = self.places + np.pad(moves, ((0, 0), (0, 3 - moves.shape[1])))
        return Spots(self.view, values, draped(places, self.view.grid.terrain), self.clutter)

    def followed(self) -> tuple[Array, Array]:
        """As `observed`, for phases that stray by many cycles: each spot's is followed from one instant to the next.

        A spot whose size varies shares its range with others, and counts for less.
        """
        body, rows = self.view.body, self.view.rows
        count = min(len(rows) // body.channel_count, _MOST_INSTANTS)
        instants = np.argsort(np.argsort(body.lapses_s[rows], kind="stable")) * count // len(rows)
        samples = np.vecdot(self._echoes, self.view.measurements)
        sums = np.zeros((count, body.channel_count, len(self.places)), complex)
        np.add.at(sums, (instants, body.channels[rows]), samples.T)
        steps = np.angle(np.sum(sums[1:] * sums[:-1].conj(), 1))
        phases = np.cumsum(np.pad(steps, ((1, 0), (0, 0))), 0)[instants].T
        gains, sizes = self.paths.beam_gains.T**2, np.abs(samples)
        steady = gains * (np.vecdot(sizes, gains) / np.vecdot(gains, gains))[:, None]
        roots = steady / np.sqrt(np.sum((sizes - steady) ** 2 + 1e-3 * steady**2, 1, keepdims=True) / count + 1e-300)
        return np.tile(roots, 2), np.hstack([roots * phases, 0 * phases])

    def observed(self) -> tuple[Array, Array]:
        """The roots `[K, 2M]` of the weights of the phases that `View.slopes` lists, and their misses times those."""
        view, sizes = self.view, np.abs(self.amplitudes)[:, None] * self.paths.beam_gains.T * np.sqrt(self.view.energy)
        scales = np.sqrt(2 / (self.clutter + _UNMODELLED * np.sum(sizes**2, 1)))[:, None]
        spans = np.array(
            [np.ones_like(view.stated.wavenumbers), (view.stated.wavenumbers - view.carrier) / view.bandwidth]
        )
        moments = np.vecdot(self._echoes[:, None], self.misses * spans[:, None].astype(np.float32))
        turns = (self.amplitudes.conj()[:, None, None] * moments).imag / (sizes[:, None] + 1e-6 * sizes.max())
        return np.tile(sizes * scales, 2), turns.reshape(len(sizes), -1) * scales
