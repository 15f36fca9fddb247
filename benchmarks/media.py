"""A backprojection through layers, and over terrain, beside a plain one of the same size."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from autofocus_solver.operators import backproject
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.propagation import beam_vectors
from autofocus_solver.physics.terrain import Terrain
from autofocus_solver.simulation.antennas import LIGHT_SPEED, acquisition
from autofocus_solver.simulation.media import layered
from benchmarks.timing import on_threads, report, side_by_side

ROWS, BAND_HZ = 256, np.linspace(0.5e9, 2.5e9, 161)
LINE = np.column_stack([np.linspace(-2.5, 2.5, ROWS), np.zeros(ROWS)])
PLANE, VOLUME = Grid((-2.56, 0.1, 0.0), (1, 256, 512), 0.01), Grid((-0.64, 0.1, -0.32), (32, 64, 64), 0.02, True)
MEDIA = {"air gap": ((1, 2.5), (0.3,)), "wall": ((1, 2.4, 1), (0.8, 1.0)), "two soils": ((1, 2.5, 3.5), (0.3, 0.8))}


def ratio(plain: tuple[Acquisition, Grid], other: tuple[Acquisition, Grid]) -> float:
    rows = np.random.default_rng(0).normal(size=(ROWS, 2 * len(BAND_HZ))).view(complex)
    work = {"plain": partial(backproject, *plain, rows), "other": partial(backproject, *other, rows)}
    seconds = side_by_side(work, rounds=5, clock=time.process_time)
    return seconds["other"] / seconds["plain"]


def main() -> None:
    line = acquisition(LINE, frequencies_hz=BAND_HZ)
    raster = acquisition(np.indices((16, 1, 16)).reshape(3, -1).T / 10 - (0.75, 0, 0.75), frequencies_hz=BAND_HZ)
    scans = {
        "plane": (line, PLANE),
        "volume": (raster, VOLUME),
        "bistatic": (replace(line, receivers=line.receivers + np.array([0.2, 0, 0])), PLANE),
        "beam": (replace(line, beams=beam_vectors(np.tile([0, 1.0, 0], (ROWS, 1)), 90)), PLANE),
    }
    with on_threads(1):
        for scan, (plain, grid) in scans.items():
            for name, (indices, interfaces_m) in MEDIA.items():
                through = layered(plain, [LIGHT_SPEED / index for index in indices], interfaces_m)
                report(
                    f"{name}, {scan}", ratio((plain, grid), (through, grid)), at_most=2, note="time over a plain one's"
                )
        hills = Terrain(np.random.default_rng(0).uniform(-1, -0.5, (9, 9)), PLANE.low_m[:2], PLANE.high_m[:2])
        report("terrain", ratio((line, PLANE), (line, replace(PLANE, terrain=hills))), note="time over a plane's")


if __name__ == "__main__":
    main()
