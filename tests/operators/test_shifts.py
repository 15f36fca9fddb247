from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import convolve

from autofocus_solver import simulation as sim
from autofocus_solver.methods.paper.kernels import one_hot
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.operators.gram import Gram
from autofocus_solver.operators.shifts import KernelOperator, with_image_shifted
from autofocus_solver.runtime.threads import using_threads

PIXEL = 0.0125
ANTENNAS = sim.arc(5, 2.0, 120, height_m=0.5)
STATED = sim.acquisition(ANTENNAS, ANTENNAS[::-1] * 1.1, frequencies_hz=np.linspace(1.5e9, 10.5e9, 41))
SETUPS = {
    "plane": (sim.centred_grid(PIXEL, 40), (1, 19, 19)),
    "volume": (sim.centred_grid(PIXEL, 12, 9), (5, 5, 5)),
    "no shift": (sim.centred_grid(PIXEL, 3), (1, 1, 1)),
}


def sparse_image(grid, rng):
    """Six pixels, two of them in corners."""
    image = np.zeros(grid.shape, complex)
    image.flat[[0, -1, *rng.choice(grid.size, 4)]] = rng.normal(size=(6, 2)) @ [1, 1j]
    return image


def direct(acquisition, grid, image):
    return sim.echoes(acquisition, grid.points(np.flatnonzero(image)), image[image != 0])


def relative(ours, exact):
    return np.linalg.norm(ours - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("setup", SETUPS)
def test_proposition_1_a_shared_error_is_a_shift_of_the_image(setup):
    (grid, shape), rng = SETUPS[setup], np.random.default_rng(0)
    image, reach = sparse_image(grid, rng), np.array(shape) // 2
    shifts = rng.integers(-reach, reach + 1, (5, 3))
    shifts_m = PIXEL * shifts[:, ::-1]
    true = sim.displaced(STATED, -shifts_m)
    convolved = KernelOperator(STATED, grid, image, shape).forward(one_hot(shifts, shape))
    assert relative(convolved, direct(true, grid, image)) < 1e-3
    np.testing.assert_array_equal(with_image_shifted(STATED, shifts_m).receivers, true.receivers)


def test_proposition_1_an_unshared_error_bounds_the_phase():
    (grid, shape), delta = SETUPS["plane"], 0.002
    image = np.zeros(grid.shape)
    image[0, 7, 30] = 1
    error = np.tile([3 * PIXEL, -2 * PIXEL, 0], (5, 1))
    true = sim.displaced(STATED, error, error + np.array([0, delta, 0]))
    model = KernelOperator(STATED, grid, image, shape).forward(one_hot(np.tile([0, 2, -3], (5, 1)), shape))
    share_of_bound = np.abs(np.angle(direct(true, grid, image) / model)) / (STATED.wavenumbers * delta)
    assert 0.9 < share_of_bound.max() <= 1


@pytest.mark.parametrize("setup", SETUPS)
def test_soft_kernels_convolve_without_wrapping_and_pass_the_dot_test(setup):
    (grid, shape), rng = SETUPS[setup], np.random.default_rng(1)
    image, kernels = sparse_image(grid, rng), rng.normal(size=(5, *shape))
    operator = KernelOperator(STATED, grid, image, shape)
    ours = operator.forward(kernels)
    wide = sim.centred_grid(PIXEL, grid.shape[2] + shape[2] - 1, grid.shape[0] + shape[0] - 1)
    exact = [direct(STATED, wide, convolve(image, kernel, method="direct"))[m] for m, kernel in enumerate(kernels)]
    assert relative(ours, np.array(exact)) < 1e-3
    y = rng.normal(size=(*ours.shape, 2)) @ [1, 1j]
    with using_threads(2):
        assert np.vdot(operator.adjoint(y), kernels) == pytest.approx(np.vdot(y, ours).real, rel=1e-4)


def exact_gram(acquisition, grid, pixels):
    columns = [ImagingOperator(acquisition, grid).forward(np.arange(grid.size) == pixel).ravel() for pixel in pixels]
    return np.conj(columns) @ np.transpose(columns) / np.sum(np.abs(acquisition.weights) ** 2)


@pytest.mark.parametrize("setup", ["plane", "volume"])
def test_gram_matrix_follows_its_pixels(setup):
    grid, acquisition = SETUPS[setup][0], replace(STATED, row_gains=np.array([1, 2j, 0, -0.5, 1]))
    gram = Gram(acquisition, grid)
    gram.update(np.zeros(0, bool), np.arange(70))
    gram.update(np.arange(70) % 3 > 0, grid.size - 1 - np.arange(21))
    assert gram.pixels.tolist() == [n for n in range(70) if n % 3] + [grid.size - 1 - n for n in range(21)]
    np.testing.assert_allclose(gram.matrix, exact_gram(acquisition, grid, gram.pixels), atol=0.01)


def test_gram_matrix_bounds_gains_that_differ_by_frequency():
    grid = SETUPS["plane"][0]
    acquisition = replace(STATED, row_gains=np.random.default_rng(0).uniform(0, 1, (5, 41)))
    gram = Gram(acquisition, grid)
    gram.update(np.zeros(0, bool), np.arange(30))
    assert np.linalg.eigvalsh(gram.matrix - exact_gram(acquisition, grid, gram.pixels)).min() > -0.05
