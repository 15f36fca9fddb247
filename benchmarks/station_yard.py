"""How well a station among clutter places its nodes and finds people. See docs/stations.md."""

import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from autofocus_solver import Result, StationFrame, simulate_yard, solve

RUNS, FIRST_SEED, SETTLED, NEAR_M = 12, 900, 3, 0.6


class Score(NamedTuple):
    result: Result
    nodes_off_m: float  # RMS, on the map of the first frame
    people: int
    found: int
    false_movers: int
    misses_m: np.ndarray  # [K, 2] of the movers that are people
    deviations_m: np.ndarray  # [K, 2] that they state
    moved: list[str]
    knocked: list[str]


def scores(frames: Iterable[StationFrame]) -> Iterator[Score]:
    """Each frame is solved from the one before. Points of the plane are complex numbers here."""
    result = None
    for frame in frames:
        is_first, result = result is None, solve(frame.job.calibrated(result) if result else frame.job, threads=1)
        assert result.node_id is not None and result.target_position_sd_m is not None
        ours, true = (each.receivers[:, :2] @ [1, 1j] for each in (result, frame))
        if is_first:
            turn = np.exp(1j * np.angle(np.vdot(ours - ours.mean(), true - true.mean())))
            shift = true.mean() - turn * ours.mean()
        movers = (result.target_positions_m[:, :2] @ [1, 1j] * turn + shift)[result.target_moving]
        misses = movers[:, None] - frame.target_positions_m @ [1, 1j]
        is_near = np.abs(misses) < NEAR_M
        listed, person = np.nonzero(is_near)
        yield Score(
            result,
            float(np.sqrt(np.mean(np.abs(ours * turn + shift - true) ** 2))),
            misses.shape[1],
            int(is_near.any(0).sum()),
            max(len(movers) - int(is_near.any(0).sum()), 0),
            np.column_stack([misses.real[listed, person], misses.imag[listed, person]]),
            result.target_position_sd_m[result.target_moving][listed, :2],
            result.node_id[result.node_status == "moved"].tolist(),
            list(frame.knocked_node or ""),
        )


def main(first_seed: int = FIRST_SEED) -> None:
    print(
        "| Station | Nodes off, mm | People found | False a frame | Miss, m | Within 3 sd | Focused | Knocks | Wrong |"
    )
    for name, kind in {"Free-running": {}, "Locked": {"locked": True}, "Hidden": {"hidden": True}}.items():
        seeds = range(first_seed, first_seed + RUNS)
        runs = [list(scores(simulate_yard(seed=seed, nodes=3 + seed % 3, **kind))) for seed in seeds]
        every, later = [each for run in runs for each in run], [each for run in runs for each in run[SETTLED:]]
        off_mm = [1e3 * max(each.nodes_off_m for each in run) for run in runs]
        misses, deviations = (
            np.vstack([getattr(each, name) for each in later]) for name in ("misses_m", "deviations_m")
        )
        cells = [
            f"{np.median(off_mm):.0f}, at most {max(off_mm):.0f}",
            f"{sum(each.found for each in later) / sum(each.people for each in later):.2f}",
            f"{np.mean([each.false_movers for each in later]):.2f}",
            f"{np.median(np.linalg.norm(misses, axis=1)):.2f}",
            f"{np.mean((np.abs(misses) < 3 * deviations).all(1)):.2f}",
            f"{np.mean([each.result.focused for each in every]):.2f}",
            f"{sum(bool(each.knocked) and each.moved == each.knocked for each in every)} named, "
            f"{sum(len(set(each.moved) - set(each.knocked)) for each in every)} invented",
            f"{sum(each.result.focused and each.nodes_off_m > 0.05 for each in every)}",
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
