from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver.operators import ImagingOperator, backproject
from autofocus_solver.physics.acquisition import Acquisition
from autofocus_solver.physics.grid import Grid
from autofocus_solver.runtime.threads import using_threads

C = 299_792_458.0
PLANE = Grid((-0.3, -0.2, 0.0), (1, 23, 37), 0.0125)


def random_complex(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def arc(range_m=2.5, height_m=0.0, rows=7, degrees=100):
    bearing = np.radians(np.linspace(-degrees / 2, degrees / 2, rows))
    return np.column_stack([range_m * np.sin(bearing), -range_m * np.cos(bearing), np.full(rows, height_m)])


def acquisition(antennas=None, frequencies=None, **changes):
    antennas = arc() if antennas is None else antennas
    frequencies = np.linspace(1e9, 10e9, 61) if frequencies is None else np.asarray(frequencies)
    rows = len(antennas)
    plain = Acquisition(antennas, antennas, np.zeros(rows), frequencies, C, np.ones(len(frequencies)), np.ones(rows))
    return replace(plain, **changes)


def dense(acquisition, grid):
    phases = acquisition.paths(grid.points())[:, None] * acquisition.wavenumbers[:, None]
    return acquisition.weights[..., None] * np.exp(-1j * phases)


def decibels(ours, exact):
    return 20 * np.log10(np.linalg.norm(ours - exact) / np.linalg.norm(exact))


AIRBORNE, X_BAND = arc(7000, 7000, degrees=4), np.linspace(9.3e9, 9.9e9, 61)
CASES = {
    "monostatic": (acquisition(), PLANE),
    "bistatic": (acquisition(receivers=arc(1.5)[::-1]), PLANE),
    "some rows bistatic": (acquisition(receivers=arc() + np.arange(7)[:, None] % 2), PLANE),
    "antennas above a raised plane": (acquisition(arc(height_m=1.8)), replace(PLANE, origin_m=(-0.3, -0.2, 0.4))),
    "volume": (acquisition(arc(height_m=1), receivers=arc()), Grid((-0.1, -0.1, -0.1), (7, 11, 13), 0.02, True)),
    "uneven": (acquisition(frequencies=np.sort(np.random.default_rng(1).uniform(1e9, 10e9, 50))), PLANE),
    "band edges only": (acquisition(frequencies=[1e9, 10e9]), PLANE),
    "one frequency": (acquisition(frequencies=[6e9]), PLANE),
    "from zero hertz": (acquisition(frequencies=np.linspace(0, 10e9, 41)), PLANE),
    "range repeats": (acquisition(arc(degrees=300), np.linspace(1e9, 8e9, 8)), PLANE),
    "cables": (acquisition(reference_path_m=-np.linspace(0, 300, 7)), PLANE),
    "ultrasound": (
        acquisition(arc(0.04), np.linspace(1.5e6, 5.5e6, 40), wave_speed=1480.0),
        Grid((0, 0, 0), (1, 20, 30), 1e-4),
    ),
    "pulse and gains": (acquisition(pulse=random_complex((61,)), row_gains=random_complex((7,))), PLANE),
    "gains per frequency": (acquisition(row_gains=random_complex((7, 61))), PLANE),
    "10 km, deramped": (
        acquisition(AIRBORNE, X_BAND, reference_path_m=2 * np.linalg.norm(AIRBORNE, axis=1)),
        Grid((-40, 5, 0), (1, 30, 30), 0.25),
    ),
    "10 km, wide band, bistatic": (acquisition(AIRBORNE, receivers=arc(10_000)), PLANE),
    "pixels of 1000 wavelengths": (acquisition(AIRBORNE, X_BAND), Grid((-200, -200, 0), (1, 18, 18), 30.0)),
    "pixels of 30 wavelengths": (acquisition(AIRBORNE, X_BAND), Grid((-20, -20, 0), (1, 32, 32), 0.93)),
    "map coordinates": (acquisition(arc() + np.array([5e5, 6e6, 0])), replace(PLANE, origin_m=(5e5, 6e6, 0.0))),
    "antennas on pixels": (acquisition(PLANE.points(np.arange(0, 700, 100))), PLANE),
    "one pixel, at the antenna": (acquisition(np.zeros((1, 3))), Grid((0, 0, 0), (1, 1, 1), 0.01)),
    "a line of pixels": (acquisition(), Grid((0, -1, 0), (1, 300, 1), 0.01)),
}


@pytest.mark.parametrize("case", CASES)
def test_both_directions_match_the_direct_sum(case):
    operator, matrix = ImagingOperator(*CASES[case]), dense(*CASES[case])
    image, measurements = random_complex(operator.grid.shape), random_complex(matrix.shape[:2], 1)
    assert decibels(operator.forward(image), matrix @ image.ravel()) < -65
    assert decibels(operator.adjoint(measurements).ravel(), np.tensordot(measurements, matrix.conj())) < -65


@pytest.mark.parametrize("case", CASES)
def test_complex_dot_product(case):
    operator = ImagingOperator(*CASES[case])
    image, measurements = random_complex(operator.grid.shape), random_complex(operator.acquisition.weights.shape, 1)
    echoes = operator.forward(image)
    difference = np.vdot(measurements, echoes) - np.vdot(operator.adjoint(measurements), image)
    assert abs(difference) < 1e-5 * np.linalg.norm(echoes)


def test_a_point_is_backprojected_to_its_place_and_strength():
    setup = CASES["pulse and gains"]
    image = backproject(*setup, (2 - 3j) * dense(*setup)[..., 400])
    assert np.abs(image).argmax() == 400
    assert image.flat[400] == pytest.approx(2 - 3j, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_units_beyond_float32(unit):
    operator, image = ImagingOperator(acquisition(), PLANE), random_complex(PLANE.shape)
    echoes = operator.forward(image)
    assert decibels(operator.forward(unit * image) / unit, echoes) < -100
    assert decibels(operator.adjoint(unit * echoes) / unit, operator.adjoint(echoes)) < -100


def test_nothing_maps_to_nothing():
    operator = ImagingOperator(acquisition(), PLANE)
    assert not operator.forward(np.zeros(PLANE.shape)).any()
    assert not operator.adjoint(np.zeros((7, 61))).any()


def test_many_rows_go_in_blocks_and_threads_change_nothing():
    setup = acquisition(arc(rows=1500), np.linspace(1e9, 10e9, 5)), Grid((-1, -1, 0), (1, 18, 18), 0.1)
    operator, matrix = ImagingOperator(*setup), dense(*setup)
    image, measurements = random_complex(operator.grid.shape), random_complex((1500, 5))
    alone = operator.forward(image), operator.adjoint(measurements)
    with using_threads(3):
        np.testing.assert_array_equal(operator.forward(image), alone[0])
        np.testing.assert_array_equal(operator.adjoint(measurements), alone[1])
    assert decibels(alone[0], matrix @ image.ravel()) < -65
    assert decibels(alone[1].ravel(), np.tensordot(measurements, matrix.conj())) < -65


def test_the_adjoint_may_leave_out_pixels_that_are_not_wanted():
    antennas, grid = arc(), Grid((-0.3, -0.2, 0.0), (1, 50, 60), 0.0125)
    stated = Acquisition(antennas, antennas, np.zeros(7), np.linspace(2e9, 9e9, 30), C, np.ones(30), np.ones(7))
    operator, measurements, wanted = ImagingOperator(stated, grid), random_complex((7, 30)), np.zeros(grid.shape, bool)
    wanted[0, [3, 49], [40, 2]] = True
    part, whole = operator.adjoint(measurements, wanted), operator.adjoint(measurements)
    assert part[wanted].all() and np.mean(part == 0) > 0.7
    np.testing.assert_array_equal(part[part != 0], whole[part != 0])
