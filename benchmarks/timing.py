"""Timing that is fair to both sides: warm, interleaved and at equal threads."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from autofocus_solver.runtime.threads import using_threads

_SETTLE_S = 0.1  # OpenMP's threads spin for a while after their work, and would slow whoever runs next


def side_by_side(
    work: Mapping[str, Callable[[], object]], *, rounds: int = 7, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """The median seconds of each piece of work. All run once untimed, then take turns, so that drift hits all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(1 + rounds):
        for name, run in work.items():
            time.sleep(_SETTLE_S)
            start = clock()
            run()
            seconds[name].append(clock() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """Hold our solver, BLAS and OpenMP to `count` threads. Load a rival's libraries before entering."""
    with using_threads(count), threadpool_limits(count):
        yield


def report(work: str, ratio: float, *, at_least: float | None = None, at_most: float | None = None, note: str) -> bool:
    """Print one line for a measured ratio, and say whether it meets its target."""
    met = (at_least is None or ratio >= at_least) and (at_most is None or ratio <= at_most)
    target = f">= {at_least:g}" if at_least is not None else f"<= {at_most:g}" if at_most is not None else ""
    verdict = f" (target {target}: {'met' if met else 'MISSED'})" if target else ""
    print(f"{work}: {ratio:.3g}{verdict}; {note}", flush=True)
    return met
