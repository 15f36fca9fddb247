"""What `check` understands, the grid that it chooses, and the slips that it catches."""

from pathlib import Path

import numpy as np
import pytest

from autofocus_solver import check, load_job
from autofocus_solver.prepare.preprocessing import to_problem
from tests.jobs.builders import CLEAN, FREQUENCIES, C, arc, echoes, fault, job, paths, with_item

DATA = Path(__file__).parents[3] / "shared" / "data"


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
        ({"max_position_error_m": 175}, "", "millimetres"),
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


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured data is kept outside the project, in ../shared/data")
@pytest.mark.parametrize("name", ["uwb_rail", "gotcha", "steel_pins", "breast_phantom"])
def test_measured_jobs_get_a_sensible_grid_and_no_false_alarm(name):
    report = check(load_job(DATA / f"{name}.npz"))
    assert all(25 <= count <= 400 for count in report.pixels)
    assert report.pixel_m < 0.75 * min(report.resolution_m)
    assert all(warning.startswith("Range repeats") for warning in report.warnings)
