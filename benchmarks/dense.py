"""Dense scenes from the independent simulator in ../shared/scorer, beside fastsar's phase gradient autofocus (PGA).

`python -m benchmarks.dense` compares speeds. `python -m benchmarks.dense FAMILY ...` gives the focus of each family.
"""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver import Job, Result, solve
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.geometry import LIGHT_SPEED
from benchmarks.timing import on_threads, report, side_by_side

SCORER = Path(__file__).parents[2] / "shared" / "scorer"
SEEDS = range(9100, 9110)  # no threshold was set on these


def _scan(family: str, seed: int) -> Any:
    return import_module("dense_scenes").make(family, seed)


def scored_focus(scan: Any, antennas: Array, offsets_m: Array | float = 0.0, gains: Array | float = 1.0) -> float:
    paths = 2 * np.linalg.norm(scan.true[:, None] - scan.probes, axis=2)
    score = import_module("dense_metrics").focus
    return float(
        score(scan.job["frequencies_hz"], paths, scan.weights, scan.probes, antennas, antennas, offsets_m, gains)[
            0
        ].mean()
    )


def _pga(scan: Any, ours: Result) -> Array:
    """The rows' phases, found on the same pixels as ours."""
    from fastsar.autofocus import autofocus

    frequencies, antennas = scan.job["frequencies_hz"], scan.job["transmitters"] - [ours.x_m.mean(), ours.y_m.mean(), 0]
    to_centre = np.exp(4j * np.pi * np.outer(np.linalg.norm(antennas, axis=1), frequencies) / LIGHT_SPEED)
    history = (scan.job["measurements"] * to_centre).astype(np.complex64)
    band, grid = (frequencies[0], frequencies[1] - frequencies[0]), (*ours.image.shape[::-1], *[ours.pixel_m] * 2)
    return np.asarray(autofocus(history, antennas, *band, *grid, backend="cpu")[1])


def focus_table(families: list[str]) -> None:
    print("| Family | Stated | PGA | `auto` | Worst | Seconds | Over 0.8, called focused | Under 0.5, called focused |")
    print("|---|" + "--:|" * 7)
    for family in families:
        rows = []
        for scan in map(partial(_scan, family), SEEDS):
            start, stated = time.process_time(), scan.job["transmitters"]
            result = solve(Job.from_arrays(**scan.job), threads=1)
            seconds, is_track = time.process_time() - start, not np.ptp(stated[:, 1])
            with on_threads(1):
                rival = scored_focus(scan, stated, gains=np.exp(1j * _pga(scan, result))) if is_track else np.nan
            ours = scored_focus(scan, result.transmitters, result.path_offsets_m)
            rows.append((scored_focus(scan, stated), rival, ours, seconds, result.focused))
        before, pga, focus, times, said = np.transpose(rows)
        counts = " | ".join(f"{said @ chosen:.0f} of {chosen.sum()}" for chosen in (focus > 0.8, focus < 0.5))
        figures = f"{before.mean():.2f} | {pga.mean():.2f} | {focus.mean():.3f} | {focus.min():.2f}"
        print(f"| {family} | {figures} | {np.median(times):.1f} | {counts} |", flush=True)


def _peak_bytes(leaves: dict[str, Any]) -> int:
    solve(Job.from_arrays(**leaves), threads=1)
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def speeds() -> None:
    import_module("fastsar.autofocus")
    terrain, wide = _scan("terrain", SEEDS[0]), _scan("wide", SEEDS[0])
    small, large = (partial(solve, Job.from_arrays(**scan.job)) for scan in (terrain, wide))
    results = small(), large()
    work: dict[str, Callable[[], object]] = {
        "terrain": partial(small, threads=1),
        "pga": partial(_pga, terrain, results[0]),
        "wide": partial(large, threads=1),
    }
    with on_threads(1):
        seconds = side_by_side(work | {"two": partial(large, threads=2)}, rounds=3)
    notes = [
        f"{seconds[name]:.2f} s, focus {scored_focus(scan, result.transmitters):.3f}, {result.quality.verdict}"
        for name, scan, result in zip(("terrain", "wide"), (terrain, wide), results, strict=True)
    ]
    report("terrain, in runs of PGA", seconds["terrain"] / seconds["pga"], at_most=1, note=notes[0])
    report("wide, in solves of terrain", seconds["wide"] / seconds["terrain"], at_most=25, note=notes[1])
    report("wide, two threads over one", seconds["wide"] / seconds["two"], at_least=1.7, note=f"{seconds['two']:.1f} s")
    with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:
        report("wide, peak GB", fresh.submit(_peak_bytes, wide.job).result() / 1e9, at_most=1.5, note="a whole process")


def main() -> None:
    if not SCORER.exists():
        print("skipped, since the independent simulator is not in ../shared/scorer")
        return
    sys.path.append(str(SCORER))
    if sys.argv[1:]:
        focus_table(sys.argv[1:])
    else:
        speeds()


if __name__ == "__main__":
    main()
