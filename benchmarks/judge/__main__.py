"""Fit the judge's weights to drawn scans, and write them into the solver: `python -m benchmarks.judge [SCANS]`.

Hearing scans takes hours, and fitting seconds. So `--add` keeps the present weights, and fits what they get wrong on
new scans. They come from fits to 1,400 and 893 scans, and last from `1000 --add --first-seed 4000`.

Each kind of aperture, and then each kind of scene, is also judged by weights that were fitted without it.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from autofocus_solver.verdict import weighing
from autofocus_solver.verdict.ruling import is_believed, is_settled
from benchmarks.judge.fitting import NO_WEIGHTS, Hearing, fitted, stages
from benchmarks.judge.hearings import PER_THOUSAND, hearing
from benchmarks.verdicts import Outcome, logged, print_counts


def replayed(heard: Hearing, weights: weighing.Weights) -> Outcome:
    """What the judge would have chosen and said, by its two checks that rest on the weights."""
    for geometries, kept in stages(heard):
        if geometries[-1]["route"] == "baseline":
            break
        weighed = weighing.Weighing.of(geometries, kept, weights)
        if is_settled(weighed, best := weighed.best(), geometries[-1]["asked"]) and len(geometries) > 1:
            break
    stated, found = ({name: geometries[number][name] for name in ("focus", "warp")} for number in (0, best))
    verdict = "focused" if is_believed(weighed, best) else "unproven"
    return heard | {"stated": stated, "found": found, "verdict": verdict}


def left_out(hearings: list[Hearing], factor: str) -> Iterator[Outcome]:
    for kind in {each[factor] for each in hearings}:
        weights = fitted([each for each in hearings if each[factor] != kind])
        yield from (replayed(each, weights) for each in hearings if each[factor] == kind)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", type=int, nargs="?", default=3000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--add", action="store_true", help="to the present weights, which must not have seen the seeds")
    parser.add_argument("--log", type=Path, help="a file that gets a line of JSON for each scan, and resumes a run")
    given = parser.parse_args()
    seeds = [first + given.first_seed + np.arange(given.scans * each // 1000) for first, each in PER_THOUSAND.items()]
    hearings = logged(hearing, np.concatenate(seeds).tolist(), given.log)
    weights = fitted(hearings, weighing.fitted_weights() if given.add else NO_WEIGHTS)
    text = json.dumps(weights._asdict()).replace('], "', '],\n"').replace("}, ", "},\n")  # a term a line
    Path(weighing.__file__).with_name("weights.json").write_text(text + "\n", "utf-8")
    for factor in ("aperture", "scene"):
        print(f"\nEach {factor}, left out of the fit:\n")
        print_counts(list(left_out(hearings, factor)), (factor,))


if __name__ == "__main__":
    main()
