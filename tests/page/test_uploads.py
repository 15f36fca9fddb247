"""Radars' own files go in through a dialog, whose buttons do what they say."""

import io
import re
import uuid

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect
from scipy.io import savemat

from tests.formats.test_radars import LINES
from tests.page.actions import drop, fill, jobs_named, press
from tests.support.gateway import Gateway
from tests.support.jobs import leaves, npz

SLICE = {"x_from": "0,7", "x_to": "1.3", "y_from": "-1", "y_to": "-0.4"}


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return LINES["DZT"](tmp_path_factory.mktemp("line")).read_bytes()


@pytest.fixture
def dialog(page):
    return page.get_by_role("dialog", name="Make a job of a file")


def sent_job(api, page):
    """The leaves of the job that is shown."""
    return np.load(io.BytesIO(api.http.get(f"/v1/jobs/{page.locator('#job code').inner_text()}/input").content))


def test_a_dropped_line_is_asked_about_checked_and_solved(page, service, dialog, line):
    name = "<b>line 1.DZT"
    page.goto(service.url)
    drop(page, name, line)
    expect(dialog.get_by_role("heading")).to_have_text(name)
    page.expects_error("x_m")
    press(dialog, "Send")
    expect(dialog.get_by_role("alert")).to_contain_text("x_m")

    fill(dialog, **SLICE, Other_settings="method = backprojection\nrows=0:40\nsubtract_mean=true")
    press(dialog, "Check")
    expect(dialog).to_contain_text("traces 0 to 39 of 41 are read")
    expect(dialog).to_contain_text(" wave_speed=M_PER_S")
    expect(dialog).not_to_contain_text("--")
    press(dialog, "Send")
    expect(page.get_by_label("Verdict")).to_contain_text(" wave_speed=M_PER_S")
    expect(page.get_by_label("Verdict")).not_to_contain_text("--")
    strongest = page.get_by_label("Targets", exact=True).locator("tbody td").all_inner_texts()[1:3]
    assert [float(text.replace("\N{MINUS SIGN}", "-")) for text in strongest] == pytest.approx([1, -0.7], abs=0.04)


def test_one_files_settings_reach_the_next_only_when_asked_for(page, api, dialog, line):
    def speed_sent_as(name):
        press(dialog, "Send")
        expect(page.locator("#job h2")).to_have_text(name)
        return sent_job(api, page)["wave_speed"]

    page.goto(api.url)
    drop(page, "clay.dzt", line)
    fill(dialog, **SLICE, Other_settings="--set wave_speed=8e7")
    assert speed_sent_as("clay.dzt") == 8e7
    drop(page, "more clay.dzt", line)
    press(dialog, "Use the settings of clay.dzt")
    assert speed_sent_as("more clay.dzt") == 8e7
    drop(page, "sand.dzt", line)
    expect(dialog.get_by_label("x from")).to_have_value("")
    fill(dialog, **SLICE)
    assert speed_sent_as("sand.dzt") == pytest.approx(1e8, rel=0.01)


def test_an_npz_with_no_region_and_names_of_its_own_is_mended_in_the_dialog(page, api, dialog):
    scene = {leaf: value for leaf, value in leaves().items() if leaf not in ("x_m", "y_m")}
    scene["hh"], scene["vv"] = 2 * scene["measurements"], scene.pop("measurements")
    page.goto(api.url)
    page.expects_error("image|measurements")
    drop(page, "bare.npz", npz(**scene))
    fill(dialog, x_from="-0.2", x_to="0.2", y_from="-0.1", y_to="0.1")
    fill(dialog, Other_settings="var.measurements=vv")
    press(dialog, "Send")
    expect(page.locator("#job h2")).to_have_text("bare.npz")
    job = sent_job(api, page)
    assert job["y_m"].tolist() == [-0.1, 0.1]
    np.testing.assert_allclose(job["measurements"], scene["vv"], atol=1e-6)


def test_advice_is_worded_as_the_dialog_takes_it(page, api, dialog):
    scene = leaves()
    savemat(file := io.BytesIO(), {"vv": scene.pop("measurements"), "track": scene.pop("transmitters")} | scene)
    page.goto(api.url)
    drop(page, "two.mat", file.getvalue())
    page.expects_error(" var.measurements=NAME")
    press(dialog, "Send")
    advice = re.search(r"\S+=NAME", dialog.get_by_role("alert").filter(has_text="NAME").inner_text())[0]
    fill(dialog, Other_settings=advice.replace("NAME", "vv") + "\nvar.transmitters=track")
    press(dialog, "Send")
    expect(page.locator("#job h2")).to_have_text("two.mat")


def send_and_give_up(page, api, dialog, name, content, give_up):
    """While the service is too slow to answer."""
    page.goto(api.url)
    drop(page, name, content)
    fill(dialog, **SLICE)
    process = psutil.Process(api.process.pid)
    process.suspend()
    try:
        press(dialog, "Send")
        expect(dialog).to_contain_text(re.compile("Sending|Reading the file"))
        give_up()
        expect(page.locator(".notice")).to_contain_text("Canceling")
    finally:
        process.resume()


def test_cancel_after_send_leaves_no_job_and_the_file_can_be_sent_again(page, api, dialog, line):
    name = f"{uuid.uuid4().hex}.dzt"
    send_and_give_up(page, api, dialog, name, line, lambda: press(dialog, "Cancel"))
    expect(page.locator(".notice")).to_have_count(0)
    expect(page.locator("#welcome")).to_be_visible()
    assert jobs_named(api, name) == []

    drop(page, name, line)
    fill(dialog, **SLICE)
    press(dialog, "Send")
    expect(page.locator("#job h2")).to_have_text(name)


def test_a_refusal_that_comes_after_the_dialog_has_closed_is_shown(page, api, dialog):
    page.expects_error("short.dzt")
    send_and_give_up(page, api, dialog, "short.dzt", b"too short for a header", lambda: page.keyboard.press("Escape"))
    expect(page.locator(".notice.bad")).to_contain_text("short.dzt")


def test_cancel_cuts_a_slow_upload_off(page, api, dialog, tmp_path):
    (file := tmp_path / "long.dzt").write_bytes(bytes(40_000_000))  # over a minute of this line
    with Gateway(api.http.base_url.port) as gateway:
        page.goto(gateway.url)
        page.locator("#files").set_input_files(file)
        with gateway.slowed_to(500_000):
            press(dialog, "Send")
            expect(dialog).to_contain_text(re.compile(r"Sending, \d+%"))
            press(dialog, "Cancel")
            expect(page.locator(".notice")).to_have_count(0)  # the whole file would be refused
