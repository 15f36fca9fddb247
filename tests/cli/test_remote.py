"""submit, status, fetch, cancel, delete and jobs, against a real service."""

import json
import uuid
from pathlib import Path

import pytest

from autofocus_solver import load_job, load_result
from tests.client.samples import noise_job, quick_job
from tests.support.jobs import long_job
from tests.support.processes import free_ports, run_documented


@pytest.fixture
def service_url(service):
    return service.url


@pytest.fixture(autouse=True)
def job_files(tmp_path):
    quick_job(labels={"site": "a"}).save(tmp_path / "good.npz")
    noise_job(name="only noise").save(tmp_path / "noise.json")


def test_submit_waits_for_many_and_fetches_them(autofocus):
    run = autofocus("submit", "good.npz", "noise.json", "--label", "run=7", "-o", "out/", "-o", "{name}.csv", "--json")
    assert run.code == 3
    assert [(record["file"], record["name"], record["labels"], record["focused"]) for record in run.records] == [
        ("good.npz", "good.npz", {"site": "a", "run": "7"}, True),
        ("noise.json", "only noise", {"run": "7"}, False),
    ]
    assert run.records[1]["warnings"] == load_result("out/noise.result.npz").warnings
    assert Path("good.csv").read_text() == load_result("out/good.result.npz").positions_csv()


@pytest.mark.parametrize(
    ("file", "code", "verdict"), [("good.npz", 0, "focused"), ("noise.json", 3, "NOT focused; {}")]
)
def test_a_job_is_followed_by_its_id(autofocus, file, code, verdict):
    sent = autofocus("submit", file, "--no-wait")
    [job_id] = sent.out.split()
    assert sent.code == 0
    status = autofocus("status", job_id, "--wait")
    assert autofocus("fetch", job_id).code == code
    result = load_result(f"{job_id}.result.npz")
    assert (status.code, status.out) == (code, f"{job_id}: {verdict.format(result.quality.verdict)}\n")
    assert result.focused == (code == 0)
    assert autofocus("delete", job_id).code == 0
    assert autofocus("status", job_id).code == 2


def test_an_unfinished_job_is_told_apart_canceled_and_had_back(autofocus):
    long_job(name="slow").save("slow.npz")
    job_id = autofocus("submit", "slow.npz", "--no-wait").out.strip()
    unfinished = [autofocus(verb, job_id).code for verb in ("status", "fetch")]
    canceled = autofocus("cancel", job_id)
    assert unfinished == [4, 4]
    assert (canceled.code, canceled.out) == (0, f"{job_id}: canceled\n")
    assert [autofocus(verb, job_id).code for verb in ("status", "fetch")] == [1, 1]
    assert autofocus("fetch", job_id, "--input", "-o", "again.npz").code == 0
    assert load_job("again.npz").to_npz() == load_job("slow.npz").to_npz()


def test_a_failed_job_gives_its_cause(autofocus, start_service):
    long_job().save("slow.npz")
    run = autofocus("submit", "slow.npz", "--url", start_service(time_limit_s=0.2).url, "--json")
    assert run.code == 1
    assert (run.records[0]["status"], run.records[0]["error"]["code"]) == ("failed", "time_limit")


def test_the_same_key_finds_the_jobs_of_an_earlier_run(autofocus):
    command = ["submit", "good.npz", "noise.json", "--no-wait", "--idempotency-key", f"night {uuid.uuid4()} ü"]
    ids = autofocus(*command).out.split()
    assert len(set(ids)) == 2
    assert autofocus(*command).out.split() == ids


def test_jobs_lists_what_matches_newest_first(autofocus):
    label = f"batch={uuid.uuid4().hex}"
    ids = [record["id"] for record in autofocus("submit", "good.npz", "noise.json", "--label", label, "--json").records]
    header, newer, older = autofocus("jobs", "--label", label).out.splitlines()
    assert header.split() == ["ID", "STATE", "SENT", "METHOD", "NAME", "LABELS"]
    assert newer.startswith(f"{ids[1]}  NOT focused") and older.startswith(f"{ids[0]}  focused")
    assert newer.index("only noise") == older.index("good.npz") == header.index("NAME")

    def listed(*filters):
        return [record["id"] for record in autofocus("jobs", "--label", label, "--json", *filters).records]

    assert listed("--name", "good.npz") == listed("--label", "site=a") == ids[:1]
    assert listed("--verdict", "focused") == ids[:1]
    assert listed("--verdict", "unfocused") + listed("--verdict", "unproven") == ids[1:]
    assert listed("--limit", "1") == ids[1:]
    assert listed("--status", "failed") == []


def test_a_jobs_name_reaches_neither_the_terminal_as_markup_nor_a_file_name(autofocus):
    name = f"../[bold]{uuid.uuid4().hex}[/x] :smile: \u202e"
    job_id = autofocus("submit", "good.npz", "--name", name, "--json").records[0]["id"]
    assert name.replace("\u202e", r"\u202e") in autofocus("jobs", "--name", name).out
    assert autofocus("fetch", job_id, "--json").records[0]["outputs"] == [f"{job_id}.result.npz"]


def test_a_priority_is_sent_and_jobs_are_found_by_words_and_verdict(autofocus):
    word = uuid.uuid4().hex
    sent = autofocus("submit", "good.npz", "noise.json", "--label", f"batch={word}", "--priority", "-3", "--json")
    assert [record["priority"] for record in sent.records] == [-3, -3]
    for flag, name in (("--focused", "good.npz"), ("--not-focused", "only noise")):
        found = autofocus("jobs", "--search", word[:20].upper(), flag, "--json").records
        assert [record["name"] for record in found] == [name]


def test_a_callback_is_asked_for(autofocus, receiver):
    [record] = autofocus("submit", "good.npz", "--no-wait", "--callback-url", receiver.url, "--json").records
    assert receiver.calls_about(record["id"])[0].verified()["data"]["focused"]


def test_the_services_own_limit_is_named(autofocus, start):
    run = autofocus("submit", "good.npz", "--url", start("api", max_rows=8).listening().url)
    assert run.code == 2
    assert run.err.startswith("error: good.npz: ") and "rows" in run.err


def test_a_missing_key_is_said_once(autofocus, start, monkeypatch):
    command = ["submit", "good.npz", "noise.json", "--no-wait"]
    monkeypatch.setenv("AUTOFOCUS_URL", start("api", api_keys="the-only-long-key").listening().url)
    run = autofocus(*command)
    assert (run.code, run.err) == (2, "error: the service needs a valid key in AUTOFOCUS_API_KEY\n")
    monkeypatch.setenv("AUTOFOCUS_API_KEY", "the-only-long-key")
    assert autofocus(*command).code == 0


def test_an_absent_service_is_said_once(autofocus):
    run = autofocus("submit", "good.npz", "noise.json", "--url", f"127.0.0.1:{free_ports(1)[0]}")
    assert run.code == 1
    assert run.err.count("cannot reach") == 1 and "autofocus serve" in run.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("status ../../healthz", "not a job id"),
        (f"cancel {'0' * 32}", "404"),
        ("jobs --url ftp://127.0.0.1", "must look like"),
        ("jobs --label site", "KEY=VALUE"),
        ("jobs --status done", "succeeded"),
        ("jobs --name \udcff", "name"),
        ("submit good.npz --no-wait -o r.npz", "--no-wait"),
        ("submit good.npz --label a,b=c", "labels"),
        ("submit good.npz --name \udcff", "name"),
    ],
)
def test_a_slip_is_named(autofocus, words, cause):
    run = autofocus(*words.split())
    assert (run.code, run.out) == (2, "")
    assert cause in run.err


def test_the_manuals_example_runs_as_it_is_written(service, tmp_path):
    run_documented("commands.md", "autofocus", tmp_path, url=service.url)
    assert load_result(tmp_path / "results/first.result.npz").focused and (tmp_path / "pictures/first.png").exists()
    record = json.loads((tmp_path / "verdicts.jsonl").read_text())
    assert (record["verdict"], record["labels"]) == ("focused", {"night": "12"})
