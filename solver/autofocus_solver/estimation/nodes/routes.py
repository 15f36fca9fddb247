"""From a prior to a coherent fit: tracking where the calibration holds, and acquisition where it does not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from autofocus_solver.estimation.nodes import health
from autofocus_solver.estimation.nodes.bodies import FEWEST_POINTS, are_points, parts_of_bodies, without_targets
from autofocus_solver.estimation.nodes.cycles import cycle_steps
from autofocus_solver.estimation.nodes.detection import (
    envelope_pixels,
    least_evidence,
    with_targets_detected,
    without_spare_targets,
)
from autofocus_solver.estimation.nodes.fit import NodeFit, adjusted
from autofocus_solver.estimation.nodes.fringes import on_likeliest_fringes
from autofocus_solver.estimation.nodes.registration import path_doubts, registered, starting_pairs
from autofocus_solver.estimation.nodes.thresholds import THRESHOLDS
from autofocus_solver.estimation.nodes.unknowns import square_root
from autofocus_solver.estimation.points.pixels import Pixels
from autofocus_solver.estimation.points.profiles import Profiles
from autofocus_solver.problem import Prior
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget

_MOST_STARTS, _MOST_SUSPECTS, _CYCLE_CHOICES = 4, 4, 4
_NO_POINTS = np.zeros((0, 4))
TRACKED, ACQUIRED = "nodes tracked", "nodes acquired"


@dataclass
class Candidate:
    route: str
    fit: NodeFit  # coherent
    is_ambiguous: Array  # [K]
    precisions: Array  # [M] on which all candidates are ranked
    usual_coherences: Array  # [N]
    is_doubted: bool = False  # most reflectors are out of phase where they stood, however well they fit elsewhere

    @cached_property
    def _coherences(self) -> tuple[Array, Array]:
        return health.coherences(self.fit, np.where(self.fit.precisions > 0, self.fit.precisions, self.precisions))

    @property
    def coherences(self) -> Array:
        return self._coherences[0]

    @cached_property
    def has_rows(self) -> Array:
        return self.fit.unknowns.takes_part @ (self.fit.precisions > 0)

    @property
    def is_locked(self) -> Array:
        return self.has_rows & (self.coherences > THRESHOLDS.locked)

    @cached_property
    def suspects(self) -> Array:
        """If a node disagrees with the fit or its prior, all in use, the worst first: a fit spreads the blame."""
        fit = self.fit
        surprises = np.maximum(
            health.surprises(fit, fit.prior_root @ fit.prior_root.T) / THRESHOLDS.jump,
            health.slips(fit) / THRESHOLDS.slip,
        )
        losses = np.maximum(THRESHOLDS.coherence_loss, THRESHOLDS.loss_in_deviations * self._coherences[1])
        is_incoherent = self.coherences < self.usual_coherences - losses
        order = np.argsort(self.coherences if (is_incoherent & self.has_rows).any() else -surprises)
        is_amiss = self.is_doubted or (self.has_rows & (is_incoherent | (surprises > 1))).any()
        return order[self.has_rows[order] & is_amiss]

    @cached_property
    def score(self) -> float:
        """The log marginal likelihood against noise alone, by Laplace's approximation."""
        fit = replace(self.fit, precisions=self.precisions * (self.fit.precisions > 0))
        if not fit.count:
            return 0.0
        free = len(fit.deviations)
        occam = np.linalg.slogdet(fit.covariance[:free, :free])[1] / 2
        return fit.log_posterior + float(occam) - THRESHOLDS.coherent_false_alarm * fit.count


def _search(blank: NodeFit, prior_covariance: Array, prior: Prior | None, budget: Budget) -> "_Search":
    usual = np.ones(len(blank.unknowns.of_nodes))
    if prior is not None and prior.node_coherences is not None:  # a real scene may never be quite coherent
        last = prior.node_coherences
        usual = np.where((last > THRESHOLDS.usable) & (last < 1 - THRESHOLDS.coherence_loss), last, 1)
    return _Search(blank, prior_covariance, envelope_pixels(blank), usual, budget)


def tracked_fit(blank: NodeFit, prior_covariance: Array, prior: Prior, budget: Budget, points: Array) -> Candidate:
    """With no node doubted, and from the targets `[K, 4]` of the frame before."""
    return _search(blank, prior_covariance, prior, budget).tracked(points)


def best_fit(
    blank: NodeFit, prior_covariance: Array, prior: Prior | None, budget: Budget, cuts: int, points: Array | None = None
) -> Candidate:
    """The first fit that is the likeliest yet and that all its nodes agree with, or else the likeliest.

    A body drags the nodes, and no fit agrees with it. So the search starts again without any that it comes upon,
    up to `cuts` times.
    """
    search, tried = _search(blank, prior_covariance, prior, budget), []
    for candidate in search.calibrated(points) if prior else search.uncalibrated():
        tried.append(candidate)
        is_found = cuts and candidate.route == ACQUIRED and candidate.fit.count
        if is_found and (parts := parts_of_bodies(candidate.fit)).any():
            still = replace(blank, profiles=without_targets(candidate.fit, parts))
            return best_fit(still, prior_covariance, prior, budget, cuts - 1, points)
        if candidate.fit.count and not len(candidate.suspects):
            rivals = [each.score for each in tried[:-1] if np.array_equal(each.has_rows, candidate.has_rows)]
            if not rivals or candidate.score > max(rivals):
                return candidate
        if budget.is_spent:
            break
    return max(tried, key=lambda each: each.score)


def as_it_is(blank: NodeFit) -> Candidate:
    """The targets that a geometry shows, where `blank` has no unknowns to change it by."""
    floating = with_targets_detected(blank, envelope_pixels(blank))
    return Candidate(TRACKED, *_coherent(floating), blank.precisions, np.ones(len(blank.unknowns.of_nodes)))


def with_targets_afresh(candidate: Candidate) -> Candidate:
    """After a change of pulse or gains, whose errors may have passed for targets."""
    fit = replace(candidate.fit, places=candidate.fit.places[:0], holds_nodes=True)
    fit, is_ambiguous = _coherent(with_targets_detected(fit, envelope_pixels(fit)))
    return replace(candidate, fit=fit, is_ambiguous=is_ambiguous) if fit.count else candidate


def listed_in(fit: NodeFit, profiles: Profiles) -> tuple[NodeFit, Array]:
    """The targets of other profiles, which move no node, and which targets' fringes are in doubt."""
    fit = replace(fit, profiles=profiles, places=fit.places[:0], holds_nodes=True)
    if not (fit := with_targets_detected(fit, envelope_pixels(fit))).count:
        return fit, np.zeros(0, bool)
    fit, is_ambiguous = on_likeliest_fringes(fit)
    fit, kept = without_spare_targets(adjusted(fit, 4), THRESHOLDS.coherent_false_alarm)
    return fit, is_ambiguous[kept]


@dataclass
class _Search:
    blank: NodeFit
    prior_covariance: Array
    pixels: Pixels
    usual_coherences: Array
    budget: Budget

    def calibrated(self, points: Array | None) -> Iterator[Candidate]:
        """As few nodes as possible are doubted, since the others hold the map still."""
        yield (tracked := self.tracked(_NO_POINTS if points is None else points))
        suspects = tracked.suspects[:_MOST_SUSPECTS].tolist()
        for node in suspects if tracked.fit.count else ():
            if tracked.coherences[node] < THRESHOLDS.usable:
                yield next(self._acquired(self._start([node])))
                if tracked.has_rows.sum() > 2:
                    yield self._tracked(self._without(node))
        # Where the targets have absorbed most of a knock, blaming the wrong node can fit nearly as well.
        subtle = [node for node in suspects if tracked.coherences[node] >= THRESHOLDS.usable]
        yield from sorted((next(self._acquired(self._start([node]))) for node in subtle), key=lambda each: -each.score)
        if tracked.fit.count and tracked.has_rows.sum() > 3:
            for nodes in combinations(suspects[:3], 2):
                yield from islice(self._acquired(self._start(list(nodes))), 1)
        yield from self._acquired(self._start(list(range(len(tracked.has_rows)))))

    def tracked(self, points: Array) -> Candidate:
        return self._tracked(self._start([]), points)

    def uncalibrated(self) -> Iterator[Candidate]:
        tried = []
        for candidate in self._acquired(self._start([])):
            tried.append(candidate)
            yield candidate
        best = max(tried, key=lambda each: each.score)
        if best.fit.count and best.has_rows.sum() > 2 and best.coherences[best.suspects[0]] < THRESHOLDS.usable:
            yield from self._acquired(self._without(best.suspects[0]))

    def _without(self, node: int) -> NodeFit:
        """A lost node stays where the prior has it, and is as uncertain as in the survey."""
        start = self._start([node])
        return replace(start, precisions=start.precisions * ~start.unknowns.takes_part[node])

    def _start(self, forgotten: list[int]) -> NodeFit:
        root = square_root(self.blank.unknowns.forgetting(self.prior_covariance, forgotten))
        return replace(self.blank, prior_root=root, deviations=np.zeros(root.shape[1]))

    def _tracked(self, start: NodeFit, points: Array = _NO_POINTS) -> Candidate:
        """Where the prior leaves phases or clocks in doubt, as a fast drift does, they are searched after all."""
        self.budget.spend(0.0, "tracking nodes")
        if path_doubts(start).max() * start.profiles.carrier > THRESHOLDS.sure_phase:
            return replace(next(self._acquired(start)), route=TRACKED)
        floating = adjusted(replace(start, holds_nodes=True, places=points[:, :3]), 2)
        floating = without_spare_targets(floating, least_evidence(floating))[0] if floating.count else floating
        floating = with_targets_detected(floating, self.pixels)
        floating, is_known, is_near = _on_known_fringes(floating, points[points[:, 3] > 0, :3])
        is_doubted = bool(is_near.sum() >= FEWEST_POINTS and is_known.sum() <= is_near.sum() / 2)
        if is_doubted or is_known.sum() < FEWEST_POINTS:
            return Candidate(TRACKED, *_coherent(floating), self.blank.precisions, self.usual_coherences, is_doubted)
        # These show that the nodes have hardly moved. They are adjusted once it is known which targets stand still.
        fit, is_ambiguous = on_likeliest_fringes(floating, is_known)
        fit, kept = without_spare_targets(replace(fit, holds_nodes=False), THRESHOLDS.coherent_false_alarm)
        return Candidate(TRACKED, fit, is_ambiguous[kept], self.blank.precisions, self.usual_coherences)

    def _acquired(self, start: NodeFit) -> Iterator[Candidate]:
        for rows in starting_pairs(start)[:_MOST_STARTS]:
            fit = health.with_measured_noise(registered(start, rows, self.pixels, self.budget))
            fit = adjusted(with_targets_detected(fit, self.pixels), 6) if fit.count else fit
            if fit.count:
                fits = [replace(fit.moved(step), is_coherent=True) for step in cycle_steps(fit, _CYCLE_CHOICES)]
                fit = max((adjusted(each, 3) for each in fits), key=lambda each: each.log_posterior)
            yield Candidate(ACQUIRED, *_coherent(fit), self.blank.precisions, self.usual_coherences)


def _on_known_fringes(fit: NodeFit, known: Array) -> tuple[NodeFit, Array, Array]:
    """With the targets `[K]` that are still in phase at one of the `known` places put there. Also all near one."""
    if not fit.count or not len(known):
        return fit, np.zeros(fit.count, bool), np.zeros(fit.count, bool)
    apart = np.linalg.norm(fit.places[:, None] - known, axis=2)
    is_near = (apart.min(1) < fit.profiles.cell / 4) & (apart.argmin(0)[apart.argmin(1)] == np.arange(fit.count))
    trial = replace(fit, places=np.where(is_near[:, None], known[apart.argmin(1)], fit.places))
    is_known = is_near & are_points(trial.regrouped(is_coherent=True))
    if np.array_equal(is_known, is_near):
        return trial, is_known, is_near
    return replace(fit, places=np.where(is_known[:, None], trial.places, fit.places)), is_known, is_near


def _coherent(fit: NodeFit) -> tuple[NodeFit, Array]:
    """Fringes and fit in turn, until the nodes hardly move. Also which targets' fringes are in doubt."""
    is_ambiguous = np.zeros(0, bool)
    for _ in range(3):
        if not fit.count:
            break
        before = fit
        fit, is_ambiguous = on_likeliest_fringes(fit)
        fit, kept = without_spare_targets(adjusted(replace(fit, holds_nodes=False), 4), THRESHOLDS.coherent_false_alarm)
        is_ambiguous, moves = is_ambiguous[kept], before.paths.by_state @ (fit.errors - before.errors)[:, :, None]
        if np.sqrt(np.mean(moves**2)) * fit.profiles.carrier < THRESHOLDS.settled:
            break
    return fit.regrouped(is_coherent=True), is_ambiguous
