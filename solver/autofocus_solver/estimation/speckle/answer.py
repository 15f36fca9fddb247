"""A fit to the ground, and the tests that it must pass to be believed. `auto` and the verdict both use it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.placing import sight_deviations
from autofocus_solver.estimation.sampling import FEWEST_DENSE_ROWS
from autofocus_solver.estimation.speckle.coherence import coherence
from autofocus_solver.estimation.speckle.cycles import is_aliased
from autofocus_solver.estimation.speckle.descent import Descent, Tick
from autofocus_solver.estimation.speckle.halves import halves
from autofocus_solver.estimation.speckle.likelihood import Echoes
from autofocus_solver.estimation.speckle.looks import Aperture
from autofocus_solver.estimation.speckle.mirrors import is_diffuse, may_be_mirror
from autofocus_solver.estimation.unknowns import families
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.problem import CrossCheck, GroundDoubt, Problem
from autofocus_solver.runtime.arrays import Array

_MOST_REPEATS = 2.0  # of the echoes across the region; with more, neighbouring rows hardly correlate
_OVER_CHANCE = 0.8  # contrast over sqrt(samples * unknowns); fits to pure noise reach 0.65
_LEAST_CONTRAST = 0.06  # nats a sample; noise has 0.04 with no fit at all
_POINTS_CELLS = 50  # about as many as the search for points can explain
_FEWEST_BRIGHT_CELLS = 20  # a flat reflector can be bent into fewer
_WORTH_MOVING, _TELLING, _TELLING_IF_LOOSE = 0.45, 0.55, 0.9  # agreements of the halves
_ALREADY_FOCUSED = 0.97  # share of the fit's peak that the stated positions keep
_ALREADY_FOCUSED_IF_LOOSE = 0.7  # an object's own shape can draw such a fit this far from exact positions
_SURE_CYCLE = np.pi / 6  # radians of one-way phase: three such deviations reach the next cycle's half
_PROBES, _PROBED_SHARE = 12, 0.7  # of the region's extent


def fit_ground(problem: Problem, tick: Tick) -> "GroundFit | None":
    """None where the scene is not ground that fixes a geometry."""
    if not _may_hold_speckle(problem):
        return None
    echoes = Echoes(problem, problem.stated)
    if echoes.ground.repeats > _MOST_REPEATS:
        return None
    fit = GroundFit(problem, Descent(echoes, tick).run())
    return fit if fit.is_ground() else None


def _may_hold_speckle(problem: Problem) -> bool:
    """From the job's sizes alone: whether it has unknowns, and enough rows at distinct places, for this estimator."""
    live, model = problem.measurements.any(1), problem.errors
    if (
        live.sum() < FEWEST_DENSE_ROWS
        or model.nodes
        or model.has_unknown_medium
        or problem.grid.terrain
        or not families(model, problem.stated, 0.0)
    ):
        return False
    return len(Aperture(problem.stated.rows(np.flatnonzero(live))).distinct) >= FEWEST_DENSE_ROWS / 2


class GroundFit:
    def __init__(self, problem: Problem, descent: Descent) -> None:
        self._problem, self._descent, self.echoes, self.errors = problem, descent, descent.echoes, descent.errors
        likelihood, region = descent.likelihood, problem.grid
        likelihood.contrast_at(self.errors)
        powers = likelihood.powers.astype(float)
        self.bright_cells = float(powers.sum() ** 2 / (np.sum(powers**2) + 1e-300) * likelihood.pixels.cells_per_pixel)
        # A few points in noise have contrast too, but their fit has many optima, in any of which both halves stay.
        self.contrast = likelihood.contrast_without(min(_POINTS_CELLS, self.bright_cells / 2))
        reach = _PROBED_SHARE * (region.high_m - region.low_m) / 2
        places = likelihood.bright_places(_PROBES, brightest=1.0)
        self._probes = np.clip(places, region.centre_m - reach, region.centre_m + reach)
        self._masks = halves(likelihood)

    def is_ground(self) -> bool:
        """Whether it has more contrast than a fit to noise would, in many cells, and is no mirror."""
        unknowns = sum(block.determined for block in self._descent.blocks)
        chance = (unknowns / self._descent.likelihood.samples) ** 0.5
        return (
            self.contrast > max(_OVER_CHANCE * chance, _LEAST_CONTRAST)
            and self.bright_cells >= _FEWEST_BRIGHT_CELLS
            and not may_be_mirror(self.echoes, self._problem.grid.centre_m, self._is_diffuse)
        )

    @cached_property
    def _is_diffuse(self) -> bool:
        return is_diffuse(self._descent.likelihood, self.errors)

    @cached_property
    def _halves(self) -> list[Descent]:
        return [self._descent.refitted(mask) for mask in self._masks]

    @cached_property
    def agreement(self) -> float:
        return coherence(self.echoes, self._probes, self._halves[0].errors - self._halves[1].errors)

    @property
    def _is_loose(self) -> bool:
        """With a free phase for each antenna, or from all around, both halves can bend a small object's shape away.
        With free phases under a beam or from all around, both can smear what is bright, whatever its size."""
        has_floated = self._descent.cycle_covariances is not None
        is_small = self.bright_cells < self._descent.blocks[0].modes.members
        if has_floated and (self.echoes.beams.any() or self.echoes.ground.is_surrounded):
            return True
        return is_small and (has_floated or self.echoes.ground.is_surrounded)

    def improves_on_stated(self) -> bool:
        is_loose = self._is_loose
        already_focused = _ALREADY_FOCUSED_IF_LOOSE if is_loose else _ALREADY_FOCUSED
        return (
            self.agreement >= (_TELLING_IF_LOOSE if is_loose else _WORTH_MOVING)
            and coherence(self.echoes, self._probes, self.errors) <= already_focused
            and self._is_sharper_than(0 * self.errors)
        )

    def _is_sharper_than(self, errors: Array) -> bool:
        """Each half of the ground is scored with the other half's geometry, which has not seen it."""
        pairs = zip(self._halves, self._halves[::-1], strict=True)
        return (
            sum(one.likelihood.contrast_at(other.errors) - one.likelihood.contrast_at(errors) for one, other in pairs)
            > 0
        )

    def cross_check(self, judged: Acquisition | None = None) -> CrossCheck:
        """Of another geometry, with its rows' phases, or else of the fit's own."""
        # Looks as long as a beam sharpen the speckle itself, and then hold both halves near where they start.
        is_strict = self._is_loose or bool(self.echoes.beams.any())
        check = CrossCheck(self.agreement, _TELLING_IF_LOOSE if is_strict else _TELLING, self._doubt())
        if judged is None:
            return check
        errors = self._errors_of(judged)
        with_fit = coherence(self.echoes, self._probes, errors - self.errors)
        if with_fit < self.agreement and not self._is_sharper_than(errors):  # two unlike geometries suit the ground
            return replace(check, agreement=with_fit)
        return replace(check, with_fit=with_fit)

    def _doubt(self) -> GroundDoubt | None:
        main = self._descent.blocks[0]
        if not self._is_diffuse:
            return "unshared"
        return "aliased" if main.is_learned and is_aliased(self.echoes, main) else None

    def _errors_of(self, judged: Acquisition) -> Array:
        """Gains for each frequency count as the delay and the phase that are nearest to them."""
        start, judged = self.echoes.start, judged.rows(self.echoes.live)
        gains = (start.row_gains * judged.row_gains.T.conj()).T.reshape(len(self.errors), -1)
        changes, delays = judged.states - start.states, np.zeros(len(gains))
        if gains.shape[1] > 1:
            gains = np.exp(1j * np.angle(gains))
            delays = np.angle(np.vecdot(gains[:, :-1], gains[:, 1:])) * (gains.shape[1] - 1) / np.ptp(start.wavenumbers)
            gains *= np.exp(-1j * np.outer(delays, start.wavenumbers))
        changes[:, DELAY] += delays
        return np.column_stack([changes, np.angle(gains.sum(1))])

    def deviations_m(self) -> Array:
        """Of each row `[M, 2]`, along and across its line of sight: the posterior's, or the halves' if that is more."""
        echoes, model = self.echoes, self._problem.errors
        covariances = np.sum([block.row_covariances() for block in self._descent.blocks], 0)[:, :-1, :-1]
        found = sight_deviations(covariances, echoes.states, self._problem.grid.centre_m, model.axes)
        if (floated := self._descent.cycle_covariances) is not None:
            along = sight_deviations(floated[:, :-1, :-1], echoes.states, self._problem.grid.centre_m, model.axes)[:, 0]
            found[:, 0] = np.maximum(found[:, 0], along * (along * echoes.carrier > _SURE_CYCLE))
        scatter = (self._halves[0].errors - self._halves[1].errors)[:, :-1] / 2
        ranges, shifts = np.sum(scatter * echoes.by_state, 1) / 2, echoes.by_point
        found[:, 0] = np.maximum(found[:, 0], np.std(ranges - shifts @ np.linalg.lstsq(shifts, ranges)[0]))
        spreads = np.repeat(model.bounds_m[model.ends].max(1, keepdims=True) / 2, 2, axis=1)
        spreads[echoes.live] = found * (spreads[echoes.live] > 0)
        return spreads
