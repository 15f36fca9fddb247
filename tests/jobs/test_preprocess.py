"""Raw data, with the option that describes it, gives the clean spectra."""

import numpy as np
import pytest

from autofocus_solver import Job, check
from autofocus_solver.prepare.preprocessing import to_problem
from tests.jobs.builders import CLEAN, FREQUENCIES, STRENGTHS, C, arc, echoes, job, paths, relative_error, with_item

DELAYS = paths(arc()) / C
CLUTTER = 30 * np.exp(-2j * np.pi * FREQUENCIES * 0.13 / C) + 10 * np.exp(-2j * np.pi * FREQUENCIES * 0.31 / C)


def prepared(**changes):
    return to_problem(job(**changes))


@pytest.mark.parametrize("background", [CLUTTER, CLUTTER[None], np.arange(16)[:, None] * CLUTTER])
def test_the_empty_scene_is_subtracted(background):
    found = prepared(measurements=CLEAN + background, background=background, missing_rows=[0]).measurements
    assert found == pytest.approx(with_item(CLEAN, 0, 0))


def test_the_mean_is_taken_over_the_rows_that_were_measured():
    found = prepared(measurements=with_item(CLEAN + CLUTTER, 0, np.nan), missing_rows=[0], subtract_mean=True)
    assert found.measurements[1:] == pytest.approx(CLEAN[1:] - CLEAN[1:].mean(axis=0))
    assert not found.measurements[0].any()


def test_missing_rows_may_be_null_and_get_no_gain():
    body = job().model_dump(mode="json", exclude_none=True)
    body["measurements"]["real"][5] = [None] * 121
    body["preprocess"]["missing_rows"] = [5]
    made = Job.from_json(body)
    assert to_problem(made).stated.row_gains.tolist() == [1] * 5 + [0] + [1] * 10
    assert check(made).warnings == []


def test_the_opposite_sign_turns_measurements_and_pulse():
    pulse = np.exp(1j * np.linspace(0, 3, 121))
    problem = prepared(measurements=(CLEAN * pulse).conj(), pulse=pulse.conj(), conjugate=True)
    assert problem.measurements == pytest.approx(CLEAN * problem.stated.pulse)


@pytest.mark.parametrize("delay", [7e-9, np.linspace(1e-9, 9e-9, 16)])
def test_a_cable_delay_enters_the_model(delay):
    delayed = echoes(paths(arc()) + C * np.reshape(delay, (-1, 1)))
    stated = prepared(measurements=delayed, cable_delay_s=delay).stated
    assert echoes(stated.paths(np.array([[0.1, -0.15, 0], [-0.2, 0.1, 0]]))) == pytest.approx(delayed)


@pytest.mark.parametrize("frequencies", [FREQUENCIES, np.geomspace(2e9, 8e9, 161)], ids=["even", "uneven"])
def test_the_gate_removes_coupling_30_db_above_the_echoes(frequencies):
    cable = 1.7
    clean = echoes(paths(arc()) + cable, frequencies)
    coupling = echoes(np.array([[0.13, 0.31]]) + cable, frequencies, np.array([30, 10]))
    options = {"frequencies_hz": frequencies, "cable_delay_s": cable / C, "min_range_m": 0.25}
    assert (
        relative_error(prepared(measurements=coupling + 1e-9 * clean, **options).measurements + coupling, coupling)
        < 1e-3
    )
    assert relative_error(prepared(measurements=clean + coupling, **options).measurements, clean) < 0.15


def test_the_far_gate_weakens_a_wall_and_keeps_the_scene():
    wall = echoes(np.full((16, 1), 2 * 2.3), strengths=np.ones(1))
    assert relative_error(prepared(max_range_m=1.7).measurements, CLEAN) < 1e-3
    assert np.linalg.norm(prepared(measurements=wall, max_range_m=1.7).measurements) < 0.3 * np.linalg.norm(wall)


@pytest.mark.parametrize(
    "turns", [4e-9 * FREQUENCIES, 4e-9 * (FREQUENCIES - 2e9) ** 2 / 6e9], ids=["with a cable in it", "a chirp"]
)
def test_the_gate_measures_range_from_a_given_pulse(turns):
    pulse = np.exp(-2j * np.pi * turns)
    far = prepared(measurements=CLEAN * pulse, pulse=pulse, max_range_m=1.7)
    assert relative_error(far.measurements, CLEAN * pulse) < 1e-3
    near = prepared(measurements=(CLEAN + CLUTTER) * pulse, pulse=pulse, min_range_m=0.25)
    assert relative_error(near.measurements, CLEAN * pulse) < 0.15


def test_the_gate_works_on_a_scene_many_range_periods_away():
    antennas = arc(radius=100)
    clean = echoes(paths(antennas) - 200)
    nearer = echoes(np.full((16, 1), -1.6), strengths=np.array([30]))
    options = {"transmitters": antennas, "reference_path_m": 200, "min_range_m": 99.4, "max_range_m": 100.6}
    assert relative_error(prepared(measurements=clean + nearer, **options).measurements, clean) < 0.3
    assert check(job(**options)).warnings == []


@pytest.mark.parametrize(
    "order",
    [np.arange(121)[::-1], np.r_[60:121, 0:60], np.r_[0:70, 50:121], np.r_[0:121, 120:-1:-1]],
    ids=["descending", "segments out of order", "overlapping segments", "up and down"],
)
def test_frequencies_may_come_in_any_order_and_repeat(order):
    problem = prepared(frequencies_hz=FREQUENCIES[order], measurements=CLEAN[:, order])
    assert np.array_equal(problem.stated.frequencies_hz, FREQUENCIES)
    assert problem.measurements == pytest.approx(CLEAN)


def test_start_and_stop_may_descend():
    band = {"frequencies_hz": None, "start_hz": 8e9, "stop_hz": 2e9, "count": 121}
    assert prepared(measurements=CLEAN[:, ::-1], **band).measurements == pytest.approx(CLEAN)


def test_repeats_are_averaged_each_with_its_own_pulse():
    pulse = np.r_[np.full(121, 1j), np.full(121, -2.0)]
    noise = np.r_[np.full(121, 0.2j), np.full(121, 0.1)]  # cancels when weighted by the pulse's conjugate
    problem = prepared(
        frequencies_hz=np.tile(FREQUENCIES, 2), measurements=np.tile(CLEAN, 2) * pulse + noise, pulse=pulse
    )
    assert problem.measurements == pytest.approx(CLEAN * problem.stated.pulse)


def wavelets(times):
    """Analytic echoes of a Gaussian pulse at 5 GHz."""
    late = times - DELAYS[..., None]
    return np.einsum("k,mkt->mt", STRENGTHS, np.exp(-((late / 0.25e-9) ** 2) + 2j * np.pi * 5e9 * late))


@pytest.mark.parametrize("count", [None, 50])
@pytest.mark.parametrize("carrier_hz", [None, 4.9e9], ids=["real", "baseband"])
def test_traces_become_spectra(carrier_hz, count):
    rate, start = 12e9 if carrier_hz else 40e9, 3.03e-9
    times = start + np.arange(int(10e-9 * rate)) / rate
    traces = wavelets(times) * np.exp(-2j * np.pi * carrier_hz * times) if carrier_hz else 2 * wavelets(times).real
    band = {"frequencies_hz": None, "start_hz": 3e9, "stop_hz": 7e9, "count": count}
    problem = prepared(measurements=traces, sample_rate_hz=rate, start_time_s=start, carrier_hz=carrier_hz, **band)
    f = problem.stated.frequencies_hz
    spectrum = rate * np.sqrt(np.pi) * 0.25e-9 * np.exp(-((np.pi * 0.25e-9 * (f - 5e9)) ** 2))
    assert len(f) == (count or 41)
    assert relative_error(problem.measurements, echoes(paths(arc()), f) * spectrum) < 1e-3


@pytest.mark.parametrize("slope", [1e16, -1e16], ids=["up", "down"])
@pytest.mark.parametrize("form", ["complex", "conjugate", "real"])
def test_deramped_sweeps_become_spectra(form, slope):
    """The sweep is so fast that the residual video phase, left in, would be about 2 radians."""
    rate, start = 1e9 if form == "real" else 1.3e8, 2e9 if slope > 0 else 8e9
    times = np.arange(int(600e-9 * rate)) / rate

    def chirp(t):
        return np.exp(2j * np.pi * (start * t + slope * t**2 / 2))

    beats = np.einsum("k,mkt->mt", STRENGTHS, chirp(times - DELAYS[..., None]) * chirp(times).conj())
    samples = {"complex": beats, "conjugate": beats.conj(), "real": beats.real}[form]
    options = {"sample_rate_hz": rate, "sweep_slope_hz_per_s": slope, "conjugate": form == "conjugate"}
    problem = prepared(measurements=samples, frequencies_hz=None, start_hz=start, **options)
    wanted, middle = echoes(paths(arc()), problem.stated.frequencies_hz), slice(len(times) // 10, -len(times) // 10)
    assert relative_error(problem.measurements[:, middle], wanted[:, middle]) < 0.03
