"""Tracking again and again: a large neighbourhood search.

A tracker that slips once is wrong from there on, so an answer is mostly right in stretches. One stretch is kept, and
the rest is tracked anew from it. Fresh starts from other antennas get out of a wrong scene.
"""

from collections.abc import Callable, Iterator

from autofocus_solver.estimation.scene.joining import joined
from autofocus_solver.estimation.scene.seams import find_seams
from autofocus_solver.estimation.scene.stage import Stage
from autofocus_solver.estimation.scene.tracking import Tracker
from autofocus_solver.runtime.arrays import Array

# Where a fresh tracker starts, whether it expects rough errors, and the stretches that are kept, in shares of the track
_GENERATIONS = (
    (0.5, True, [(0, 0.4), (0.6, 1)]),
    (0.8, False, [(0.3, 0.7), (0, 0.6)]),
    (0.3, True, [(0.4, 1), (0, 0.4)]),
    (0.65, True, [(0.6, 1), (0.3, 0.7)]),
)
_WORK, _ROWS_AN_ANTENNA = 400, 4  # antennas that all generations may place, and the rows that cost as much as one


def generations(stage: Stage) -> range:
    """As many as take a few seconds."""
    if (track := stage.unknowns.track) is None:
        return range(0)
    return range(min(_WORK // (len(track.order) + len(stage.rows) // _ROWS_AN_ANTENNA), len(_GENERATIONS)))


def retracked(stage: Stage, generation: int, best: Callable[[], Array], tick: Callable[[], bool]) -> Iterator[Array]:
    """The unknowns' values after each attempt. `best` gives those of the best geometry so far."""
    start, is_rough, stretches = _GENERATIONS[generation]
    if (values := Tracker(stage).from_antenna(start, tick, is_rough)) is not None:
        yield values
    for stretch in stretches:
        if (values := Tracker(stage).from_stretch(best(), stretch, tick)) is not None:
            yield values
    assert stage.unknowns.track is not None
    seams = find_seams(stage.canvas, stage.states + stage.unknowns.errors(values := best()), stage.unknowns.track)
    if len(seams.ranks):
        yield joined(stage, values, seams.ranks, tick)
