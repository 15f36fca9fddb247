import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import numpy as np
import pytest

from autofocus_solver import solve
from autofocus_store.files.bucket import Bucket
from autofocus_store.settings import Settings
from tests.support.jobs import leaves, npy, small_job


@pytest.mark.parametrize("has_outages", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_two_apis_and_two_workers_share_only_postgresql_s3_and_redis(start, postgres, s3, gateway, redis, has_outages):
    place = s3.new_place() | {"s3_endpoint": gateway.url}
    shared = {"database_url": postgres.new_database(), "redis_url": redis.url, **place}
    apis, workers = ([start(verb, **shared) for _ in range(2)] for verb in ("api", "worker"))
    assert len({part.data_dir for part in apis + workers}) == 4
    for api, worker in zip(apis, workers, strict=True):
        api.ready()
        worker.wait_until_warm()

    def submit(number):
        job = small_job(measurements=(number // 2 + 1) * leaves()["measurements"])
        return apis[number % 2].submit(job, {"Idempotency-Key": str(number // 2)})

    with ThreadPoolExecutor(8) as senders:
        ids = list(senders.map(submit, range(40)))
    assert ids[::2] == ids[1::2]
    expected = solve(small_job(), threads=1).image
    for number, job_id in enumerate(ids[::2]):
        api = apis[number % 2]
        assert api.finished(job_id)["attempts"] == 1
        np.testing.assert_allclose(npy(api.http.get(f"/v1/jobs/{job_id}/image")) / (number + 1), expected, atol=1e-4)
    assert apis[0].metrics()["autofocus_jobs_finished_total", "succeeded"] == 20
    solvers = [solver_of_a_job_that_it_solves_alone(apis[0], *pair) for pair in (workers, workers[::-1])]
    assert not [path for part in apis + workers for path in part.data_dir.iterdir()]

    large = small_job(frequencies=20_000)  # stored by a helper process
    assert apis[1].http.get(f"/v1/jobs/{apis[0].succeeds(large)}/input").content == large.to_npz()
    apis[1].http.delete(f"/v1/jobs/{ids[0]}").raise_for_status()
    assert {ids[0], ids[2]} & set(Bucket(Settings(**place)).folders()) == {ids[2]}

    if has_outages:
        a_gateways_404_loses_no_job(apis[0], workers, gateway, ids[-1])
        a_killed_workers_job_moves_to_the_other(apis[0], workers, solvers)
        jobs_outlast_a_crash_of_postgresql(apis[0], postgres, ids[-1])

    logs = "".join(part.log for part in apis + workers)
    assert not any(secret in logs for secret in (postgres.password, redis.password, place["s3_secret_key"]))


def solver_of_a_job_that_it_solves_alone(api, worker, other):
    """Left to themselves, the quicker of the two may take every job."""
    other.send(signal.SIGSTOP)
    job_id = api.succeeds(small_job())
    other.send(signal.SIGCONT)
    return worker.solver_of(job_id, api.state(job_id)["attempts"])


def a_gateways_404_loses_no_job(api, workers, gateway, finished):
    for worker in workers:
        worker.send(signal.SIGSTOP)
    waiting = [api.submit(small_job()) for _ in range(6)]
    with gateway.answering("404 Not Found"):
        for worker in workers:
            worker.send(signal.SIGCONT)
        api.wait_until(lambda: any(worker.events("job postponed") for worker in workers), "a worker to meet it")
        for answer in (api.post(small_job()), api.http.get(f"/v1/jobs/{finished}/result")):
            assert (answer.status_code, answer.json()["code"]) == (503, "store_unavailable")
        assert "storage: does not answer" in api.http.get("/readyz").json()["detail"]
    assert [api.finished(job_id)["status"] for job_id in waiting] == ["succeeded"] * 6


def a_killed_workers_job_moves_to_the_other(api, workers, solvers):
    for solver in solvers:
        solver.send_signal(signal.SIGSTOP)
    job_id = api.submit(small_job())
    [victim] = api.wait_until(lambda: [w for w in workers if w.events("job started", job_id=job_id)], "its start")
    first_start = datetime.fromisoformat(api.state(job_id)["started_at"])
    victim.kill()
    solvers[1 - workers.index(victim)].resume()
    state = api.finished(job_id)
    assert (state["status"], state["attempts"]) == ("succeeded", 2)
    assert (datetime.fromisoformat(state["started_at"]) - first_start).total_seconds() < 30


def jobs_outlast_a_crash_of_postgresql(api, postgres, finished):
    accepted = api.submit(small_job())
    postgres.crash()
    try:
        answer = api.post(small_job())
        assert (answer.status_code, answer.json()["code"]) == (503, "store_unavailable")
        assert "Retry-After" in answer.headers and str(postgres.port) not in answer.text
        assert "database" in api.http.get("/readyz").json()["detail"]
    finally:
        postgres.start()
    assert api.finished(accepted)["status"] == api.state(finished)["status"] == "succeeded"
