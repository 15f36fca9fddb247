"""The tables of docs/evaluation.md. Each stands between `<!-- table NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Callable, Collection

import numpy as np

from benchmarks.study.cache import Cache, Outcome
from benchmarks.study.detection import FALSE_ALARM_RATE, detection_rates
from benchmarks.study.methods import ENTRANTS
from benchmarks.study.plan import SHOWN_PSNR_DB, Part, Plan
from benchmarks.study.scenes import Case

Measure = Callable[[list[Outcome]], float]
MARKED = re.compile(r"(<!-- table (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def detected(outcomes: list[Outcome]) -> float:
    return float(detection_rates([outcome.scores for outcome in outcomes], np.array(FALSE_ALARM_RATE)))


def mean_focus(outcomes: list[Outcome]) -> float:
    return float(np.mean([outcome.focus for outcome in outcomes]))


def cpu_s(outcomes: list[Outcome]) -> float:
    return float(np.median([outcome.cpu_s for outcome in outcomes]))


Columns = dict[str, tuple[Measure, list[Case]]]


def detection_by_psnr(part: Part) -> Columns:
    return {f"{psnr_db} dB": (detected, part.where(psnr_db=psnr_db)) for psnr_db in part.values("psnr_db")}


def summary(part: Part, *measures: Measure) -> Columns:
    names: dict[Measure, str] = {detected: "Detected", mean_focus: "Focus", cpu_s: "CPU s a job"}
    return {names[measure]: (measure, list(part.cases)) for measure in measures}


def table(cache: Cache, part: Part, columns: Columns, old: str, kept: Collection[str]) -> str:
    """A row for each method. A cell whose scenes have not all been solved is a dash."""
    lines = [_line("Method", *columns), _line("---", *["--:"] * len(columns))]
    for method in part.methods:
        label, cells = ENTRANTS[method].label, []
        for measure, cases in columns.values():
            outcomes = cache.load_all(method, cases)
            cells.append(f"{measure(outcomes):{'.2g' if measure is cpu_s else '.2f'}}" if outcomes else "-")
        before = [line for line in old.splitlines() if method in kept and line.startswith(_line(label))]
        lines += before or [_line(label, *cells)]
    return "\n".join(lines)


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def rewrite_tables(page: str, plan: Plan, cache: Cache, kept: Collection[str] = ()) -> str:
    """The rows of the methods in `kept` stay as the page has them."""
    paper, dense = plan["paper"], plan["dense"]
    shown: Columns = {f"Focus at {SHOWN_PSNR_DB} dB": (mean_focus, paper.where(psnr_db=SHOWN_PSNR_DB))}
    columns = {
        "paper": detection_by_psnr(paper) | shown | summary(paper, cpu_s),
        "dense": detection_by_psnr(dense) | summary(dense, mean_focus, cpu_s),
        "filled": summary(plan["filled"], detected, mean_focus, cpu_s),
        "experiment": summary(plan["experiment"], mean_focus, cpu_s),
        "spotlight": summary(plan["spotlight"], detected, mean_focus, cpu_s),
    }
    unplaced = columns.keys() - {match[2] for match in MARKED.finditer(page)}
    if unplaced:
        raise ValueError(f"the page has no markers for: {', '.join(sorted(unplaced))}")

    def filled(match: re.Match[str]) -> str:
        return f"{match[1]}\n{table(cache, plan[match[2]], columns[match[2]], match[0], kept)}\n\n{match[3]}"

    return MARKED.sub(filled, page)
