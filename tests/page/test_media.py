"""Boundaries are drawn, and depth runs down."""

import numpy as np
import pytest
from playwright.sync_api import expect

from autofocus_solver.simulation.media import line_scan
from autofocus_solver.simulation.scene import echoes
from tests.jobs.builders import C
from tests.page.actions import PHONE, brightest, drag, picture, point_at, readout

ANTENNAS = "Stated and corrected antennas"
PIPE_M = 0.3, 1.2
PLOTS_FIT = "() => [...document.querySelectorAll('.plot')].every((plot) => plot.scrollWidth <= plot.clientWidth)"


def line_job(speeds, interfaces_m):
    scene = line_scan(0, speeds, interfaces_m, depths_m=(0.6, 1.2), max_error_m=0, rows=41)
    return scene.job(method="backprojection", measurements=echoes(scene.true, np.array([PIPE_M]), np.ones(1)))


def boundaries(page, title):
    """Each one's ends on the screen: x, y, x, y."""
    script = """(lines) => lines.map((line) => ["1", "2"].flatMap((end) => {
        const point = new DOMPoint(+line.getAttribute(`x${end}`), +line.getAttribute(`y${end}`));
        const {x, y} = point.matrixTransform(line.getScreenCTM());
        return [x, y];
    }))"""
    return np.reshape(page.get_by_role("img", name=title).locator(".boundary").evaluate_all(script), (-1, 4))


def depths_of_boundaries(page):
    depths = []
    for left, y, right, _ in boundaries(page, "Before"):
        page.mouse.move((left + right) / 2, y)
        depths.append(readout(page, "Before")[1])
    return depths


@pytest.mark.parametrize(
    ("speeds", "interfaces_m", "is_down"),
    [((C, C / 2), (0.5,), True), ((C / 2,), (), True), ((C, C / 2, C), (0.45, 0.55), False)],
)
def test_ground_is_drawn_from_the_side_and_a_room_from_above(page, show, speeds, interfaces_m, is_down):
    result = show(line_job(speeds, interfaces_m))
    for title in ("Before", "After", ANTENNAS):
        expect(page.get_by_role("img", name=title)).to_contain_text("x (m)depth y (m)" if is_down else "x (m)y (m)")
        assert len(boundaries(page, title)) == len(interfaces_m)
    assert depths_of_boundaries(page) == pytest.approx(interfaces_m, abs=result.pixel_m)

    place = brightest(page, "Before")
    assert (place[1] < 0.5) == is_down
    point_at(page, "Before", *place)
    assert readout(page, "Before")[:2] == pytest.approx(PIPE_M, abs=result.pixel_m)


def test_a_zoom_into_the_ground_keeps_the_boundary_in_its_place(page, show):
    result = show(line_job((C, C / 2), (0.5,)))
    drag(page, "Before", (0.2, 0.98), (0.4, 0.6))
    assert depths_of_boundaries(page) == pytest.approx([0.5], abs=result.pixel_m)
    point_at(page, "Before", 0.5, 0.01)
    assert readout(page, "Before")[1] == pytest.approx(0.4 + 0.4 * np.ptp(result.y_m), abs=2 * result.pixel_m)


@pytest.mark.parametrize(("x_m", "y_m"), [((-10, 10), (0.6, 1.4)), ((0.25, 0.35), (0.6, 3))], ids=["long", "deep"])
def test_a_strip_is_stretched_says_so_and_has_both_scales(page, show, x_m, y_m):
    show(line_job((C / 2,), ()).replace(x_m=x_m, y_m=y_m, pixel_m=0.02))
    plot = page.get_by_role("img", name="Before")
    for width in (1440, PHONE["width"]):
        page.set_viewport_size({"width": width, "height": 1400})
        page.wait_for_function(PLOTS_FIT)
        box = picture(page, "Before").bounding_box()
        assert min(box["width"], box["height"]) >= 199
        expect(plot).to_contain_text("depth y (m), stretched" if x_m[0] < 0 else "x (m), stretched")
        assert plot.locator("> text[text-anchor=end]").count() >= 3
        assert plot.locator("> text[text-anchor=middle]").count() >= 2 + 2  # with the axes' names
        point_at(page, "Before", *brightest(page, "Before"))
        assert readout(page, "Before")[:2] == pytest.approx(PIPE_M, abs=0.1)


def test_a_dipping_boundary_crosses_the_whole_picture(page, show):
    show(line_job((C, C / 2), (0.5,)).replace(normal=(0.1, 1), interfaces_m=[0.8]))
    [(x1, y1, x2, y2)], box = boundaries(page, "Before"), picture(page, "Before").bounding_box()
    assert min(x1, x2) < box["x"] < box["x"] + box["width"] < max(x1, x2)
    for share in (0.2, 0.8):
        page.mouse.move(x1 + share * (x2 - x1), y1 + share * (y2 - y1))
        x, y, _ = readout(page, "Before")
        assert (0.1 * x + y) / np.hypot(0.1, 1) == pytest.approx(0.8, abs=0.03)
