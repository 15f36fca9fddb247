"""Our operators and schedules beside the paper's own, as the benchmarks build them."""

from dataclasses import replace

import numpy as np

from autofocus_solver import simulation as sim
from autofocus_solver.methods.paper.blind import Descent, Steps
from autofocus_solver.methods.paper.schedule import bcd, best_descent, widening_band
from autofocus_solver.problem import Tuning
from autofocus_solver.runtime.progress import no_progress
from benchmarks.bcd import DenseDescent, dense_matrices
from benchmarks.bcd_causes import DISCS, papers_tau


def scene_from(lowest_hz):
    """Three targets and errors to three wavelengths, with no noise."""
    rng = np.random.default_rng(0)
    frequencies = np.linspace(lowest_hz, 10.5e9, 121)
    stated = sim.acquisition(sim.arc(24, 1.5, 200), frequencies_hz=frequencies, pulse=np.ones(121, complex))
    true = sim.displaced(stated, sim.position_errors(rng, 24, 0.15))
    targets = sim.targets_at(np.array([[-0.15, 0.1, 0], [0.15, 0.12, 0], [0.02, -0.15, 0]]), np.ones(3))
    return sim.observe(rng, stated, true, targets, grid=sim.centred_grid(0.0125, 65))


def test_both_operators_equal_the_dense_ones_with_fft_convolution():
    problem, rng = scene_from(1.5e9).problem(), np.random.default_rng(0)
    both = (
        Descent(problem, Steps(), lambda: None),
        DenseDescent(dense_matrices(problem), problem, Steps(), lambda: None),
    )
    inside = np.s_[:, 20:45, 20:45]  # Proposition 1 wants an empty border
    image, shifts = np.zeros(problem.grid.shape, complex), rng.integers(-9, 10, (24, 3)) * [0, 1, 1]
    image[inside] = rng.normal(size=(25, 25, 2)) @ [1, 1j]
    kernels, products = rng.random(both[0].soft_kernels.shape), []
    for descent in both:
        descent.image, descent.shifts = image, shifts
        on_image, on_kernels, y = descent.image_operator(), descent.kernel_operator(), problem.measurements
        products.append(
            (on_image.forward(image), on_image.adjoint(y)[inside], on_kernels.forward(kernels), on_kernels.adjoint(y))
        )
    for ours, dense in zip(*products, strict=True):
        assert np.linalg.norm(ours - dense) < 1e-3 * np.linalg.norm(dense)


def test_widening_a_low_band_focuses_where_the_papers_tau_stalls():
    scene = scene_from(0.09e9)
    widened, stalled = (best_descent(scene.problem(), no_progress, [way]) for way in (widening_band, papers_tau(3)))
    assert sim.focus(scene, stalled.corrected) < 0.5 < 0.8 < sim.focus(scene, widened.corrected)
    np.testing.assert_array_equal(widened.corrected.frequencies_hz, scene.stated.frequencies_hz)


def test_the_band_is_widened_unasked_which_helps_with_filled_targets():
    scene = DISCS.scene(0)
    plain, widened = (bcd(replace(scene.problem(), tuning=Tuning(widen_band=on)), no_progress) for on in (False, None))
    assert sim.focus(scene, widened.corrected) > sim.focus(scene, plain.corrected) + 0.1
