"""What any job may ask of any rival."""

import numpy as np
import pytest

from autofocus_solver import simulation as sim
from autofocus_solver import solve
from autofocus_solver.methods.baselines.perturbations import coherence
from autofocus_solver.methods.baselines.phase_gradient import pga
from autofocus_solver.methods.baselines.row_filters import measurement_domain
from autofocus_solver.methods.baselines.sharpest_phases import sharpness
from benchmarks.scenes import focus_of

every_rival = pytest.mark.parametrize("method", [coherence, measurement_domain, pga, sharpness])


def slightly_off(transmitters, receivers=None, *, axes=2, grid=None, wavelengths=0.25, **band):
    """Three targets, in a scene that scales with the wavelength."""
    rng = np.random.default_rng(1)
    stated = sim.acquisition(transmitters, receivers, **band)
    unit = stated.wavelength_m
    true = sim.displaced(stated, sim.position_errors(rng, len(transmitters), wavelengths * unit, axes))
    targets = sim.points(rng, 3, 3 * unit, axes)
    return sim.observe(rng, stated, true, targets, psnr_db=25, grid=grid or sim.centred_grid(unit / 4, 49))


ARC = sim.arc(40, 2.0, 50)
SCENES = {
    "bistatic": lambda: slightly_off(ARC, ARC + np.array([0.4, 0.1, 0])),
    "sound": lambda: slightly_off(ARC / 50, frequencies_hz=np.linspace(0.5e6, 2.5e6, 101), wave_speed=1500),
    "uneven band": lambda: slightly_off(ARC, frequencies_hz=np.geomspace(2e9, 10e9, 120)),
    "shuffled rows": lambda: slightly_off(np.random.default_rng(0).permutation(ARC)),
    "volume": lambda: slightly_off(
        np.concatenate([sim.arc(16, 2.0, 40, height) for height in (-0.4, 0, 0.4)]),
        axes=3,
        grid=sim.centred_grid(0.0125, 33, 33),
    ),
}


@every_rival
@pytest.mark.parametrize("geometry", SCENES)
def test_small_errors_are_repaired_in_any_geometry(method, geometry):
    scene = SCENES[geometry]()
    assert sim.focus(scene, scene.stated) < 0.7
    assert sim.focus(scene, method(scene.problem()).corrected) > 0.75  # one phase a row cannot repair a wide band fully


@every_rival
@pytest.mark.parametrize("unit", [1e-28, 1e28])
def test_the_unit_of_the_data_or_the_pulse_does_not_matter(method, unit):
    scene = slightly_off(ARC)
    plain, louder, weaker = (
        solve(scene.job(method=method.__name__, **leaves), threads=1)
        for leaves in ({}, {"measurements": scene.measurements * unit}, {"pulse": scene.stated.pulse / unit})
    )
    for scaled in (louder, weaker):
        assert focus_of(scene, scaled) == pytest.approx(focus_of(scene, plain), abs=0.02)
        assert np.abs(scaled.image).max() / unit == pytest.approx(np.abs(plain.image).max(), rel=0.1)


@every_rival
def test_progress_rises_and_can_cancel(method):
    problem, shares = slightly_off(ARC).problem(), []
    method(problem, lambda share, stage: shares.append(share))
    assert len(shares) > 2
    assert np.all(np.diff([0, *shares, 1]) >= -1e-9)

    def cancel(share, stage):
        if share >= shares[len(shares) // 2]:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        method(problem, cancel)


@every_rival
def test_a_job_with_missing_rows_and_no_pulse_is_solved(method):
    scene = slightly_off(ARC)
    result = solve(scene.job(method=method.__name__, pulse=None, missing_rows=[0, 17]))
    assert np.abs(result.backprojection).max() > 1.3 * np.abs(result.before).max()
    np.testing.assert_allclose(result.transmitters[[0, 17]], ARC[[0, 17], :2], atol=1e-12)


@every_rival
@pytest.mark.parametrize(("rows", "frequencies", "side"), [(1, 50, 9), (2, 2, 9), (6, 1, 9), (6, 50, 1)])
@pytest.mark.parametrize("bound_m", [0.0, 0.05])
def test_degenerate_jobs_give_finite_answers(method, rows, frequencies, side, bound_m):
    stated = sim.acquisition(sim.arc(rows, 2.0, 40), frequencies_hz=np.linspace(2e9, 8e9, frequencies))
    grid, rng = sim.centred_grid(0.015, side), np.random.default_rng(0)
    scene = sim.observe(rng, stated, stated, sim.targets_at([0, 0]), psnr_db=20, grid=grid, max_error_m=bound_m)
    solution = method(scene.problem())
    for values in (solution.image, solution.corrected.transmitters, solution.corrected.row_gains, solution.history):
        assert np.isfinite(values).all()
    assert solution.image.any()


def test_coherence_leaves_pinned_rows_where_they_are():
    scene = slightly_off(ARC)
    bounds_m = np.where(np.arange(40) % 10 == 0, 0, scene.max_error_m)
    moves = coherence(scene.problem(bounds_m=bounds_m)).corrected.transmitters - ARC
    assert np.array_equal(moves.any(axis=1), bounds_m > 0)
