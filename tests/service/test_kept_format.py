"""first_format.tar.gz is a data directory as the first release left it when it was killed. Never write it again."""

import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from tests.support.disks import altered, cut_short
from tests.support.jobs import npy
from tests.support.processes import environment

KEY = "the-long-key-that-replaces-it"


def rekey(data_dir, old, new=KEY):
    command = [sys.executable, "-m", "autofocus_service", "rekey"]
    env = environment(data_dir=data_dir, api_keys=old)
    return subprocess.run(command, input=f"{old}\n{new}\n", env=env, text=True, capture_output=True)


def test_a_data_directory_of_the_first_format_opens_whole_and_its_jobs_run(start_service, tmp_path):
    with tarfile.open(Path(__file__).with_name("first_format.tar.gz")) as archive:
        archive.extractall(tmp_path, filter="data")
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
