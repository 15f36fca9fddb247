import pickle
import subprocess
import sys
import uuid

import numpy as np
import pytest

import autofocus_service.client
from autofocus_service.client import Client, ClientError, JobFailed, Refused, WaitTimeout
from autofocus_solver import Result, load_job, solve
from tests.client.samples import quick_job
from tests.support.jobs import leaves, long_job


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def test_the_public_names_are_these():
    names = [
        "Client",
        "ClientError",
        "FrameState",
        "JobEvent",
        "JobFailed",
        "JobState",
        "Refused",
        "StationState",
        "Unreachable",
        "WaitTimeout",
    ]
    assert autofocus_service.client.__all__ == names
    calls = ["cancel", "close", "delete", "events", "input", "jobs", "result", "solve", "status", "submit", "wait"]
    calls += ["create_station", "delete_station", "frame", "result_json", "send_part", "station", "stations"]
    calls += ["reimage", "upload"]
    assert [name for name in dir(Client) if not name.startswith("_")] == sorted(calls)


def test_importing_it_loads_no_server_and_no_solver():
    script = "import sys, autofocus_service.client; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "httpx" in loaded
    assert not loaded & {"fastapi", "starlette", "celery", "kombu", "sqlalchemy", "numba", "matplotlib"}


def test_solve_returns_what_the_library_does(client):
    job = quick_job(name="the same")
    remote, local = client.solve(job), solve(job)
    assert type(remote) is Result
    assert (remote.name, remote.focused) == ("the same", local.focused)
    np.testing.assert_allclose(remote.image, local.image, atol=1e-5 * np.abs(local.image).max())


def test_the_input_comes_back_whole(client):
    job = quick_job(labels={"site": "a"})
    assert client.input(client.submit(job).id).to_npz() == job.to_npz()


def test_an_upload_is_read_and_imaged_again_as_the_library_does(client, tmp_path):
    own = leaves()
    np.savez(path := tmp_path / "scan.npz", S=own["measurements"].T, f=own["frequencies_hz"], at=own["transmitters"])
    options = {"variables": {"measurements": "S.T", "frequencies_hz": "f", "transmitters": "at"}}
    options |= {
        "x_m": np.array([-0.2, 0.2]),
        "y_m": (-0.1, 0.1),
        "method": "backprojection",
        "name": "a=b",
        "z_m": None,
    }
    options |= {"subtract_mean": True, "labels": {"site": "a&b"}}
    state, job = client.wait(client.upload(path, priority=3, **options).id), load_job(path, **options)
    assert state.priority == 3 and client.input(state.id).to_npz() == job.to_npz()
    region = {"x_m": (0, 0.1), "pixel_m": (0.01, 0.02), "window": "taylor"}
    remote, local = client.reimage(state.id, **region), client.result(state.id).reimage(job, **region)
    np.testing.assert_allclose(remote.image, local.image, atol=1e-5)

    (sweep := tmp_path / "a.s1p").write_text("# GHz S RI R 50\n1 0 0\n")
    for unfit, cause in ((sweep, "by itself"), (tmp_path / "none.npz", "cannot read")):
        with pytest.raises(ClientError, match=cause):
            client.upload(unfit)


def test_a_running_job_shows_progress_outlasts_a_wait_and_can_be_canceled(client):
    job_id = client.submit(long_job()).id

    class SeenEnough(Exception):
        pass

    def watch(fraction, stage):
        if 0 < fraction < 1 and stage:
            raise SeenEnough

    try:
        with pytest.raises(SeenEnough):
            client.wait(job_id, progress=watch, timeout_s=180)
        with pytest.raises(WaitTimeout, match="still running") as timeout:
            client.wait(job_id, timeout_s=0.1)
        assert timeout.value.state.id == job_id
        with pytest.raises(Refused) as too_early:
            client.result(job_id)
        assert too_early.value.problem.status == 409
    finally:
        client.cancel(job_id)
    assert client.wait(job_id).status == "canceled"


def test_solve_raises_when_the_job_ends_without_a_result(client):
    name = uuid.uuid4().hex

    def cancel_it(fraction, stage):
        client.cancel(next(client.jobs(name=name)).id)

    with pytest.raises(JobFailed, match="was canceled") as failed:
        client.solve(long_job(name=name), progress=cancel_it)
    assert pickle.loads(pickle.dumps(failed.value)).state.name == name  # as a process pool passes it on


def test_a_deleted_job_is_unknown(client):
    job_id = client.wait(client.submit(quick_job()).id).id
    client.delete(job_id)
    with pytest.raises(Refused) as refusal:
        client.status(job_id)
    assert refusal.value.problem.status == 404


def test_a_key_of_ones_own_finds_the_same_job(client):
    key, job = uuid.uuid4().hex, quick_job()
    assert client.submit(job, idempotency_key=key).id == client.submit(job, idempotency_key=key).id
    assert client.submit(job).id != client.submit(job).id


def test_jobs_are_filtered_and_paged(api):
    with Client(api.url) as client:  # no worker, so they stay queued
        job = quick_job(labels={"site": "a&b=c ü"})
        ids = [client.submit(job).id for _ in range(55)]
        other = client.cancel(client.submit(quick_job(name="#1 + 50%", labels={"site": "a&b=c ü"})).id)
        assert [state.id for state in client.jobs(labels=job.labels)] == [other.id, *ids[::-1]]
        assert list(client.jobs(name="#1 + 50%")) == list(client.jobs(status="canceled", labels=job.labels)) == [other]


def test_the_address_and_key_come_from_the_environment(start, monkeypatch):
    monkeypatch.setenv("AUTOFOCUS_URL", start("api", api_keys="the-first-long-key,the-second-long-key").listening().url)
    with Client() as keyless, pytest.raises(Refused) as refusal:
        keyless.submit(quick_job())
    assert refusal.value.problem.status == 401

    monkeypatch.setenv("AUTOFOCUS_API_KEY", "the-first-long-key\n")
    with Client() as first, Client(api_key="the-second-long-key") as second:
        state = first.submit(quick_job())
        assert (list(first.jobs()), list(second.jobs())) == ([state], [])


@pytest.mark.parametrize("job_id", ["", "..", "a/cancel", "a?b", "a\n"])
def test_only_an_id_goes_into_a_path(relay, job_id):
    with Client(relay.url) as client, pytest.raises(ClientError, match="not a job id"):
        client.status(job_id)
    assert relay.requests == []


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "http://127.0.0.1:port", "127.0.0.1:99999", "a..b"])
def test_a_malformed_address_is_refused(url):
    with pytest.raises(ClientError, match="must look like"):
        Client(url)


def test_a_key_that_no_header_can_hold_is_refused_without_being_shown(service):
    with pytest.raises(ClientError, match="printable ASCII") as refusal:
        Client(service.url, api_key="sécret\nline")
    assert "cret" not in str(refusal.value)
