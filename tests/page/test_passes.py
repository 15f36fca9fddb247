"""A repeat pass shows its coherence and its phase beside before and after."""

import numpy as np
import pytest
from playwright.sync_api import expect

from autofocus_solver import solve
from autofocus_solver.simulation.platforms import drone_pass, pass_job
from tests.page.actions import download, picture, point_at


def test_both_images_can_be_read_and_saved(page, show, tmp_path):
    first = solve(pass_job(drone_pass(0, 0, 0.0)).replace(method="backprojection"))
    result = show(pass_job(drone_pass(0, 1)).against(first))
    expect(page.get_by_role("region", name="Verdict")).to_contain_text(f"Coherence{result.coherence.mean():.2f}")
    for title, image, (row, column) in (
        ("Coherence", result.coherence, (50, 45)),  # in the tilled plot
        ("Interferogram", np.angle(result.interferogram), (140, 150)),  # in the sunken one
    ):
        figure = page.locator("figure", has=page.get_by_role("img", name=title, exact=True))
        expect(figure.locator("[aria-busy]")).to_have_attribute("aria-busy", "false")
        picture(page, title).scroll_into_view_if_needed()
        point_at(page, title, (column + 0.5) / 201, (row + 0.5) / 201)
        read = figure.locator("output").inner_text().split(": ")[1].split()[0].replace("\N{MINUS SIGN}", "-")
        assert float(read) == pytest.approx(image[row, column], abs=0.05)
    saved = download(page.get_by_role("button", name="Interferogram"), tmp_path)
    assert np.array_equal(np.load(saved), result.interferogram)
