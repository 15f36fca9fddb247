"""A calibration is kept, carried in a job, and refused where it does not belong."""

import io
import json

import numpy as np
import pytest

from autofocus_solver import Calibration, JobError, Result, load_calibration, load_job, simulate, solve
from benchmarks.station import score
from tests.stations.frames import first_result, frames


def refused(make, *arguments, **leaves):
    with pytest.raises(JobError) as caught:
        make(*arguments, **leaves)
    return str(caught.value)


@pytest.mark.parametrize("ending", ["npz", "mat", "json"])
def test_a_job_carries_its_calibration_through_files(tmp_path, ending):
    job = frames()[1].job.calibrated(first_result())
    job.save(tmp_path / f"job.{ending}")
    assert load_job(tmp_path / f"job.{ending}").calibration.to_json() == first_result().calibration.to_json()


@pytest.mark.parametrize("name", ["result.npz", "result.mat", "calibration.json"])
def test_a_calibration_is_loaded_from_its_own_file_or_from_a_result(tmp_path, name):
    (first_result() if name.startswith("result") else first_result().calibration).save(tmp_path / name)
    assert load_calibration(tmp_path / name) == first_result().calibration


def test_a_result_from_before_nodes_gives_a_calibration():
    arrays = dict(np.load(io.BytesIO(first_result().to_npz())))
    new = ("node_", "target_position_sd", "target_snr", "target_fringe", "uncertainty_", "wave_speed")
    new += ("target_moving", "static_scene")
    np.savez(file := io.BytesIO(), **{name: array for name, array in arrays.items() if not name.startswith(new)})
    old = Result.from_npz(file.getvalue())
    assert "nodes" not in old.document().model_dump()
    result = solve(frames()[1].job.calibrated(old))
    assert result.route == "nodes tracked"
    assert score(frames()[1], result).focus > 0.97


def test_another_method_images_with_the_calibration():
    job = frames()[1].job.replace(method="backprojection")
    blind, result = solve(job.replace(pixel_m=0.1)), solve(job.calibrated(first_result()))
    assert (blind.focused, result.focused) == (False, True)
    assert np.allclose(result.receivers, first_result().receivers)
    assert np.array_equal(result.stated_receivers, job.geometry.receivers)
    assert "was not focused" in " ".join(solve(job.replace(pixel_m=0.1).calibrated(blind)).warnings)


def test_antennas_without_nodes_start_from_a_calibration_or_leave_an_outdated_one():
    earlier, job = solve(simulate(seed=3).job), simulate(seed=3, psnr_db=4).job
    result = solve(job.calibrated(earlier))
    assert result.focused
    assert np.abs(result.transmitters - earlier.transmitters).max() < 0.01
    moved = solve(simulate(seed=4).job.calibrated(earlier))
    assert moved.focused
    assert any("moved since their calibration" in warning for warning in moved.warnings)


def test_a_calibration_of_other_antennas_is_refused():
    job, result = frames()[1].job, first_result()
    assert "calibration: is of other antennas" in refused(simulate().job.calibrated, result)
    assert "State the surveyed positions" in refused(job.replace(receivers=result.receivers).calibrated, result)
    renamed = {name: np.char.lower(getattr(job.geometry, name)) for name in ("transmitter_nodes", "receiver_nodes")}
    assert "is of the nodes A, B, C, D, not of a, b" in refused(job.replace(**renamed).calibrated, result)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "format_version: must be 1; a later format"),
        ({"path_offsets_m": [0.0]}, "path_offsets_m: is [1], which does not fit"),
        ({"node_covariance": (-np.eye(20)).tolist()}, "node_covariance: is not a covariance"),
        ({"clocks": 1}, "clocks: unknown field"),
    ],
)
def test_a_spoilt_calibration_is_refused_by_name(change, cause):
    text = json.dumps(json.loads(first_result().calibration.to_json()) | change)
    assert cause in refused(Calibration.from_json, text)
    assert f"calibration.{cause}" in refused(frames()[1].job.replace, calibration=text)


@pytest.mark.parametrize(
    ("leaves", "cause"),
    [
        ({"receiver_nodes": None}, "geometry.receiver_nodes: is required"),
        ({"receiver_nodes": ["A"]}, "geometry.receiver_nodes: has 1 items"),
        (
            {"transmitter_nodes": None, "receiver_nodes": None},
            "solver.max_clock_error_s: has a meaning only with nodes",
        ),
        ({"rigid_arrays": np.zeros(128)}, "solver.rigid_arrays: has a meaning only without nodes"),
        ({"max_clock_error_s": 5}, "5 ns is 5e-9"),
        ({"method": "bcd"}, "method bcd cannot honour nodes"),
        ({"calibration": "latest.json"}, "load a file with load_calibration"),
    ],
)
def test_slips_with_nodes_are_named(leaves, cause):
    assert cause in refused(frames()[0].job.replace, **leaves)
