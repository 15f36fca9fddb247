"""Radars' own files go in through the page, and a result is imaged again there."""

import numpy as np
import pytest
from playwright.sync_api import expect

from autofocus_solver import Result, load_result
from autofocus_solver.plots.images import scale_for
from tests.formats.test_radars import LINES
from tests.page.actions import download, drop, picture
from tests.page.test_result import brightest, one_point_job, point_at


def fill(form, **fields):
    for label, text in fields.items():
        form.get_by_label(label.replace("_", " "), exact=True).fill(text)


def test_a_dropped_line_is_asked_about_checked_and_solved(page, service, tmp_path):
    name = "<b>line 1.DZT"
    page.goto(service.url)
    drop(page, name, LINES["DZT"](tmp_path).read_bytes())
    dialog = page.get_by_role("dialog", name="Make a job of a file")
    expect(dialog.get_by_role("heading")).to_have_text(name)
    dialog.get_by_role("button", name="Send").click()
    expect(dialog.get_by_role("alert")).to_contain_text("x_m")

    settings = "method = backprojection\nrows=0:40\nsubtract_mean=true"
    fill(dialog, x_from="0,7", x_to="1.3", y_from="-1", y_to="-0.4", Other_settings=settings)
    dialog.get_by_role("button", name="Check").click()
    expect(dialog).to_contain_text("traces 0 to 39 of 41 are read")
    dialog.get_by_role("button", name="Send").click()
    expect(page.get_by_label("Verdict")).to_contain_text("what was set on the instrument")
    strongest = page.get_by_label("Targets", exact=True).locator("tbody td").all_inner_texts()[1:3]
    assert [float(text.replace("\N{MINUS SIGN}", "-")) for text in strongest] == pytest.approx([1, -0.7], abs=0.04)


def test_a_result_on_a_map_is_imaged_again_and_exported(page, service, tmp_path):
    job_id = service.succeeds(one_point_job([0.2, -0.1, 0], name="scan", origin_wgs84=(48, 11, 500)))
    page.goto(f"{service.url}/#{job_id}")
    form = page.get_by_label("Another region, pitch or taper")
    expect(picture(page, "After")).to_be_visible()
    point_at(page, "After", 0.7, 0.1)
    page.mouse.down()
    point_at(page, "After", 0.99, 0.5)
    page.mouse.up()
    assert float(form.get_by_label("x from").input_value()) == pytest.approx(0.12, abs=0.01)

    fill(form, x_from="0.25", x_to="0.15")
    form.get_by_role("button", name="Image again").click()
    expect(form.get_by_role("alert")).to_contain_text("image.x_m")
    fill(form, x_from="0.15", x_to="0.35", y_from="-0.15", y_to="0.05", Pixel="0.002")
    form.get_by_label("Taper", exact=True).select_option("hann")
    form.get_by_role("button", name="Image again").click()
    saved = load_result(download(form.get_by_role("button", name="Save as .npz"), tmp_path))
    assert (saved.window, saved.image.shape) == ("hann", (101, 101))
    picture(page, "After").scroll_into_view_if_needed()
    np.testing.assert_allclose(brightest(page, "After"), [0.25, 0.25], atol=0.01)
    form.get_by_role("button", name="As solved").click()
    expect(picture(page, "After")).to_be_visible()
    assert brightest(page, "After")[0] > 0.8

    geotiff = download(page.get_by_label("Downloads").get_by_role("button", name="GeoTIFF"), tmp_path)
    assert geotiff.read_bytes() == service.http.get(f"/v1/jobs/{job_id}/image?format=tif").content


def test_the_range_reaches_the_clutter_beside_a_bright_point(page, service):
    job = one_point_job([0, 0, 0], window="blackman", x_m=(-1, 1), y_m=(-1, 1), pixel_m=0.02)
    job_id = service.succeeds(job)
    wanted = scale_for(Result.from_npz(service.http.get(f"/v1/jobs/{job_id}/result?format=npz").content)).range_db
    page.goto(f"{service.url}/#{job_id}")
    expect(page.get_by_label("Range").locator("option:checked")).to_have_text(f"To suit: {wanted:g} dB")
    assert wanted > 30
