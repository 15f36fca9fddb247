"""Outliers are named and kept out of the images, and clean data has none."""

import numpy as np
import pytest

from autofocus_solver import load_result, simulate, solve
from autofocus_solver.prepare.preprocessing import to_problem
from tests.jobs.builders import FREQUENCIES, C, arc, echoes, job, paths, relative_error, with_item

ROWS = 40
ANTENNAS = arc(ROWS)
RANDOM = np.random.default_rng(5)


def noise(*shape):
    return (RANDOM.normal(size=shape) + 1j * RANDOM.normal(size=shape)) / 2**0.5


DATA = echoes(paths(ANTENNAS)) + 0.01 * noise(ROWS, 121)
COUPLING = 100 * echoes(np.full((ROWS, 1), 0.1), strengths=np.ones(1))


def problem(measurements, **leaves):
    return to_problem(job(transmitters=ANTENNAS, measurements=measurements, **leaves))


def named(found):
    return found.rows.tolist(), found.samples.tolist(), found.frequencies_hz.tolist()


@pytest.mark.parametrize("method", ["auto", "backprojection"])
def test_one_wild_sample_changes_no_image(method, tmp_path):
    clean = simulate(seed=1).job.replace(method=method)
    spoiled = with_item(clean.measurements, (3, 7), 1000 * np.abs(clean.measurements).max())
    wanted, result = solve(clean), solve(clean.replace(measurements=spoiled))
    for kind in ("image", "backprojection", "before"):
        assert relative_error(getattr(result, kind), getattr(wanted, kind)) < 0.05
    assert (result.focused, wanted.quality.outlier_samples) == (wanted.focused, [])
    assert any("measurements[3][7]" in warning for warning in result.warnings)
    for name in ("result.npz", "result.mat"):
        result.save(tmp_path / name)
        assert load_result(tmp_path / name).quality.outlier_samples == [[3, 7]]
    assert relative_error(result.reimage(clean.replace(measurements=spoiled)).before, result.before) < 1e-6


@pytest.mark.parametrize(
    ("where", "values", "wanted"),
    [
        ((0, 0), 1e25, ([], [[0, 0]], [])),
        ((5, slice(30, 33)), 80j, ([], [[5, 30], [5, 31], [5, 32]], [])),
        ((slice(0, 9, 4), 50), 40, ([], [[0, 50], [4, 50], [8, 50]], [])),
        ((slice(None), 50), 10 * np.exp(1j * np.arange(ROWS) ** 2), ([], [], [FREQUENCIES[50]])),
        ((slice(None), slice(119, 121)), 1000, ([], [], FREQUENCIES[119:].tolist())),
        (slice(7, 11), 15 * noise(4, 121), ([7, 8, 9, 10], [], [])),
        (20, 1000 * DATA[20], ([20], [], [])),
    ],
)
def test_each_kind_is_named_and_the_rest_is_kept(where, values, wanted):
    found = problem(with_item(DATA, where, values))
    assert named(found.outliers) == wanted
    assert relative_error(found.measurements, with_item(DATA, wanted[0], 0)) < 0.01
    assert np.flatnonzero(found.stated.row_gains == 0).tolist() == wanted[0]


def test_a_job_can_keep_its_outliers():
    spoiled = with_item(DATA, (3, 7), 1e4)
    assert np.array_equal(problem(spoiled, keep_outliers=True).measurements, spoiled)


def test_samples_are_named_as_the_job_counts_them():
    found = problem(with_item(DATA[:, ::-1], (3, 7), 1e4), frequencies_hz=FREQUENCIES[::-1])
    assert found.outliers.samples.tolist() == [[3, 7]]


@pytest.mark.parametrize("step", [{"subtract_mean": True}, {"min_range_m": 0.4}])
def test_preprocessing_neither_spreads_an_outlier_nor_leaves_a_hole_in_the_coupling(step):
    spoiled = with_item(with_item(DATA, 9, 20 * noise(121)) + COUPLING, (3, 7), 1e4)
    found, wanted = problem(spoiled, **step), problem(DATA + COUPLING, missing_rows=[9], **step)
    assert named(found.outliers) == ([9], [[3, 7]], [])
    assert relative_error(found.measurements, wanted.measurements) < 0.01


def test_traces_lose_a_spike_and_a_tone_but_no_echo():
    times = np.arange(512) / 32e9
    lags = (times - paths(ANTENNAS)[..., None] / C) * 5e9
    traces = (np.exp(-(lags**2)) * np.cos(2 * np.pi * lags)).sum(axis=1) + 1e-3 * noise(ROWS, 512).real
    band = {"frequencies_hz": None, "start_hz": 2e9, "stop_hz": 8e9, "sample_rate_hz": 32e9}
    clean, spiked = problem(traces, **band), problem(with_item(traces, (4, 400), 50), **band)
    assert (named(clean.outliers), named(spiked.outliers)) == (([], [], []), ([], [[4, 400]], []))
    assert relative_error(spiked.measurements, clean.measurements) < 0.01
    tone = np.cos(2 * np.pi * (5.02e9 * times + RANDOM.random((ROWS, 1))))  # between two bins
    assert 5e9 in problem(traces + tone, **band).outliers.frequencies_hz


LATTICE = np.column_stack([np.zeros(30), np.linspace(-0.3, 1.5, 30)])
SPECKLE = RANDOM.uniform(-1, 1, (300, 2)) * [0.3, 0.9] + [0, 0.6]
OFF_MIDDLE = np.abs(np.arange(ROWS) - 20)[:, None]
NARROW_PULSE = np.abs(np.arange(121) - 60) < 5


@pytest.mark.parametrize(
    "clean",
    [
        echoes(paths(ANTENNAS)),
        noise(ROWS, 121),
        np.round(noise(ROWS, 121) / 2),
        echoes(paths(ANTENNAS / 100 - [0, 3], targets=LATTICE), strengths=np.ones(30)),
        DATA * 10 ** RANDOM.uniform(-1.5, 1.5, (ROWS, 1)),
        with_item(DATA, 5, 10 * DATA[5]),
        DATA * np.exp(-0.3 * OFF_MIDDLE**2) + 1e-6 * noise(ROWS, 121),
        DATA * (OFF_MIDDLE < 3) + 1e-3 * noise(ROWS, 121),
        echoes(paths(ANTENNAS, targets=SPECKLE), strengths=noise(300)) * np.exp(-((OFF_MIDDLE / 4) ** 2)),
        DATA * NARROW_PULSE + 1e-3 * noise(ROWS, 121),
        DATA * np.exp(-(((np.arange(121) - 60) / 3) ** 2)),
        DATA * (np.arange(121) % 12 == 0) + 1e-3 * noise(ROWS, 121),
    ],
    ids="exact noise counts lattice gains one-gain beam sharp-beam dense narrow-band resonance comb".split(),  # noqa: SIM905
)
def test_clean_data_has_no_outlier(clean):
    assert named(problem(clean).outliers) == ([], [], [])
