"""The examples of the pages on the API and on stations run as a reader would copy them."""

import json
import re
import subprocess

import numpy as np
import pytest

from autofocus_solver import load_calibration, simulate_yard
from autofocus_store.settings import Settings
from tests.formats.test_radars import LINES
from tests.jobs.test_docs import blocks, run_examples
from tests.support.jobs import small_job
from tests.support.receivers import SECRET


@pytest.fixture(autouse=True)
def running_service(service, monkeypatch):
    monkeypatch.setenv("AUTOFOCUS_URL", service.url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_the_apis_commands(tmp_path):
    LINES["DZT"](tmp_path).rename(tmp_path / "line.DZT")
    printed = run_examples("api.md", tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["quality"]["focused"]
    assert (tmp_path / "image.png").read_bytes().startswith(b"\x89PNG")
    assert re.search(r"id: 0\n\ndata: \{.*\}\nid: 1\n", printed)


def test_the_settings_and_the_receiver_of_webhooks(service, receiver, monkeypatch):
    exports = blocks("api.md", "sh")[-1] + "printenv AUTOFOCUS_WEBHOOK_HOSTS AUTOFOCUS_WEBHOOK_SECRET"
    hosts, secret = subprocess.check_output(["sh", "-ec", exports], text=True).split()
    assert len(Settings(webhook_hosts=hosts, webhook_secret=secret).webhook_keys[0]) == 32

    monkeypatch.setenv("AUTOFOCUS_WEBHOOK_SECRET", SECRET)
    exec(blocks("api.md", "python")[0], defined := {})
    job_id = service.post(small_job(), params={"callback_url": receiver.url}).json()["id"]
    [call] = receiver.calls_about(job_id)
    assert defined["state_in"](call.body, call.headers) == service.state(job_id)


def test_a_station_runs_from_its_survey_to_a_stream_of_people(tmp_path):
    printed = run_examples("stations.md", tmp_path)
    listed = [json.loads(each) for each in re.findall(r"Frame \d: focused, people at (\[.*\])", printed)]
    frames = list(simulate_yard(seed=1, frames=6, knock_at=4))
    assert (len(listed), listed[0]) == (6, [])
    for people, frame in zip(listed[3:], frames[3:], strict=True):
        assert np.array(sorted(people)) == pytest.approx(np.array(sorted(frame.target_positions_m.tolist())), abs=0.5)
    assert re.findall(r"Node (\w) has moved by 0\.[12]", printed) == [frames[4].knocked_node]
    assert printed.count("nodes: A locked, B locked, C locked, D locked") == 3
    assert "NOT focused" not in printed
    assert load_calibration(tmp_path / "latest.json").static_scene.frames == 4
