"""Nothing that matters is cut off or out of reach: on a laptop, on a phone, or from the keyboard."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.page.actions import CUT_TEXTS, LAPTOP, PHONE, listed, picture
from tests.support.jobs import leaves, small_job


@pytest.fixture(scope="module")
def wordy(service):
    """The widest table and the longest numbers on a colour bar: a volume in map coordinates, and spread kernels."""
    origin = np.array([500_000, 5_400_000, 1200])
    scene = leaves(rows=24, frequencies=32)
    antennas = np.column_stack([scene["transmitters"], np.zeros(24)]) + origin
    region = {f"{axis}_m": origin[i] + np.array([-0.1, 0.1]) for i, axis in enumerate("xyz")}
    volume = small_job(
        rows=24, frequencies=32, transmitters=antennas, measurements=1e-7 * scene["measurements"], **region
    )
    long_names = {"name": "a" * 200, "labels": {"long": "b" * 200}}
    noise = np.random.default_rng(0).normal(size=(8, 16, 2)) @ [1, 1j]
    spread = small_job(measurements=noise, method="bcd", max_position_error_m=0.1, **long_names)
    return [service.succeeds(job) for job in (volume, spread)]


def test_no_number_is_cut_and_nothing_scrolls_sideways(page, service, wordy):
    for job_id in wordy:
        page.goto(f"{service.url}/#{job_id}")
        expect(page.locator("#job code")).to_have_text(job_id)
        expect(picture(page, "Shift kernels")).to_be_visible()
        for size in (LAPTOP, PHONE):
            page.set_viewport_size(size)
            page.wait_for_function(f"() => ({CUT_TEXTS})().length === 0 && innerWidth === {size['width']}")
            assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
        assert job_id != wordy[0] or page.locator("td").count() >= 7


def test_on_a_phone_the_verdict_and_a_failed_downloads_message_are_on_screen(page, service):
    job_id = service.succeeds(small_job())
    page.set_viewport_size(PHONE)
    page.goto(service.url)
    page.locator(f"#jobs a[href='#{job_id}']").click()
    for _ in range(2):
        expect(page.get_by_label("Verdict").get_by_role("heading")).to_be_in_viewport(ratio=1)
        page.reload()
    (service.data_dir / "arrays" / job_id / "input.npz").unlink()
    page.expects_error("removed")
    page.get_by_role("button", name="The job as sent").click()
    expect(page.locator(".notice", has_text="removed")).to_be_in_viewport(ratio=1)


@pytest.mark.parametrize("page", [{"viewport": PHONE, "has_touch": True}], indirect=True, ids=["touch"])
def test_a_finger_zooms_by_a_tap_or_a_stroke(browser, page, service):
    if browser.browser_type.name == "firefox":
        pytest.skip("Playwright sends no touches to a stock Firefox")
    page.goto(f"{service.url}/#{service.succeeds(small_job())}")
    zoom_out = page.get_by_role("button", name="Zoom out")
    for title in ("Before", "Stated and corrected antennas"):
        (plot := page.get_by_role("img", name=title)).tap()
        zoom_out.click()
        expect(zoom_out).to_have_count(0)
    box, touch = plot.bounding_box(), page.context.new_cdp_session(page)
    for kind, across in (("touchStart", 100), ("touchMove", 150), ("touchMove", 200), ("touchEnd", None)):
        points = [{"x": box["x"] + across, "y": box["y"] + 100}] if across else []
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    expect(zoom_out).to_be_visible()


def test_the_jobs_first_control_is_a_few_keys_away_however_long_the_list(page, crowded):
    page.goto(f"{crowded.url}/#{crowded.newest}")
    cancel = page.get_by_role("button", name="Cancel")
    expect(listed(page)).to_have_count(50)
    expect(cancel).to_be_visible()
    page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Skip to the job")).to_be_in_viewport()
    for key in ("Enter", "Tab"):
        page.keyboard.press(key)
    expect(cancel).to_be_focused()

    listed(page).first.focus()
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#job code")).to_have_text(listed(page).nth(2).get_attribute("href")[1:])
    for _ in range(3):  # past the older jobs and the link to the docs
        page.keyboard.press("Tab")
    expect(cancel).to_be_focused()
