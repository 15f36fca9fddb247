"""From a prior to a coherent fit: tracking where the calibration holds, and acquisition where it does not."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autofocus_solver.estimation.nodes import health
from autofocus_solver.estimation.nodes.cycles import cycle_steps
from autofocus_solver.estimation.nodes.detection import envelope_pixels, with_targets_detected, without_spare_targets
from autofocus_solver.estimation.nodes.fit import NodeFit, adjusted
from autofocus_solver.estimation.nodes.fringes import on_likeliest_fringes
from autofocus_solver.estimation.nodes.registration import registered, starting_pairs
from autofocus_solver.estimation.nodes.thresholds import THRESHOLDS
from autofocus_solver.estimation.nodes.unknowns import square_root
from autofocus_solver.estimation.points.pixels import Pixels
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.budget import Budget

_MOST_STARTS, _MOST_SUSPECTS, _CYCLE_CHOICES = 6, 3, 4


@dataclass
class Candidate:
    route: str
    fit: NodeFit  # coherent
    is_ambiguous: Array  # [K]
    precisions: Array  # [M] on which all candidates are ranked

    @cached_property
    def coherences(self) -> Array:
        return health.coherences(self.fit, np.where(self.fit.precisions > 0, self.fit.precisions, self.precisions))

    @cached_property
    def has_rows(self) -> Array:
        return self.fit.unknowns.takes_part @ (self.fit.precisions > 0)

    @property
    def is_locked(self) -> Array:
        return self.has_rows & (self.coherences > THRESHOLDS.locked)

    @cached_property
    def suspects(self) -> Array:
        """The nodes in use that disagree with the fit or with its prior, the least coherent first."""
        fit = self.fit
        is_far = health.surprises(fit, fit.prior_root @ fit.prior_root.T) > THRESHOLDS.jump
        is_suspect = self.has_rows & ((self.coherences < THRESHOLDS.coherent) | is_far | health.has_slipped(fit))
        return np.array([node for node in np.argsort(self.coherences) if is_suspect[node]], int)

    @cached_property
    def score(self) -> float:
        """The log marginal likelihood against noise alone, by Laplace's approximation."""
        fit = replace(self.fit, precisions=self.precisions * (self.fit.precisions > 0))
        if not fit.count:
            return 0.0
        free = len(fit.deviations)
        occam = np.linalg.slogdet(fit.covariance[:free, :free])[1] / 2
        return fit.log_posterior + float(occam) - THRESHOLDS.coherent_false_alarm * fit.count


def best_fit(blank: NodeFit, prior_covariance: Array, is_calibrated: bool, budget: Budget) -> Candidate:
    """The likeliest fit, as soon as every node agrees with it. `blank` has no targets."""
    search = _Search(blank, prior_covariance, envelope_pixels(blank), budget)
    best = None
    for candidate in search.candidates(is_calibrated):
        best = candidate if best is None or candidate.score > best.score else best
        if (best.fit.count and not len(best.suspects)) or budget.is_spent:
            break
    assert best is not None
    return search.without_lost_nodes(best, is_calibrated)


def settled(candidate: Candidate) -> Candidate:
    """Again, after a change to its fit's profiles or weights."""
    return replace(candidate, fit=adjusted(candidate.fit, 4))


@dataclass
class _Search:
    blank: NodeFit
    prior_covariance: Array
    pixels: Pixels
    budget: Budget

    def candidates(self, is_calibrated: bool) -> Iterator[Candidate]:
        everyone = np.arange(len(self.blank.unknowns.of_nodes))
        if is_calibrated:
            yield (tracked := self._tracked(self._start(everyone[:0])))
            # A node that was silent or lost is as uncertain as ever, and needs no wider prior to be looked for.
            if not starting_pairs(tracked.fit)[0].all():
                yield from self._acquired(self._start(everyone[:0]), "node acquired")
            for node in tracked.suspects[:_MOST_SUSPECTS] if tracked.fit.count else ():
                yield from self._acquired(self._start(np.array([node])), "node acquired")
        yield from self._acquired(self._start(everyone), "nodes acquired")

    def without_lost_nodes(self, best: Candidate, is_calibrated: bool) -> Candidate:
        """One at a time, since a bad node spoils a pair with every other. A lost node stays where the prior has it."""
        lost: list[int] = []
        while best.fit.count and (best.has_rows & ~best.is_locked).any() and best.has_rows.sum() > 2:
            lost.append(int(np.where(best.has_rows, best.coherences, np.inf).argmin()))
            start = self._start(np.array(lost))
            start = replace(start, precisions=start.precisions * ~start.unknowns.takes_part[lost].any(0))
            tried = [self._tracked(start)] if is_calibrated else self._acquired(start, best.route)
            for candidate in tried:
                if not len(candidate.suspects):
                    return candidate
            best = candidate if candidate.is_locked.sum() > best.is_locked.sum() else best
            if best is not candidate:
                break
        return best

    def _start(self, forgotten: Array) -> NodeFit:
        root = square_root(self.blank.unknowns.forgetting(self.prior_covariance, forgotten))
        return replace(self.blank, prior_root=root, deviations=np.zeros(root.shape[1]))

    def _tracked(self, start: NodeFit) -> Candidate:
        self.budget.spend(0.0, "tracking nodes")
        floating = with_targets_detected(start, self.pixels)
        if floating.count and start.unknowns.surveyed[start.unknowns.of_nodes[:, -1]].any():
            return self._resolved(floating, "nodes tracked")  # phases may have drifted by any amount
        return self._coherent(floating, "nodes tracked")

    def _acquired(self, start: NodeFit, route: str) -> Iterator[Candidate]:
        for rows in starting_pairs(start)[:_MOST_STARTS]:
            yield self._resolved(registered(start, rows, self.pixels, self.budget), route)

    def _resolved(self, floating: NodeFit, route: str) -> Candidate:
        if not floating.count:
            return self._coherent(floating, route)
        floating = adjusted(with_targets_detected(health.with_measured_noise(floating), self.pixels), 6)
        if not floating.count:
            return self._coherent(floating, route)
        fits = (replace(floating.moved(step), is_coherent=True) for step in cycle_steps(floating, _CYCLE_CHOICES))
        return self._coherent(max((adjusted(fit, 3) for fit in fits), key=lambda fit: fit.log_posterior), route)

    def _coherent(self, fit: NodeFit, route: str) -> Candidate:
        """Fringes and fit in turn, until the nodes hardly move."""
        is_ambiguous = np.zeros(0, bool)
        for _ in range(3):
            if not fit.count:
                break
            before = fit
            fit, is_ambiguous = on_likeliest_fringes(fit)
            fit = without_spare_targets(adjusted(fit, 4), THRESHOLDS.coherent_false_alarm)
            moves = before.paths.by_state @ (fit.errors - before.errors)[:, :, None]
            if fit.count == before.count and np.sqrt(np.mean(moves**2)) * fit.profiles.carrier < THRESHOLDS.settled:
                break
        if len(is_ambiguous) != fit.count:
            fit, is_ambiguous = on_likeliest_fringes(fit) if fit.count else (fit, is_ambiguous[:0])
        return Candidate(route, replace(fit, is_coherent=True), is_ambiguous, self.blank.precisions)
