"""How hard to look: cheap attempts first, and more effort only while the best fit is unconvincing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.auto.common_delay import likely_delays
from autofocus_solver.estimation.auto.locking import Locked, lock, place_rows
from autofocus_solver.estimation.auto.scenes import Scene, SceneSpace, assumed_precisions
from autofocus_solver.estimation.auto.search import Effort, search
from autofocus_solver.estimation.fitting import census
from autofocus_solver.estimation.fitting.evidence import Evidence, weigh_evidence
from autofocus_solver.estimation.fitting.survey import Survey
from autofocus_solver.problem import NO_TARGETS
from autofocus_solver.runtime.progress import Progress, no_progress, within

_COMPACT, _DETAILED = 4.5, 0.0  # radians that targets keep apart: one point for each object, or as many as it takes
_NEARLY_EXACT = 0.03  # wavelengths: the errors' spread in the attempt that trusts the stated positions


class _Stage(NamedTuple):
    rows: int  # that the search looks at
    loudest: float  # power of the strongest echo over the assumed noise
    if_loud: Effort | None  # where echoes are louder than that, the trouble is their number
    if_faint: Effort | None
    is_last_resort: bool = False  # only while no fit is proven


_QUICK = Effort(anchors=1, beam=1, tries=2, most_targets=16)
_WIDER = Effort(anchors=4, beam=3, tries=4, most_targets=24, revisions=1)
_LONGEST = Effort(anchors=6, beam=4, tries=4, most_targets=30, revisions=1)
_WIDEST = Effort(anchors=10, beam=12, tries=5, most_targets=12, revisions=3)
_RESTARTED = Effort(anchors=14, beam=2, tries=3, most_targets=36, revisions=1, is_restarted=True)
_STAGES = (
    _Stage(48, 15.0, _QUICK, _QUICK),
    _Stage(64, 25.0, _WIDER, _WIDER),
    _Stage(128, 12.0, _LONGEST, _WIDEST),
    _Stage(64, 50.0, _WIDER._replace(most_targets=36), None),
    _Stage(48, 200.0, _RESTARTED, None),
    _Stage(128, 12.0, None, _RESTARTED._replace(anchors=30, beam=6, most_targets=10, revisions=3), True),
)


@dataclass
class Attempt:
    """A converged fit, with the figures by which it is compared, worked out only when they are asked for."""

    survey: Survey  # as it was before any pulse was learned
    locked: Locked
    merit: float | None = None  # the search's own score, where echoes are faint

    @cached_property
    def evidence(self) -> Evidence:
        survey, fit = self.locked.survey, self.locked.fit
        return weigh_evidence(survey, fit, np.zeros_like(fit.errors), survey.freedom())

    @cached_property
    def probability(self) -> float:
        return self.locked.log_evidence(self.survey)

    @property
    def _is_baseless(self) -> bool:
        """It explains the data only through each echo's freedom to swell and twist."""
        return self.evidence.significance <= 0

    def beats(self, other: "Attempt") -> bool:
        if self.merit is not None and other.merit is not None:
            return self.merit > other.merit  # in strong noise, only the search's score counts every lobe
        if self._is_baseless != other._is_baseless:
            return other._is_baseless
        return self.probability > other.probability

    @property
    def is_plain(self) -> bool:
        """Nothing is left to explain, and no row is in doubt."""
        fit = self.locked.fit
        energy = np.median(fit.precisions * fit.explained)
        # Many targets with loose phases can fit a wrong geometry.
        is_rigid = fit.count <= 14 or fit.spreads.twist < 0.06
        return census.is_clean(fit) and energy > 22 and self.locked.doubts.chances.mean() < 0.02 and is_rigid

    @property
    def is_convincing(self) -> bool:
        """Either that, or so many rows agree on so few targets that what is left can only be clutter."""
        fit = self.locked.fit
        return self.is_plain or (len(fit.gains) >= 96 and fit.count <= 5 and self.evidence.strength > 1.1)


def best_fit(survey: Survey, learn_pulse: bool, progress: Progress) -> Attempt:
    best: Attempt | None = None

    def is_proven() -> bool:
        return best is not None and best.evidence.strength >= 1

    for attempt in _attempts(survey, learn_pulse, progress, is_proven):
        if best is None or attempt.beats(best):
            best = attempt
        if best is attempt and best.is_convincing:
            break
    assert best is not None
    return best


def quick_attempts(survey: Survey) -> Iterator[Attempt]:
    """The cheapest attempts: a probe for other readings of a job."""
    return islice(_attempts(survey, False, no_progress, lambda: False), 2)


def _attempts(
    survey: Survey, learn_pulse: bool, progress: Progress, is_proven: Callable[[], bool]
) -> Iterator[Attempt]:
    trusting = _from_stated_positions(survey, learn_pulse, lambda: progress(0.05, "trying the stated positions"))
    if trusting is not None:
        yield Attempt(survey, trusting)
    for number, stage in enumerate(_STAGES):
        if stage.is_last_resort and is_proven():
            continue
        ticks = _Ticks(within(progress, 0.1, 1), number / len(_STAGES), 1 / len(_STAGES))
        space = SceneSpace.of(survey, stage.rows, stage.loudest)
        effort = stage.if_loud if space.is_loud else stage.if_faint
        if effort is None:
            continue
        effort = effort._replace(most_targets=min(effort.most_targets, survey.most_targets))
        scene = search(space, effort, likely_delays(space, 1 + number), ticks.named("searching"))
        yield from _from_scene(survey, space, scene, stage.loudest, learn_pulse, ticks.named("refining"))


def _from_scene(
    survey: Survey, space: SceneSpace, scene: Scene, loudest: float, learn_pulse: bool, tick: Callable[[], None]
) -> Iterator[Attempt]:
    """Loud echoes have two readings: a few points that glint, or extended targets made of many."""

    def locked(scene: Scene, apart: float) -> Locked:
        fit = place_rows(survey, scene.targets, scene.delay_m, assumed_precisions(survey, loudest), tick)
        return lock(survey, fit, tick, apart, learn_pulse, retie=True)

    if not space.is_loud:
        yield Attempt(survey, locked(scene, _COMPACT / 2), scene.merit * len(survey.live) / len(space.gains))
        return
    satellites = census.satellites(space.profiles, scene.targets, _COMPACT)
    compact = locked(space.without_clutter(space.without(scene, satellites)), _COMPACT)
    yield Attempt(survey, compact)
    if satellites.sum() > 1:
        yield Attempt(survey, locked(scene, _DETAILED))
    elif not census.is_clean(compact.fit):
        yield Attempt(survey, lock(compact.survey, compact.fit, tick, _DETAILED, learn_pulse))


def _from_stated_positions(survey: Survey, learn_pulse: bool, tick: Callable[[], None]) -> Locked | None:
    """A descent from where the antennas are said to be, if anything at all is in focus there."""
    unknowns = survey.unknowns
    typical = np.sqrt(np.median(np.trace(survey.row_covariances(), axis1=1, axis2=2)) / 4)
    fit = survey.start(NO_TARGETS, unknowns, min(1.0, _NEARLY_EXACT * survey.profiles.wavelength / typical))
    if not census.has_coherent_peak(fit, survey.pixels):
        return None
    fit = fit.reweighted(precisions=assumed_precisions(survey, 15.0))
    for _ in range(2):
        left = census.leftover(fit)
        fit = census.with_new_targets(fit, left, survey.pixels, survey.most_targets - fit.count, _COMPACT, must=True)
        fit = census.with_best_amplitudes(fit)
    return lock(survey, fit, tick, _COMPACT, learn_pulse)


class _Ticks:
    """Progress through a stage whose length is not known: each tick covers a share of what is left."""

    def __init__(self, progress: Progress, start: float, span: float) -> None:
        self._progress, self._end, self._left = progress, start + span, span

    def named(self, stage: str) -> Callable[[], None]:
        def tick() -> None:
            self._left *= 0.9
            self._progress(self._end - self._left, stage)

        return tick
