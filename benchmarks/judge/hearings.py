"""Every estimator's answers to drawn scans, with their statistics and their true focus."""

from typing import Any

from autofocus_solver.methods.table import load_method
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.prepare.scaling import Scaling
from autofocus_solver.runtime.blas import BLAS
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.runtime.threads import using_threads
from autofocus_solver.verdict.judge import Judge
from benchmarks.drawn.scan import draw

# A free draw has too few faint points to learn from, and no planar scan that is warped. Seeds from these on are such.
FIRST_FAINT, FIRST_WARPED = 50_000, 60_000


def _held(seed: int) -> dict[str, str]:
    if seed >= FIRST_WARPED:
        return {"aperture": "raster", "errors": "warp", "scene": ("rough", "ground", "rough", "metal")[seed % 4]}
    faint = {"scene": "points", "level": "faint", "aperture": ("arrays", "rail", "arrays", "ring")[seed % 4]}
    return faint if seed >= FIRST_FAINT else {}


def hearing(seed: int) -> dict[str, Any]:
    """Only a fit of points that leaves nothing but noise ends it early. Some scans also get a baseline's answer."""
    scan, rounds = draw(seed, **_held(seed)), [0]
    job = scan.job()
    with using_threads(1), BLAS.on_one_thread():
        problem = to_problem(job, Layout.of(job))
        judge = Judge(problem := Scaling.of(problem).apply(problem))
        for number, _ in enumerate(judge.rounds(no_progress, 2 if seed >= FIRST_WARPED else None), 1):
            rounds += [number] * (len(judge.solutions) - len(rounds))
            if number > 1 and judge.proposals.points and judge.proposals.points.is_plain and seed % 3:
                break
        if seed % 5 == 0 and not problem.errors.per_antenna:
            judge.hear(load_method(("pga", "sharpness")[seed % 2])(problem, no_progress))
            rounds.append(rounds[-1] + 1)
    geometries = [
        {"round": number, "route": each.route or "baseline", **vars(scan.score(each.corrected)), **statistics}
        for number, each, statistics in zip(rounds, judge.solutions, judge.statistics, strict=True)
    ]
    return {"seed": seed, **scan.factors, "geometries": geometries, "kept": judge.kept.round(3).tolist()}
