"""The point fit's derivatives, its elimination of rows and its lattice, each against a slow and plain form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from autofocus_solver import simulation as sim
from autofocus_solver.estimation.points import model_order
from autofocus_solver.estimation.points.bundle_adjustment import adjust
from autofocus_solver.estimation.points.echoes import echo_terms
from autofocus_solver.estimation.points.lattice import make_lattice
from autofocus_solver.estimation.points.normal_equations import eliminate_rows
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.points.posterior import marginalise
from autofocus_solver.estimation.unknowns import families
from autofocus_solver.problem import Targets
from tests.auto.scenes import WAVELENGTH, misplaced

ROWS = 6
ERROR_MODELS = {
    "free rows": {},
    "delays": {"max_path_offset_m": 0.01, "max_common_offset_m": 0.01},
    "rigid arrays": {"rigid_arrays": np.array([0, 0, 0, -1, 1, 1])},
    "smooth track": {"track_correlation_m": 3.0},
}


def near_the_truth(error=0.02, psnr_db=18, **model):
    stated = sim.acquisition(sim.arc(ROWS, 2.5, 100), frequencies_hz=np.linspace(3e9, 9e9, 101))
    scene = misplaced(0, stated, targets=2, error=error, psnr_db=psnr_db)
    problem = scene.problem(**model)
    data = observe(problem, problem.stated)
    return data, model_order.with_best_amplitudes(data.start(scene.targets, data.parameters))


def moved(fit, step):
    """By a step in every unknown: the common ones as `eliminate_rows` orders them, then each row's own."""
    count, common = fit.count, 4 * fit.count + len(fit.shared)
    own = step[common:].reshape(ROWS, -1) * fit.row_priors
    places = fit.targets.positions_m + np.pad(step[2 * count : 4 * count].reshape(2, count).T, ((0, 0), (0, 1)))
    return replace(
        fit,
        targets=Targets(places, fit.targets.amplitudes * (1 + step[:count]) * np.exp(1j * step[count : 2 * count])),
        shared=fit.shared + step[4 * count : common] * fit.priors[1],
        fading=fit.fading + own[:, :count],
        phase_noise=fit.phase_noise + own[:, count : 2 * count],
        gains=fit.gains + own[:, 2 * count] * fit.expected_gains,
        local=fit.local + own[:, 2 * count + 1 :],
    )


@pytest.mark.parametrize("model", ERROR_MODELS.values(), ids=ERROR_MODELS)
def test_the_schur_complement_is_that_of_the_dense_equations_from_finite_differences(model):
    data, fit = near_the_truth(**model)
    pulse, common = data.acquisition.pulse / np.linalg.norm(data.acquisition.pulse), 4 * fit.count + len(fit.shared)

    def spectra(each):
        paths = data.acquisition.with_errors(each.errors).paths(each.targets.positions_m)
        echoes = np.exp(-1j * paths[..., None] * data.acquisition.wavenumbers)
        return (np.einsum("mk,mkf->mf", each.strengths, echoes) * pulse).ravel()

    steps = 1e-6 * np.eye(common + fit.row_values.size)
    jacobian = np.array([spectra(moved(fit, step)) - spectra(moved(fit, -step)) for step in steps]).T / 2e-6
    residual = (data.measurements / data.levels.noise[:, None]).ravel() - spectra(fit)
    hessian, gradient = 2 * (jacobian.conj().T @ jacobian).real, 2 * (jacobian.conj().T @ residual).real
    following = np.linalg.solve(hessian[common:, common:] + np.eye(fit.row_values.size), hessian[common:, :common]).T
    reduced = hessian[:common, :common] - following @ hessian[common:, :common]
    pull = gradient[:common] - following @ gradient[common:]

    _, our_hessian, our_gradient = eliminate_rows(fit)
    scale = np.sqrt(np.diag(reduced))
    np.testing.assert_allclose(our_hessian / np.outer(scale, scale), reduced / np.outer(scale, scale), atol=0.01)
    np.testing.assert_allclose(our_gradient / scale, pull / scale, atol=0.1)


@pytest.mark.parametrize("model", ERROR_MODELS.values(), ids=ERROR_MODELS)
def test_bundle_adjustment_ends_where_no_small_step_lowers_the_cost(model):
    fit = adjust(near_the_truth(**model)[1], 30, tolerance=1e-6, learn=False)[0]
    steps = 1e-4 * np.eye(4 * fit.count + len(fit.shared) + fit.row_values.size)
    assert min(moved(fit, step).cost(fit) for step in (*steps, *-steps)) > fit.cost() - 0.01


def test_a_rigid_arrays_finite_turn_keeps_its_shape():
    problem = misplaced(0).problem(rigid_arrays=np.arange(32) // 8)
    turn = next(each for each in families(problem.errors, problem.stated, 0.0) if each.arms is not None)
    turned = problem.stated.with_errors(turn.errors(np.full((4, 1), 0.3))).transmitters
    before, after = ((each[7] - each[0]) @ [1, 1j, 0] for each in (problem.stated.transmitters, turned))
    assert after / before == pytest.approx(np.exp(0.3j))


def test_the_lattice_gives_the_marginal_likelihood_of_a_brute_force_sum():
    data, fit = near_the_truth(error=1.0, psnr_db=10)
    points, strengths, spread = fit.targets.positions_m, 2 * fit.strengths / np.abs(fit.strengths), WAVELENGTH / 2.2
    lattice = make_lattice(fit.profiles, fit.errors, data.parameters.row_covariances(), points, 3.5)
    coarse, fine = (
        marginalise(fit.profiles, each, points, strengths, np.ones(ROWS)).log_ratios
        for each in (lattice, lattice._replace(spacing=lattice.spacing / [4, 4, 1, 1]))
    )
    assert abs(np.mean(coarse - fine)) < 0.5  # nats a row, which the search pays for its speed

    ticks = np.linspace(-3.5, 3.5, 141)
    moves = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    priors = -0.5 * np.sum(moves**2, 1)
    for row in range(ROWS):
        repeated = np.full(len(moves), row)
        lags = fit.profiles.rows(repeated).trace(spread * moves @ data.parameters.local[row].T, points).lengths
        scores = echo_terms(fit.profiles, lags, repeated).explained(strengths[repeated])
        # The lattice reads profiles by linear interpolation, which loses up to 2 % of a match of 16 nats.
        assert fine[row] == pytest.approx(logsumexp(scores + priors) - logsumexp(priors), abs=0.32)
