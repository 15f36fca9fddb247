"""On a real file system of 32 MB, which only the service's own mount namespace sees."""

import io
import signal
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import numpy as np
import pytest

from autofocus_service.api.intake.intake import estimate
from autofocus_solver import Job, solve
from autofocus_store.settings import MIB
from tests.support.disks import SmallDisk
from tests.support.jobs import leaves, npy, small_job
from tests.support.services import NPZ

METHODS = Job.model_json_schema()["$defs"]["SolverOptions"]["properties"]["method"]["enum"]


@pytest.fixture
def disk():
    with SmallDisk(32 * MIB) as mounted:
        yield mounted


@pytest.fixture
def start_on_disk(disk, start):
    return lambda verb, **settings: start(verb, under=disk.under, data_dir=disk.path / "data", **settings)


def test_a_full_disk_is_a_507_and_harms_nothing(disk, start_on_disk):
    service = start_on_disk("serve", min_free_bytes=0).ready()
    stored = service.succeeds(small_job())
    image = service.http.get(f"/v1/jobs/{stored}/image").content
    solver = service.solver_of(stored)
    solver.suspend()
    caught = service.submit(small_job())
    service.solver_of(caught)

    disk.fill()
    solver.resume()
    for job in (small_job(), small_job(frequencies=20_000)):
        body = iter([job.to_npz()])  # chunked, so that the size is not known beforehand
        answer = service.http.post("/v1/jobs", content=body, headers={"Content-Type": "application/x-npz"})
        assert (answer.status_code, answer.json()["code"]) == (507, "storage_full")
    assert "storage: is full" in service.http.get("/readyz").json()["detail"]
    assert service.http.get(f"/v1/jobs/{stored}/image").content == image
    service.wait_until(lambda: service.events("job waits for the store", job_id=caught), "the worker to meet it")

    disk.unfill()
    assert service.finished(caught)["status"] == "succeeded"
    assert npy(service.http.get(f"/v1/jobs/{caught}/image")).shape == (17, 17)
    service.succeeds(small_job())
    assert len(service.http.get("/v1/jobs").json()["jobs"]) == 3


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_on_a_disk_that_stays_full_it_starts_and_jobs_are_read_canceled_and_deleted(disk, start_on_disk, number):
    api = start_on_disk("api", min_free_bytes=0).listening()
    ids = [api.submit(small_job()) for _ in range(25)]  # more than the spare room has slices
    api.stop(number)
    disk.fill()
    api.start()
    api.listening()
    for job_id in ids:
        for method, suffix in (("GET", "/input"), ("POST", "/cancel"), ("DELETE", "")):
            disk.fill()
            api.http.request(method, f"/v1/jobs/{job_id}{suffix}").raise_for_status()
    assert api.http.get("/v1/jobs").json()["jobs"] == []


def test_each_accepted_job_has_room_for_its_result(disk, start_on_disk):
    """Each input is 3 kB, and each result 6 MB."""
    api, job = start_on_disk("api", min_free_bytes=MIB).listening(), small_job(side=500)
    answers = [api.post(job) for _ in range(6)]
    assert [answer.status_code for answer in answers] == [202] * 4 + [507] * 2
    api.http.post(f"{answers[0].headers['Location']}/cancel")
    ids = [api.submit(job), *(answer.json()["id"] for answer in answers[1:4])]

    worker = start_on_disk("worker")
    assert [api.finished(job_id)["status"] for job_id in ids] == ["succeeded"] * 4
    assert MIB < disk.free_bytes() < 6 * MIB
    assert not worker.events("job waits for the store")


def test_bodies_count_as_they_are_stored_and_as_they_arrive_together(disk, start_on_disk):
    api, body = start_on_disk("api", min_free_bytes=16 * MIB).listening(), io.BytesIO()
    np.savez_compressed(body, **leaves(rows=1000, frequencies=1000, measurements=np.ones((1000, 1000), complex)))
    assert body.tell() < MIB / 10
    assert api.post(body.getvalue()).status_code == 507
    assert disk.free_bytes() > 24 * MIB

    with ExitStack() as stack:  # there is room for either, and each is announced before the other has taken any
        first, second = (stack.enter_context(closing(HTTPConnection(api.url.removeprefix("http://")))) for _ in "12")
        for sender in (first, second):
            sender.request("POST", "/v1/jobs", headers=NPZ | {"Content-Length": 9 * MIB, "Expect": "100-continue"})
            assert sender.sock.recv(100).startswith(b"HTTP/1.1 100")
        first.send(bytes(9 * MIB - 1))
        api.wait_until(lambda: disk.free_bytes() < 21 * MIB, "the first to take its room")
        second.send(bytes(9 * MIB - 1))
        assert second.getresponse().status == 507
    api.wait_until(lambda: disk.free_bytes() > 24 * MIB, "their room to come back")
    api.submit(small_job())


def test_readiness_sees_storage_that_cannot_be_written(disk, start_on_disk):
    api = start_on_disk("api", min_free_bytes=0).listening()
    job_id = api.submit(small_job())
    with disk.read_only(disk.path / "data/arrays"):
        assert "storage: cannot be written" in api.http.get("/readyz").json()["detail"]
        assert api.post(small_job()).status_code == 503
        assert api.http.get(f"/v1/jobs/{job_id}/input").status_code == 200
    assert "storage" not in api.http.get("/readyz").json()["detail"]


@pytest.mark.parametrize(
    "changes",
    [{"method": method} for method in METHODS]
    + [{"max_position_error_m": 2.0}, {"z_m": (-0.1, 0.1), "max_position_error_m": 0.3}, {"side": 300}],
    ids=str,
)
def test_the_room_kept_for_a_result_is_enough_and_not_far_more(changes):
    job = small_job(**{"rows": 24, "frequencies": 100, "max_position_error_m": 0.03} | changes)
    result = solve(job, threads=1)
    size = len(result.to_npz()) + len(result.document().model_dump_json())
    assert size < estimate(job)[1] < 2.5 * size + 200_000
