"""Our direct sum beside fastsar's (`pip install ".[benchmark]"`), and our forward operator beside our adjoint."""

import os
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import fastsar
import numpy as np

from autofocus_solver.operators import ImagingOperator
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import DIRECT_ERROR_DB, Grid
from autofocus_solver.runtime.arrays import Array
from benchmarks.timing import on_threads, report, side_by_side

LIGHT = 299_792_458.0
SIDE, ROWS, PIXEL_M = 512, 512, 2 / 512
FREQUENCIES_HZ = np.linspace(1e9, 10e9, 256)
GRID = Grid((-1.0, -1.0, 0.0), (1, SIDE, SIDE), PIXEL_M, max_error_db=DIRECT_ERROR_DB)
BAND = FREQUENCIES_HZ[0], FREQUENCIES_HZ[1] - FREQUENCIES_HZ[0]


def arc(middle_degrees: float) -> Array:
    bearing = np.radians(middle_degrees + np.linspace(-30, 30, ROWS))
    return 3 * np.column_stack([np.sin(bearing), -np.cos(bearing), np.zeros(ROWS)])


def scan(transmitters: Array, receivers: Array) -> tuple[Acquisition, Array]:
    """Twenty points seen from the given antennas, with paths referred to the origin as fastsar wants them."""
    rng = np.random.default_rng(0)
    reference = np.linalg.norm(transmitters, axis=1) + np.linalg.norm(receivers, axis=1)
    pulse, gains = np.ones(len(FREQUENCIES_HZ)), np.ones(ROWS)
    acquisition = Acquisition(transmitters, receivers, reference, FREQUENCIES_HZ, LIGHT, pulse, gains)
    paths = acquisition.paths(GRID.points(rng.choice(GRID.size, 20)))
    return acquisition, np.exp(-1j * paths[..., None] * acquisition.wavenumbers).sum(1).astype(np.complex64)


def error_db(image: Array, acquisition: Acquisition, measurements: Array) -> float:
    """Against the direct float64 sum, at 200 random pixels."""
    pixels = np.random.default_rng(1).choice(GRID.size, 200)
    paths = acquisition.paths(GRID.points(pixels)).T
    exact = np.array([np.sum(measurements * np.exp(1j * path[:, None] * acquisition.wavenumbers)) for path in paths])
    return float(20 * np.log10(np.linalg.norm(image.ravel()[pixels] - exact) / np.linalg.norm(exact)))


def race(name: str, data: tuple[Acquisition, Array], rival: Callable[[], Array], target: float, rounds: int) -> None:
    acquisition, measurements = data
    ours = partial(ImagingOperator(acquisition, GRID).adjoint, measurements)
    print(f"{name}, error: ours {error_db(ours(), *data):.0f} dB, fastsar's {error_db(rival(), *data):.0f} dB")
    for threads in (1, 2):
        # fastsar reads the variable at each call, to size its FFT's pool.
        with on_threads(threads), patch.dict(os.environ, OMP_NUM_THREADS=str(threads)):
            seconds = side_by_side({"ours": ours, "fastsar": rival}, rounds=rounds)
        rates = ", ".join(f"{who} {GRID.size * ROWS / time / 1e6:.0f}" for who, time in seconds.items())
        work = f"{name}, {threads} thread(s), times fastsar's speed"
        report(
            work, seconds["fastsar"] / seconds["ours"], at_least=target, note=f"million pixel-rows a second: {rates}"
        )


def against_ourselves(acquisition: Acquisition, measurements: Array) -> None:
    operator = ImagingOperator(acquisition, GRID)
    image = operator.adjoint(measurements)

    def run(direction: Callable[[], Array], threads: int) -> None:
        with on_threads(threads):
            direction()

    work = {"adjoint": partial(operator.adjoint, measurements), "forward": partial(operator.forward, image)}
    seconds = side_by_side({f"{name} {n}": partial(run, work[name], n) for name in work for n in (1, 2)})
    note = ", ".join(f"{name} {1000 * seconds[name + ' 1']:.0f} ms" for name in work)
    report("Forward, times the adjoint's time", seconds["forward 1"] / seconds["adjoint 1"], at_most=2, note=note)
    for name in work:
        one, two = seconds[f"{name} 1"], seconds[f"{name} 2"]
        report(
            f"The {name} on two threads, times its speed on one", one / two, at_least=1.6, note=f"{1000 * two:.0f} ms"
        )


def main() -> None:
    monostatic, bistatic = scan(arc(0), arc(0)), scan(arc(0), arc(40))
    shape = len(FREQUENCIES_HZ), SIDE, SIDE, PIXEL_M, PIXEL_M
    former = fastsar.ExactFormer(arc(0), *BAND, *shape, backend="cpu", window=False, interp="linear")
    race("Monostatic backprojection", monostatic, lambda: former(monostatic[1]).T, target=1.25, rounds=21)
    options = {"rcv": arc(40), "backend": "cpu", "window": False}
    general = partial(fastsar.backproject, bistatic[1], arc(0), *BAND, GRID.points(), **options)
    race("Bistatic backprojection", bistatic, general, target=10, rounds=2)
    against_ourselves(*monostatic)


if __name__ == "__main__":
    main()
