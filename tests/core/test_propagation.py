"""The NumPy twin is held to finite differences, and every compiled form of the model to the twin."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.physics import legs, propagation
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.row_state import NORMAL

RNG = np.random.default_rng(0)
ANTENNAS = sim.arc(6, 2.5, 70) + RNG.normal(0, 0.05, (6, 3))
POINTS = RNG.uniform(-0.5, 0.5, (16, 3))
MONOSTATIC = sim.acquisition(ANTENNAS, frequencies_hz=np.linspace(1e9, 3e9, 21), reference_path_m=RNG.normal(size=6))
BISTATIC = replace(MONOSTATIC, receivers=0.9 * ANTENNAS[::-1])
BEAMS = propagation.beam_vectors(RNG.normal(0, 0.3, (6, 3)) - ANTENNAS, 40)
SOIL, WALL = (1, 0, 1, 0, -1, 2.6), (1.1, 0, 0.96, 0.28, -0.9, 2.4, -0.1, 1.3)
every_medium = pytest.mark.parametrize(
    "acquisition",
    [
        pytest.param(MONOSTATIC, id="monostatic"),
        pytest.param(replace(BISTATIC, medium=(1.2,)), id="bistatic and slow"),
        pytest.param(replace(MONOSTATIC, beams=BEAMS), id="beam"),
        pytest.param(replace(MONOSTATIC, beams=np.hstack([BEAMS, BEAMS[::-1]])), id="two beams from one place"),
        pytest.param(replace(BISTATIC, beams=np.hstack([BEAMS, BEAMS[::-1]]), medium=SOIL), id="two beams into soil"),
        pytest.param(replace(MONOSTATIC, medium=SOIL), id="soil"),
        pytest.param(replace(BISTATIC, beams=BEAMS, medium=WALL), id="bistatic beam through a leaning wall"),
    ],
)


@every_medium
def test_slopes_are_those_of_finite_differences(acquisition):
    states, paths, step = acquisition.states, acquisition.trace(POINTS), 1e-6
    for part in set(range(states.shape[1])) - {NORMAL, NORMAL + 1, NORMAL + 2}:
        change = step * (np.arange(states.shape[1]) == part)
        ahead, behind = (propagation.path_lengths(states + sign * change, POINTS) for sign in (1, -1))
        np.testing.assert_allclose(paths.by_state[..., part], (ahead - behind) / (2 * step), atol=1e-6)
    for axis, change in enumerate(step * np.eye(3)):
        ahead, behind = acquisition.paths(POINTS + change), acquisition.paths(POINTS - change)
        np.testing.assert_allclose(paths.by_point[..., axis], (ahead - behind) / (2 * step), atol=1e-6)


@every_medium
def test_compiled_paths_slopes_and_gains(acquisition):
    compiled = legs.trace(acquisition.states, acquisition.beams_or_zeros, POINTS)
    for ours, exact in zip(compiled, acquisition.trace(POINTS), strict=True):
        np.testing.assert_allclose(ours, exact, atol=1e-6)


@every_medium
def test_compiled_paths_of_many_states(acquisition):
    rng = np.random.default_rng(1)
    is_free = ~np.isin(np.arange(acquisition.state_size), [NORMAL, NORMAL + 1, NORMAL + 2])
    change, *errors = rng.normal(0, 0.02, (9, len(is_free))) * is_free
    states, (paths, slopes) = acquisition.states[0] + errors, np.empty((2, 8))
    legs.paths_of_states(states.T.copy(), POINTS[0], change, paths, slopes, np.empty((2, len(is_free))))
    exact = propagation.trace(states, np.zeros((8, 3)), POINTS[:1])
    np.testing.assert_allclose(paths, exact.lengths[:, 0], atol=1e-7)
    np.testing.assert_allclose(slopes, exact.by_state[:, 0] @ change, atol=1e-7)


@every_medium
def test_the_operator_sums_the_twins_echoes(acquisition):
    grid = Grid((-0.3, -0.4, 0.1), (1, 19, 21), 0.03, aspect=(1.0, 1.3, 1.0))
    paths, operator = acquisition.trace(grid.points()), ImagingOperator(acquisition, grid)
    matrix = np.exp(-1j * paths.lengths[:, None] * acquisition.wavenumbers[:, None]) * paths.beam_gains[:, None]
    matrix *= acquisition.weights[..., None]
    image, rows = (np.random.default_rng(2).normal(size=(*shape, 2)) @ [1, 1j] for shape in ((grid.size,), (6, 21)))
    for ours, exact in (
        (operator.forward(image), matrix @ image),
        (operator.adjoint(rows).ravel(), np.einsum("mfp,mf->p", matrix.conj(), rows)),
        (np.ravel(operator.pixel_energies()), np.sum(np.abs(matrix) ** 2, (0, 1))),
    ):
        assert np.linalg.norm(ours - exact) < 1e-3 * np.linalg.norm(exact)


@every_medium
def test_bounds_hold_every_path_over_a_box(acquisition):
    shortest, longest = propagation.path_bounds(acquisition.states, POINTS.min(0), POINTS.max(0))
    paths = acquisition.paths(POINTS)
    assert (shortest[:, None] <= paths).all()
    assert (paths <= longest[:, None]).all()


def test_a_beam_halves_the_round_trip_at_half_its_width():
    one = replace(sim.acquisition(np.zeros((1, 3))), beams=propagation.beam_vectors(np.array([[0, 3.0, 0]]), 14))
    points = np.array([[0, 5, 0], [np.tan(np.radians(7)), 1, 0]])
    np.testing.assert_allclose(one.trace(points).beam_gains, [[1, 0.5]])
