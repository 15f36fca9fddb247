"""Stated tracks whose zigzags or drift are the tracker's own."""

from dataclasses import replace

import numpy as np
import pytest

from autofocus_solver import Job, solve
from autofocus_solver import simulation as sim
from autofocus_solver.estimation.regular_tracks import regular_tracks
from benchmarks.scenes import focus_of
from tests.auto.scenes import WAVELENGTH, misplaced, solved, warned
from tests.support.measured import SCANS, needs_scans

ALONG = np.linspace(-1, 1, 200)
TRACKS = {
    "rail": np.column_stack([ALONG, 0.2 * ALONG - 2.5]),
    "ring": 2.5 * np.column_stack([np.cos(3 * ALONG), np.sin(3 * ALONG)]),
    "sway": np.column_stack([ALONG, 0.3 * np.sin(3 * ALONG) - 2.5]),
    "two rails": np.column_stack([0.5 * ALONG + np.sign(ALONG), np.full(200, -2.5)]),
}


def jittered(track, seed=0):
    exact = misplaced(seed, sim.acquisition(track, frequencies_hz=np.linspace(4e9, 8e9, 96)), error=0)
    errors = sim.position_errors(np.random.default_rng(seed), len(track), WAVELENGTH)
    return replace(exact, stated=sim.displaced(exact.true, errors), max_error_m=WAVELENGTH)


def misses(scene, **model):
    """Of each track that is offered, in wavelengths RMS."""
    offered = regular_tracks(scene.problem(**model))
    return [np.std(each.receivers - scene.true.receivers) * 3**0.5 / WAVELENGTH for each in offered]


@pytest.mark.parametrize("name", TRACKS)
def test_a_trackers_noise_is_averaged_away(name):
    assert min(misses(jittered(TRACKS[name]))) < 0.15


@pytest.mark.parametrize("wavelengths", [0.3, 0.5])
def test_a_vibration_that_a_regular_track_misses_is_repaired_and_not_blamed_on_the_bound(wavelengths):
    for seed in range(3):
        scene = jittered(TRACKS["rail"] + np.outer(np.sin(150 * ALONG), [0, wavelengths * WAVELENGTH]), seed)
        assert focus_of(scene, result := solved(scene)) > 0.97
        assert not warned(result, "Raise it")


def test_times_give_the_order_of_shuffled_rows():
    order = np.random.default_rng(0).permutation(200)
    scene = jittered(TRACKS["rail"][order])
    assert not misses(scene)
    assert min(misses(scene, times_s=1.0 * order)) < 0.1


@pytest.mark.parametrize(
    "track", [TRACKS["rail"], TRACKS["ring"], sim.linear_arrays(32)], ids=["rail", "ring", "arrays"]
)
def test_a_regular_track_has_no_rival(track):
    assert not misses(replace(misplaced(0, sim.acquisition(track), error=0), max_error_m=3 * WAVELENGTH))


def test_no_track_is_offered_that_would_move_a_pinned_antenna():
    assert not misses(jittered(TRACKS["rail"]), bounds_m=np.where(np.arange(200) == 7, 0, WAVELENGTH))


def test_zigzags_that_are_real_are_kept():
    noisy = jittered(TRACKS["rail"])
    scene = replace(misplaced(0, noisy.stated, error=0), max_error_m=WAVELENGTH)
    result = solved(scene)
    assert misses(scene)
    assert focus_of(scene, result) > 0.99
    assert result.focused


@needs_scans
@pytest.mark.slow
def test_bars_in_concrete_are_found_again_behind_a_noisy_tracker():
    scan = dict(np.load(SCANS / "rebar.npz"))
    true, wavelength = scan["transmitters"], scan["wave_speed"] / scan["frequencies_hz"].mean()
    stated = true + sim.position_errors(np.random.default_rng(0), len(true), wavelength)[:, :2]
    leaves = {"transmitters": stated, "receivers": stated, "max_position_error_m": wavelength}
    result = solve(Job.from_arrays(**scan | leaves), threads=1)
    assert np.std(result.transmitters - true, 0).max() < 0.1 * wavelength
