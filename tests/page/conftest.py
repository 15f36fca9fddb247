import pytest
from playwright.sync_api import expect

from autofocus_solver import Result
from tests.page.actions import picture
from tests.page.browser import BROWSERS, launched
from tests.support.jobs import small_job
from tests.support.services import Service

PATIENCE_MS = 120_000
SCREENSHOTS_STYLE = "sha256-YjaKGiklmzC6wjXA513HAMmzus8VE61XCOT+SmwNZWA="  # `body {}`, which Playwright adds in Firefox
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="package", params=BROWSERS)  # while Playwright runs, no other test can start an event loop
def browser(request):
    with launched(request.param) as running:
        yield running


@pytest.fixture(scope="package")
def crowded(tmp_path_factory):
    """An API with no worker, and more jobs than a page of the list holds."""
    with Service("api", tmp_path_factory.mktemp("crowded")) as api:
        oldest = api.listening().submit(small_job(name="The oldest, gain=5", labels={"site": "a&b"}))
        api.http.post(f"/v1/jobs/{oldest}/cancel")
        for _ in range(52):
            api.newest = api.submit(small_job())
        yield api


@pytest.fixture
def page(browser):
    """A new tab. The test fails if a script does, if the page's policy blocks anything, or if it asks another host."""
    context = browser.new_context(viewport={"width": 1440, "height": 1400})
    context.set_default_timeout(PATIENCE_MS)
    tab, faults = context.new_page(), []
    tab.on("pageerror", lambda error: SCREENSHOTS_STYLE in str(error) or faults.append(error))
    tab.on("console", lambda said: "Failed to load" in said.text or said.type != "error" or faults.append(said.text))
    tab.on("request", lambda asked: "//127.0.0.1:" in asked.url or faults.append(asked.url))
    yield tab
    context.close()
    assert faults == []


@pytest.fixture
def show(page, service):
    def show_job(job):
        job_id = service.succeeds(job)
        page.goto(f"{service.url}/#{job_id}")
        expect(picture(page, "After")).to_be_visible()
        return Result.from_npz(service.http.get(f"/v1/jobs/{job_id}/result?format=npz").content)

    return show_job
