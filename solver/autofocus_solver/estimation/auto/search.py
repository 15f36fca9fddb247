"""The global search: grow a scene one target at a time, keeping a beam of the best."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from autofocus_solver.estimation.auto.scenes import Scene, SceneSpace
from autofocus_solver.estimation.fitting.pixels import peaks
from autofocus_solver.problem import NO_TARGETS, Targets
from autofocus_solver.runtime.threads import parallel_map

_PATTERN = 3  # in strong noise it takes this many targets to show a pattern, so smaller scenes may grow at a loss


class Effort(NamedTuple):
    anchors: int  # first targets to start from
    beam: int  # scenes kept at each size
    tries: int  # places tried for each scene's next target
    most_targets: int
    revisions: int = 0  # times that the best scenes are shifted, thinned and grown again
    is_restarted: bool = False  # each anchor grows alone, for scenes whose first targets all look alike


def search(space: SceneSpace, effort: Effort, delays_m: list[float], tick: Callable[[], None]) -> Scene:
    """The best scene found. Each anchor starts with one of the common delays `delays_m`."""
    anchors = [anchor for delay in delays_m for anchor in _anchors(space, effort.anchors, delay)]
    anchors = parallel_map(lambda scene: space.settle(space.improve(scene), 2), anchors)
    if effort.is_restarted:
        alone = effort._replace(beam=1)
        scenes = _distinct([_grow(space, [anchor], alone, tick)[0] for anchor in anchors], effort.beam)
    else:
        scenes = _grow(space, anchors, effort, tick)
    for _ in range(effort.revisions):
        best = scenes[0].merit
        revised = parallel_map(lambda scene: _revisions(space, scene), scenes[: 1 + effort.beam // 3])
        seeds = _distinct([scene for each in revised for scene in each], effort.beam)
        scenes = _distinct(scenes + _grow(space, seeds, effort, tick), effort.beam)
        if scenes[0].merit < best + 2:
            break
    return scenes[0]


def _grow(space: SceneSpace, beam: list[Scene], effort: Effort, tick: Callable[[], None]) -> list[Scene]:
    finished: list[Scene] = []
    while beam:
        tick()
        finished += beam
        parents = [scene for scene in beam if scene.count < effort.most_targets]
        broods = parallel_map(lambda scene: _extensions(space, scene, effort.tries), parents)
        children = [
            child
            for parent, brood in zip(parents, broods, strict=True)
            for child in brood
            if child.count <= _PATTERN or child.merit > parent.merit + _least_gain(space)
        ]
        beam = parallel_map(lambda scene: space.settle(scene, 2), _distinct(children, effort.beam))
    return _distinct(finished, effort.beam)


def _least_gain(space: SceneSpace) -> float:
    """Where echoes are loud, the lattice's coarseness alone offers a few nats; where faint, the beam looks ahead."""
    return 0.25 * len(space.gains) if space.is_loud else -3.0


def _anchors(space: SceneSpace, count: int, delay_m: float) -> list[Scene]:
    empty = space.judge(NO_TARGETS, delay_m)
    found = space.prospect(empty)
    places = peaks(space.pixels, found.coherent, count, apart_m=1.5 * space.blur_m if count > 1 else 0)
    return [_with_target(space, empty, place, found.phases[place]) for place in places]


def _extensions(space: SceneSpace, scene: Scene, tries: int) -> list[Scene]:
    """The scene with one more target, in each of the likeliest places."""
    found = space.prospect(scene)
    places = peaks(space.pixels, found.coherent, tries)
    if scene.count < _PATTERN:
        places += [place for place in peaks(space.pixels, found.envelope, tries // 2) if place not in places]
    return parallel_map(lambda place: space.improve(_with_target(space, scene, place, found.phases[place])), places)


def _with_target(space: SceneSpace, scene: Scene, place: int, phase: float) -> Scene:
    size = max(1.2 * space.noise, 0.6 * float(np.median(np.abs(scene.targets.amplitudes))) if scene.count else 0)
    positions = np.vstack([scene.targets.positions_m, space.pixels.points([place])])
    return space.judge(
        Targets(positions, np.append(scene.targets.amplitudes, size * np.exp(1j * phase))), scene.delay_m
    )


def _revisions(space: SceneSpace, scene: Scene) -> list[Scene]:
    """Ways out of a partial fit: the scene moved as a whole, and the scene without its most doubtful targets."""
    positions, amplitudes = scene.targets.positions_m, scene.targets.amplitudes
    steps = space.blur_m * np.vstack([np.eye(3)[: space.axes], -np.eye(3)[: space.axes]])
    moved = parallel_map(
        lambda step: space.improve(space.judge(Targets(positions + step, amplitudes), scene.delay_m)),
        (*steps, *2.5 * steps),
    )
    scene = space.settle(space.rephased(max(scene, *moved, key=lambda each: each.score)), 6)
    revisions = [scene]
    while revisions[-1].count > max(2, scene.count // 2):
        last = revisions[-1]
        fewer = [space.judge(last.targets_without(np.arange(last.count) == k), last.delay_m) for k in range(last.count)]
        revisions.append(space.settle(max(fewer, key=lambda each: each.score), 2))
    best = int(np.argmax([each.merit for each in revisions]))
    return [revisions[best], revisions[min(best + 1, len(revisions) - 1)], revisions[-1]]


def _distinct(scenes: list[Scene], count: int) -> list[Scene]:
    """The best scenes, less those that suit the rows just as a better one of their size does."""
    kept: list[Scene] = []
    for scene in sorted(scenes, key=lambda each: -each.merit):
        if len(kept) == count:
            break
        rivals = (other for other in kept if other.count == scene.count)
        if all(np.std(scene.row_scores - other.row_scores) > 0.3 * np.std(scene.row_scores) for other in rivals):
            kept.append(scene)
    return kept
