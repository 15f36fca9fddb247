"""A station's later frames beside its first, and how well all are focused. See docs/stations.md."""

import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from autofocus_solver import Result, StationFrame, simulate_station, simulate_yard, solve
from autofocus_solver.physics.acquisition import in_space
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.simulation import rigid_fit
from benchmarks.timing import report, side_by_side

RUNS, FIRST_SEED = 5, 500


class Score(NamedTuple):
    focus: float  # the coherent gain at the listed targets nearest to the true ones
    places_m: Array  # [K, 3] of those targets
    misses_m: Array  # [K] from the true ones, after the best rigid motion
    deviations_m: Array  # [K] that they state


def score(frame: StationFrame, result: Result) -> Score:
    stated, truth = Layout.of(frame.job).stated, in_space(frame.target_positions_m)
    true, corrected = (
        replace(
            stated,
            transmitters=in_space(each.transmitters),
            receivers=in_space(each.receivers),
            reference_path_m=-each.path_offsets_m,
        )
        for each in (frame, result)
    )
    listed = in_space(result.target_positions_m)
    nearest = np.linalg.norm(truth[:, None] - listed, axis=2).argmin(1)
    lags = (true.paths(truth) - corrected.paths(listed[nearest]))[result.row_gains != 0]
    focus = np.abs(np.exp(1j * np.multiply.outer(lags, stated.wavenumbers)).mean(axis=(0, 2))).mean()
    misses = np.linalg.norm(rigid_fit(truth, listed[nearest]) - listed[nearest], axis=1)
    assert result.target_position_sd_m is not None
    return Score(float(focus), listed[nearest], misses, np.linalg.norm(result.target_position_sd_m[nearest], axis=1))


def accuracy() -> None:
    print(
        "| Seed | Least focus | Frames focused | Most RMS miss, mm | Within 3 deviations | Wander, mm | Knock named |"
    )
    for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
        result, scores, focused, is_named = None, [], 0, True
        for frame in simulate_station(seed=seed):
            result = solve(frame.job.calibrated(result) if result else frame.job, threads=1)
            scores.append(score(frame, result))
            moved = [node.id for node in result.document().nodes if node.status == "moved"]
            focused, is_named = focused + result.focused, is_named and moved == list(frame.knocked_node or "")
        miss = max(np.sqrt(np.mean(each.misses_m**2)) for each in scores)
        covered = np.mean([each.misses_m <= 3 * each.deviations_m for each in scores])
        wander = np.linalg.norm(scores[-1].places_m - scores[0].places_m, axis=1)[:-2].mean()
        cells = f"{min(each.focus for each in scores):.3f} | {focused} | {1e3 * miss:.1f} | {covered:.2f}"
        print(f"| {seed} | {cells} | {1e3 * wander:.1f} | {is_named} |", flush=True)


def speed(kind: str, frames: Iterable[StationFrame]) -> None:
    """Each later frame starts from the one before, as on the service."""
    first, *later = (frame.job for frame in frames)
    start = solve(first, threads=1)
    work = {
        "first": lambda: solve(first, threads=1),
        "later": lambda: reduce(lambda result, job: solve(job.calibrated(result), threads=1), later, start),
    }
    seconds = side_by_side(work, rounds=5, clock=time.process_time)
    each_s = seconds["later"] / len(later)
    note = f"{each_s:.3f} s and {seconds['first']:.3f} s of one core"
    report(f"{kind}: a later frame over the first", each_s / seconds["first"], at_most=0.25, note=note)
    report(f"{kind}: later frames in a second of one core", 1 / each_s, at_least=4, note="with images and verdict")


def main() -> None:
    speed("Reflectors", simulate_station(seed=FIRST_SEED, frames=12))
    speed("A yard, free-running", simulate_yard(seed=FIRST_SEED, frames=12))
    speed("A yard, locked", simulate_yard(seed=FIRST_SEED, frames=12, locked=True))


if __name__ == "__main__":
    accuracy() if sys.argv[1:] == ["accuracy"] else main()
