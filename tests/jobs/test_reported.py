"""Figures of a result that a user would act on: gains, budgets, parameters, the pulse and the kernels."""

import csv
import io
import pickle
import tracemalloc

import numpy as np
import pytest

from autofocus_solver import JobError, Result, load_result, solve
from autofocus_solver.methods.table import METHODS
from tests.jobs.builders import CLEAN, FREQUENCIES, arc, echoes, job, paths, relative_error

PULSE = np.hanning(123)[1:-1] * np.exp(0.4j * np.sin(FREQUENCIES / 1e9))
GAINS = np.linspace(0.3, 2, 16)[:, None]


def test_pinned_antennas_gain_nothing_from_an_estimated_pulse_or_gains():
    pinned = job(measurements=CLEAN * PULSE * GAINS, max_position_error_m=0.0)
    result = solve(pinned)
    assert np.ptp(np.abs(result.row_gains)) > 0.5
    assert np.array_equal(result.backprojection, result.before)
    assert np.array_equal(result.reimage(pinned).backprojection, result.before)


def test_a_pulse_comes_back_with_the_jobs_sign_and_can_be_given_again():
    mirrored = job(measurements=(CLEAN * PULSE).conj(), conjugate=True, max_position_error_m=0.0)
    learned = solve(mirrored).pulse
    assert abs(np.vdot(learned, PULSE.conj())) > 0.98 * np.linalg.norm(learned) * np.linalg.norm(PULSE)
    assert solve(mirrored.replace(pulse=learned)).pulse == pytest.approx(learned)


@pytest.mark.parametrize("method", ["auto", "fused_lasso"])
def test_a_sigma_that_an_empty_image_meets_is_set_aside(method):
    small = job(method=method, pixel_m=0.02, max_position_error_m=0.01)
    result = solve(small.replace(sigma=1e30))
    assert relative_error(result.image, solve(small).image) < 1e-6
    assert any("solver.sigma" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"backprojection"}))
def test_a_spent_time_budget_gives_the_best_so_far(method):
    result = solve(job(method=method, transmitters=arc() + 0.01 * np.cos(17 * arc()), time_budget_s=1e-9))
    assert result.image.any() and np.isfinite(result.transmitters).all()
    assert method == "auto" or len(result.history) <= 1
    assert any("solver.time_budget_s" in warning for warning in result.warnings)


def test_an_ample_time_budget_changes_nothing():
    ample, usual = (
        solve(job(time_budget_s=each)).document().model_dump(exclude={"provenance"}) for each in (1e6, None)
    )
    assert ample == usual


def test_free_receivers_beside_pinned_transmitters_have_uncertainties_and_warnings():
    sending, hearing = (each.reshape(-1, 2) for each in np.broadcast_arrays(arc(4)[:, None], arc(8, 1.4)))
    off = np.tile(0.01 * np.cos(17 * arc(8)), (4, 1))
    bounds = {"errors": "per_antenna", "max_position_error_m": 0.0, "max_receiver_error_m": 0.03}
    data = echoes(paths(sending, hearing))
    result = solve(job(transmitters=sending, receivers=hearing + off, measurements=data, **bounds))
    assert min(result.quality.uncertainty_along_m) > 0
    assert any("Too few targets" in warning for warning in result.warnings)


def test_every_line_of_a_csv_has_the_verdict_and_noise_locks_no_row():
    result = solve(
        job(method="backprojection", measurements=np.random.default_rng(0).normal(size=(16, 242)).view(complex))
    )
    lines = list(csv.DictReader(io.StringIO(result.positions_csv())))
    assert {(line["locked"], line["focused"], line["verdict"]) for line in lines} == {("0", "0", result.verdict)}


def test_a_wide_bound_costs_a_backprojection_no_kernels():
    wide = job(method="backprojection", z_m=(0, 0.02), pixel_m=0.01, max_position_error_m=5.0)
    solve(job(method="backprojection", z_m=(0, 0.02)))
    tracemalloc.start()
    kernels = Result.from_npz(solve(wide).to_npz()).kernels
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8  # kernels that reached the bound would take 65 GB
    assert (kernels.shape, kernels[:, 3, 3, 3].tolist()) == ((16, 7, 7, 7), [1] * 16)
    with pytest.raises(JobError, match="memory_bytes"):
        wide.replace(method="auto", max_position_error_m=0.01, kernel_size=1001)


def test_large_kernels_stay_out_of_files_and_are_drawn_again(tmp_path):
    result = solve(job(transmitters=arc() + 0.01 * np.cos(17 * arc()), kernel_size=1101))
    result.save(tmp_path / "result.npz")
    assert "kernels" not in np.load(tmp_path / "result.npz") and len(pickle.dumps(result)) < 1e6
    kernels = load_result(tmp_path / "result.npz").kernels
    shifts = kernels.sum(axis=1) @ np.arange(-550, 551) * result.pixel_m
    assert shifts == pytest.approx((result.stated_transmitters - result.transmitters)[:, 0], abs=1e-6)
