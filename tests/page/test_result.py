"""What the page shows of a result is what the result holds."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from autofocus_solver import Job, simulate
from autofocus_solver.plots.images import scale_for
from tests.page.actions import brightest, drag, picture, point_at, readout


def one_point_job(target_m, **region):
    """Antennas on a tilted ring, so that all three axes resolve."""
    bearings = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    antennas = 2 * np.column_stack([np.cos(bearings), np.sin(bearings), 0.5 * np.sin(5 * bearings)])
    frequencies_hz = np.linspace(2e9, 6e9, 64)
    delays_s = 2 * np.linalg.norm(antennas - target_m, axis=1) / 299_792_458
    echoes = np.exp(-2j * np.pi * np.outer(delays_s, frequencies_hz))
    leaves = {"x_m": (-0.3, 0.3), "y_m": (-0.2, 0.2), "pixel_m": 0.01, "method": "backprojection"} | region
    return Job.from_arrays(transmitters=antennas, frequencies_hz=frequencies_hz, measurements=echoes, **leaves)


def test_a_target_is_drawn_ringed_and_read_out_where_it_is(page, show):
    show(one_point_job([0.2, -0.1, 0]))
    place = brightest(page, "Before")
    np.testing.assert_allclose(place, [0.505 / 0.61, 0.105 / 0.41], atol=0.005)
    point_at(page, "Before", *place)
    assert readout(page, "Before") == [0.2, -0.1, 0.0]

    box, ring = picture(page, "After").bounding_box(), page.locator(".target").first.bounding_box()
    assert box["width"] / box["height"] == pytest.approx(61 / 41, rel=0.01)
    assert (ring["x"] + ring["width"] / 2 - box["x"]) / box["width"] == pytest.approx(place[0], abs=0.005)
    assert 1 - (ring["y"] + ring["height"] / 2 - box["y"]) / box["height"] == pytest.approx(place[1], abs=0.005)
    labels = page.get_by_role("img", name="Before").locator("text").all_text_contents()
    assert {"x (m)", "y (m)", "dB", "0.2", "\N{MINUS SIGN}30"} <= set(labels)


def test_map_coordinates_keep_all_their_digits(page, show):
    job, origin = one_point_job([0.2, -0.1, 0]), np.array([500_000, 5_400_000, 0])
    region = {"x_m": origin[0] + np.array([-0.3, 0.3]), "y_m": origin[1] + np.array([-0.2, 0.2])}
    show(job.replace(transmitters=job.geometry.transmitters + origin, **region))
    point_at(page, "Before", *brightest(page, "Before"))
    assert readout(page, "Before") == [500_000.2, 5_399_999.9, 0.0]
    plot = page.get_by_role("img", name="Before")
    title, tick = (plot.get_by_text(text).first.bounding_box() for text in ("y (m)", "5399999.9"))
    assert title["x"] + title["width"] <= tick["x"]


def test_a_dragged_box_zooms_both_images(page, show):
    show(one_point_job([0.2, -0.1, 0]))
    drag(page, "After", (0.7, 0.1), (0.99, 0.5))
    place = brightest(page, "Before")
    assert 0.3 < place[0] < 0.6
    point_at(page, "Before", *place)
    assert readout(page, "Before") == [0.2, -0.1, 0.0]
    page.get_by_role("button", name="Zoom out").click()
    assert brightest(page, "Before")[0] > 0.8


def test_a_volume_is_seen_along_each_axis(page, show):
    show(one_point_job([0.2, -0.1, 0.06], z_m=(-0.1, 0.1), max_position_error_m=0.01))
    for index, expected in enumerate(([0.2, -0.1], [0.2, 0.06], [-0.1, 0.06])):
        page.get_by_label("Maximum projection").select_option(index=index)
        point_at(page, "Before", *brightest(page, "Before"))
        assert readout(page, "Before") == [*expected, 0.0]


def test_large_kernels_load_on_request(page, show):
    result = show(one_point_job([0, 0, 0], z_m=(-0.01, 0.01), max_position_error_m=0.3))
    page.get_by_role("button", name=f"Load {result.kernels.nbytes / 1e6:.0f} MB of kernels").click()
    np.testing.assert_allclose(brightest(page, "Shift kernels"), [0.5, 0.5], atol=0.02)


def test_before_and_after_share_one_scale_and_the_plots_hold_the_result(page, show):
    result = show(simulate(error_wavelengths=0.25).job.replace(method="bcd"))
    before, after = np.abs(result.before), np.abs(result.backprojection)
    row, column = np.unravel_index(before.argmax(), before.shape)
    point_at(page, "Before", (column + 0.5) / before.shape[1], (row + 0.5) / before.shape[0])
    assert readout(page, "Before")[2] == pytest.approx(20 * np.log10(before.max() / after.max()), abs=0.06)

    page.get_by_label("Moves").select_option("to scale")
    stated, corrected = (
        np.array(re.findall(r"M(\S+) ([^a]+)a", page.locator(f"path.{kind}").get_attribute("d")), float) * [1, -1]
        for kind in ("stated", "corrected")
    )
    locked = np.delete(np.arange(32), result.quality.unlocked_rows)
    per_metre = np.ptp(stated[:, 0]) / np.ptp(result.stated_transmitters[:, 0])
    moves = (result.transmitters - result.stated_transmitters)[locked]
    np.testing.assert_allclose((corrected - stated[locked]) / per_metre, moves, atol=1e-6)

    moved_most = int(np.linalg.norm(result.transmitters - result.stated_transmitters, axis=1).argmax())
    page.get_by_label("Row", exact=True).fill(str(moved_most))
    kernel = result.kernels[moved_most]
    centre = (np.array(np.unravel_index(kernel.argmax(), kernel.shape)) + 0.5) / kernel.shape
    np.testing.assert_allclose(brightest(page, "Shift kernels"), centre[::-1], atol=0.02)

    assert len(page.locator(".curve").get_attribute("points").split()) == len(result.history)
    expect(page.get_by_label("Targets", exact=True).locator("tbody tr")).to_have_count(len(result.target_amplitudes))


def test_the_range_reaches_the_clutter_beside_a_bright_point(page, show):
    result = show(one_point_job([0, 0, 0], window="blackman", x_m=(-1, 1), y_m=(-1, 1), pixel_m=0.02))
    wanted = scale_for(result).range_db
    expect(page.get_by_label("Range").locator("option:checked")).to_have_text(f"To suit: {wanted:g} dB")
    assert wanted > 30
