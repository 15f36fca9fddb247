"""The factorised operator keeps its error in every geometry, has an exact adjoint, and knows when to give way."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver.operators import ImagingOperator, imaging
from autofocus_solver.operators.factorised import plan
from autofocus_solver.operators.factorised.operator import Factorised
from autofocus_solver.operators.illumination import illumination, smooth_illumination
from autofocus_solver.operators.raster import Raster
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.propagation import beam_vectors
from autofocus_solver.runtime.threads import using_threads

X_BAND, WIDE_BAND = np.linspace(9.3e9, 9.9e9, 96), np.linspace(1e9, 5e9, 48)
ROWS = 200


@pytest.fixture(autouse=True)
def _small_jobs_are_planned(monkeypatch):
    monkeypatch.setattr(plan, "LEAST_WORK", 3e5)
    monkeypatch.setattr(imaging, "_LEAST_FACTORISED", 1e6)


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def arc(radius, first, last, height=0.0, rows=ROWS):
    bearings = np.radians(np.linspace(first, last, rows))
    return np.column_stack([radius * np.sin(bearings), -radius * np.cos(bearings), np.full(rows, height)])


def scan(sending, frequencies, hearing=None, **more):
    pulse, gains = 1 + 0.3 * noise(1, len(frequencies)), 1 + 0.3 * noise(2, len(sending))
    hearing = sending if hearing is None else hearing
    return Acquisition(sending, hearing, 3 * noise(3, len(sending)).real, frequencies, 3e8, pulse, gains, **more)


def square(pixel_m, shape=(1, 150, 131), **more):
    return Grid((-pixel_m * shape[2] / 2, -pixel_m * shape[1] / 2, 0.0), shape, pixel_m, **more)


def error_db(found, wanted):
    return 20 * np.log10(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def direct(acquisition, grid):
    return ImagingOperator(acquisition, replace(grid, max_error_db=-60))


FLIGHT = arc(900, -0.7, 0.7, 500)
SHAKE = 0.02 * noise(4, ROWS, 3).real
BEAMS = beam_vectors(np.tile([0.0, 1.0, -0.5], (ROWS, 1)), 1.5)
GEOMETRIES = {
    "broadside": (scan(FLIGHT, X_BAND), square(0.15)),
    "squinted and shaken": (scan(arc(900, 130, 131, 500) + SHAKE, X_BAND), square(0.15)),
    "shuffled, in two groups": (
        scan(np.random.default_rng(0).permutation(arc(900, -91, -89, 500, 1100)), X_BAND),
        square(0.15, (1, 64, 70)),
    ),
    "near": (scan(arc(3, -8, 8), WIDE_BAND), square(0.006)),
    "bistatic, uneven": (scan(arc(3, -8, 8), WIDE_BAND**1.01, arc(4, 60, 50, 1)), square(0.005)),
    "under a beam": (scan(FLIGHT, X_BAND, beams=BEAMS), square(0.15)),
    "a slow medium": (scan(FLIGHT, X_BAND / 2, medium=(2.0,)), square(0.15)),
    "an oblong volume": (scan(FLIGHT, X_BAND), square(0.15, (2, 90, 131), is_volume=True, aspect=(1, 1.5, 9))),
    "two frequencies": (scan(FLIGHT, X_BAND[:2]), square(0.15)),
    "a circle": (scan(arc(9, 0, 359, 2, 700), WIDE_BAND / 2), square(0.01, (1, 90, 90))),
}


@pytest.mark.parametrize("name", GEOMETRIES)
def test_both_directions_keep_the_error_and_are_adjoint(name):
    acquisition, grid = GEOMETRIES[name]
    operator, exact = Factorised(acquisition, grid, 10 ** (-45 / 20)), direct(acquisition, grid)
    assert operator.cost < 0.7 * operator.direct_cost
    image, measurements = noise(5, *grid.shape), noise(6, *acquisition.weights.shape)
    echo, formed = operator.forward(image), np.multiply(*operator.adjoint(measurements), dtype=complex)
    assert error_db(formed, exact.adjoint(measurements)) < -45
    assert error_db(echo, exact.forward(image)) < -45
    assert np.vdot(echo, measurements) == pytest.approx(np.vdot(image, formed), rel=1e-3)


@pytest.mark.parametrize("max_error_db", [-30, -45, -58])
def test_the_operator_is_factorised_to_the_grids_error_on_any_threads_in_any_unit(max_error_db):
    acquisition, grid = GEOMETRIES["broadside"]
    operator, measurements = ImagingOperator(acquisition, replace(grid, max_error_db=max_error_db)), noise(7, ROWS, 96)
    image = operator.adjoint(measurements)
    assert operator.factorised(grid.size)
    assert max_error_db - 15 < error_db(image, direct(acquisition, grid).adjoint(measurements)) < max_error_db
    with using_threads(3):
        assert np.array_equal(operator.adjoint(measurements * 2.0**150), image * 2.0**150)


@pytest.mark.parametrize(
    "acquisition",
    [scan(arc(0.2, 0, 359, 0.5), WIDE_BAND), scan(FLIGHT + 5000 * SHAKE, X_BAND), scan(arc(0.2, 0, 90), WIDE_BAND)],
    ids=["overhead", "scattered", "inside the region"],
)
def test_what_lines_cannot_hold_is_summed_directly(acquisition):
    grid, measurements = square(0.01), noise(8, *acquisition.weights.shape)
    operator = ImagingOperator(acquisition, grid)
    assert error_db(operator.adjoint(measurements) * (1 + 1e-9), direct(acquisition, grid).adjoint(measurements)) < -45


def test_a_strong_echo_from_beside_a_dark_region_is_noticed():
    acquisition, grid = GEOMETRIES["broadside"]
    taper = np.outer(np.blackman(ROWS), np.blackman(96)) / acquisition.weights.conj()
    measurements = taper * np.exp(-1j * acquisition.paths(np.array([[35.0, 0, 0]])) * acquisition.wavenumbers)
    operator = ImagingOperator(acquisition, grid)
    assert operator.factorised(grid.size).adjoint(measurements) is None
    assert np.array_equal(operator.adjoint(measurements), direct(acquisition, grid).adjoint(measurements))


def test_illumination_between_few_pixels_is_that_of_all():
    acquisition, grid = GEOMETRIES["under a beam"]
    powers = np.abs(acquisition.row_gains)
    assert error_db(smooth_illumination(acquisition, grid, powers), illumination(acquisition, grid, powers)) < -70


RASTER = np.stack(np.meshgrid(0.002 * np.arange(-20, 20), 0.003 * np.arange(30), [-0.1]), -1).reshape(-1, 3)
W_BAND = np.linspace(77e9, 81e9, 5)
AHEAD = beam_vectors(np.tile([0.1, 0.0, 1.0], (len(RASTER), 1)), 30)


@pytest.mark.parametrize(
    ("acquisition", "grid"),
    [
        (scan(RASTER, W_BAND), square(0.0007)),
        (scan(RASTER[::-1][7:], W_BAND, RASTER[::-1][7:] + 0.01), square(0.0011, (2, 60, 70), aspect=(1, 1.3, 40))),
        (scan(RASTER, W_BAND, beams=AHEAD), square(0.0007)),
        (scan(RASTER * (1, 1, 0.13), W_BAND), square(0.0005)),
    ],
    ids=["plain", "bistatic, with holes, in two layers", "under a beam", "close"],
)
def test_a_planar_scan_on_a_raster_is_convolved(acquisition, grid):
    operator, exact = ImagingOperator(acquisition, grid), direct(acquisition, grid)
    assert isinstance(operator.factorised(grid.size), Raster)
    image, measurements = noise(5, *grid.shape), noise(6, *acquisition.weights.shape)
    echo, formed = operator.forward(image), operator.adjoint(measurements)
    assert error_db(formed, exact.adjoint(measurements)) < -45
    assert error_db(echo, exact.forward(image)) < -45
    assert np.vdot(echo, measurements) == pytest.approx(np.vdot(image, formed), rel=1e-3)


@pytest.mark.parametrize("axis", range(3))
def test_one_antenna_off_the_raster_rules_that_route_out(axis):
    antennas = RASTER.copy()
    antennas[50, axis] += 1.37e-5
    assert Raster.of(scan(antennas, W_BAND), square(0.0007), 10 ** (-45 / 20)) is None
