import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

from autofocus_solver.imaging.penalty import FusedLasso

SHAPES = [(1, 9, 12), (4, 5, 6), (1, 15, 1)]


def differences(shape):
    """The paper's E, one matrix an axis, with no difference across an edge."""
    identity = np.eye(np.prod(shape)).reshape(*shape, -1)
    steps = (np.diff(identity, axis=axis, append=identity.take([-1], axis)) for axis in range(3))
    return [scipy.sparse.csr_array(step.reshape(identity.shape[-1], -1)) for step in steps]


def fused_lasso(parts, shape, gamma):
    """Of an image given as its real and imaginary parts [N, 2]."""
    gradient = cp.hstack([difference @ parts for difference in differences(shape)])
    return cp.sum(cp.norm(parts, 2, axis=1)) + gamma * cp.sum(cp.norm(gradient, 2, axis=1))


def as_parts(image):
    return np.column_stack([image.real.ravel(), image.imag.ravel()])


def convex_solution(z, gamma, weight=0.0, tau=None):
    u = cp.Variable((z.size, 2))
    penalty = fused_lasso(u, z.shape, gamma)
    cost = cp.sum_squares(u - as_parts(z)) / 2 + weight * penalty
    cp.Problem(cp.Minimize(cost), [] if tau is None else [penalty <= tau]).solve(cp.CLARABEL)
    return (u.value @ [1, 1j]).reshape(z.shape)


def scene(shape, seed=0):
    """A block, a spike and noise."""
    z = np.random.default_rng(seed).normal(0, 0.3, (*shape, 2)) @ [1, 1j]
    z[:2, 1:4, :3] += 3j
    z.flat[-2 - seed] += 5
    return z


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("gamma", "weight"), [(0, 0.5), (0.1, 0.6), (0.5, 0.2), (0.5, 0.9), (4, 0.2), (4, 0.9)])
def test_prox_matches_a_convex_solver(shape, gamma, weight):
    z = scene(shape)
    ours = FusedLasso(shape, gamma, tolerance=1e-7).prox(z, weight)
    np.testing.assert_allclose(ours, convex_solution(z, gamma, weight), atol=2e-3)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("gamma", [0, 0.1, 0.5, 3])
def test_projection_matches_a_convex_solver_whatever_came_before(shape, gamma):
    penalty = FusedLasso(shape, gamma, tolerance=1e-7)
    for seed, share in enumerate([0.3, 0.02, 0.9]):
        z = scene(shape, seed)
        tau = share * fused_lasso(as_parts(z), shape, gamma).value
        np.testing.assert_allclose(penalty.project(z, tau), convex_solution(z, gamma, tau=tau), atol=2e-3)


@pytest.mark.parametrize("gamma", [0.1, 0.5])
@pytest.mark.parametrize("share", [0.001, 0.1, 0.6])
def test_projection_at_the_working_tolerance_is_feasible_and_near(gamma, share):
    z = scene(SHAPES[0])
    tau = share * fused_lasso(as_parts(z), z.shape, gamma).value
    ours, exact = FusedLasso(z.shape, gamma, tolerance=1e-2).project(z, tau), convex_solution(z, gamma, tau=tau)
    assert 0.98 * tau <= fused_lasso(as_parts(ours), z.shape, gamma).value <= tau * (1 + 1e-9)
    assert np.linalg.norm(ours - exact) < 0.05 * np.linalg.norm(exact)


def test_a_point_inside_the_ball_stays_and_an_empty_ball_holds_zero():
    z, penalty = scene(SHAPES[0]), FusedLasso(SHAPES[0], 0.5)
    penalty.project(z, 5.0)
    np.testing.assert_array_equal(penalty.project(z, 1.01 * fused_lasso(as_parts(z), z.shape, 0.5).value), z)
    assert not penalty.project(z, 0.0).any()


@pytest.mark.parametrize("gamma", [0.1, 3])
def test_the_papers_polar_bounds_the_true_one(gamma):
    z, u = scene(SHAPES[0]), cp.Variable((108, 2))
    true = cp.Problem(cp.Maximize(cp.sum(cp.multiply(u, as_parts(z)))), [fused_lasso(u, z.shape, gamma) <= 1]).solve()
    steepest = np.linalg.norm([difference @ z.ravel() for difference in differences(z.shape)], axis=0).max()
    assert true < FusedLasso(z.shape, gamma).polar(z) == pytest.approx(max(np.abs(z).max(), gamma * steepest))
