"""What `check` understands, the grid that it chooses, and the slips that it catches."""

import numpy as np
import pytest

from autofocus_solver import check, load_job, simulate
from autofocus_solver.prepare.preprocessing import to_problem
from tests.jobs.builders import CLEAN, FREQUENCIES, C, arc, echoes, fault, job, paths, with_item
from tests.support.measured import SCANS, needs_scans


def test_the_report_gives_the_textbook_figures():
    report = check(job())
    assert (report.rows, report.frequencies, report.evenly_spaced, report.warnings) == (16, 121, True, [])
    assert report.range_resolution_m == pytest.approx(C / (2 * 6e9))
    assert report.unambiguous_range_m == pytest.approx(C / (2 * 50e6))
    assert report.resolution_m[0] == pytest.approx(C / 8e9 / (4 * np.sin(0.9)))
    assert report.pixel_m == pytest.approx(C / 5e9 / 4)
    assert "2 GHz to 8 GHz, 121 evenly spaced" in str(report)


def test_the_grid_starts_at_the_region_and_ends_within_half_a_pixel_of_it():
    grid = to_problem(job(x_m=(0, 0.3), y_m=(1, 1.204), z_m=(-0.1, 0.107), pixel_m=0.01)).grid
    assert (grid.shape, grid.is_volume) == ((22, 21, 31), True)
    assert grid.low_m == pytest.approx([0, 1, -0.1])
    assert grid.high_m == pytest.approx([0.3, 1.2, 0.11])


def test_a_narrow_band_from_far_away_gets_two_pixels_to_a_cell():
    antennas = np.column_stack([np.linspace(-200, 200, 16), np.full(16, -1e4)])
    band = np.linspace(9.7e9, 10.3e9, 121)
    report = check(job(transmitters=antennas, frequencies_hz=band, reference_path_m=2e4, x_m=(-9, 9), y_m=(-9, 9)))
    assert (report.pixel_m, report.warnings) == (0.12, [])  # range resolution is 0.25 m


def test_the_grid_is_the_same_in_wavelengths_for_sound():
    scale = 1480 / C * 1e3
    sound = job(
        transmitters=arc() * scale,
        frequencies_hz=FREQUENCIES / 1e3,
        wave_speed=1480,
        x_m=np.array([-0.3, 0.3]) * scale,
        y_m=np.array([-0.3, 0.3]) * scale,
    )
    assert check(sound).pixels == check(job()).pixels


MILLIMETRES = {"transmitters": 1000 * arc(), "x_m": (-300, 300), "y_m": (-300, 300)}


@pytest.mark.parametrize(
    ("changes", "field", "cause"),
    [
        ({"frequencies_hz": FREQUENCIES / 1e9}, "band.frequencies_hz", "GHz or MHz"),
        ({"frequencies_hz": FREQUENCIES / 1e6}, "band.frequencies_hz", "GHz or MHz"),
        ({"frequencies_hz": None, "start_hz": 2, "stop_hz": 8, "count": 121}, "band.start_hz", "GHz or MHz"),
        (MILLIMETRES, "image", "millimetres"),
        (MILLIMETRES | {"pixel_m": 15}, "image.pixel_m", "millimetres"),
        (MILLIMETRES | {"transmitters": arc()}, "image", "millimetres"),
        ({"wave_speed": 343}, "image", "geometry.wave_speed"),
        ({"max_position_error_m": 175_000}, "", "millimetres"),
        ({"transmitters": 1e14 * arc()}, "geometry", "units"),
    ],
)
def test_a_slip_that_leaves_nothing_to_image_is_refused(changes, field, cause):
    found = fault(job, **changes)
    assert found.field == field
    assert cause in found.cause


SQUARE = {"transmitters": arc(121), "measurements": echoes(paths(arc(121)))}


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"transmitters": 1000 * arc()}, "millimetres"),
        ({"transmitters": 100 * arc(), "frequencies_hz": FREQUENCIES / 4}, "centimetres"),
        ({"transmitters": arc() / 1000}, "nearly one place"),
        ({"max_position_error_m": 5}, "more than the whole region"),
        ({"frequencies_hz": FREQUENCIES[::17], "measurements": CLEAN[:, ::17]}, "Range repeats every 0.176 m"),
        ({"cable_delay_s": 4}, "were nanoseconds given"),
        ({"measurements": CLEAN[[0] * 16]}, "All rows are the same"),
        ({"pixel_m": 0.1}, "coarser than the resolution"),
        ({"measurements": with_item(CLEAN, [2, 5], 0)}, "taken as missing: 2, 5"),
        ({"measurements": np.abs(CLEAN) + 0j}, "only the magnitude"),
        ({"min_range_m": 1.0}, "min_range_m is 1 m, so it removes echoes from the region"),
        ({"max_range_m": 1.2}, "max_range_m is 1.2 m, so it removes echoes from the region"),
        ({"transmitters": arc(radius=3), "min_range_m": 0.2}, "also removes echoes from the region"),
        ({"max_range_m": 9.0}, "removes nothing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_might_be_meant_gets_one_warning(changes, warning):
    (found,) = check(job(**changes)).warnings
    assert warning in found


def test_square_measurements_are_judged_by_their_data():
    scattered = arc(121) * np.random.default_rng(0).uniform(0.8, 1.2, (121, 1))
    measurements = echoes(paths(scattered))
    assert check(job(transmitters=scattered, measurements=measurements)).warnings == []
    assert "transposed" in check(job(transmitters=scattered, measurements=measurements.T)).warnings[0]
    assert check(job(**SQUARE)).warnings == []  # a dense, even track is smooth both ways


@needs_scans
@pytest.mark.parametrize("name", ["uwb_rail", "gotcha", "steel_pins", "breast_phantom"])
def test_measured_jobs_get_a_sensible_grid_and_no_false_alarm(name):
    report = check(load_job(SCANS / f"{name}.npz"))
    assert all(25 <= count <= 400 for count in report.pixels)
    assert report.pixel_m < 0.75 * min(report.resolution_m)
    assert all(warning.startswith("Range repeats") for warning in report.warnings)


CHIRPS = {
    "frequencies_hz": None,
    "start_hz": 77e9,
    "sample_rate_hz": 5e6,
    "sweep_slope_hz_per_s": 6e13,
    "x_m": (-0.05, 0.05),
    "y_m": (-0.05, 0.05),
}
TRACES = {"frequencies_hz": None, "start_hz": 2e9, "stop_hz": 4e9, "sample_rate_hz": 1e10, "measurements": CLEAN.real}


@pytest.mark.parametrize(
    ("usual", "leaf", "value", "unit"),
    [
        (CHIRPS, "sweep_slope_hz_per_s", 60, "MHz/us"),
        (CHIRPS, "sweep_slope_hz_per_s", -6e7, "MHz/us"),
        (CHIRPS, "start_time_s", 6, "microseconds"),
        (CHIRPS, "sample_rate_hz", 5000, "ksps"),
        (CHIRPS, "sample_rate_hz", 2e-7, "1/dt"),
        (CHIRPS, "start_hz", 77, "GHz"),
        (CHIRPS, "start_hz", 77_000, "MHz"),
        (TRACES, "sample_rate_hz", 1e-10, "1/dt"),
        (TRACES, "sample_rate_hz", 10, "GHz"),
        (TRACES, "start_time_s", -2.5, "nanoseconds"),
    ],
)
def test_a_setting_in_a_data_sheets_unit_is_named_with_its_unit(usual, leaf, value, unit):
    job(**usual)
    found = fault(job, **usual | {leaf: value})
    assert found.field.endswith(leaf)
    assert unit in found.cause


def test_slow_sweeps_that_are_meant_are_taken():
    sound = {"start_hz": 2e4, "sample_rate_hz": 2000, "sweep_slope_hz_per_s": 3e5, "wave_speed": 343}
    over_the_sea = {"start_hz": 5e6, "sample_rate_hz": 121, "sweep_slope_hz_per_s": 2.5e4, "x_m": (-1e4, 1e4)}
    assert [check(job(**CHIRPS | changes)).start_hz for changes in (sound, over_the_sea)] == [2e4, 5e6]


@pytest.mark.parametrize("bits", [12, 16])
def test_signed_samples_stored_as_unsigned_get_a_warning(bits):
    counts = np.round(300 * CLEAN)
    (warning,) = check(job(measurements=counts.real % 2**bits + 1j * (counts.imag % 2**bits))).warnings
    assert f"cluster at both 0 and {2**bits - 1}" in warning
    assert check(job(measurements=counts + 2 ** (bits - 1) * (1 + 1j))).warnings == []  # offset binary


def test_repeats_are_told_of_and_those_that_differ_get_a_warning():
    twice = np.tile(FREQUENCIES, 2)
    report = check(job(frequencies_hz=twice, measurements=np.hstack([CLEAN, 1.1 * CLEAN])))
    assert (report.repeated_frequencies, report.warnings) == (121, [])
    assert "121 repeats averaged" in str(report)
    (warning,) = check(job(frequencies_hz=twice, measurements=np.hstack([CLEAN, CLEAN[::-1]]))).warnings
    assert "different traces" in warning


def test_the_report_gives_the_image_plane_and_the_antennas_heights():
    report = str(check(job(transmitters=np.column_stack([arc(), np.full(16, 0.8)]), z_m=0.25)))
    assert "x -0.3 to 0.3 m, y -0.3 to 0.3 m, the plane z = 0.25 m" in report
    assert "z 0.8 m" in report


def test_a_notebook_shows_the_report_and_keeps_text_as_text():
    shown = check(job()).model_copy(update={"warnings": ["<b>"]})._repr_html_()
    assert "<table" in shown and "&lt;b&gt;" in shown and "<b>" not in shown
    assert repr(check(job())) == str(check(job()))


@pytest.mark.parametrize("squint_m", [0, 200])
def test_a_patch_many_repeats_away_is_doubted_only_if_its_echoes_ignore_the_range(squint_m):
    flight = np.column_stack([np.linspace(-3, 3, 16) + squint_m, np.full(16, -400.0)])
    ranges = np.linalg.norm(flight, axis=1)
    absolute, deramped = (echoes(2 * each[:, None]) for each in (ranges, 0 * ranges))
    assert check(job(transmitters=flight, measurements=absolute)).warnings == []
    doubts = " ".join(check(job(transmitters=flight, measurements=deramped * np.arange(1, 17)[:, None])).warnings)
    assert ("reference_path_m" in doubts) == bool(squint_m)


def test_the_simulated_spotlight_gets_no_warning():
    assert check(simulate(layout="spotlight").job).warnings == []
