from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver.imaging.descent import StepSize, fista, fpgd, tau_step
from autofocus_solver.imaging.penalty import FusedLasso
from autofocus_solver.methods.paper.kernels import nearest_shifts, one_hot, recentred
from autofocus_solver.methods.paper.noise import noise_norm


@dataclass
class Matrix:
    entries: np.ndarray
    shape: tuple
    real: bool = False

    def forward(self, values):
        return self.entries @ values.ravel()

    def adjoint(self, measurements):
        product = (self.entries.conj().T @ measurements).reshape(self.shape)
        return product.real if self.real else product


def random_matrix(rows, shape, real=False):
    return Matrix(np.random.default_rng(0).normal(size=(rows, np.prod(shape), 2)) @ [1, 1j], shape, real)


def test_fpgd_solves_least_squares_on_the_ball():
    operator, y = random_matrix(20, (1, 1, 30)), np.arange(20) * 1j
    x = cp.Variable(30, complex=True)
    ball = cp.norm1(x) + 0.5 * cp.norm1(cp.diff(x)) <= 12
    cp.Problem(cp.Minimize(cp.sum_squares(operator.entries @ x - y)), [ball]).solve(cp.CLARABEL)
    penalty, start = FusedLasso(operator.shape, 0.5, 1e-6), np.zeros(operator.shape, complex)
    ours = fpgd(operator, penalty, y, 12, start, StepSize(operator.shape)(operator).item(), 300)
    np.testing.assert_allclose(ours.ravel(), x.value, atol=2e-3)


def test_tau_steps_lead_to_the_residual_asked_for():
    operator, y = random_matrix(20, (1, 1, 30)), np.arange(20) * 1j
    penalty, image, tau = FusedLasso(operator.shape, 0, 1e-6), np.zeros(operator.shape, complex), 0.0
    for _ in range(6):
        tau += tau_step(operator, penalty, y - operator.forward(image), sigma=15)
        image = fpgd(operator, penalty, y, tau, image, 1 / np.linalg.norm(operator.entries, 2) ** 2, 100)
    assert np.linalg.norm(y - operator.forward(image)) == pytest.approx(15, rel=1e-3)


@pytest.mark.parametrize("mu", [0, 10])
def test_fista_finds_the_shift(mu):
    operator = random_matrix(40, (1, 1, 7, 7), real=True)
    y = operator.forward(one_hot(np.array([[0, 2, -3]]), (1, 7, 7)))
    alpha = StepSize(operator.shape, (1, 2, 3))(operator)
    kernels = fista(operator, mu, y, one_hot(np.zeros((1, 3), int), (1, 7, 7)), alpha, 100)
    assert kernels.min() >= 0
    assert kernels.sum() == pytest.approx(1)
    assert nearest_shifts(kernels).tolist() == [[0, 2, -3]]
    assert (np.count_nonzero(kernels) == 1) == (mu > 0)  # the threshold is all that makes a kernel sparse


def test_a_threshold_that_leaves_nothing_keeps_the_kernel():
    operator, start = random_matrix(40, (1, 1, 3, 3), real=True), one_hot(np.array([[0, 1, 0]]), (1, 3, 3))
    np.testing.assert_array_equal(fista(operator, 1e9, np.ones(40), start, np.array(1e-3), 3), start)


def test_the_projector_takes_the_largest_entry_and_of_equals_the_nearest():
    kernels = np.zeros((3, 1, 5, 5))
    kernels[0, 0, 0, 4], kernels[0, 0, 2, 2] = 0.6, 0.4
    kernels[1, 0, 0, 0] = kernels[1, 0, 3, 2] = kernels[1, 0, 4, 4] = 1 / 3
    assert nearest_shifts(kernels).tolist() == [[0, -2, 2], [0, 1, 0], [0, 0, 0]]


def test_recentring_moves_the_image_against_the_live_kernels():
    image = np.zeros((1, 9, 9))
    image[0, 4, 4] = 1
    kernels = one_hot(np.array([[0, 3, -1], [0, 1, -1], [0, 0, 0]]), (1, 7, 7))
    image, kernels = recentred(image, kernels, np.array([0, 1]))
    assert np.argwhere(image).tolist() == [[0, 6, 3]]
    assert nearest_shifts(kernels).tolist() == [[0, 1, 0], [0, -1, 0], [0, 0, 0]]


@pytest.mark.parametrize("psnr_db", [5, 15, 30])
def test_noise_is_estimated_beside_the_echoes(psnr_db):
    scene = sim.paper_scene(0, psnr_db=psnr_db)
    noise = scene.noise_rms * scene.measurements.size**0.5
    assert noise_norm(scene.stated, scene.measurements) == pytest.approx(noise, rel=0.1)
