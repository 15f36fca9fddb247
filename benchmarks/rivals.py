"""Phase-only autofocus beside `auto`, on the monostatic ones of the drawn scans: `python -m benchmarks.rivals [SCANS]`.

`--log` takes the log of `benchmarks.verdicts`, so that `auto` need not solve them again.
"""

import argparse
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from autofocus_solver.methods.table import load_method
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.runtime.progress import no_progress
from benchmarks.drawn.scan import draw
from benchmarks.outside_pga import corrected_by_fastsar
from benchmarks.timing import on_threads
from benchmarks.verdicts import FIRST_SEED, Outcome, counts, logged, outcome

RIVALS = ("sharpness", "pga", *["fastsar"] * (find_spec("fastsar") is not None))


def scores(seed: int) -> Outcome | None:
    scan = draw(seed)
    if "errors" in scan.leaves:
        return None
    problem = to_problem(job := scan.job(), Layout.of(job))
    with on_threads(1):
        found = {
            name: corrected_by_fastsar(problem.stated, problem.grid, problem.measurements)
            if name == "fastsar"
            else load_method(name)(problem, no_progress).corrected
            for name in RIVALS
        }
    return {"seed": seed} | {name: vars(scan.score(each)) for name, each in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", type=int, nargs="?", default=100)
    parser.add_argument("--log", type=Path)
    given = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + given.scans)
    ours, theirs = logged(partial(outcome, "auto"), seeds, given.log), logged(scores, seeds, None)
    print("| Method | Repaired, of the spoiled | Harmed | Mean focus |\n|---|--:|--:|--:|")
    for name in ("auto", *RIVALS):
        pairs = ((ours[each["seed"] - FIRST_SEED], each) for each in theirs)
        outcomes = [own | {"found": other.get(name, own["found"])} for own, other in pairs]
        cells = [f"{sum(each)} of {len(each)}" for each in counts(outcomes).values()][:2]
        print(f"| {name} | {' | '.join(cells)} | {np.mean([each['found']['focus'] for each in outcomes]):.2f} |")


if __name__ == "__main__":
    main()
