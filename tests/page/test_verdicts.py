"""Each way for a job to end, in the state, the list, the filters and the result's page."""

import re

import pytest
from playwright.sync_api import expect

from tests.page.actions import CUT_TEXTS, MARKUP, PHONE, listed

FOCUS = {"focused": 0.95, "unfocused": 0.25, "unproven": None}
CHECKS = [
    {"name": "held_out_gain", "value": 3.21, "threshold": 1, "passed": True, "meaning": "Unused rows agree."},
    {"name": "rows_locked", "value": 0.79996, "threshold": 0.8, "passed": False, "meaning": MARKUP},
    {"name": "other_sign", "value": None, "threshold": -2.5, "passed": True, "meaning": "The sign is right."},
]


def test_each_verdict_is_shown_and_found(page, stage):
    for verdict, focus in FOCUS.items():
        interval = {"focus_low": focus and focus - 0.1, "focus_high": focus and focus + 0.05}
        job_id = stage.solved("judged", verdict=verdict, focus=focus, **interval)
        (found,) = stage.api.http.get("/v1/jobs", params={"verdict": verdict, "search": "judged"}).json()["jobs"]
        assert (found["id"], found["verdict"], found["focus_estimate"]) == (job_id, verdict, focus)
    page.goto(f"{stage.api.url}/?search=judged")
    expect(listed(page)).to_contain_text(["Not focused (unproven)", "Not focused (unfocused), 25%", "Focused, 95%"])
    page.get_by_label("Filter by state").select_option("Unfocused")
    expect(listed(page)).to_have_count(1)
    listed(page).click()
    expect(page.get_by_label("Verdict")).to_contain_text("show that this geometry is wrong")
    expect(page.get_by_label("Verdict")).to_contain_text("25% (15% to 30%)")


def test_jobs_that_are_not_focused_are_found_and_the_filters_outlast_a_reload(page, stage):
    for verdict in ("focused", "unproven"):
        stage.solved("a&b filtered", verdict=verdict)
    page.goto(stage.api.url)
    page.get_by_role("searchbox").fill("a&b filtered")
    expect(listed(page)).to_have_count(2)
    page.get_by_label("Filter by state").select_option("Not focused")
    expect(listed(page)).to_have_count(1)
    listed(page).click()
    page.reload()
    expect(page.get_by_label("Verdict").get_by_role("heading")).to_have_text("Not focused (unproven)")
    expect(listed(page)).to_have_text([re.compile("filteredNot focused")])
    expect(page.get_by_role("searchbox")).to_have_value("a&b filtered")


def test_a_doubtful_result_shows_every_warning_and_every_check(page, stage):
    warnings = ["The band is narrow.", MARKUP]
    page.goto(f"{stage.api.url}/#{stage.solved(verdict='unfocused', warnings=warnings, checks=CHECKS)}")
    verdict, rows = page.get_by_label("Verdict"), page.get_by_role("table", name="Checks").get_by_role("row")
    expect(verdict.get_by_role("heading")).to_have_text("Not focused (unfocused)")
    expect(verdict.get_by_role("listitem")).to_have_text(warnings)
    expect(verdict).to_contain_text("2 of 3 checks passed")
    assert [row.locator("> :visible").all_text_contents() for row in rows.all()] == [
        ["✗", "rows locked", "0.79996", "threshold 0.8", MARKUP],
        ["✓", "held out gain", "3.21", "threshold 1"],
        ["✓", "other sign", "\N{EN DASH}", "threshold \N{MINUS SIGN}2.5"],
    ]
    page.get_by_label("Explain each").check()
    expect(verdict.get_by_text("Unused rows agree.")).to_be_visible()
    page.set_viewport_size(PHONE)
    page.wait_for_function(f"() => ({CUT_TEXTS})().length === 0 && innerWidth === {PHONE['width']}")


@pytest.mark.parametrize("quality", [{}, {"checks": []}], ids=["absent", "empty"])
def test_a_result_of_an_earlier_release_has_no_table_of_checks(page, stage, quality):
    page.goto(f"{stage.api.url}/#{stage.solved(**quality)}")
    expect(page.get_by_label("Verdict").get_by_role("heading")).to_have_text("Focused")
    expect(page.get_by_label("Verdict")).not_to_contain_text("checks")


def test_a_failed_job_shows_its_cause(page, stage):
    page.goto(f"{stage.api.url}/#{stage.failed(MARKUP)}")
    expect(page.get_by_label("State", exact=True)).to_have_text(f"Failed{MARKUP}")
