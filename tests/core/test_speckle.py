"""The multi-look cost's gradient, and the modes in which its unknowns are held."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver.estimation.speckle.coherence import coherence
from autofocus_solver.estimation.speckle.likelihood import Echoes, Likelihood
from autofocus_solver.estimation.speckle.spectrum import Modes
from autofocus_solver.simulation.ground import spotlight

SCENE = spotlight(0, 0.2, rows=64)
RNG = np.random.default_rng(0)
LAYOUTS = {
    "shuffled ring": RNG.permutation(sim.arc(90, 1.0)),
    "small raster": np.indices((9, 8)).reshape(2, -1).T * 1.0,
    "large raster": np.indices((30, 25)).reshape(2, -1).T * 1.0,
}


@pytest.mark.parametrize(
    "changes",
    [{}, {"receivers": SCENE.stated.transmitters + 3.0}, {"medium": (1, 0, 0, -1, -2.0, 1.02)}],
    ids=["monostatic", "bistatic", "layered"],
)
def test_the_gradient_is_that_of_finite_differences(changes):
    problem = replace(SCENE, stated=replace(SCENE.stated, **changes)).problem()
    echoes = Echoes(problem, problem.stated)
    errors = np.zeros((64, problem.stated.state_size + 1))
    likelihood = Likelihood(echoes, echoes.aperture.looks(4.0), errors)
    gradient = likelihood(errors)[1]
    for parts, size in (([1, 2], 2e-4), ([4, 5], 2e-4), ([6], 2e-4), ([-1], 0.04)):
        step = 0 * errors
        step[:, parts] = 2 * size * np.sign(gradient[:, parts])
        rise = -likelihood(-step)[0] + likelihood(step)[0]
        assert rise == pytest.approx(2 * np.sum(gradient * step), rel=0.05)


@pytest.mark.parametrize("places", LAYOUTS.values(), ids=LAYOUTS)
def test_modes_are_orthonormal_and_start_smooth(places):
    modes, values = Modes(places), RNG.normal(size=(len(places), 2))
    coefficients = modes.coefficients(values)
    np.testing.assert_allclose(modes.values(coefficients), values, atol=1e-9)
    assert np.linalg.norm(coefficients) == pytest.approx(np.linalg.norm(values))
    smooth = modes.coefficients(places[:, :1] - places[:, 0].mean())
    assert np.linalg.norm(smooth[:12]) > 0.99 * np.linalg.norm(smooth)


def test_the_spectrum_of_errors_is_learned():
    modes = Modes(np.arange(2000.0)[:, None])
    truth = np.where(np.arange(len(modes.bands)) < len(modes.bands) - 3, 1.0, 1e-2)
    curvatures = np.tile(1e3 * np.eye(3), (len(truth), 1, 1))
    values = RNG.normal(size=(2000, 3)) * np.sqrt(truth[modes.band_of, None] + 1e-3)
    np.testing.assert_allclose(modes.learned(curvatures, 1e3 * values)[-6:], truth[-6:], rtol=0.35)


def test_the_coherence_of_two_geometries_is_the_focus():
    problem, errors = SCENE.problem(), SCENE.true.states - SCENE.stated.states
    ours = coherence(Echoes(problem, problem.stated), SCENE.targets.positions_m, np.pad(errors, ((0, 0), (0, 1))))
    assert ours == pytest.approx(sim.focus(SCENE, SCENE.stated), abs=0.02)
    assert ours < 0.97
