"""A job made ready for fitting: its live rows as profiles in units of their own noise, and what may be wrong."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.fitting.fit import Fit, Spreads
from autofocus_solver.estimation.fitting.lattice import Lattice, make_lattice
from autofocus_solver.estimation.fitting.levels import Levels, measure_levels, pulse_magnitude
from autofocus_solver.estimation.fitting.pixels import Pixels, make_pixels
from autofocus_solver.estimation.fitting.profiles import Profiles, range_profiles, region_samples
from autofocus_solver.estimation.fitting.unknowns import COMMON_DELAY, Unknowns, make_unknowns
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.problem import ErrorModel, Problem, Targets
from autofocus_solver.runtime.arrays import Array

_LEAST_LOOSE_BOUND = 0.15  # wavelengths
_PINNED_BOUND = 1e-4
_MOST_TARGETS = 48
_MOST_ECHO_PAIRS = 1e5  # rows times targets squared, which sets the joint fit's memory


@dataclass(frozen=True)
class Survey:
    live: Array  # [M] indices of the job's rows that hold data; all other arrays cover only these
    measurements: Array  # complex64, scaled by `unit`, with any stated gains divided out
    unit: float
    acquisition: Acquisition
    grid: Grid
    model: ErrorModel
    profiles: Profiles
    levels: Levels
    pixels: Pixels
    unknowns: Unknowns  # with every antenna allowed as far as the typical one, which keeps the search free to drift

    @property
    def most_targets(self) -> int:
        rows, frequencies = self.measurements.shape
        return int(max(1, min(_MOST_TARGETS, max(12, np.sqrt(_MOST_ECHO_PAIRS / rows)), rows * frequencies / 8)))

    @cached_property
    def energy(self) -> float:
        return float(np.vecdot(self.measurements, self.measurements).real.sum(dtype=float))

    def freedom(self) -> float:
        """How many numbers a fit of the geometry chooses."""
        return float(len(self.unknowns.shared_spread) + np.count_nonzero(self.unknowns.local.any(1)))

    def strict_unknowns(self) -> Unknowns:
        return make_unknowns(self.model, self.acquisition, _PINNED_BOUND * self.acquisition.wavelength_m)

    def row_covariances(self) -> Array:
        """Of each row's error taken alone, `[M, 7, 7]`, the common delay aside."""
        return self.unknowns.scaled(np.where(np.arange(3) == COMMON_DELAY, 0.0, 1.0)).covariances()

    def lattice(self, rows: Array, radius: float) -> Lattice:
        """Each of these rows' errors, anywhere within its bounds, for targets anywhere in the region."""
        typical = self.grid.centre_m + 0.75 * (self.pixels.corners - self.grid.centre_m)
        return make_lattice(
            self.profiles.rows(rows), np.zeros((len(rows), 7)), self.row_covariances()[rows], typical, radius
        )

    def start(self, targets: Targets, unknowns: Unknowns, width: float = 1.0) -> Fit:
        """A fit with these targets and no errors."""
        rows, count = len(self.live), len(targets.amplitudes)
        spreads = Spreads(np.array([width, width, 1.0]))
        flat, gains = np.zeros((rows, count)), self.levels.gains
        errors = np.zeros(unknowns.local_spread.shape), np.zeros(len(unknowns.shared_spread))
        return Fit(
            self.profiles,
            unknowns,
            self.grid.dimensions,
            np.ones(rows),
            spreads,
            targets,
            gains,
            gains,
            flat,
            flat,
            *errors,
        )

    def echoes(self, fit: Fit, strengths: Array, rows: Array | slice = slice(None)) -> Array:
        """The spectra `[M, F]` that the fit's echoes would have with these strengths `[M, K]` and a flat pulse."""
        paths = (fit.geometry[0] - fit.profiles.antennas[:, 6:] - self.acquisition.reference_path_m[:, None])[rows]
        spectra = np.zeros((len(paths), self.measurements.shape[1]), np.complex64)
        for strength, path in zip(strengths[rows].T.astype(np.complex64), paths.T, strict=True):
            spectra += strength[:, None] * phase_ramps(-path, self.acquisition.wavenumbers)
        return spectra

    def without(self, fit: Fit, strengths: Array) -> Array:
        """The measurements less the fit's echoes at these strengths."""
        pulse = (self.acquisition.pulse / np.linalg.norm(self.acquisition.pulse)).astype(np.complex64)
        return self.measurements - self.echoes(fit, strengths * self.levels.noise[:, None]) * pulse

    def profiles_of(self, spectra: Array) -> Profiles:
        """Other spectra, seen through the same filter as the measurements."""
        profiles = range_profiles(spectra, self.acquisition, self.grid, _reach_m(self.model, self.acquisition))
        profiles.scale(1 / self.levels.noise)
        return profiles

    def with_pulse(self, pulse: Array) -> "Survey":
        matched = replace(self, acquisition=replace(self.acquisition, pulse=pulse))
        return replace(matched, profiles=matched.profiles_of(self.measurements))


def live_rows(problem: Problem) -> Array:
    return np.flatnonzero(problem.measurements.any(1))


def make_survey(problem: Problem, acquisition: Acquisition) -> Survey:
    """The problem as `acquisition` sees it. Only the phases of its gains are used: the fit finds their sizes."""
    live, model = live_rows(problem), problem.errors
    gains = acquisition.row_gains.reshape(len(problem.measurements), -1)[live]
    unit = float(np.abs(problem.measurements).max())
    measurements = (problem.measurements[live] * (np.exp(-1j * np.angle(gains)) / unit)).astype(np.complex64)
    if not problem.pulse_known and (acquisition.pulse == 1).all():
        acquisition = replace(acquisition, pulse=pulse_magnitude(measurements, acquisition.wavenumbers))
    acquisition = replace(
        acquisition,
        transmitters=acquisition.transmitters[live],
        receivers=acquisition.receivers[live],
        reference_path_m=acquisition.reference_path_m[live],
        row_gains=np.ones(len(live), complex),
    )
    model = replace(
        model, transmitter_movers=model.transmitter_movers[live], receiver_movers=model.receiver_movers[live]
    )
    profiles = range_profiles(measurements, acquisition, problem.grid, _reach_m(model, acquisition))
    levels = measure_levels(profiles, measurements.shape[1])
    profiles.scale(1 / levels.noise)
    pixels = make_pixels(profiles, problem.grid, region_samples(problem.grid, 3 if problem.grid.is_volume else 5))
    typical_bound = np.median(model.bounds_m[model.bounds_m > 0]) if model.bounds_m.any() else 0.0
    unknowns = make_unknowns(model, acquisition, max(typical_bound, _LEAST_LOOSE_BOUND * acquisition.wavelength_m))
    return Survey(live, measurements, unit, acquisition, problem.grid, model, profiles, levels, pixels, unknowns)


def _reach_m(model: ErrorModel, acquisition: Acquisition) -> float:
    delays = model.max_path_offset_m * (2 if model.per_antenna else 1) + model.max_common_offset_m
    return float(2.4 * model.bounds_m.max() + delays + 2 * acquisition.wavelength_m)
