"""Reporting progress, which is also where a solve can be cancelled."""

from collections.abc import Callable
from itertools import count

Progress = Callable[[float, str], None]
"""Told the share done (0 to 1) and the stage's name, several times a second. It cancels the solve by raising."""


def no_progress(fraction: float, stage: str) -> None:
    """The progress callback of a caller who does not watch."""


def within(progress: Progress, start: float, stop: float) -> Progress:
    """For a part of the work that takes it from `start` to `stop`."""
    return lambda fraction, stage: progress(start + (stop - start) * fraction, stage)


def ticker(progress: Progress, stage: str, is_late: Callable[[], bool], typical: int = 30) -> Callable[[], bool]:
    """For work of an unknown number of steps. Each call reports one, and says whether there is time for another."""
    ticks = count()

    def tick() -> bool:
        progress(1 - 0.5 ** (next(ticks) / typical), stage)
        return not is_late()

    return tick
