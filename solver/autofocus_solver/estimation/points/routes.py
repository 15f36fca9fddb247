"""The one loop over fits: the stated positions, then searches of doubling effort, ranked by marginal likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.common_errors import likely_commons
from autofocus_solver.estimation.points.hypotheses import Hypothesis, HypothesisSpace
from autofocus_solver.estimation.points.lattice import make_lattice
from autofocus_solver.estimation.points.observations import Observations
from autofocus_solver.estimation.points.posterior import marginalise
from autofocus_solver.estimation.points.refinement import Converged, Unsaid, converge, place_rows, round_s
from autofocus_solver.estimation.points.regrowth import partial_scenes, regrown
from autofocus_solver.estimation.points.response import with_likely_beam
from autofocus_solver.estimation.points.search import search
from autofocus_solver.estimation.points.thresholds import THRESHOLDS
from autofocus_solver.estimation.sampling import FEWEST_DENSE_ROWS, sample_rows
from autofocus_solver.problem import NO_TARGETS
from autofocus_solver.runtime.budget import Budget

_MOST_ROUNDS = 7  # by then the effort has tried every distinct peak of a small job
_REGROWING_S = 10.0  # beside the search's own budget, and at most twice that
_WORTHY_RISE = 1.03
_DESCENT = "descent"
_TEMPERINGS = (15.0, 25.0, 12.0, 50.0, 200.0)  # the strongest echo's power over the assumed noise, by round
_RANKING_SNR, _PROVING_ROWS = 25.0, 96
_S_PER_PIXEL_ROW, _S_PER_ECHO = 3e-8, 6e-6  # of proposing a target, and of trying one beside each other in a row


@dataclass
class Candidate:
    route: str
    converged: Converged
    stated: Observations  # as they were before anything was learned: all candidates are ranked on these

    @cached_property
    def score(self) -> float:
        """The log marginal likelihood against noise alone: each row's error is averaged over the prior that the fit
        learned, and the targets and the shared unknowns are paid for."""
        fit, equations = self.converged.fit, self.converged.equations
        profiles, points = self.stated.profiles._replace(beams=fit.profiles.beams), fit.targets.positions_m
        centres, learned = fit.parameters.errors(0 * fit.local, fit.shared), fit.parameters.scaled(fit.spreads.widths)
        lattice = make_lattice(profiles, centres, learned.local_covariances(), points, THRESHOLDS.mode_radius)
        precisions = self.stated.tempered_precisions(_RANKING_SNR)
        posterior = marginalise(profiles, lattice, points, fit.mean_strengths, precisions)
        return posterior.score - THRESHOLDS.target_cost * fit.count - equations.occam()

    @cached_property
    def proof_per_row(self) -> float:
        """The same in nats a row, against the clutter that the fit leaves and with no row counting for much."""
        fit = self.converged.fit
        rows, points = sample_rows(len(fit.gains), _PROVING_ROWS), fit.targets.positions_m
        profiles, centres = fit.profiles.rows(rows), fit.parameters.errors(0 * fit.local, fit.shared)[rows]
        covariances = fit.parameters.local_covariances()[rows]
        lattice = make_lattice(profiles, centres, covariances, points, THRESHOLDS.mode_radius)
        strengths, precisions = (each[rows] for each in fit.expected_echoes(THRESHOLDS.row_energy))
        proof = marginalise(profiles, lattice, points, strengths, precisions).score / len(rows)
        return proof - self.converged.equations.occam() / len(fit.gains)

    @property
    def is_plain(self) -> bool:
        """Nothing is left to explain, and no row is ambiguous."""
        fit = self.converged.fit
        return bool(
            model_order.row_clarity(fit) > THRESHOLDS.clear_row
            and model_order.is_clean(fit)
            and not fit.has_loose_phases
            and self.converged.ambiguity.chances[fit.is_lit].mean() < THRESHOLDS.ambiguity
            and (fit.count <= THRESHOLDS.crowd or fit.spreads.phase_noise < THRESHOLDS.steady_phase)
        )

    @property
    def is_overdetermined(self) -> bool:
        """So many rows agree on so few targets that no other scene could do as well."""
        fit = self.converged.fit
        has_rows = len(fit.gains) >= THRESHOLDS.rows_per_target * max(fit.count, 5)
        # Where echoes come and go, free rows can match any of them, and a descent takes the rows it missed for faded.
        can_prove = not fit.fades_deeply or (not fit.local.size and self.route != _DESCENT)
        # Neighbouring rows see the same speckle of an object, so their number proves nothing of a fit to part of it.
        is_whole = not (fit.has_loose_phases or model_order.is_partial(fit))
        return has_rows and can_prove and is_whole and self.proof_per_row > THRESHOLDS.proof_per_row

    @property
    def may_hide_a_medium(self) -> bool:
        """At a wrong speed, rows at their bounds, loose phases and spare targets can between them explain the data."""
        fit = self.converged.fit
        return self.stated.model.has_unknown_medium and not (
            self.is_plain and fit.spreads.phase_noise < THRESHOLDS.steady_phase
        )

    def is_confirmed_by(self, others: list["Candidate"]) -> bool:
        """Whether another route has found the same geometry, but for the rows that are in doubt anyway."""
        same = THRESHOLDS.same_paths - 1.5 * self.converged.ambiguity.chances.mean()
        return self.score > THRESHOLDS.proof_per_row * len(self.stated.live) and any(
            each.route != self.route and self._agreement(each) > same for each in others
        )

    def _agreement(self, other: "Candidate") -> float:
        """How well the other's geometry focuses this one's targets, at best, once their own places are free."""
        fit, theirs = self.converged.fit, other.converged.fit
        weights = np.abs(fit.mean_strengths) ** 2 + 1e-300
        places = fit.targets.positions_m.copy()
        for _ in range(3):
            paths = fit.profiles.trace(theirs.errors, places)
            misses = fit.paths.lengths - paths.lengths
            robust = weights / (1 + (misses - np.median(misses, 0)) ** 2 * (fit.profiles.carrier / 2) ** 2)
            toward = paths.by_point[:, :, : fit.axes]
            normal = np.einsum("mk,mkd,mke->kde", robust, toward, toward)
            gradient = np.einsum("mk,mkd->kd", robust * misses, toward)[:, :, None]
            places[:, : fit.axes] += (np.linalg.pinv(normal, 1e-6) @ gradient)[:, :, 0]
        misses = fit.paths.lengths - fit.profiles.trace(theirs.errors, places).lengths
        return float(np.abs(np.sum(weights * np.exp(1j * fit.profiles.carrier * misses), 0)).sum() / weights.sum())


class PointSearch:
    """Fits of growing cost. Each answer is the likeliest so far, given as soon as it is plain or overdetermined, or a
    second search has found it too."""

    def __init__(self, data: Observations, learn_pulse: bool, budget: Budget) -> None:
        self._data, self._learn_pulse, self._budget = data, learn_pulse, budget
        self._tried: list[Candidate] = []
        self._last_round: list[Candidate] = []
        self.first_round = self._first_fits()

    def quick(self) -> Candidate | None:
        """From the first round, which is made whatever the budget."""
        return self._best_with(self.first_round)

    def deep(self) -> Candidate | None:
        """For as long as the budget lasts. It goes on from a quick answer, and gives none but a better one."""
        return self._best_with(chain(self.first_round, self._later_fits()))

    def _best_with(self, fits: Iterator[Candidate]) -> Candidate | None:
        best = doubt = max(self._tried, key=lambda each: each.score, default=None)
        for candidate in fits:
            self._tried.append(candidate)
            best = candidate if best is None or candidate.score > best.score else best
            if doubt and best.score < doubt.score + (_WORTHY_RISE - 1) * abs(doubt.score):
                continue
            if (best is candidate and (best.is_plain or best.is_overdetermined) and not best.may_hide_a_medium) or (
                len(self._tried) > 1 and best.is_confirmed_by(self._tried)
            ):
                break
        return None if best is doubt else best

    def _first_fits(self) -> Iterator[Candidate]:
        if trusting := _from_stated_positions(self._data, self._learn_pulse, self._budget):
            yield Candidate(_DESCENT, trusting, self._data)
        yield from self._round(0, self._data)

    def _later_fits(self) -> Iterator[Candidate]:
        data, spare = self._data, self._budget.beside(min(_REGROWING_S, 2 * self._budget.total_s))
        for round_ in range(1, _MOST_ROUNDS + 1 if self._last_round else 0):  # the first may have diverged
            best = max(self._last_round, key=lambda each: each.score)
            if (better := _regrown(best, self._learn_pulse, spare)) is not best:
                yield better
            if self._budget.is_spent or round_ == _MOST_ROUNDS:
                return
            beams = best.converged.data.acquisition.beams
            view = data if beams is None or data.acquisition.beams is not None else data.with_beams(beams)
            yield from self._round(round_, view)

    def _round(self, round_: int, view: Observations) -> Iterator[Candidate]:
        """Of the search, and again under a beam if a fit suggests one."""
        views, self._last_round = [view], []
        for view in views:
            for candidate in _from_search(self._data, view, round_, self._learn_pulse, self._budget):
                self._last_round.append(candidate)
                yield candidate
                if views[-1].acquisition.beams is None and (
                    beamed := with_likely_beam(self._data, candidate.converged.fit)
                ):
                    views.append(beamed)


def _from_search(
    stated: Observations, data: Observations, round_: int, learn_pulse: bool, budget: Budget
) -> Iterator[Candidate]:
    """Strong echoes have two readings: a few objects that glint, or extended targets made of many points."""
    highest_snr, unsaid = _TEMPERINGS[round_ % len(_TEMPERINGS)], Unsaid(learn_pulse, data is not stated)
    space = HypothesisSpace.of(data, 64 if round_ else 48, highest_snr)

    def spend(scenes: list[Hypothesis], tries: int) -> bool:
        echoes = sum((tries + 2) * (scene.count + 8) for scene in scenes)
        each = _S_PER_PIXEL_ROW * space.pixels.grid.size * len(scenes) + _S_PER_ECHO * echoes
        return budget.spend(len(space.gains) * space.pixels.typical_coverage * each, "searching") or not round_

    def converged(scene: Hypothesis, apart: float) -> Candidate:
        fit = place_rows(data, scene.targets, scene.common, data.tempered_precisions(highest_snr), budget)
        return Candidate(f"search {round_ + 1}", converge(data, fit, budget, apart, unsaid, is_rough=True), stated)

    effort, most = 2 ** (round_ + 1) if round_ else 1, min(24 if round_ else 16, data.most_targets)
    scene = search(space, effort, most, likely_commons(space, 1 + round_), spend)
    if not space.is_tempered:
        yield converged(scene, THRESHOLDS.one_object / 2)
        return
    satellites = model_order.satellites(space.profiles, scene.targets, THRESHOLDS.one_object)
    compact = converged(space.without(scene, satellites), THRESHOLDS.one_object)
    yield compact
    if satellites.sum() > 1:
        yield converged(scene, 0.0)
    elif not model_order.is_clean(compact.converged.fit):
        yield Candidate(compact.route, converge(*compact.converged[:2], budget, 0.0, unsaid), stated)


def _regrown(first: Candidate, learn_pulse: bool, budget: Budget) -> Candidate:
    """A crowd that few rows see, for as long as its score rises. One that is only nearly right can look plain."""
    if len(first.stated.live) >= FEWEST_DENSE_ROWS or first.converged.fit.count <= THRESHOLDS.few_targets:
        return first
    best, before = first, 0.0
    while best.score > before * _WORTHY_RISE:
        (data, fit), before = best.converged[:2], best.score
        for targets in partial_scenes(fit):
            if budget.is_late or budget.spent_s + round_s(fit) > budget.total_s:
                return best
            converged = converge(data, regrown(data, fit, targets, budget), budget, 0.0, Unsaid(learn_pulse))
            best = max(best, Candidate(best.route, converged, best.stated), key=lambda each: each.score)
    return best


def _from_stated_positions(data: Observations, learn_pulse: bool, budget: Budget) -> Converged | None:
    """A descent from where the antennas are said to be, if anything at all is in focus there."""
    typical = np.sqrt(np.median(np.trace(data.parameters.row_covariances(), axis1=1, axis2=2)) / 4)
    fit = data.start(
        NO_TARGETS, data.parameters, min(1.0, THRESHOLDS.nearly_exact * data.profiles.wavelength / typical)
    )
    if not model_order.has_coherent_peak(fit, data.pixels):
        return None
    fit = fit.reweighted(precisions=data.tempered_precisions(_TEMPERINGS[0]))
    for _ in range(2):
        room, left = data.most_targets - fit.count, model_order.leftover(fit)
        fit = model_order.with_best_amplitudes(
            model_order.with_new_targets(fit, left, data.pixels, room, THRESHOLDS.one_object, must=True)
        )
    return converge(data, fit, budget, THRESHOLDS.one_object, Unsaid(learn_pulse))
