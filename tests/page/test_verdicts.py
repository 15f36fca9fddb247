"""Each verdict in the state, the list, the filters and the result's page."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from playwright.sync_api import expect

from autofocus_solver import load_result
from autofocus_store.files.checked import put_files, result_name
from autofocus_store.settings import Settings
from autofocus_store.store import Store
from tests.page.actions import listed
from tests.support.jobs import small_job

KEPT = Path(__file__).parents[1] / "formats" / "kept" / "result-1.npz"
FOCUS = {"focused": 0.95, "unfocused": 0.25, "unproven": None}


def finish_as(store, verdict):
    """No small scene gives each verdict for certain, so this stands in for the worker."""
    kept, focus, is_focused = load_result(KEPT), FOCUS[verdict], verdict == "focused"
    figures = {"focus_estimate": focus, "focus_low": focus and focus - 0.1, "focus_high": focus and focus + 0.05}
    result = replace(kept, quality=replace(kept.quality, focused=is_focused, verdict=verdict, **figures))
    claim = store.leases.claim()[0]
    files = {result_name(claim.attempt, ending): result.export(ending) for ending in ("npz", "json")}
    assert store.leases.succeed(claim, verdict, put_files(store.arrays, claim.id, files), focus)


def test_each_verdict_is_shown_and_found(page, start):
    api = start("api").listening()
    with closing(Store(Settings(data_dir=api.data_dir))) as store:
        for verdict, focus in FOCUS.items():
            job_id = api.submit(small_job(name="scan"))
            finish_as(store, verdict)
            (found,) = api.http.get("/v1/jobs", params={"verdict": verdict}).json()["jobs"]
            assert (found["id"], found["verdict"], found["focus_estimate"]) == (job_id, verdict, focus)
    page.goto(api.url)
    expect(listed(page)).to_contain_text(["Not focused (unproven)", "Not focused (unfocused), 25%", "Focused, 95%"])
    page.get_by_label("Filter by state").select_option("Unfocused")
    expect(listed(page)).to_have_count(1)
    listed(page).click()
    expect(page.get_by_label("Verdict")).to_contain_text("show that this geometry is wrong")
    expect(page.get_by_label("Verdict")).to_contain_text("25% (15% to 30%)")
