"""Gauss-Newton steps on a platform's unknowns and the scene's bright spots together.

Each spot's own place and phase are eliminated, so a step follows the valley along which the scene keeps its focus. How
much the track wanders and how far the channels' phases are off is learned, as the widths of their priors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from autofocus_solver.estimation.platform.body import Body
from autofocus_solver.estimation.platform.spots import Spots, View
from autofocus_solver.estimation.platform.start import sharpness, starts
from autofocus_solver.problem import Problem
from autofocus_solver.runtime.arrays import Array

_ROUNDS, _STEPS = 4, 5
_WIDTHS = np.geomspace(1e-4, 1, 13)  # of a learned prior, over the widest that the job allows
_NEEDED = 4.0  # nats by which the data must ask for a wander or for phases, which as a rule it has not
_SETTLED = 0.3  # nats that a step is expected to gain
_LONGEST_MOVE_RAD = 1.0  # of a spot, beyond what follows from the unknowns
_MOST_LOOKUPS = 3e8, 1e10  # of a scan over velocities, for a job without a bound and with one
_SHARPER = 1.1
_OVER_BOUND = 1.5  # a fit that goes further has mistaken something else for the velocity


@dataclass(frozen=True)
class Platform:
    body: Body
    spots: Spots
    covariance: Array  # of the unknowns
    surprise: float  # the deviations by which the velocity, or else the channels' phases, differ from the stated ones
    sharpening: float  # of the image, over that at the stated geometry
    is_of_points: bool

    @property
    def velocity_covariance(self) -> Array:
        part = self.body.velocity
        return np.pad(self.covariance[part, part], (0, 3 - part.stop)) * self.body.spread_m_s**2


def fit_platform(problem: Problem, bound_m_s: float, tick: Callable[[], bool]) -> Platform | None:
    """None where nothing stands out of the clutter."""
    body = Body(problem.errors, problem.stated, bound_m_s, problem.grid.centre_m)
    view, most_lookups = View(problem, body), _MOST_LOOKUPS[bool(problem.errors.max_velocity_error_m_s)]
    tried = starts(view, np.zeros(body.count), most_lookups, tick)
    if (wander := _wander(view)) is not None:
        tried += starts(view, wander, most_lookups, tick)
    found = [each for values in tried if (each := _converged(view, values, tick))]
    found = [each for each in found if np.linalg.norm(body.velocity_m_s(each[0].values)) < _OVER_BOUND * bound_m_s]
    if not found:
        return None
    spots, equations = min(found, key=lambda each: _energy(each[0]))
    before, after = (view.powers(each, view.measurements) for each in (view.stated, spots.geometry))
    # A cable that the job does not mention curves the echoes too, so the velocity must stand out beside one.
    surprise = min(each.surprise() for each in (equations, _Equations(spots, *spots.observed(), has_a_cable=True)))
    sharpening = sharpness(after) / (sharpness(before) + 1e-300)
    return Platform(body, spots, equations.widened_covariance(), surprise, sharpening, spots.are_points())


def _wander(view: View) -> Array | None:
    """That which the brightest spot at each range shows, if it sharpens the image. The spots of a blurred image lie at
    wrong bearings, so they are sought again as it sharpens."""
    wander, part = np.zeros(view.body.count), view.body.wander
    best = sharpness(view.powers(view.geometry(wander), view.measurements))
    for _ in range(_ROUNDS):
        spots = Spots(view, wander, np.zeros((0, 3)), np.zeros(0)).renewed(one_at_a_range=True)
        if not len(spots.places):
            break
        trial = wander.copy()
        trial[part] += _Equations(spots, *spots.followed()).change[part]
        if (found := sharpness(view.powers(view.geometry(trial), view.measurements))) < _SHARPER * best:
            break
        wander, best = trial, found
    return wander if wander.any() else None


def _energy(spots: Spots) -> float:
    return float(np.sum(np.abs(spots.misses) ** 2, dtype=float))


def _converged(view: View, values: Array, tick: Callable[[], bool]) -> tuple[Spots, "_Equations"] | None:
    spots = Spots(view, values, np.zeros((0, 3)), np.zeros(0))
    for round_ in range(_ROUNDS):
        count, spots = len(spots.places), spots.renewed()
        if not len(spots.places):
            return None
        for step in range(_STEPS):  # noqa: B007
            equations = _Equations(spots, *spots.observed())
            if equations.gain < _SETTLED:
                break
            spots = equations.stepped()
        if not tick() or (round_ and step < 2 and len(spots.places) == count):
            break
    return spots, equations


class _Equations:
    def __init__(self, spots: Spots, roots: Array, misses: Array, has_a_cable: bool = False) -> None:
        self._spots, body, axes = spots, spots.view.body, spots.view.grid.dimensions
        by_body, by_own = (roots[:, :, None] * each for each in spots.view.slopes(spots.paths))
        own = by_own.mT @ by_own
        own += np.diag(
            np.append(np.full(axes, np.sum((spots.view.grid.high_m - spots.view.grid.low_m) ** 2) ** -1), 1e-6)
        )
        inverse, links, own_pulls = np.linalg.inv(own), by_own.mT @ by_body, np.vecmat(misses, by_own)
        following, moves = -inverse @ links, np.matvec(inverse, own_pulls)
        by_body += by_own @ following
        self._pulls = np.vecmat(misses, by_body)  # [K, n]
        self._curvature = np.tensordot(by_body, by_body, ((0, 1), (0, 1)))
        self._following = following[:, :axes]
        spoils = np.sqrt(np.vecdot(moves, own_pulls) / (own[:, -1, -1]))
        self._moves = moves[:, :axes] * np.minimum(1, _LONGEST_MOVE_RAD / (spoils + 1e-300))[:, None]

        pull, self._widths = self._pulls.sum(0) + self._curvature @ spots.values, np.ones(body.count)
        self._widths[body.wander] = _WIDTHS[0]
        self._widths[body.cable] = 1.0 if has_a_cable else 1e-9
        self._learn(body.phases, pull)
        self._learn(body.wander, pull)
        for band in body.bands[1:]:  # a rougher band is no wider than a smoother one
            self._learn(slice(band.start, body.wander.stop), pull, self._widths[band.start], 0.0)
        self._learn(body.phases, pull)
        scales = np.outer(self._widths, self._widths)
        self._covariance = np.linalg.inv(self._curvature * scales + np.eye(body.count)) * scales
        self.change = self._covariance @ pull - spots.values
        self.gain = float(self.change @ self._curvature @ self.change + np.vdot(moves, own_pulls)) / 2

    def _learn(self, part: slice, pull: Array, most: float = 1.0, needed: float = _NEEDED) -> None:
        """The width of highest marginal likelihood."""
        scores = []
        for width in _WIDTHS[most >= _WIDTHS] if part.stop > part.start else ():
            self._widths[part] = width
            root = np.linalg.cholesky(self._curvature * np.outer(self._widths, self._widths) + np.eye(len(pull)))
            scores.append(np.sum(np.linalg.solve(root, pull * self._widths) ** 2) / 2 - np.log(np.diag(root)).sum())
        if scores:
            self._widths[part] = _WIDTHS[np.argmax(scores) if max(scores) > scores[0] + needed else 0]

    def stepped(self) -> Spots:
        """The longest of a few steps that does not spoil the fit by more than the prior can make up for."""
        spots = self._spots
        noise = float(np.average(spots.clutter, weights=spots.contrasts))

        def cost(each: Spots) -> float:
            return _energy(each) / noise + float(np.sum((each.values / self._widths) ** 2)) / 2

        for share in (1, 0.4, 0.1, 0):
            change = share * self.change
            trial = spots.moved(spots.values + change, self._moves + self._following @ change)
            if cost(trial) < cost(spots) + 0.5 * self.gain:
                break
        return trial

    def surprise(self) -> float:
        body, values, covariance = self._spots.view.body, self._spots.values + self.change, self.widened_covariance()
        squares = [
            values[part] @ np.linalg.solve(covariance[part, part], values[part]) - len(values[part])
            for part in (body.velocity, body.phases)
        ]
        return float(np.sqrt(max(*squares, 0)))

    def widened_covariance(self) -> Array:
        """Where the spots disagree on the velocity by more than their clutter explains, it is that much less sure."""
        part = self._spots.view.body.velocity
        opinions = self._pulls @ self._covariance[:, part]
        expected = (self._covariance @ self._curvature @ self._covariance)[part, part]
        return self._covariance * max(
            1.0,
            np.trace(np.linalg.pinv(expected, 1e-6) @ opinions.T @ opinions)
            / max(np.linalg.matrix_rank(expected, rtol=1e-6), 1),
        )
