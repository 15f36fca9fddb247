"""The slopes of the ground's and the nodes' likelihoods, each against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import simulate_station
from autofocus_solver.estimation.nodes.fit import NodeFit
from autofocus_solver.estimation.nodes.unknowns import make_unknowns
from autofocus_solver.estimation.points.observations import observe
from autofocus_solver.estimation.speckle.likelihood import Echoes, Likelihood
from autofocus_solver.physics.acquisition import in_space
from autofocus_solver.physics.row_state import DELAY
from autofocus_solver.prepare.layout import Layout
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.simulation.ground import spotlight


@pytest.mark.parametrize("part", [0, 1, 2, DELAY, -1], ids=["x", "y", "z", "delay", "phase"])
def test_the_grounds_gradient_is_the_slope_of_its_cost(part):
    problem = spotlight(0, 1, rows=64).problem()
    echoes, errors = Echoes(problem, problem.stated), np.zeros((64, 9))
    likelihood = Likelihood(echoes, echoes.aperture.looks(8 * echoes.aperture.spacing_m), errors)
    slopes = likelihood(errors)[1][:, part]
    step = np.zeros_like(errors)
    radians = 1 if part == -1 else echoes.carrier * (0.01 if part == 0 else 1)  # x lies along the track
    step[:, part] = 0.02 / radians * slopes / np.abs(slopes).max()
    difference = likelihood.contrast_at(errors - step) - likelihood.contrast_at(errors + step)
    assert difference / 2 == pytest.approx(slopes @ step[:, part], rel=0.05)


@pytest.mark.parametrize("is_coherent", [False, True])
def test_the_nodes_gradient_is_the_slope_of_their_log_posterior(is_coherent):
    frame = next(iter(simulate_station(seed=1, frames=1, width_m=10, targets=3)))
    problem = to_problem(frame.job, Layout.of(frame.job))
    ends = {name: in_space(getattr(frame, name)) for name in ("transmitters", "receivers")}
    true = replace(problem.stated, **ends, reference_path_m=-frame.path_offsets_m)
    data, unknowns, rng = observe(problem, true), make_unknowns(problem.errors, true), np.random.default_rng(0)
    root, ones = 1e-3 * np.eye(len(unknowns.surveyed)), np.ones(len(data.live))
    places = in_space(frame.target_positions_m) + np.array([0.004, -0.003, 0])
    fit = NodeFit(data.profiles, data.grid, unknowns, root, ones, ones, is_coherent, rng.normal(size=len(root)), places)
    hessian, gradient, _ = fit.equations
    scales = 0.5 / np.sqrt(np.diag(hessian))
    differences = [fit.moved(step).log_posterior - fit.moved(-step).log_posterior for step in np.diag(scales)]
    expected = 2 * gradient * scales
    np.testing.assert_allclose(differences, expected, atol=0.02 * np.abs(expected).max())
