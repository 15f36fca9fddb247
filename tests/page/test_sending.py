"""Each file becomes one job, or gets a message that says why not."""

import re
import uuid

from playwright.sync_api import expect

from autofocus_solver import solve
from tests.page.actions import drop, jobs_named
from tests.support.gateway import Gateway
from tests.support.jobs import small_job


def test_chosen_files_are_each_sent_or_refused_with_the_cause(page, service, tmp_path):
    name, result = uuid.uuid4().hex, solve(small_job(), threads=1)
    (tmp_path / "good.json").write_text(small_job(name=name).model_dump_json(exclude_none=True), "utf-8-sig")
    (tmp_path / "typo.json").write_text('{"geometry": {"transmiters": []}}')
    (tmp_path / "line.DT1").write_bytes(b"needs its header")
    for file in ("empty.npz", "empty.json"):
        (tmp_path / file).touch()
    for file in ("solved.npz", "solved.json", "scan.result.mat"):
        result.save(tmp_path / file)
    causes = {"typo.json": "transmiters", "line.DT1": "autofocus convert", "empty.npz": "is empty"}
    causes |= {"empty.json": "is empty"} | dict.fromkeys(("solved.npz", "solved.json", "scan.result.mat"), "a result")
    for file in causes:
        page.expects_error(f"^{file}")
    page.goto(service.url)
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose files").click()
    chooser.value.set_files([tmp_path / file for file in (*causes, "good.json")])
    expect(page.locator("#job h2")).to_have_text(name)
    messages = [re.compile(f"{file}.*{cause}", re.DOTALL) for file, cause in reversed(causes.items())]
    expect(page.locator(".notice")).to_have_text(messages)

    drop(page, "typo.json", small_job().to_npz())  # mended: only its own message goes
    expect(page.locator("#job h2")).to_have_text("typo.json")
    expect(page.locator(".notice")).to_have_text(messages[:-1])


def test_a_lost_answer_makes_one_job_and_another_file_of_that_name_and_size_another(page, api):
    name = f"{uuid.uuid4().hex}.npz"
    with Gateway(api.http.base_url.port) as gateway:
        page.goto(gateway.url)
        gateway.answers_to_lose = [b"HTTP/1.1 202"] * 2
        drop(page, name, small_job().to_npz())
        expect(page.locator("#job h2")).to_have_text(name)
        assert (len(jobs_named(api, name)), gateway.answers_to_lose) == (1, [])

        drop(page, name, small_job(side=21).to_npz())
        expect(page.locator("#jobs a", has_text=name)).to_have_count(2)
