"""What the user knows of the errors reaches the method, or is refused by name."""

import numpy as np
import pytest

from autofocus_solver.methods.table import METHODS, load_method
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.schema.sections import LEAVES
from tests.jobs.builders import C, arc, fault, job

PLACES = arc(4)
SENDS, HEARS = np.divmod(np.arange(16), 4)  # all pairs of four antennas


def mimo(**changes):
    return job(**{"transmitters": PLACES[SENDS], "receivers": PLACES[HEARS], "errors": "per_antenna"} | changes)


def test_by_default_each_row_has_one_error_of_four_wavelengths():
    errors = to_problem(job()).errors
    assert errors.transmitter_platforms.tolist() == errors.receiver_platforms.tolist() == list(range(16))
    assert errors.bounds_m == pytest.approx(np.full(16, 4 * C / 5e9))
    assert (errors.rigid_arrays == -1).all()
    assert (errors.axes, errors.per_antenna) == (2, False)


def test_options_reach_the_problem():
    problem = to_problem(
        job(
            max_position_error_m=[0] + [0.1] * 15,
            rigid_arrays=[-1] * 4 + [70] * 6 + [3] * 6,
            track_correlation_m=0.5,
            max_path_offset_m=0.2,
            max_common_offset_m=0.3,
            gamma=0.4,
            sigma=2,
            kernel_size=9.0,
            z_m=(0, 0.1),
        )
    )
    errors, tuning = problem.errors, problem.tuning
    assert errors.bounds_m.tolist() == [0] + [0.1] * 15
    assert errors.rigid_arrays.tolist() == [-1] * 4 + [1] * 6 + [0] * 6
    assert (errors.track_correlation_m, errors.max_path_offset_m, errors.max_common_offset_m) == (0.5, 0.2, 0.3)
    assert (tuning.gamma, tuning.sigma, tuning.kernel_size, errors.axes) == (0.4, 2, 9, 3)


def test_antennas_are_matched_by_position_despite_rounding():
    errors = to_problem(mimo(receivers=PLACES[HEARS].astype(np.float32))).errors
    assert errors.transmitter_platforms.tolist() == SENDS.tolist()
    assert errors.receiver_platforms.tolist() == HEARS.tolist()


def test_ids_override_positions():
    errors = to_problem(mimo(transmitter_ids=SENDS, receiver_ids=["a", "b", "c", "0"] * 4)).errors
    assert errors.transmitter_platforms.tolist() == SENDS.tolist()
    assert errors.receiver_platforms.tolist() == [4, 5, 6, 0] * 4


def test_a_monostatic_job_needs_only_transmitter_ids():
    errors = to_problem(job(errors="per_antenna", transmitter_ids=HEARS)).errors
    assert errors.transmitter_platforms.tolist() == errors.receiver_platforms.tolist() == HEARS.tolist()


def test_each_antenna_takes_its_own_bound_and_array():
    bounds, arrays = np.array([0, 0.1, 0.2, 0.3]), np.array([-1, 5, 5, -1])
    errors = to_problem(
        mimo(
            max_position_error_m=bounds[SENDS],
            max_receiver_error_m=bounds[HEARS],
            rigid_arrays=arrays[SENDS],
            receiver_rigid_arrays=arrays[HEARS],
        )
    ).errors
    assert errors.bounds_m.tolist() == bounds.tolist()
    assert errors.rigid_arrays.tolist() == [-1, 0, 0, -1]


def test_two_bounds_for_one_antenna_are_refused():
    found = fault(mimo, max_position_error_m=0.1 * SENDS)
    assert (found.field, found.index) == ("solver.max_position_error_m", (1,))
    assert "solver.max_receiver_error_m" in found.cause


def test_ids_at_one_end_only_are_refused():
    assert fault(mimo, transmitter_ids=SENDS).field == "geometry.receiver_ids"


@pytest.mark.parametrize("leaf", ["transmitter_ids", "max_receiver_error_m", "receiver_rigid_arrays"])
def test_options_of_single_antennas_need_per_antenna(leaf):
    found = fault(job, **{leaf: SENDS})
    assert found.field.endswith(leaf)
    assert "per_antenna" in found.cause


@pytest.mark.parametrize(
    ("method", "leaf", "value"),
    [
        ("bcd", "errors", "per_antenna"),
        ("bcd", "max_path_offset_m", 0.1),
        ("bcd", "rigid_arrays", [0] * 16),
        ("bcd", "track_correlation_m", 1.0),
        ("bcd", "max_position_error_m", [0.1] * 16),
        ("backprojection", "gamma", 0.0),
        ("fused_lasso", "max_common_offset_m", 0.1),
        ("pga", "kernel_size", 5),
        ("auto", "widen_band", True),
    ],
)
def test_a_method_refuses_by_name_what_it_cannot_honour(method, leaf, value):
    found = fault(job, method=method, **{leaf: value})
    assert found.field == f"solver.{leaf}"
    assert f"method {method} cannot honour" in found.cause
    able = found.cause.rpartition("these can: ")[2].split(", ")[0]
    assert job(method=able, **{leaf: value}).solver.method == able


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_job_that_was_saved_with_widen_band_off(method):
    assert job(method=method, widen_band=False).solver.widen_band is False


@pytest.mark.parametrize("method", METHODS)
def test_every_method_exists_and_takes_one_bound_and_spelled_out_defaults(method):
    assert callable(load_method(method))
    assert METHODS[method].options <= set(LEAVES)
    assert job(method=method, max_position_error_m=0.1, errors="per_measurement", max_path_offset_m=0)
