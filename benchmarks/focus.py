"""The focus and the verdicts of `auto` on each simulated kind of scene: `python -m benchmarks.focus [SCENES]`."""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from autofocus_solver import simulation, solve
from autofocus_solver.simulation.ground import beam_leaves, handheld, spotlight, stripmap
from benchmarks.rings import sonar_ring
from benchmarks.scenes import faint_points, focus_of

FIRST_SEED = 5000  # no threshold was set on seeds from here on
KINDS: dict[str, Callable[[int], simulation.Scene]] = {
    **{f"Five points at {db} dB": partial(simulation.paper_scene, psnr_db=db) for db in (20, 15, 10, 6)},
    "Five points, errors to 11 wavelengths": partial(simulation.paper_scene, error_wavelengths=11),
    "Five points at 5 dB, 96 rows of a drifting track": faint_points,
    "Ten points": partial(simulation.paper_scene, layout="crowded"),
    "Bars at 15 dB": partial(simulation.paper_scene, layout="bars", psnr_db=15),
    "Shapes at 15 dB": partial(simulation.paper_scene, layout="shapes", psnr_db=15),
    "Spotlight, drifting": spotlight,
    "Spotlight, shaken": partial(spotlight, error_wavelengths=1, is_rough=True),
    "Stripmap": stripmap,
    "Hand-held": handheld,
    "Sonar ring, drifting": partial(sonar_ring, error_wavelengths=1),
}


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    print("| Scenes | Stated | Focus | Worst | Seconds | Called focused | Of those, under 0.5 |\n|---|" + "--:|" * 6)
    for name, make in KINDS.items():
        rows = []
        for scene in map(make, range(FIRST_SEED, FIRST_SEED + count)):
            job, start = scene.job(**beam_leaves(scene.stated)), time.process_time()
            result = solve(job, threads=1)
            seconds = time.process_time() - start
            rows.append((simulation.focus(scene, scene.stated), focus_of(scene, result), seconds, result.focused))
        stated, focus, times, said = np.transpose(rows)
        figures = f"{stated.mean():.2f} | {focus.mean():.3f} | {focus.min():.2f} | {np.median(times):.1f}"
        print(f"| {name} | {figures} | {said.sum():.0f} of {count} | {said @ (focus < 0.5):.0f} |", flush=True)


if __name__ == "__main__":
    main()
