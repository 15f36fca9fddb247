"""Motion within an FMCW sweep, against sums in which each sample has its own antenna position."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import Job, solve
from autofocus_solver.operators import ImagingOperator, backproject
from autofocus_solver.operators.snapshots import snapshots
from autofocus_solver.prepare import spectra
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.prepare.sweeps import OVERLAPPING
from autofocus_solver.problem import Targets
from autofocus_solver.simulation.antennas import LIGHT_SPEED
from autofocus_solver.simulation.platforms import deramped

POINTS = np.array([[-1.2, 2.2, 0], [0.1, 3.1, 0], [1.3, 2.6, 0]])


def flight(speed_m_s, slope=1e12, **leaves):
    """Sweeps of 1 ms at 24 GHz, and where the antenna was at each sample."""
    times = np.arange(-32, 32) * 1.05e-3
    places = (times[:, None] + np.arange(-23.5, 24) / 48e3)[..., None] * [speed_m_s, 0, 0]
    sweeps = {"start_hz": 24e9, "sweep_slope_hz_per_s": slope, "sample_rate_hz": 48e3}
    rows = deramped(places, places, Targets(POINTS, np.ones(3)), *sweeps.values())
    scan = {"transmitters": places.mean(1)[:, :2], "times_s": times, "measurements": rows}
    return Job.from_arrays(**scan | sweeps | {"x_m": (-1.8, 1.8), "y_m": (1.8, 3.6), "pixel_m": 0.03} | leaves), places


def error_db(job, places):
    problem = to_problem(job)
    pixels = problem.grid.points()[::7]
    phases = (
        np.linalg.norm(places[:, :, None] - pixels, axis=3)
        * (4 * np.pi * spectra.frequencies(job) / LIGHT_SPEED)[:, None]
    )
    direct = (
        np.einsum("mf,mfp->p", spectra.to_spectra(job, job.measurements), np.exp(1j * phases)) / job.measurements.size
    )
    ours = backproject(problem.stated, problem.grid, problem.measurements).ravel()[::7]
    return 20 * np.log10(np.linalg.norm(ours - direct) / np.linalg.norm(direct))


@pytest.mark.parametrize(("speed_m_s", "slope"), [(0.3, 1e12), (4.0, 1e12), (4.0, -1e12), (10.0, 1e12)])
def test_the_image_is_that_of_the_direct_sum_only_if_the_job_has_times(speed_m_s, slope):
    job, places = flight(speed_m_s, slope)
    assert error_db(job, places) < -42
    assert error_db(job.replace(times_s=None), places) > -32


def test_the_moving_operator_has_an_exact_adjoint():
    problem, rng = to_problem(flight(4.0)[0]), np.random.default_rng(0)
    operator = ImagingOperator(problem.stated, problem.grid)
    image, rows = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in (problem.grid.shape, problem.measurements.shape))
    assert np.vdot(rows, operator.forward(image)) == pytest.approx(np.vdot(operator.adjoint(rows), image), rel=1e-4)


def test_auto_puts_the_points_where_they_are():
    def worst_m(job):
        return np.linalg.norm(solve(job).target_positions_m - POINTS[:, None, :2], axis=2).min(1).max()

    job = flight(4.0)[0]
    assert worst_m(job) < 0.003 < 0.02 < worst_m(job.replace(times_s=None))


def test_slow_motion_costs_one_sum():
    problem = to_problem(flight(0.01)[0])
    assert len(snapshots(problem.stated, problem.grid)) == 1
    assert len(snapshots(problem.stated, replace(problem.grid, max_error_db=-80))) > 1


def test_antennas_that_are_switched_do_not_move():
    job = flight(4.0)[0]
    switched = job.geometry.transmitters[np.random.default_rng(0).permutation(64)]
    assert to_problem(job.replace(transmitters=switched)).stated.sweep is None
    assert to_problem(job.replace(rigid_arrays=np.zeros(64))).stated.sweep is None


def test_times_that_no_radar_could_have_are_named_and_not_used():
    job = flight(4.0)[0]
    problem = to_problem(job.replace(times_s=job.geometry.times_s / 1000))
    assert (problem.stated.sweep, problem.warnings) == (None, (OVERLAPPING,))
