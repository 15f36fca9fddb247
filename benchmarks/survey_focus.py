"""`auto` on a survey's worth of fields, with no bright point: `python -m benchmarks.survey_focus [ROWS [SIDE]]`."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from autofocus_solver import Job, load_job, simulation, solve
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.physics.grid import Grid
from autofocus_solver.problem import Targets
from autofocus_solver.runtime.arrays import Array
from benchmarks.timing import report

PIXEL_M = 0.1


def survey(rows: int, side: int, error_m: float = 0.25) -> simulation.Scene:
    """X band from 9.4 km, by default with a drift of eight wavelengths, and noise 10 dB under the ground."""
    rng = np.random.default_rng(0)
    track = np.linspace([-0.1 * side, -8000, 5000], [0.1 * side, -8000, 5000], rows)
    band, reference = np.linspace(9.3e9, 9.9e9, side // 2), 2 * np.linalg.norm(track, axis=1)
    stated = simulation.acquisition(track, frequencies_hz=band, pulse=np.ones(len(band)), reference_path_m=reference)
    drift = gaussian_filter(rng.normal(size=(2 * rows, 3)), (rows / 14, 0))[rows // 2 :][:rows]
    true = simulation.displaced(stated, drift * error_m / np.linalg.norm(drift, axis=1).max())
    grid = Grid((-PIXEL_M * side / 2, -PIXEL_M * side / 2, 0.0), (1, side, side), PIXEL_M)
    patches = [gaussian_filter(rng.standard_normal((side // 4, side // 4)), width) for width in (1, 12)]
    levels = np.kron(sum(each / each.std() for each in patches), np.ones((4, 4)))
    ground = 10 ** (levels / 5) * rng.standard_normal((side, 2 * side)).view(complex)
    echoes = ImagingOperator(true, grid).forward(ground[None]).astype(np.complex64)
    echoes += 0.22 * echoes.std() * rng.standard_normal((rows, side), np.float32).view(np.complex64)
    return simulation.Scene(echoes, stated, true, Targets(0.7 * grid.samples(3), np.ones(9, complex)), grid, error_m)


def _solved(file: Path) -> tuple[Array, str, float, int]:
    job: Job = load_job(file)
    start, result = time.process_time(), solve(job, threads=1)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result.transmitters, result.quality.verdict, time.process_time() - start, peak


def main(rows: int = 10_000, side: int = 4096) -> None:
    with ProcessPoolExecutor(1, get_context("forkserver")) as fresh, tempfile.TemporaryDirectory() as folder:
        fresh.submit(int).result()  # before this process grows, since a child's peak starts at its parent's
        scene, file = survey(rows, side), Path(folder, "survey.npz")
        scene.job().save(file)
        antennas, verdict, seconds, peak = fresh.submit(_solved, file).result()
    some = np.sort(np.random.default_rng(0).permutation(rows)[:512])
    sample = simulation.Scene(
        scene.measurements[some], scene.stated.rows(some), scene.true.rows(some), scene.targets, scene.grid, 0
    )
    found = simulation.displaced(scene.stated, antennas - scene.stated.transmitters).rows(some)
    before, after = (simulation.focus(sample, each) for each in (sample.stated, found))
    note = f"focus {before:.2f} to {after:.3f}, {verdict}, {seconds:.0f} s on one thread"
    report(f"{rows} rows on {side} x {side} pixels, peak GB", peak / 1e9, at_most=4, note=note)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
