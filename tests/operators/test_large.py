"""Large backprojections, with the sizes at which they are cut brought down to a test's."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import solve
from autofocus_solver.operators import ImagingOperator, backproject, backprojection, imaging
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.terrain import Terrain
from autofocus_solver.prepare import scaling
from autofocus_solver.runtime.pieces import offering_through
from autofocus_solver.runtime.threads import using_threads
from tests.support.jobs import leaves, small_job

HILL = Terrain(np.array([[0.0, 1.0], [2.0, 0.5]]), np.array([-10.0, -10.0]), np.array([10.0, 10.0]))


def flight(rows, is_shuffled=False):
    random = np.random.default_rng(0)
    track = np.column_stack([np.linspace(-150, 150, rows), np.full(rows, -8000.0), np.full(rows, 5000.0)])
    track = random.permutation(track) if is_shuffled else track
    band, reference = np.linspace(9.3e9, 9.6e9, 64), 2 * np.linalg.norm(track, axis=1)
    acquisition = Acquisition(track, track, reference, band, 3e8, np.ones(64), np.ones(rows))
    return acquisition, random.normal(size=(rows, 128)).view(complex)


def error_db(found, exact):
    return 20 * np.log10(np.linalg.norm(found - exact) / np.linalg.norm(exact) + 1e-300)


def cut(monkeypatch, *arguments, **options):
    """The image, and the pieces that it was formed in."""
    for name, value in {"_LARGE": 0, "_PIECE_S": 0, "_WORK_OVER_OVERHEAD": (1e-9, 1e-9), "_DIRECT_S": 1}.items():
        monkeypatch.setattr(backprojection, name, value)
    monkeypatch.setattr(backprojection, "_FACTORISED_S", 1)
    parts = []

    def backwards(name, arguments, run, note):
        parts.extend(arguments)
        return [run(number) for number in reversed(range(len(arguments)))][::-1]

    with offering_through(backwards):
        return backproject(*arguments, **options), parts


@pytest.mark.parametrize(
    "grid",
    [
        Grid((-10.0, -10.0, 0.0), (1, 100, 70), 0.2),
        Grid((-10.0, -10.0, 0.0), (3, 20, 100), 0.2, is_volume=True, aspect=(1.0, 2.0, 3.0)),
        Grid((-10.0, -10.0, 0.0), (1, 100, 70), 0.2, terrain=HILL),
    ],
    ids=["plane", "volume", "terrain"],
)
def test_a_direct_sum_in_strips_is_the_whole_one(monkeypatch, grid):
    acquisition, measurements = flight(40)
    whole, told = backproject(acquisition, grid, measurements), []
    image, parts = cut(monkeypatch, acquisition, grid, measurements, lambda share, _: told.append(share))
    assert len(parts) == 4 and sum(part.grid.size for part in parts) == grid.size
    assert image.dtype == complex and error_db(image, whole) < -60
    assert told == sorted(told) and told[-1] == 1


def test_a_direct_sum_of_many_rows_is_cut_both_ways(monkeypatch):
    (acquisition, measurements), grid = flight(2100, True), Grid((-10.0, -10.0, 0.0), (1, 70, 20), 0.2, terrain=HILL)
    measurements[acquisition.transmitters[:, 0] > 0] *= 100  # so that the sub-apertures' units differ
    whole = backproject(acquisition, grid, measurements)
    image, parts = cut(monkeypatch, acquisition, grid, measurements)
    assert [(len(part.measurements), part.grid.shape[1]) for part in parts] == 2 * [(1050, 32), (1050, 32), (1050, 6)]
    assert error_db(image, whole) < -60


@pytest.mark.parametrize(("rows", "is_shuffled", "count"), [(2500, False, 2), (4200, True, 4)])
def test_a_factorised_sum_in_subapertures_keeps_its_error_on_any_threads(monkeypatch, rows, is_shuffled, count):
    (acquisition, measurements), grid = flight(rows, is_shuffled), Grid((-18.0, -18.0, 0.0), (1, 360, 360), 0.1)
    exact = backproject(acquisition, replace(grid, max_error_db=-60), measurements)
    image, parts = cut(monkeypatch, acquisition, grid, measurements, compact=True)
    assert len(parts) == count and sum(len(part.measurements) for part in parts) == rows
    assert image.dtype == np.complex64 and error_db(image, exact) < -45
    with using_threads(3):
        assert np.array_equal(backproject(acquisition, grid, measurements, compact=True), image)


@pytest.mark.parametrize("unit", [1.0, 1e-60, 1e60])
def test_the_direct_sum_of_runs_of_rows_is_that_of_all_in_any_unit(monkeypatch, unit):
    (acquisition, measurements), grid = flight(40), Grid((-5.0, -5.0, 0.0), (1, 50, 50), 0.2)
    measurements *= unit * np.repeat([0, 1, 30, 0, 0.5], 8)[:, None]
    whole = ImagingOperator(acquisition, grid).adjoint(measurements)
    monkeypatch.setattr(imaging, "_MOST_SAMPLES", 8 * 64)
    assert error_db(ImagingOperator(acquisition, grid).adjoint(measurements), whole) < -60


@pytest.mark.parametrize("method", ["backprojection", "auto", "fused_lasso", "pga"])
def test_measurements_in_single_precision_give_the_same_result(monkeypatch, method):
    job = small_job(rows=32, frequencies=64, method=method, measurements=3e25 * leaves(32, 64)["measurements"])
    double = solve(job)
    monkeypatch.setattr(scaling, "LARGE_SAMPLES", 0)
    single = solve(job)
    assert single.verdict == double.verdict and error_db(single.image, double.image) < -60
