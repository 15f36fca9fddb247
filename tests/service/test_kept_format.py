"""Data directories as releases left them. Never write these archives again.

first_format.tar.gz is the first release's, when it was killed. second_release.tar.gz is that of 66c859b.
"""

import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from autofocus_service.api.http.access import owner_of
from autofocus_service.api.states import state_from
from autofocus_service.client import Client
from autofocus_store.backups import back_up, restore
from autofocus_store.settings import Settings
from autofocus_store.store import Store
from tests.support.disks import altered, cut_short
from tests.support.jobs import npy
from tests.support.processes import environment, wait_for
from tests.support.stations import NODES, measurements, part

KEY = "the-long-key-that-replaces-it"


def unpack(name, folder):
    with tarfile.open(Path(__file__).with_name(f"{name}.tar.gz")) as archive:
        archive.extractall(folder, filter="data")


def rekey(data_dir, old, new=KEY):
    command = [sys.executable, "-m", "autofocus_service", "rekey"]
    env = environment(data_dir=data_dir, api_keys=old)
    return subprocess.run(command, input=f"{old}\n{new}\n", env=env, text=True, capture_output=True)


def test_a_data_directory_of_the_first_format_opens_whole_and_its_jobs_run(start_service, tmp_path):
    unpack("first_format", tmp_path)
    assert "5 jobs and 0 stations" in rekey(tmp_path / "data", "kept").stdout
    service = start_service(data_dir=tmp_path / "data", api_keys=KEY)
    service.http.headers["Authorization"] = f"Bearer {KEY}"
    jobs = {job["name"]: job for job in service.http.get("/v1/jobs").json()["jobs"]}
    assert list(jobs) == ["queued", "running", "canceled", "failed", "succeeded"]
    assert [jobs[name]["status"] for name in ("canceled", "failed", "succeeded")] == ["canceled", "failed", "succeeded"]
    assert jobs["failed"]["error"]["code"] == "crashed"
    assert service.http.get("/v1/jobs?label=site=roof").json()["jobs"] == [jobs["succeeded"]]

    assert service.http.get("/v1/jobs?search=SUCC site=ro").json()["jobs"] == [jobs["succeeded"]]

    for name in ("succeeded", "running", "queued"):
        url = f"/v1/jobs/{service.finished(jobs[name]['id'])['id']}"
        image = abs(npy(service.http.get(f"{url}/image")))
        assert np.unravel_index(image.argmax(), image.shape) == (7, 10)
        assert service.http.get(f"{url}/result").json()["targets"][0]["amplitude"] == pytest.approx(1, abs=0.05)

    body = service.http.get(f"/v1/jobs/{jobs['succeeded']['id']}/input").content
    assert service.submit(body, {"Idempotency-Key": "scan 1"}) == jobs["succeeded"]["id"]
    assert service.metrics()["autofocus_jobs_finished_total", "succeeded"] == 4  # one was deleted

    # Its files have no checksums, but damage is found all the same.
    folder, url = service.data_dir / "arrays" / jobs["succeeded"]["id"], f"/v1/jobs/{jobs['succeeded']['id']}"
    for name, damage, route in (
        ("input.npz", altered, "input"),
        ("*.json", cut_short, "result"),
        ("res*.npz", altered, "image"),
    ):
        [file] = folder.glob(name)
        file.write_bytes(damage(file.read_bytes()))
        assert service.http.get(f"{url}/{route}").json()["code"] == "data_gone"


@pytest.mark.parametrize("is_restored", [False, True], ids=["in place", "restored to postgresql"])
def test_a_data_directory_of_the_second_release_opens_whole(start_service, tmp_path, request, is_restored):
    unpack("second_release", tmp_path)
    key, place = "a-key-of-the-second-release", {"data_dir": tmp_path / "data"}
    if is_restored:
        back_up(Settings(**place), tmp_path / "backup")
        url = request.getfixturevalue("postgres").new_database()
        place = {"data_dir": tmp_path / "new", "database_url": url, "storage_url": (tmp_path / "arrays").as_uri()}
        assert restore(Settings(**place), tmp_path / "backup", replace=False).lost == {}
    with closing(Store(Settings(**place))) as store:
        [owed] = store.outbox.claim([], 60)
        store.outbox.settle(owed)
        first_events = [state_from(event.job) for event in store.events.after(owner_of(key), 0)[:3]]
    assert (state_from(owed.job).name, state_from(owed.job).focused) == ("focused", True)
    assert [(job.status, job.focused) for job in first_events] == [
        ("queued", None),
        ("running", None),
        ("succeeded", True),
    ]

    with Client(start_service(api_keys=key, **place).url, api_key=key) as client:
        jobs = {job.name: client.wait(job.id) for job in client.jobs() if job.status != "canceled"}
        assert [job.name for job in client.jobs()] == ["canceled", "queued", "Roof, frame 0", "noise", "focused"]
        assert [(jobs[name].verdict, jobs[name].focused) for name in ("focused", "noise")] == [
            ("focused", True),
            ("unproven", False),
        ]
        assert [job.name for job in client.jobs(focused=True, labels={"site": "roof"})] == ["focused"]
        assert "noise" in [job.name for job in client.jobs(focused=False)]
        assert (jobs["queued"].status, jobs["queued"].priority) == ("succeeded", 2)
        for job in jobs.values():
            result = client.result(job.id)
            assert (result.quality.verdict, result.focused) == (job.verdict, job.focused) and result.image.any()
        np.testing.assert_array_equal(client.input(jobs["focused"].id).measurements, measurements(0))

        first = jobs["Roof, frame 0"]
        client.send_part(first.station, 1, NODES[2], part(1, NODES[2]))  # the other two had been sent
        second = client.wait(wait_for(lambda: client.frame(first.station, 1).job_id, "the frame's job"))
        assert (second.calibration, second.focused) == (first.id, True)
        np.testing.assert_array_equal(client.input(second.id).measurements, measurements(1))
