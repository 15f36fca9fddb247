"""A platform's velocity, attitude and channel phases."""

import json

import numpy as np
import pytest

from autofocus_solver import Job, JobError, Result, simulate, solve
from autofocus_solver.estimation.platform.fit import fit_platform
from autofocus_solver.estimation.unknowns import antenna_places, families
from autofocus_solver.methods import platforms
from autofocus_solver.physics.track import channels, mean_velocity, velocities
from autofocus_solver.prepare.preprocessing import to_problem
from autofocus_solver.simulation import acquisition, echoes
from autofocus_solver.simulation.platforms import car


def misplacement_m(found, true):
    """The RMS distance of each true place from the nearest found one, after the best rigid fit."""
    nearest = found[np.linalg.norm(found - true[:, None], axis=2).argmin(1)]
    ours, theirs = ((each - each.mean(0)) @ [1, 1j] for each in (nearest, true))
    return np.sqrt(np.mean(np.abs(ours * np.exp(1j * np.angle(np.vdot(ours, theirs))) - theirs) ** 2))


def rail(speed_error=0.0, cable_m=0.0, **leaves):
    """One antenna at 2 m/s past four points."""
    times, rng = np.linspace(-0.4, 0.4, 128), np.random.default_rng(0)
    band = {"frequencies_hz": np.linspace(9e9, 10e9, 48), "pulse": np.ones(48)}
    true = acquisition(np.outer(times, [2, 0]), reference_path_m=-cable_m, **band)
    rows = echoes(true, np.array([[-0.6, 3], [0.5, 3.6], [-0.2, 4.4], [0.7, 5]]), np.ones(4))
    rows += rng.normal(0, 0.3, (*rows.shape, 2)) @ [1, 1j]
    scan = {"transmitters": np.outer(times, [2 - speed_error, 0]), "times_s": times, "measurements": rows}
    return Job.from_arrays(**scan | band | {"x_m": (-1, 1), "y_m": (2.5, 5.7), "max_position_error_m": 0.01} | leaves)


def fitted(job):
    platform = fit_platform(to_problem(job), job.solver.max_velocity_error_m_s or 0.2, lambda: True)
    return platform, platform.body.velocity_m_s(platform.spots.values)


def test_a_cars_speed_and_posts_are_found():
    ride = simulate(layout="car")
    result, speed = solve(ride.job), np.linalg.norm(ride.true_velocity_m_s)
    assert result.focused
    assert abs(result.speed_m_s - speed) < min(0.005, 4 * result.speed_sd_m_s)
    assert misplacement_m(result.target_positions_m, ride.target_positions_m) < 0.01
    moves = result.transmitters - result.stated_transmitters
    assert mean_velocity(moves[::12], ride.job.geometry.times_s[::12]) == pytest.approx(
        result.velocity_error_m_s, abs=0.003
    )

    # The phases that were learned are in the gains, and so in the image and in every form of the result.
    again = Result.from_npz(result.to_npz()).reimage(ride.job)
    assert np.abs(again.backprojection - result.backprojection).max() < 1e-3
    phases = np.angle(result.row_gains).reshape(48, 12)
    assert np.ptp(phases, axis=0).max() < 1e-9 < 0.1 < phases.std()
    assert result.document().speed_m_s == result.speed_m_s
    assert result.to_xarray().velocity_error_m_s.units == "m s-1"


@pytest.mark.slow
def test_channel_phases_of_any_size_and_a_shake_are_learned_with_the_speed():
    ride, phases = car(1, 0.3), np.random.default_rng(0).uniform(-3, 3, 12)
    job = ride.job.replace(measurements=ride.job.measurements * np.tile(np.exp(1j * phases), 48)[:, None])
    platform, error = fitted(job)
    stated = mean_velocity(job.geometry.transmitters[::12], job.geometry.times_s[::12])
    assert np.linalg.norm(stated + error[:2]) == pytest.approx(ride.velocity_m_s[0], abs=0.01)
    found = platform.body.row_phases(platform.spots.values)[:12]
    assert abs(np.mean(np.exp(1j * (found - phases)))) > 0.9  # the radar's own phases make up the rest


@pytest.mark.parametrize("leaves", [{}, {"max_velocity_error_m_s": 0.15, "max_position_error_m": 0.0}])
def test_a_velocity_that_outruns_the_position_bound_is_found_with_a_bound_of_its_own_or_none(leaves):
    result = solve(rail(0.12, **leaves))
    assert result.focused
    assert result.speed_m_s == pytest.approx(2, abs=0.002)


def test_a_cable_does_not_pass_for_a_velocity():
    assert fitted(rail(cable_m=0.4))[0].surprise < 3 < 20 < fitted(rail(0.05))[0].surprise


def test_with_nothing_to_see_the_velocity_is_as_unsure_as_its_bound():
    noise = np.random.default_rng(1).normal(size=(128, 96)).view(complex)
    result = solve(rail(measurements=noise, max_velocity_error_m_s=0.11, time_budget_s=0.5))
    assert not result.focused
    assert result.speed_sd_m_s > 0.03


def test_only_a_job_that_travels_at_the_speed_of_light_is_suspected_unasked():
    raster = np.array([(x if y % 2 else 15 - x, y) for y in range(8) for x in range(16)]) * 0.01
    assert platforms._bound_m_s(to_problem(rail())) == pytest.approx(0.2)
    for leaves in ({"times_s": None}, {"wave_speed": 2e8}, {"transmitters": raster}, {"max_position_error_m": 0}):
        assert platforms._bound_m_s(to_problem(rail(**leaves))) == 0


def test_channels_and_their_velocities_are_read_from_rows_in_any_order():
    job = car().job
    order = np.lexsort((job.geometry.times_s, np.arange(576) % 12))  # channel by channel
    antennas, times = antenna_places(job._layout.stated)[order], job.geometry.times_s[order]
    numbers = channels(antennas, times, 0.004)
    assert np.array_equal(numbers, np.repeat(np.arange(12), 48))
    assert np.ptp(velocities(antennas, times, numbers), axis=(0, 1)).max() < 1e-9


def test_an_arrays_attitude_is_bounded_without_nodes():
    def spread_deg(**leaves):
        problem = to_problem(car().job.replace(**leaves))
        turns = next(each for each in families(problem.errors, problem.stated, 0.0) if each.arms is not None)
        return np.degrees(turns.spreads.max())

    assert spread_deg(max_turn_error_deg=0.9) == pytest.approx(0.5)
    assert spread_deg(max_turn_error_deg=None) > 5


def test_a_job_that_was_saved_with_the_turns_old_default_opens_as_it_did():
    job = rail(times_s=None, method="bcd")
    saved = json.loads(job.model_dump_json(exclude_none=True))
    del saved["solver"]["max_velocity_error_m_s"]
    saved["solver"]["max_turn_error_deg"] = 5.0
    assert Job.from_json(saved) == job
    assert rail(max_turn_error_deg=5.0).solver.max_turn_error_deg == 5


@pytest.mark.parametrize(
    ("leaves", "field", "cause"),
    [
        ({"times_s": None, "max_velocity_error_m_s": 0.1}, "max_velocity_error_m_s", "needs geometry.times_s"),
        ({"times_s": np.ones(128), "max_velocity_error_m_s": 0.1}, "max_velocity_error_m_s", "times that differ"),
        ({"times_s": np.arange(128.0) * 6, "max_velocity_error_m_s": 0.1}, "max_velocity_error_m_s", "in seconds"),
        ({"max_velocity_error_m_s": 0.1, "method": "bcd"}, "max_velocity_error_m_s", "cannot honour"),
        ({"times_s": None, "max_turn_error_deg": 2}, "max_turn_error_deg", "only with nodes"),
    ],
)
def test_a_bound_that_cannot_apply_is_refused(leaves, field, cause):
    with pytest.raises(JobError, match=rf"solver\.{field}.*{cause}"):
        rail(**leaves)


@pytest.mark.slow
@pytest.mark.parametrize("shake", [0.0, 0.3])
def test_the_speeds_deviation_covers_its_error(shake):
    rides = [car(seed, shake) for seed in range(100, 110)]
    results = [solve(ride.job) for ride in rides]
    errors = np.array([result.speed_m_s - ride.velocity_m_s[0] for ride, result in zip(rides, results, strict=True)])
    assert np.median(np.abs(errors)) < 0.005
    assert np.sum(np.abs(errors) < [3 * result.speed_sd_m_s for result in results]) >= 9
