"""Travel times through layers: against an eikonal solver, and the quick forms against the exact one."""

from dataclasses import replace

import numpy as np
import pytest
import skfmm
from scipy.optimize import minimize_scalar

from autofocus_solver import simulation as sim
from autofocus_solver.operators import ImagingOperator
from autofocus_solver.physics import propagation
from autofocus_solver.physics.grid import Grid
from autofocus_solver.physics.terrain import Terrain
from autofocus_solver.simulation.media import layered
from tests.jobs.builders import C, relative_error

BAND = np.linspace(0.5e9, 2.5e9, 9)
LINE = np.array([[-1.5, 0, 0.2], [0, 0, 0], [0.13, -0.04, -0.1], [1.2, 0, 0]])


def through(indices, interfaces_m, transmitters=LINE, receivers=None, normal=(0, 1, 0)):
    antennas = sim.acquisition(transmitters, receivers, frequencies_hz=BAND, wave_speed=C / indices[0])
    return layered(antennas, [C / index for index in indices], interfaces_m, normal)


@pytest.mark.parametrize(
    ("indices", "interfaces_m", "axes", "step_m"),
    [((1, 2.5), (0.3,), 2, 0.002), ((1, 1.6, 3), (0.2, 0.6), 2, 0.002), ((1, 2.4, 1), (0.4, 0.6), 3, 0.02)],
)
def test_travel_times_are_those_of_fast_marching(indices, interfaces_m, axes, step_m):
    """Its first arrivals are the transmitted rays wherever no faster layer lies just beyond a point."""
    ticks = (np.arange(-5, round(1 / step_m)) + 0.5) * step_m
    nodes = np.stack(np.meshgrid(*[ticks] * axes, indexing="ij"), -1)
    speeds, start_m = 1 / np.array(indices)[np.searchsorted(interfaces_m, nodes[..., 1])], 4 * step_m
    marched = start_m + skfmm.travel_time(np.linalg.norm(nodes, axis=-1) - start_m, speeds, step_m)
    picked = np.random.default_rng(0).choice(np.flatnonzero(nodes[..., 1] > interfaces_m[-1] + 0.02), 200)
    points = np.pad(nodes.reshape(-1, axes)[picked], ((0, 0), (0, 3 - axes)))
    ours = through(indices, interfaces_m, np.zeros((1, 3))).paths(points)[0] / 2
    assert np.abs(ours - marched.flat[picked]).max() < step_m / 5


PLANE, VOLUME = Grid((-0.6, -0.1, 0.0), (1, 50, 40), 0.02), Grid((-0.2, 0.1, -0.1), (8, 16, 12), 0.03, True)
HILLS = Terrain(np.random.default_rng(0).uniform(-0.3, 0.1, (4, 5)), np.array([-0.6, -0.1]), np.array([0.1, 0.8]))
BEAMS = propagation.beam_vectors(np.array([[0.3, 1, 0.1]] * 4), 100)


@pytest.mark.parametrize(
    ("acquisition", "grid"),
    [
        pytest.param(through((1, 3), (0.3,)), PLANE, id="boundary and antennas in the image"),
        pytest.param(through((1, 9), (0.0,)), PLANE, id="antennas on water"),
        pytest.param(through((1, 2.5), (0.01,)), replace(PLANE, origin_m=(0.5, 0.05, 0.0)), id="critical angle"),
        pytest.param(through((4, 1, 2), (0.21, 0.45)), PLANE, id="into a faster layer"),
        pytest.param(through((1, 2, 1, 3), (0.2, 0.3, 0.4), receivers=LINE[::-1]), VOLUME, id="bistatic volume"),
        pytest.param(through((1, 2), (0.25,), LINE * 0.2, normal=(0.6, 0.8, 0)), VOLUME, id="leaning"),
        pytest.param(through((1, 2), (0.1,), LINE * 30 - (0, 60, 0)), PLANE, id="from a drone"),
        pytest.param(through((1, 2), (0.1,), LINE * 3e3 - (0, 6e3, 0)), PLANE, id="from an aircraft"),
        pytest.param(replace(through((1, 2.5), (0.3,)), beams=BEAMS), PLANE, id="beam"),
        pytest.param(replace(through((1,), ()), beams=BEAMS), replace(PLANE, terrain=HILLS), id="terrain"),
        pytest.param(through((1, 2.5), (0.3,)), replace(PLANE, terrain=HILLS), id="terrain and layers"),
    ],
)
def test_the_operator_is_within_60_db_of_the_exact_sum(acquisition, grid):
    paths = acquisition.trace(grid.points())
    rows = np.random.default_rng(1).normal(size=(len(LINE), 2 * len(BAND))).view(complex)
    echoes = np.exp(1j * paths.lengths[:, None] * acquisition.wavenumbers[:, None]) * paths.beam_gains[:, None]
    exact = np.einsum("mfp,mf->p", echoes, rows * acquisition.weights.conj())
    assert relative_error(ImagingOperator(acquisition, grid).adjoint(rows).ravel(), exact) < 1e-3
    shortest, longest = propagation.path_bounds(acquisition.states, *grid.box_m)
    assert (shortest - 1e-6 <= paths.lengths.min(1)).all()
    assert (paths.lengths.max(1) <= longest + 1e-6).all()


def test_a_mirror_path_is_the_shortest_over_its_boundary():
    pair = through((1, 2.4, 1), (0.5, 0.8), np.array([[-0.4, 0.1, 0]]), np.array([[0.9, -0.2, 0]]))
    for depth, path in zip(pair.interfaces_m - 1e-9, propagation.mirror_paths(pair.states)[0], strict=True):
        shortest = minimize_scalar(lambda x, y=depth: pair.paths(np.array([[x, y, 0]]))[0, 0], (-1, 1), tol=1e-4)
        assert path == pytest.approx(shortest.fun, abs=1e-6)
