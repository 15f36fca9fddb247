"""Factorised backprojection beside our direct sum and fastsar's formers (`pip install ".[benchmark]"`).

`python -m benchmarks.factorised [SIDE] [ROUNDS]`: twice SIDE rows and SIDE frequencies, on SIDE x SIDE pixels.
fastsar's polar format takes no part: release 0.1.8 lacks a source file that it needs on a CPU.
"""

import os
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import fastsar
import numpy as np

from autofocus_solver.operators import ImagingOperator
from autofocus_solver.operators.profiles import phase_ramps
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import DIRECT_ERROR_DB, Grid
from autofocus_solver.runtime.arrays import Array
from benchmarks.timing import on_threads, report, side_by_side

LIGHT, PIXEL_M = 299_792_458.0, 0.2


def spotlight(side: int) -> tuple[Acquisition, Grid, Array]:
    """X band from 9.4 km, with a resolution of 0.25 m in slant range and across it, over even speckle."""
    rows = 2 * side
    track = np.column_stack([np.linspace(-300, 300, rows), np.full(rows, -8000.0), np.full(rows, 5000.0)])
    frequencies, reference = np.linspace(9.3e9, 9.9e9, side), 2 * np.linalg.norm(track, axis=1)
    acquisition = Acquisition(track, track, reference, frequencies, LIGHT, np.ones(side), np.ones(rows))
    speckle = np.random.default_rng(0).standard_normal((rows, 2 * side), np.float32).view(np.complex64)
    return acquisition, Grid((-PIXEL_M * side / 2, -PIXEL_M * side / 2, 0.0), (1, side, side), PIXEL_M), speckle


def main(side: int = 2048, rounds: int = 3) -> None:
    acquisition, grid, measurements = spotlight(side)
    pixels = np.random.default_rng(1).choice(grid.size, 60)
    paths = np.ascontiguousarray(acquisition.paths(grid.points(pixels)).T)
    exact = np.array([np.sum(measurements * phase_ramps(path, acquisition.wavenumbers)) for path in paths])
    track, frequencies = acquisition.transmitters, acquisition.frequencies_hz
    band, shape = (frequencies[0], frequencies[1] - frequencies[0]), (side, side, PIXEL_M, PIXEL_M)
    options = {"backend": "cpu", "window": False}
    rivals = {
        "fastsar factorised": fastsar.ImageFormer(track, *band, side, *shape, target_db=-45, **options),
        "fastsar direct": fastsar.ExactFormer(track, *band, side, *shape, interp="linear", **options),
    }
    ours = {"ours": grid, "our direct sum": replace(grid, max_error_db=DIRECT_ERROR_DB)}
    errors_db = {}

    def run(name: str, form: Callable[[Array], Array]) -> None:
        image = form(measurements)
        found = (image.T if name in rivals else image).flat[pixels]
        best_scaled = found * np.vdot(found, exact) / np.vdot(found, found) if name in rivals else found
        errors_db[name] = 20 * np.log10(np.linalg.norm(best_scaled - exact) / np.linalg.norm(exact))

    formers: dict[str, Callable[[Array], Array]] = {
        name: ImagingOperator(acquisition, each).adjoint for name, each in ours.items()
    } | rivals
    formers["ours, with its plan"] = lambda data: ImagingOperator(acquisition, grid).adjoint(data)
    with on_threads(1), patch.dict(os.environ, OMP_NUM_THREADS="1"):
        work = {name: partial(run, name, form) for name, form in formers.items()}
        seconds = side_by_side(work, rounds=rounds, clock=time.process_time)
    for name, time_s in seconds.items():
        print(f"{name}: {time_s:.3g} s of one core, error {errors_db[name]:.0f} dB")
    rival = min((name for name in rivals if errors_db[name] < -40), key=seconds.__getitem__)
    report(
        "Times the speed of fastsar's fastest within -40 dB",
        seconds[rival] / seconds["ours"],
        at_least=1.25,
        note=rival,
    )
    report("Times our direct sum's speed", seconds["our direct sum"] / seconds["ours"], at_least=10, note="one thread")

    def ours_on(threads: int) -> None:
        with on_threads(threads):
            formers["ours"](measurements)

    seconds = side_by_side({str(threads): partial(ours_on, threads) for threads in (1, 2)}, rounds=rounds)
    report("On two threads, times its speed on one", seconds["1"] / seconds["2"], at_least=1.7, note="by the clock")
    planar_scan(rounds)


def planar_scan(rounds: int) -> None:
    along, rows = 0.001 * np.arange(-50, 50), 100**2
    antennas = np.stack(np.meshgrid(along, along, [-0.2]), -1).reshape(-1, 3)
    scan = Acquisition(
        antennas, antennas, np.zeros(rows), np.linspace(77e9, 81e9, 64), LIGHT, np.ones(64), np.ones(rows)
    )
    grid, data = Grid((-0.06, -0.06, 0.0), (1, 256, 256), 0.00047), np.random.default_rng(0).normal(size=(rows, 128))
    grids = {"raster": grid, "direct": replace(grid, max_error_db=DIRECT_ERROR_DB)}
    work = {name: partial(ImagingOperator(scan, each).adjoint, data.view(complex)) for name, each in grids.items()}
    seconds = side_by_side(work, rounds=rounds, clock=time.process_time)
    error_db = 20 * np.log10(np.linalg.norm(work["raster"]() - (exact := work["direct"]())) / np.linalg.norm(exact))
    report(
        "A planar scan, times our direct sum's speed", seconds["direct"] / seconds["raster"], note=f"{error_db:.0f} dB"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
