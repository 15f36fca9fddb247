"""A stream of `paper` jobs through HTTP, Redis and two workers, against the same solves in two bare processes."""

import argparse
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from autofocus_solver import Job, simulate, solve
from autofocus_store.settings import Settings
from benchmarks.service_common import ThinClient, running
from benchmarks.timing import report, side_by_side

PACKAGES = ("service", "worker", "solver")
JOBS, SCENES, ROUNDS = 160, 8, 5
SENDERS = 8  # each submits a job, waits for it, fetches its result, and submits the next


@cache
def job(number: int) -> Job:
    return simulate(seed=number, psnr_db=15).job


def solve_bare(number: int) -> None:
    solve(job(number % SCENES), threads=1)


def stream_through(service: Any, senders: ThreadPoolExecutor) -> Callable[[], object]:
    bodies = [job(number % SCENES).to_npz() for number in range(JOBS)]

    def send(first: int) -> None:
        client = ThinClient(service.url)
        for body in bodies[first::SENDERS]:
            client.call("GET", f"{client.submit(body, Prefer='wait=60')}/result")

    return lambda: list(senders.map(send, range(SENDERS)))


def cpu_s() -> float:
    """Of the senders and of all that they have started."""
    return sum(sum(process.cpu_times()[:2]) for process in (psutil.Process(), *psutil.Process().children(True)))


def main(other: Path | None = None) -> None:
    as_nice_as_solvers = partial(os.nice, max(0, Settings().niceness - os.nice(0)))
    environments: dict[str, dict[str, str]] = {"service": {}}
    if other:
        environments["other"] = {"PYTHONPATH": os.pathsep.join(str(other / part) for part in PACKAGES)}
    used_s: dict[str, list[float]] = {}

    def counted(name: str, work: Callable[[], object]) -> None:
        before_s = cpu_s()
        work()
        used_s.setdefault(name, []).append(cpu_s() - before_s)

    with ExitStack() as stack:
        bare = stack.enter_context(ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), as_nice_as_solvers))
        senders = stack.enter_context(ThreadPoolExecutor(SENDERS))
        work = {
            name: stream_through(stack.enter_context(running("serve", workers=2, cores=2, env=env)), senders)
            for name, env in environments.items()
        } | {"bare": lambda: list(bare.map(solve_bare, range(JOBS)))}
        seconds = side_by_side({name: partial(counted, name, run) for name, run in work.items()}, rounds=ROUNDS)

    def compare(rival: str, words: str, target: float) -> None:
        note = "; ".join(
            f"{name} {JOBS / seconds[name]:.1f} jobs/s, {1000 * median(used_s[name][1:]) / JOBS:.1f} ms of CPU a job"
            for name in ("service", rival)
        )
        report(f"A stream of jobs, times {words}", seconds[rival] / seconds["service"], at_least=target, note=note)

    compare("bare", "two bare processes' throughput", 0.85)
    if other:
        compare("other", "the other checkout's", 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="also run that checkout's service")
    main(parser.parse_args().against)
