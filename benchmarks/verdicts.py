"""What a user gets on scans drawn at random: `python -m benchmarks.verdicts [SCANS] [FIRST_SEED] [--log FILE]`."""

import argparse
import json
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver import JobError, Result, solve
from autofocus_solver.estimation.agreement import kept_peaks
from benchmarks.drawn.scan import Scan, Score, draw

FIRST_SEED = 100_000  # the judge is fitted to seeds from 0, and nothing was set on those from here on
Outcome = dict[str, Any]


def within_three_deviations(scan: Scan, result: Result) -> list[float] | None:
    """The shares of the antennas' errors, along and across their lines of sight, once the scene is put in place."""
    if result.quality.uncertainty_along_m is None:
        return None
    found = scan.geometry_of(result)
    places = kept_peaks(scan.true, found, scan.probes, scan.weights, 2)[1]
    ours, theirs = (each @ [1, 1j, 0] for each in (places, scan.probes))
    ends, true = (each.receivers @ [1, 1j, 0] for each in (found, scan.true))
    # The probes fix the scene's place. Where they are too few to fix its turn, the antennas do.
    turn = np.vdot(ours - ours.mean(), theirs - theirs.mean()) + 1e-9 * np.vdot(
        ends - ours.mean(), true - theirs.mean()
    )
    flat = (ends - ours.mean()) * np.exp(1j * np.angle(turn)) + theirs.mean()
    errors = np.column_stack([flat.real, flat.imag, found.receivers[:, 2]]) - scan.true.receivers
    sights = scan.true.receivers - scan.probes.mean(0)
    along = np.vecdot(errors, sights) / np.linalg.norm(sights, axis=1)
    across = np.sqrt(np.maximum(np.sum(errors**2, 1) - along**2, 0) / (result.receivers.shape[1] - 1))
    spreads = result.quality.uncertainty_along_m, result.quality.uncertainty_across_m
    return np.mean(np.abs([along, across]) <= 3 * np.array(spreads), 1).tolist()


def outcome(method: str, seed: int) -> Outcome | None:
    """None where the method refuses the job."""
    scan = draw(seed)
    try:
        job = scan.job(method=method)
    except JobError:
        return None
    start, result = time.process_time(), solve(job, threads=1)
    return {
        "seconds": time.process_time() - start,
        "seed": seed,
        **scan.factors,
        "stated": vars(scan.score(scan.stated)),
        "found": vars(scan.score(scan.geometry_of(result))),
        "verdict": result.verdict,
        "route": result.route,
        "covered": within_three_deviations(scan, result) if result.focused else None,
    }


def counts(outcomes: Iterable[Outcome]) -> dict[str, list[bool]]:
    scored = [(Score(**each["stated"]), Score(**each["found"]), each["verdict"] == "focused") for each in outcomes]
    return {
        "Repaired, of the spoiled": [found.is_sharp for stated, found, _ in scored if not stated.is_sharp],
        "Harmed": [found.is_worse_than(stated) for stated, found, _ in scored],
        "Ruined, of the focused": [found.is_ruined for _, found, is_focused in scored if is_focused],
        "Doubted, of the sharp": [not is_focused for _, found, is_focused in scored if found.is_sharp],
    }


def print_counts(outcomes: list[Outcome], factors: tuple[str, ...]) -> None:
    groups = {"All": outcomes}
    for factor in factors:
        groups |= {
            name: [one for one in outcomes if one[factor] == name] for name in sorted({one[factor] for one in outcomes})
        }
    print(f"| | {' | '.join(counts([]))} |\n|---|" + "--:|" * len(counts([])))
    for name, among in groups.items():
        print(f"| {name} | " + " | ".join(f"{sum(each)} of {len(each)}" for each in counts(among).values()) + " |")


def logged(work: Callable[[int], Outcome | None], seeds: Sequence[int], log: Path | None) -> list[Outcome]:
    """On all cores. Seeds that the log holds already are not run again."""
    lines = log.read_text("utf-8").splitlines() if log and log.exists() else []
    done = {each["seed"]: each for each in map(json.loads, lines)}
    with ProcessPoolExecutor() as pool:
        for each in filter(None, pool.map(work, [seed for seed in seeds if seed not in done])):
            done[each["seed"]] = each
            if log:
                with log.open("a", encoding="utf-8") as file:
                    print(json.dumps(each), file=file)
    return [done[seed] for seed in seeds if seed in done]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", type=int, nargs="?", default=100)
    parser.add_argument("first_seed", type=int, nargs="?", default=FIRST_SEED)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--log", type=Path, help="a file that gets a line of JSON for each scan, and resumes a run")
    given = parser.parse_args()
    outcomes = logged(
        partial(outcome, given.method), range(given.first_seed, given.first_seed + given.scans), given.log
    )
    print_counts(outcomes, ("aperture", "scene", "errors"))
    seconds, covered = ([each[name] for each in outcomes if each[name]] for name in ("seconds", "covered"))
    print(f"\nThe median scan took {np.median(seconds):.1f} s, and the slowest {max(seconds):.0f} s.")
    if covered:
        along, across = np.mean(covered, 0)
        print(f"In focused results, {along:.0%} of errors along and {across:.0%} across lay within three deviations.")


if __name__ == "__main__":
    main()
