"""A job made ready for fitting points: its live rows as profiles in units of their own noise, and what may be wrong."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.points.fit import Fit, Spreads
from autofocus_solver.estimation.points.levels import Levels, measure_levels, pulse_magnitude
from autofocus_solver.estimation.points.parameters import Parameters, make_parameters
from autofocus_solver.estimation.points.pixels import Pixels, make_pixels
from autofocus_solver.estimation.points.profiles import Profiles, range_profiles
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.estimation.unknowns import path_reach_m
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.problem import ErrorModel, Problem, Targets
from autofocus_solver.runtime.arrays import Array

_MOST_TARGETS = 48
_MOST_ECHO_PAIRS = 1e5  # rows times targets squared, which sets the bundle adjustment's memory


@dataclass(frozen=True)
class Observations:
    live: Array  # [M] indices of the job's rows that hold data; all other arrays cover only these
    measurements: Array  # complex64, with the phases of any stated gains divided out
    acquisition: Acquisition
    grid: Grid
    model: ErrorModel
    profiles: Profiles
    levels: Levels
    pixels: Pixels
    parameters: Parameters  # with every antenna allowed as far as the typical one, which keeps the search free to drift

    @property
    def most_targets(self) -> int:
        rows, frequencies = self.measurements.shape
        return int(max(1, min(_MOST_TARGETS, max(12, np.sqrt(_MOST_ECHO_PAIRS / rows)), rows * frequencies / 8)))

    @cached_property
    def energy(self) -> float:
        return float(np.vecdot(self.measurements, self.measurements).real.sum(dtype=float))

    def tempered_precisions(self, highest_snr: float) -> Array:
        """Noise is floored at `highest_snr` under a row's strongest echo, to tolerate an unfinished scene."""
        return 1 / np.maximum(1, (self.levels.gains * self.levels.peak) ** 2 / highest_snr)

    def start(self, targets: Targets, parameters: Parameters, width: float = 1.0) -> Fit:
        """A fit with these targets and no errors."""
        rows, gains, spreads = len(self.live), self.levels.gains, Spreads(np.array([width, width, 1.0]))
        steady = np.zeros((rows, len(targets.amplitudes)))
        values = steady, steady, np.zeros(parameters.local_spread.shape), np.zeros(len(parameters.shared_spread))
        return Fit(
            self.profiles,
            parameters,
            self.grid.dimensions,
            np.ones(rows),
            spreads,
            targets,
            gains,
            gains,
            *values,
            terrain=self.grid.terrain,
        )

    def echoes(self, fit: Fit, strengths: Array, rows: Array | slice = slice(None)) -> Array:
        return self.echoes_at(fit.paths.lengths, strengths, rows)

    def echoes_at(self, lags: Array, strengths: Array, rows: Array | slice = slice(None)) -> Array:
        """The spectra `[M, F]` that echoes of these lags and strengths, both `[M, K]`, would have with a flat pulse."""
        starts = -self.profiles.states[:, DELAY] - self.acquisition.reference_path_m
        paths = (lags + starts[:, None])[rows]
        spectra = np.zeros((len(paths), self.measurements.shape[1]), np.complex64)
        for strength, path in zip(strengths[rows].T.astype(np.complex64), paths.T, strict=True):
            spectra += strength[:, None] * phase_ramps(-path, self.acquisition.wavenumbers)
        return spectra

    def without(self, fit: Fit, strengths: Array) -> Array:
        """The measurements less the fit's echoes at these strengths."""
        pulse = (self.acquisition.pulse / np.linalg.norm(self.acquisition.pulse)).astype(np.complex64)
        return self.measurements - self.echoes(fit, strengths * self.levels.noise[:, None]) * pulse

    def with_pulse(self, pulse: Array) -> "Observations":
        acquisition = replace(self.acquisition, pulse=pulse)
        profiles = range_profiles(
            self.measurements, acquisition, self.grid, path_reach_m(self.model, acquisition, self.grid)
        )
        profiles.scale(1 / self.levels.noise)
        return replace(self, acquisition=acquisition, profiles=profiles)

    def with_beams(self, beams: Array) -> "Observations":
        profiles = self.profiles._replace(beams=np.ascontiguousarray(beams))
        return replace(
            self,
            acquisition=replace(self.acquisition, beams=profiles.beams),
            profiles=profiles,
            levels=self.levels.under_a_beam(),
            pixels=make_pixels(profiles, self.grid),
        )


def observe(problem: Problem, acquisition: Acquisition) -> Observations:
    """The problem as `acquisition` sees it. Only the phases of its gains are used: the fit finds their sizes."""
    live = np.flatnonzero(problem.measurements.any(1))
    acquisition, model = acquisition.rows(live), problem.errors.rows(live)
    phases = np.exp(-1j * np.angle(acquisition.row_gains)).reshape(len(live), -1)
    measurements = np.multiply(problem.measurements[live], phases, dtype=np.complex64, casting="same_kind")
    acquisition = replace(acquisition, row_gains=np.ones(len(live), complex))
    if not problem.pulse_known and (acquisition.pulse == acquisition.pulse[0]).all():
        acquisition = replace(acquisition, pulse=pulse_magnitude(measurements, acquisition.wavenumbers))
    profiles = range_profiles(measurements, acquisition, problem.grid, path_reach_m(model, acquisition, problem.grid))
    levels = measure_levels(profiles, measurements.shape[1])
    profiles.scale(1 / levels.noise)
    typical_bound = np.median(model.bounds_m[model.bounds_m > 0]) if model.bounds_m.any() else 0.0
    parameters = make_parameters(
        model, acquisition, max(typical_bound, THRESHOLDS.loose_bound * acquisition.wavelength_m)
    )
    levels, pixels = levels if acquisition.beams is None else levels.under_a_beam(), make_pixels(profiles, problem.grid)
    return Observations(live, measurements, acquisition, problem.grid, model, profiles, levels, pixels, parameters)
