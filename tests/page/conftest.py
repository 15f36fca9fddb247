import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from autofocus_solver import Result
from autofocus_store.settings import Settings
from autofocus_store.store import Store
from tests.page.actions import picture
from tests.page.browser import launched
from tests.page.staging import Stage
from tests.support.jobs import small_job
from tests.support.services import Service

PATIENCE_MS = 120_000
SCREENSHOTS_STYLE = "sha256-YjaKGiklmzC6wjXA513HAMmzus8VE61XCOT+SmwNZWA="  # `body {}`, which Playwright adds in Firefox
BROWSERS = ["chromium", pytest.param("firefox", marks=pytest.mark.slow)]
SHOWN = "The page shows an error: "
REPORT_ERRORS = f"""new MutationObserver(() => {{
    for (const {{textContent}} of document.querySelectorAll(".notice.bad, .fault")) {{
        if (textContent) console.info("{SHOWN}" + textContent);
    }}
}}).observe(document, {{childList: true, subtree: true}})"""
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


@pytest.fixture(scope="package")
def stage(tmp_path_factory):
    api = Service("api", tmp_path_factory.mktemp("stage"))
    with api, closing(Store(Settings(data_dir=api.listening().data_dir))) as store:
        yield Stage(api, store)


@pytest.fixture
def page(browser, request):
    """A new tab. The test fails if a script does, if the page's policy blocks anything, if it asks another host, or if
    it shows an error, however briefly, that matches no pattern given to `page.expects_error`.
    """
    context = browser.new_context(**{"viewport": {"width": 1440, "height": 1400}} | getattr(request, "param", {}))
    context.set_default_timeout(PATIENCE_MS)
    tab, faults, shown, expected = context.new_page(), [], set(), []
    tab.add_init_script(REPORT_ERRORS)
    tab.expects_error = expected.append
    tab.on("console", lambda said: said.text.startswith(SHOWN) and shown.add(said.text.removeprefix(SHOWN)))
    tab.on("pageerror", lambda error: SCREENSHOTS_STYLE in str(error) or faults.append(error))
    tab.on("console", lambda said: "Failed to load" in said.text or said.type != "error" or faults.append(said.text))
    tab.on("request", lambda asked: "//127.0.0.1:" in asked.url or faults.append(asked.url))
    yield tab
    tab.evaluate("0")  # after which we have heard all that it has said
    context.close()
    assert faults == []
    assert [text for text in shown if not any(re.search(pattern, text) for pattern in expected)] == []
    assert [pattern for pattern in expected if not any(re.search(pattern, text) for text in shown)] == []


@pytest.fixture
def show(page, service):
    def show_job(job):
        job_id = service.succeeds(job)
        page.goto(f"{service.url}/#{job_id}")
        expect(picture(page, "After")).to_be_visible()
        return Result.from_npz(service.http.get(f"/v1/jobs/{job_id}/result?format=npz").content)

    return show_job
