"""How often the verdict is right: `python -m benchmarks.verdicts [SCENES [FIRST_SEED]] [--log FILE]`.

Each kind of scene meets every method that can take it, and `auto` meets every way of spoiling a job.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from autofocus_solver import JobError, simulation, solve
from autofocus_solver.methods.table import METHODS
from autofocus_solver.pipeline.cost import estimate
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.simulation import Scene, paper_scene
from autofocus_solver.simulation.cylinders import experiment_scene
from autofocus_solver.simulation.ground import beam_leaves, handheld, spotlight, stripmap
from autofocus_solver.simulation.media import line_scan
from autofocus_solver.simulation.rings import microwave_ring, sonar_ring
from benchmarks.scenes import corrected, faint_points
from benchmarks.study.scenes import Case

FIRST_SEED = 10200  # no threshold was set on the seeds of a default run
RUINED, SHARP = 0.5, 0.9
_SOIL = partial(line_scan, speeds=[1e8], depths_m=(0.6, 1.6), rows=60)
_SLAB = partial(handheld, error_wavelengths=1, roughness_m=5e-5, is_slab=True)


class Kind(NamedTuple):
    make: Callable[..., Scene]
    exact: dict[str, float]  # the arguments that take its errors away
    leaves: dict[str, Any] | None = None


_NONE = {"error_wavelengths": 0.0}
KINDS = {
    "Points at 20 dB": Kind(paper_scene, _NONE),
    "Points at 8 dB": Kind(partial(paper_scene, psnr_db=8), _NONE),
    "Points, small errors": Kind(partial(paper_scene, error_wavelengths=0.25, layout="crowded"), _NONE),
    "Faint points, long track": Kind(faint_points, _NONE),
    "Bars": Kind(partial(paper_scene, layout="bars", rows=52, psnr_db=15), _NONE),
    "Shapes": Kind(partial(paper_scene, layout="shapes", psnr_db=15), _NONE),
    "Shapes at 8 dB": Kind(partial(paper_scene, layout="shapes", psnr_db=8), {}),
    "Bars and shapes, close rows": Kind(lambda seed: Case("dense", ("bars", "shapes")[seed % 2], seed).scene(), {}),
    "Cylinders": Kind(experiment_scene, {}),
    "Pipes in soil": Kind(_SOIL, {"max_error_m": 1e-4}),
    "Spotlight, drifting": Kind(spotlight, _NONE),
    "Spotlight, shaken": Kind(partial(spotlight, error_wavelengths=1, is_rough=True), {}),
    "Spotlight, even speckle": Kind(partial(spotlight, contrast_db=0), _NONE),
    "Stripmap": Kind(stripmap, _NONE),
    "Hand-held": Kind(handheld, _NONE),
    "Hand-held, smooth metal": Kind(partial(handheld, error_wavelengths=1, roughness_m=2e-4), {}),
    "Hand-held, slab": Kind(_SLAB, _NONE),
    "Hand-held, slab, shaken": Kind(partial(_SLAB, is_rough=True), {}),
    "Microwave ring": Kind(partial(microwave_ring, error_wavelengths=1), _NONE, {"errors": "per_antenna"}),
    "Sonar ring": Kind(partial(sonar_ring, error_wavelengths=1), _NONE),
    "Sonar ring, shaken": Kind(partial(sonar_ring, error_wavelengths=0.5, is_rough=True), {}),
}


class Trial(NamedTuple):
    kind: str
    scene: Scene
    leaves: dict[str, Any]
    is_hopeless: bool = False  # no geometry focuses it, so its focus counts as 0


def trials(seed: int) -> Iterator[Trial]:
    """The slower methods take turns, so that every few seeds cover them all."""
    others = [name for name in METHODS if name not in ("auto", "backprojection")]
    for number, (name, kind) in enumerate(KINDS.items()):
        scene = kind.make(seed)
        leaves = beam_leaves(scene.stated) | (kind.leaves or {})
        yield Trial(name, scene, leaves)
        yield Trial(name, scene, leaves | {"method": "backprojection"})
        method = others[(seed + number) % len(others)]
        yield Trial(
            name, scene, beam_leaves(scene.stated) | {"method": method, "time_budget_s": 3 if method == "bcd" else None}
        )
        if kind.exact:
            exact = replace(kind.make(seed, **kind.exact), max_error_m=scene.max_error_m)
            yield Trial(name, exact, leaves | {"method": ("auto", "backprojection")[seed % 2]})
    for make in (paper_scene, spotlight):
        yield from _spoiled(make(seed + 500), np.random.default_rng(seed))
    for scene in (paper_scene(seed + 500), stripmap(seed + 500)):
        yield Trial(
            "The other sign", scene, beam_leaves(scene.stated) | {"measurements": scene.measurements.conj()}, True
        )
    yield Trial("Wrong speed", _SOIL(seed, stated_speeds=[1e8 * (0.9, 1.1)[seed % 2]]), {}, True)


def _spoiled(scene: Scene, rng: np.random.Generator) -> Iterator[Trial]:
    data, rows = scene.measurements, len(scene.measurements)
    wild = data.copy()
    wild[3, 7] = 1000 * np.abs(data).max()
    yield Trial("A wild sample", scene, {"measurements": wild})
    yield Trial("One live row", scene, {"missing_rows": list(range(rows - 1))}, True)
    yield Trial("A huge sigma", scene, {"sigma": 1e30})
    yield Trial("Too small a bound", scene, {"max_position_error_m": scene.max_error_m / 4})
    yield Trial("Noise alone", scene, {"measurements": rng.normal(size=(*data.shape, 2)) @ [1, 1j]}, True)


def outcome(trial: Trial) -> dict[str, Any] | None:
    """None where the method refuses the job."""
    try:
        job = trial.scene.job(**trial.leaves)
    except JobError:
        return None
    start = time.process_time()
    result = solve(job, threads=1)
    seconds, quality = time.process_time() - start, result.quality
    found = replace(corrected(trial.scene, result), row_gains=result.row_gains)
    return {
        "kind": trial.kind,
        "method": result.method,
        "focus": 0.0 if trial.is_hopeless else simulation.focus(trial.scene, found),
        "verdict": quality.verdict,
        "interval": [quality.focus_low, quality.focus_high],
        "route": result.route,
        "warnings": list(result.warnings),
        "seconds": seconds,
        "most_s": estimate(job, Layout.of(job)).work_s,
    }


def _row(name: str, outcomes: list[dict[str, Any]]) -> str:
    cells = [str(len(outcomes))]
    for chosen in (
        [each for each in outcomes if each["focus"] < RUINED],
        [each for each in outcomes if each["focus"] > SHARP],
    ):
        cells.append(f"{sum(each['verdict'] == 'focused' for each in chosen)} of {len(chosen)}")
    bounded = [(*each["interval"], each["focus"]) for each in outcomes if each["interval"][0] is not None]
    cells.append(f"{sum(low <= focus <= high + 1e-3 for low, high, focus in bounded)} of {len(bounded)}")
    return f"| {name} | {' | '.join(cells)} |"


def print_table(outcomes: list[dict[str, Any]]) -> None:
    print(f"| | Jobs | Under {RUINED}, called focused | Over {SHARP}, called focused | Inside the interval |")
    print("|---|" + "--:|" * 4)
    for key in ("kind", "method"):
        for name in dict.fromkeys(each[key] for each in outcomes):
            print(_row(f"`{name}`" if key == "method" else name, [each for each in outcomes if each[key] == name]))
    print(_row("**All**", outcomes))
    slowest = max(each["seconds"] / each["most_s"] for each in outcomes)
    print(f"\nThe slowest job took {slowest:.2f} of its estimated most.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=int, nargs="?", default=12)
    parser.add_argument("first_seed", type=int, nargs="?", default=FIRST_SEED)
    parser.add_argument("--log", type=Path, help="a file that gets one line of JSON for each job")
    arguments, outcomes = parser.parse_args(), []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.scenes):
        for each in filter(None, map(outcome, trials(seed))):
            outcomes.append(each)
            if arguments.log:
                with arguments.log.open("a") as log:
                    print(json.dumps(each | {"seed": seed}), file=log)
    print_table(outcomes)


if __name__ == "__main__":
    main()
