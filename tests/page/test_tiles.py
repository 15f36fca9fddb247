"""A large image comes by tiles, as one zooms."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.page.actions import brightest, drag, picture, point_at, readout
from tests.support.jobs import npy, small_job

SIDE = 1601


@pytest.fixture(scope="package")
def large(service):
    job_id = service.succeeds(small_job(side=SIDE))
    return job_id, np.abs(npy(service.http.get(f"/v1/jobs/{job_id}/image?kind=before")))


def zoom(page, *corners):
    drag(page, "Before", *corners)
    expect(page.locator("[aria-busy=true]")).to_have_count(0)


def test_zooming_fetches_the_pixels_that_the_overview_lacks(page, service, large):
    (job_id, image), asked = large, []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(f"{service.url}/#{job_id}")
    expect(picture(page, "After")).to_be_visible()
    np.testing.assert_allclose(brightest(page, "Before"), [0.625, 0.4375], atol=0.01)

    page.expects_error("The detail could not be loaded")
    page.route("**/tile?*", lambda route: route.abort())
    zoom(page, (0.1, 0.6), (0.3, 0.8))
    expect(page.get_by_role("alert").filter(has_text="The detail could not be loaded")).to_have_count(2)
    page.unroute("**/tile?*")
    page.get_by_role("button", name="Try again").first.click()
    expect(page.get_by_text("The detail could not be loaded")).to_have_count(0)
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    for place in ((0.1, 0.2), (0.5, 0.9), (0.8, 0.4)):
        point_at(page, "Before", *place)
        x, y, level_db = readout(page, "Before")
        column, row = (np.array([x, y]) + 0.2) / 0.4 * (SIDE - 1)
        assert (column, row) == pytest.approx((round(column), round(row)), abs=0.05)  # a pixel's own centre
        assert level_db == pytest.approx(20 * np.log10(image[round(row), round(column)] / image.max()), abs=0.051)

    count = sum("/tile?" in url for url in asked)
    zoom(page, (0.2, 0.2), (0.8, 0.8))
    page.get_by_role("button", name="Zoom out").click()
    np.testing.assert_allclose(brightest(page, "Before"), [0.625, 0.4375], atol=0.01)
    assert count == sum("/tile?" in url for url in asked) == 3 + 2 + 2
    assert not any("/image?" in url for url in asked)


def test_a_large_volume_is_seen_along_each_axis(page, service):
    page.goto(f"{service.url}/#{service.succeeds(small_job(side=321, z_m=(-0.005, 0.01)))}")
    with page.expect_request("**/tile?*along=y*"):
        page.get_by_label("Maximum projection").select_option(index=1)
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    point_at(page, "Before", 0.625, 0.35)
    assert readout(page, "Before") == pytest.approx([0.05, 0, 0], abs=0.002)
