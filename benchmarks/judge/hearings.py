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
from benchmarks.drawn.scan import Scan, draw

# A free draw has too few of these to learn from. For each kind: its first seed, and how many scans are of it.
FIRST_FAINT, FIRST_NARROW, FIRST_WARPED = 50_000, 55_000, 60_000
FIRST_SLAB, FIRST_TOOL, FIRST_LARGE, FIRST_TIGHT = 70_000, 80_000, 90_000, 95_000
FIRST_MIRRORS, FIRST_UNEVEN = 110_000, 120_000
PER_THOUSAND = {0: 190, FIRST_FAINT: 30, FIRST_NARROW: 30, FIRST_WARPED: 15, FIRST_SLAB: 23, FIRST_TOOL: 53}
PER_THOUSAND |= {FIRST_LARGE: 30, FIRST_TIGHT: 46, FIRST_MIRRORS: 342, FIRST_UNEVEN: 241}
_PLAIN_CASE = 0.96  # expected focus, by the present weights, past which most hearings end: they teach little


def _held(seed: int) -> dict[str, str]:
    raster = {"aperture": "wide raster" if seed % 3 == 1 else "raster"}
    if seed >= FIRST_UNEVEN:  # as measured scans are: well placed, and not quite as the model has them
        return {"medium": "uneven"} | ({"errors": "none"} if seed % 3 else {})
    if seed >= FIRST_MIRRORS:
        aperture = ("rail", "ring", "arrays", "sweep", "passive", "multistatic", "airborne")[seed % 7]
        return {"scene": "mirrors", "aperture": aperture} | ({"errors": "none"} if seed % 6 == 0 else {})
    if seed >= FIRST_TIGHT:
        faint = {"scene": "points", "level": "faint", "aperture": "arrays", "errors": "shake"}
        large = {"scene": "ground", "size": "large", "aperture": "airborne", "errors": "drift"}
        return {"bound": "tight"} | (faint, {}, faint, {}, {}, large, {})[seed % 7]
    if seed >= FIRST_LARGE:
        aperture = ("airborne", "sweep", "airborne", "rail", "airborne")[seed % 5]
        return {"size": "large", "aperture": aperture} | ({"scene": "ground"} if seed % 4 else {})
    if seed >= FIRST_TOOL:
        return raster | {"errors": "warp" if seed % 5 else "none", "scene": "tool"}
    if seed >= FIRST_SLAB:
        return raster | {"errors": ("none", "warp", "none", "both")[seed % 4], "scene": "slab"}
    if seed >= FIRST_WARPED:
        scene = ("rough", "metal", "ground", "metal", "metal")[seed % 5]
        return {"aperture": "raster", "errors": "warp" if seed % 4 else "none", "scene": scene}
    if seed >= FIRST_NARROW:
        return {"aperture": "narrow sweep", "medium": "uneven"} | ({"errors": "none"} if seed % 3 == 0 else {})
    if seed >= FIRST_FAINT:
        return {"scene": "points", "level": "faint", "aperture": ("arrays", "rail", "arrays", "ring")[seed % 4]}
    return {} if seed % 4 != 2 else {"medium": "uneven"} | ({"errors": "none"} if seed % 16 == 2 else {})


def heard(seed: int) -> tuple[Scan, Judge, list[int]]:
    """And how many estimators had had their say when each geometry was heard. Only some scans get the deep search for
    points, which is slow, or a baseline's answer."""
    scan, asked = draw(seed, **_held(seed)), [0]
    is_slab, wavelength_m = scan.factors["scene"] == "slab", scan.stated.wavelength_m  # a lens needs room
    job = scan.job(**{"max_position_error_m": wavelength_m * (2 + seed % 3)} if is_slab and seed % 2 == 0 else {})
    problem = to_problem(job, Layout.of(job))
    judge = Judge(problem := Scaling.of(problem).apply(problem))
    is_deep = "level" in scan.factors or seed % 3 == 1
    is_slow = FIRST_WARPED <= seed < FIRST_TIGHT or "size" in scan.factors
    for weighing in judge.rounds(no_progress, 3 + (seed % 3 == 0) if is_slow else 5 + is_deep):
        is_whole = judge.asked > asked[-1]
        asked[len(judge.solutions) - 1 :] = [judge.asked]
        if seed % 5 and (judge.solutions[-1].is_plain or (is_whole and weighing.focus.max() > _PLAIN_CASE)):
            break
    if seed % 7 == 0 and not problem.errors.per_antenna:
        judge.hear(load_method(("pga", "sharpness")[seed % 2])(problem, no_progress))
        asked.append(asked[-1])
    return scan, judge, asked


def hearing(seed: int) -> dict[str, Any]:
    with using_threads(1), BLAS.on_one_thread():
        scan, judge, asked = heard(seed)
    geometries = [
        {"asked": number, "route": each.route or "baseline", **vars(scan.score(each.corrected)), **statistics}
        for number, each, statistics in zip(asked, judge.solutions, judge.statistics, strict=True)
    ]
    return {"seed": seed, **scan.factors, "geometries": geometries, "kept": judge.kept.round(3).tolist()}
