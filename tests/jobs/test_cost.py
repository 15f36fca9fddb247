import numpy as np
import pytest

from autofocus_solver import Job, JobError, check, simulate
from autofocus_solver.methods.costs import SEARCH_S
from autofocus_solver.pipeline.cost import estimate
from autofocus_solver.prepare.layout import Layout


def test_thousands_of_shared_antennas_are_refused_before_they_exhaust_memory():
    antennas = np.column_stack([np.linspace(-1, 1, 6001), np.full(6001, -3.0)])
    leaves = {
        "transmitters": antennas[:-1],
        "receivers": antennas[1:],
        "frequencies_hz": np.linspace(2e9, 4e9, 16),
        "measurements": np.ones((6000, 16), complex),
        "x_m": (-0.2, 0.2),
        "y_m": (-0.2, 0.2),
    }
    assert Job.from_arrays(**leaves).solver.errors != "per_antenna"
    with pytest.raises(JobError, match=r"memory_bytes.*antennas"):
        Job.from_arrays(**leaves, errors="per_antenna")


def test_the_time_allows_for_the_whole_search_unless_a_budget_cuts_it():
    job = simulate(seed=1).job
    assert estimate(job, Layout.of(job)).usual_s < 1 < SEARCH_S < check(job).work_s
    assert check(job.replace(time_budget_s=1.0)).work_s < SEARCH_S


def test_a_survey_of_sixteen_million_pixels_is_within_the_default_limits():
    track = np.column_stack([np.linspace(-400, 400, 10_000), np.full(10_000, -8000.0), np.full(10_000, 5000.0)])
    leaves = {"transmitters": track, "start_hz": 9.3e9, "stop_hz": 9.9e9, "count": 2048, "pixel_m": 0.1}
    region = {"x_m": (0, 409.5), "y_m": (0, 409.5), "reference_path_m": 2 * np.linalg.norm(track, axis=1)}
    job = Job.from_arrays(measurements=np.full((10_000, 2048), 1j, np.complex64), **leaves, **region)
    assert Layout.of(job).grid.size == 4096**2
    assert estimate(job, Layout.of(job)).work_s < 3600  # the service's limit
