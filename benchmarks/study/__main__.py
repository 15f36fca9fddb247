"""Run whatever the cache lacks, then draw the figures and rewrite the tables of docs/evaluation.md."""

import argparse
from collections import defaultdict
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from benchmarks.study.cache import Cache, measure
from benchmarks.study.figures import draw_figures
from benchmarks.study.methods import ENTRANTS
from benchmarks.study.plan import Plan, full_plan, small_plan
from benchmarks.study.scenes import Case
from benchmarks.study.tables import rewrite_tables
from benchmarks.timing import on_threads

ROOT = Path(__file__).parents[2]
PAGE = "evaluation.md"


def run(plan: Plan, cache: Cache, methods: list[str]) -> None:
    missing: dict[Case, list[str]] = defaultdict(list)
    for part in plan.values():
        for case in part.cases:
            wanted = [method for method in part.methods if method in methods and method not in missing[case]]
            missing[case] += [method for method in wanted if not cache.holds(method, case)]
    total, done = sum(map(len, missing.values())), 0
    warm: set[str] = set()
    with Progress("{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()) as bar, on_threads(1):
        task = bar.add_task("", total=total)
        for case in filter(missing.get, missing):
            scene = case.scene()
            for method in missing[case]:
                bar.update(task, description=f"{case.name:32} {method:18}", completed=done)
                if method not in warm:
                    ENTRANTS[method].solve(scene)  # so that no time for compiling is counted
                    warm.add(method)
                cache.store(method, case, measure(method, scene))
                done += 1
            if not bar.console.is_terminal:
                print(f"{done}/{total} {case.name}", flush=True)
        bar.update(task, description="solved", completed=total)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    some_methods: dict = {"nargs": "+", "choices": list(ENTRANTS), "metavar": "METHOD", "default": []}
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--only", **some_methods, help=f"run just these, of {', '.join(ENTRANTS)}")
    action.add_argument("--redo", **some_methods, help="forget these methods' results, and run just them")
    action.add_argument("--redraw", action="store_true", help="run nothing; redraw the figures and tables")
    parser.add_argument("--small", action="store_true", help="a scene or two of each part, written beside the cache")
    parser.add_argument("--cache", type=Path, help="the folder of results (default: out/study, or out/study-small)")
    options = parser.parse_args(arguments)

    cache = Cache(options.cache or ROOT / "out" / ("study-small" if options.small else "study"))
    plan, docs = (small_plan(), cache.folder) if options.small else (full_plan(), ROOT / "docs")
    methods = [] if options.redraw else options.redo or options.only or list(ENTRANTS)
    for method in [method for method in methods if not ENTRANTS[method].is_installed]:
        print(f"Leaving out {method}, which needs: pip install -e '.[benchmark]'")
        methods = [other for other in methods if other != method]
    for method in set(options.redo) & set(methods):
        cache.forget(method)
    try:
        run(plan, cache, methods)
    except KeyboardInterrupt:
        parser.exit(130, "Stopped. What was solved is kept: run again, without --redo, to go on.\n")

    # Running some methods in a fresh checkout must not wipe the others from the page.
    kept = [method for method in ENTRANTS if (options.only or options.redo) and not (cache.folder / method).exists()]
    if any(ENTRANTS[method].is_installed for method in kept):
        print(f"The figures stay as they are, since the cache has nothing of: {', '.join(kept)}")
    else:
        draw_figures(plan, cache, docs / "images")
    (docs / PAGE).write_text(rewrite_tables((ROOT / "docs" / PAGE).read_text("utf-8"), plan, cache, kept), "utf-8")
    print(f"Wrote {docs / PAGE}.")


if __name__ == "__main__":
    main()
