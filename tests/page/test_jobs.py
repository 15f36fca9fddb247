"""Listing and following jobs."""

import re
import uuid

import pytest
from playwright.sync_api import expect

from tests.client.samples import quick_job
from tests.page.actions import MARKUP, download, drop, give_key, listed, picture, press
from tests.support.jobs import long_job, small_job
from tests.support.processes import free_ports
from tests.support.proxies import Nginx

ASK_WITH_NO_KEY_AND_HEAR_LATE = """async () => {
    const {requestJson} = await import("./page/api.js");
    const late = Promise.withResolvers();
    const send = (...asked) => fetch(...asked).finally(() => late.promise);
    const answer = requestJson("v1/jobs", {send, patienceMs: 600_000});
    window.hearLate = () => (late.resolve(), answer);
}"""


def test_the_example_comes_out_focused_and_a_double_click_sends_it_once(page, service):
    def examples():
        return len(service.http.get("/v1/jobs?search=Example:").json()["jobs"])

    before = examples()
    page.goto(service.url)
    page.get_by_role("button", name="Try an example").dblclick()
    expect(page.get_by_label("Verdict").get_by_role("heading")).to_have_text("Focused")
    assert float(re.search(r"\+(\S+) dB", page.get_by_label("Verdict").inner_text())[1]) > 6
    expect(page.locator("#jobs [aria-current=true]")).to_contain_text(re.compile("Example.*Focused"))
    for title in ("Before", "After", "Stated and corrected antennas", "Shift kernels", "Misfit at each iteration"):
        expect(page.get_by_role("img", name=title, exact=True)).to_be_visible()
    expect(page.locator(".notice")).to_have_count(0)
    assert examples() == before + 1


def test_the_examples_are_in_reach_of_an_open_job(page, api):
    page.goto(f"{api.url}/#{api.submit(small_job())}")
    page.get_by_role("link", name="More examples").click()
    press(page, "Try a hand-held scan")
    expect(page.locator("#job h2")).to_contain_text("hand-held scan")
    page.get_by_role("link", name="Radar autofocus").click()
    expect(page.get_by_role("button", name="Try a stripmap flight")).to_be_visible()


@pytest.mark.slow
@pytest.mark.parametrize("scene", ["stripmap flight", "hand-held scan"])
def test_the_dense_examples_come_out_focused(page, service, scene):
    page.goto(service.url)
    page.get_by_role("button", name=f"Try a {scene}").click()
    expect(page.get_by_label("Verdict").get_by_role("heading")).to_have_text("Focused")
    expect(page.locator("#jobs [aria-current=true]")).to_contain_text(scene)


def test_a_job_sent_from_elsewhere_appears_runs_and_is_canceled_and_deleted(page, service):
    name = uuid.uuid4().hex
    page.goto(service.url)
    expect(page.locator("#health")).to_have_text("Ready")
    job_id = service.submit(long_job(name=name))
    try:
        entry = listed(page).filter(has_text=name)
        expect(entry).to_contain_text("Running")
        entry.click()
        expect(page.get_by_label("State", exact=True).get_by_role("progressbar")).to_have_attribute(
            "value", re.compile(r"0\.\d")
        )
        expect(page.get_by_label("State", exact=True)).to_contain_text(re.compile(r", about [\d.]+ (s|min|h) left"))
        cancel_was = page.get_by_role("button", name="Cancel").bounding_box()
        page.get_by_role("button", name="Cancel").click()
        expect(page.get_by_label("State", exact=True)).to_contain_text("Canceled")
        expect(page.get_by_role("button", name="Cancel")).to_have_count(0)
        assert page.get_by_role("button", name="Delete").bounding_box()["x"] >= cancel_was["x"] + cancel_was["width"]
        expect(entry).to_contain_text("Canceled")
        expect(page.get_by_role("button", name="The job as sent")).to_be_visible()
    finally:
        service.http.post(f"/v1/jobs/{job_id}/cancel")

    page.once("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Delete").click()
    expect(entry).to_have_count(0)
    expect(page.locator("#welcome")).to_be_visible()
    assert service.http.get(f"/v1/jobs/{job_id}").status_code == 404


def test_events_bring_changes_without_polling(page, api):
    page.add_init_script("const later = setTimeout; setTimeout = (act, ms) => ms < 600 && later(act, ms)")
    with page.expect_response("**/v1/events"):
        page.goto(api.url)
    expect(page.locator("#health")).to_have_text("Not ready to solve")
    job_id = api.submit(small_job())
    (entry := page.locator(f"#jobs a[href='#{job_id}']")).click()
    expect(page.get_by_label("State", exact=True)).to_contain_text("Queued")
    api.http.post(f"/v1/jobs/{job_id}/cancel")
    expect(page.get_by_label("State", exact=True)).to_contain_text("Canceled")
    expect(entry).to_contain_text("Canceled")


def test_back_and_forward_show_the_job_that_the_address_names(page, api):
    first, second = (api.submit(small_job(name=f"visited {word}")) for word in ("one", "two"))
    page.goto(f"{api.url}/#{first}")
    page.locator(f"#jobs a[href='#{second}']").click()
    page.get_by_role("searchbox").fill("visited two")
    expect(listed(page)).to_have_count(1)
    for go, job_id, search in ((page.go_back, first, ""), (page.go_forward, second, "visited two")):
        go()
        expect(page.locator("#job code")).to_have_text(job_id)
        expect(page.get_by_role("searchbox")).to_have_value(search)
        assert page.url.endswith(job_id)


def test_a_job_deleted_elsewhere_leaves_the_screen(page, service):
    job_id = service.succeeds(small_job())
    page.goto(f"{service.url}/#{job_id}")
    expect(page.get_by_label("Verdict")).to_be_visible()
    service.http.delete(f"/v1/jobs/{job_id}")
    expect(page.locator("#job")).to_have_text("This job cannot be shownIt has been deleted.")


def test_users_text_stays_text(page, service, tmp_path):
    job_id = service.succeeds(quick_job(name=f"../{MARKUP}", labels={"note": MARKUP}))
    page.goto(f"{service.url}/#{job_id}")
    expect(page.locator("#job h2")).to_have_text(f"../{MARKUP}")
    expect(page.locator("#job .label")).to_have_text(f"note={MARKUP}")
    expect(page.locator("#jobs [aria-current=true] .name")).to_have_text(f"../{MARKUP}")
    file = download(page.get_by_role("button", name="Whole result"), tmp_path)
    assert re.fullmatch(r"img-src-x[\w-]+\.result\.npz", file.name)

    page.expects_error("<b>bold</b>")
    drop(page, MARKUP, b'{"<b>bold</b>": 1}')
    expect(page.get_by_role("alert").filter(has_text=MARKUP).last).to_contain_text("<b>bold</b>")
    assert page.locator("img[src=x], b:text('bold')").count() == 0


def test_an_unknown_job_says_so(page, service):
    page.goto(f"{service.url}/#{'0' * 32}")
    expect(page.get_by_label("State", exact=True)).to_contain_text("cannot be shown")
    for fragment in ("..", "../../healthz"):
        page.goto(f"{service.url}/#{fragment}")
        expect(page.locator("#welcome")).to_be_visible()


def test_the_list_is_searched_and_paged(page, crowded):
    page.goto(crowded.url)
    expect(page.locator("#health")).to_have_text("Not ready to solve")
    expect(listed(page)).to_have_count(50)
    page.get_by_role("button", name="Show older jobs").click()
    expect(listed(page)).to_have_count(53)
    for text in ("OLDEST the", "gain=5", "site=a&b", crowded.newest[:8]):
        for typed, count in ((text, 1), (f"{text}!", 0)):
            page.get_by_role("searchbox").fill(typed)
            expect(listed(page)).to_have_count(count)
    page.get_by_role("searchbox").fill("")
    expect(listed(page)).to_have_count(50)
    page.get_by_label("Filter by state").select_option("Canceled")
    expect(listed(page)).to_have_count(1)
    expect(listed(page)).to_contain_text(["The oldest"])


def test_the_page_says_when_the_service_hangs_and_recovers(page, service):
    job_id = service.succeeds(small_job())
    page.add_init_script("const later = setTimeout; setTimeout = (act, ms) => later(act, ms > 1000 ? ms / 4 : ms)")
    page.goto(service.url)
    expect(page.locator("#health")).to_have_text("Ready")
    api = service.part("api")
    api.suspend()
    try:
        page.locator(f"#jobs a[href='#{job_id}']").click()
        expect(page.locator("#job")).to_have_text(re.compile("Loading|Trying again"))
        expect(page.locator("#job")).to_contain_text("The service does not answer.")
        expect(page.locator("#health")).to_have_text("No connection")
    finally:
        api.resume()
    expect(page.get_by_label("Verdict")).to_be_visible()
    expect(page.locator("#health")).to_have_text("Ready")


def test_a_key_is_asked_for_kept_revoked_and_forgotten(page, start, tmp_path):
    service = start("api", api_keys="the-first-long-key,the-second-long-key", port=free_ports(1)[0]).listening()
    job_id = service.submit(quick_job(name="of the first key"), {"Authorization": "Bearer the-first-long-key"})
    urls = []
    page.on("request", lambda asked: urls.append(asked.url))
    page.goto(f"{service.url}/#{job_id}")
    page.evaluate(ASK_WITH_NO_KEY_AND_HEAR_LATE)

    for key, answer in (("wrong", "does not know"), ("schlüssel€", "only ASCII")):
        page.expects_error(answer)
        give_key(page, key)
        expect(page.get_by_role("dialog")).to_contain_text(answer)
    give_key(page, "the-first-long-key")
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_label("State", exact=True)).to_contain_text("Canceled")
    assert page.evaluate("hearLate()")["jobs"][0]["id"] == job_id
    page.reload()
    assert download(page.get_by_role("button", name="The job as sent"), tmp_path).name == "of-the-first-key.job.npz"
    assert not any("the-first-long-key" in url for url in urls)

    page.get_by_role("searchbox").fill("of the first")
    page.get_by_role("link", name="More examples").click()
    page.locator(f"#jobs a[href='#{job_id}']").click()
    page.expects_error("is empty")
    drop(page, "a file of the first key.npz", b"")
    drop(page, "a sent file of the first key.json", b"{}")
    drop(page, "a line of the first key.dzt", b"traces")
    page.expects_error("a sent file")
    expect(page.get_by_text("of the first key")).to_have_count(2 + 3 + 1)  # the dialog's file has a notice too

    service.kill()
    expect(page.locator("#health")).to_have_text("No connection")
    expect(page.get_by_text("of the first key")).to_have_count(6)
    service.env["AUTOFOCUS_API_KEYS"] = "the-second-long-key"
    service.start()
    expect(page.locator("#key-dialog[open]")).to_contain_text("does not know")
    expect(page.get_by_text("of the first key")).to_have_count(0)
    assert "first" not in page.url + page.evaluate("JSON.stringify(sessionStorage)")
    give_key(page, "the-second-long-key")
    expect(page.locator("#no-jobs")).to_have_text("No jobs yet.")
    expect(page.locator("#job")).to_contain_text("no such job")
    page.go_back()
    expect(page.locator("#welcome")).to_be_visible()
    expect(page.get_by_role("searchbox")).to_have_value("")

    page.get_by_role("button", name="Forget key").click()
    expect(page.get_by_role("dialog")).to_be_visible()


def test_the_page_works_behind_nginx_under_a_prefix(page, service):
    with Nginx(f"location /radar/ {{ proxy_pass {service.url}/; proxy_set_header Host $host; }}") as nginx:
        page.goto(f"{nginx.url}/radar/")
        drop(page, "monday.NPZ", small_job().to_npz())
        expect(page.locator("#job h2")).to_have_text("monday.NPZ")
        expect(picture(page, "Shift kernels")).to_be_visible()


def test_a_reload_in_the_middle_of_an_answer_logs_no_error(page, service):
    slow = f"location = /slow {{ limit_rate 2k; proxy_pass {service.url}/openapi.json; }}"
    with Nginx(f"{slow} location / {{ proxy_pass {service.url}; proxy_set_header Host $host; }}") as nginx:
        page.goto(nginx.url)
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        with page.expect_response("**/slow"):
            page.evaluate("import('./page/api.js').then((api) => void api.requestJson('slow').catch(() => {}))")
        page.wait_for_timeout(300)  # for the page to begin on the body
        page.reload()
        expect(page.get_by_role("link", name="API docs")).to_be_visible()
        assert errors == []


def test_only_the_pages_own_files_are_served(service):
    assert "default-src 'self'" in service.http.get("/").headers["Content-Security-Policy"]
    assert service.http.get("/page/__init__.py").status_code == 404
