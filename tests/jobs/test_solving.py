"""What `solve` adds around a method, and the result that it hands back."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import lsqr
from threadpoolctl import threadpool_info, threadpool_limits

from autofocus_solver import autofocus, linear_operator, solve
from autofocus_solver.methods.table import METHODS
from autofocus_solver.pipeline import solving
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.prepare.scaling import Scaling
from autofocus_solver.problem import Solution
from tests.jobs.builders import (
    CLEAN,
    FREQUENCIES,
    STRENGTHS,
    TARGETS,
    C,
    arc,
    echoes,
    job,
    leaves,
    paths,
    relative_error,
)


@pytest.fixture
def told(monkeypatch):
    """Solves with a method that is told its corrections, so that only what `solve` does with them is tested."""

    def solve_told(made, moves, offsets=0.0, **changes):
        def method(problem, progress):
            stated = problem.stated
            ends = {"transmitters": stated.transmitters + moves, "receivers": stated.receivers + moves}
            corrected = replace(stated, reference_path_m=stated.reference_path_m - offsets, **ends, **changes)
            return Solution(corrected, np.zeros(problem.grid.shape, complex), warnings=["From the method."])

        monkeypatch.setattr(solving, "load_method", lambda name: method)
        return solve(made)

    return solve_told


def centroids(kernels, pixel_m):
    """`[M, axes]` in metres, x first."""
    places = np.indices(kernels.shape[1:]).reshape(kernels.ndim - 1, -1).T - np.array(kernels.shape[1:]) // 2
    return (kernels.reshape(len(kernels), -1) @ places)[:, ::-1] * pixel_m


@pytest.mark.parametrize("z_m", [0.0, (-0.05, 0.05)], ids=["plane", "volume"])
@pytest.mark.parametrize("size", [0.02, 0.2], ids=["within the bound", "past it"])
def test_a_kernels_centroid_is_stated_less_corrected(told, z_m, size):
    moves = np.random.default_rng(0).uniform(-size, size, (16, 3))
    result = told(job(z_m=z_m, max_position_error_m=0.04), moves)
    axes = result.image.ndim
    assert result.kernels.ndim == axes + 1
    assert all(side % 2 for side in result.kernels.shape[1:])
    assert result.kernels.reshape(16, -1).sum(axis=1) == pytest.approx(1, abs=1e-6)
    assert result.transmitters - result.stated_transmitters == pytest.approx(moves[:, :axes])
    assert centroids(result.kernels, result.pixel_m) == pytest.approx(-moves[:, :axes], abs=1e-6)


def test_the_corrected_backprojection_uses_positions_offsets_phases_and_the_given_pulse(told):
    random = np.random.default_rng(1)
    moves, offsets = random.uniform(-0.05, 0.05, (16, 3)) * [1, 1, 0], random.uniform(-0.1, 0.1, 16)
    gains, pulse = np.exp(6j * random.random(16)), np.exp(6j * random.random(121))
    measurements = gains[:, None] * pulse * echoes(paths(arc() + moves[:, :2]) + offsets[:, None])
    result = told(
        job(measurements=measurements, pixel_m=0.01, pulse=pulse), moves, offsets, row_gains=gains * np.arange(1, 17)
    )
    x, y = (np.abs(axis - place).argmin() for axis, place in zip(result.axes, TARGETS[0], strict=True))
    assert result.backprojection[y, x] == pytest.approx(STRENGTHS[0], abs=0.05)
    assert np.abs(result.before).max() < 0.3
    assert result.path_offsets_m == pytest.approx(offsets)


def test_pulse_and_gains_come_back_in_the_jobs_own_order(told):
    order, ramp = np.r_[120:-1:-1, 0:5], np.arange(1.0, 122) + 0j
    made = job(frequencies_hz=FREQUENCIES[order], measurements=CLEAN[:, order], pixel_m=0.1)
    result = told(made, 0.0, pulse=ramp, row_gains=np.tile(ramp, (16, 1)))
    assert np.array_equal(result.frequencies_hz, FREQUENCIES[order])
    assert result.pulse.tolist() == result.row_gains[3].tolist() == ramp[order].tolist()
    assert "coarser than the resolution" in result.warnings[0]
    assert result.warnings.count("From the method.") == 1


def test_targets_are_found_between_pixels_with_their_strengths():
    result = autofocus(**leaves(method="backprojection", pixel_m=0.007))
    assert result.target_positions_m == pytest.approx(TARGETS, abs=result.pixel_m / 5)  # centres are 3/7 off
    assert np.abs(result.target_amplitudes) == pytest.approx(np.abs(STRENGTHS), rel=0.05)


def test_targets_off_the_antennas_plane_carry_their_height():
    assert solve(job(method="backprojection", z_m=0.02)).target_positions_m[0, 2] == 0.02


@pytest.mark.parametrize(("unit", "pulse"), [(2.0**-80, 1.0), (2.0**80, 2.0**-70)])
def test_the_unit_changes_only_the_scale(unit, pulse):
    usual = solve(job(method="fused_lasso", sigma=5.0, pulse=np.ones(121)))
    scaled = solve(job(method="fused_lasso", sigma=5 * unit, pulse=np.full(121, pulse), measurements=CLEAN * unit))
    assert relative_error(scaled.image.astype(complex) * (pulse / unit), usual.image) < 1e-3
    assert scaled.target_amplitudes * (pulse / unit) == pytest.approx(usual.target_amplitudes, rel=1e-3)
    assert scaled.quality.noise_rms / unit == pytest.approx(usual.quality.noise_rms, rel=1e-2)
    assert scaled.pulse.tolist() == [pulse] * 121


def test_the_papers_parameters_are_scaled_with_the_measurements():
    problem = to_problem(job(method="bcd", measurements=CLEAN * 2.0**30, sigma=3.0, mu=5.0, gamma=0.5))
    scaling = Scaling.of(problem)
    tuning = scaling.apply(problem).tuning
    assert scaling.measurements == 2.0**30
    assert (tuning.sigma, tuning.mu, tuning.gamma) == (3 * 2.0**-30, 5 * 2.0**-60, 0.5)


def test_progress_rises_to_one_and_can_cancel():
    fractions = []
    solve(job(method="fused_lasso"), progress=lambda fraction, stage: fractions.append(fraction))
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)

    def cancel(fraction, stage):
        if fraction > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(job(method="fused_lasso"), progress=cancel)


def test_blas_has_one_thread_during_a_solve_and_its_own_after():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    during = {}
    solve(job(method="backprojection"))
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        solve(job(method="backprojection"), progress=lambda _, stage: during.setdefault(stage, blas_threads()))
        assert (during["judging"], blas_threads()) == ({1}, before)


DEGENERATE = {
    "one row": {"transmitters": arc()[:1], "measurements": CLEAN[:1]},
    "two frequencies": {"frequencies_hz": FREQUENCIES[[0, -1]], "measurements": CLEAN[:, [0, -1]]},
    "one line of pixels": {"y_m": (-0.15, -0.149)},
    "antennas at one place on a pixel": {"transmitters": np.full((16, 2), -0.3)},
    "nothing may move": {"max_position_error_m": 0},
    "one row left": {"missing_rows": list(range(1, 16))},
    "half the pulse is zero": {"pulse": 1.0 * (FREQUENCIES > 5e9)},
    "constant data": {"measurements": np.full((16, 121), 1 + 1j)},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", DEGENERATE)
def test_every_job_that_is_accepted_ends_in_a_finite_result(method, case):
    small = {"x_m": (-0.3, 0.15), "y_m": (-0.3, -0.1), "max_position_error_m": 0.02}
    result = solve(job(method=method, **small | DEGENERATE[case]))
    assert all(np.isfinite(value).all() for value in vars(result).values() if isinstance(value, np.ndarray))
    document = result.document()
    assert type(document).model_validate_json(document.model_dump_json()) == document


def test_the_linear_operator_is_the_model():
    made = job(pixel_m=0.05, cable_delay_s=0.3 / C)
    operator = linear_operator(made)
    scene = np.zeros(operator.image_shape, complex)
    scene[[3, 8], [8, 2]] = STRENGTHS
    measurements = echoes(paths(arc()) + 0.3).ravel()
    assert relative_error(operator @ scene.ravel(), measurements) < 1e-3
    assert np.vdot(operator @ scene.ravel(), CLEAN) == pytest.approx(
        np.vdot(scene, operator.H @ CLEAN.ravel()), rel=1e-4
    )
    assert relative_error(lsqr(operator, measurements, iter_lim=30)[0], scene.ravel()) < 0.01
