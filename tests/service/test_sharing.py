"""Several keys on one running service."""

import pytest

from tests.support.jobs import long_job, small_job
from tests.support.processes import children_of
from tests.support.services import Service

SURVEY, STATION = ({"Authorization": f"Bearer key-of-the-{key}"} for key in ("survey", "station"))


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    settings = {"api_keys": "key-of-the-survey,key-of-the-station", "workers": 2, "max_queued_per_key": 30}
    with Service("serve", tmp_path_factory.mktemp("shared"), **settings) as running:
        yield running.ready()


def hold_both_solvers(shared):
    ids = [shared.submit(long_job(), SURVEY) for _ in range(2)]
    for job_id in ids:
        shared.solver_of(job_id).suspend()  # they would only slow the test
    return ids


def cancel(shared, ids):
    for job_id in ids:
        shared.http.post(f"/v1/jobs/{job_id}/cancel", headers=SURVEY).raise_for_status()


def test_a_key_with_a_stream_of_short_jobs_keeps_its_solver(shared):
    solvers = [child for server in shared.part("worker").children() for child in children_of(server)]
    long_ones = [shared.submit(long_job(), SURVEY)]
    shared.solver_of(long_ones[0])
    for solver in solvers:
        solver.suspend()
    frames = [shared.submit(small_job(), STATION) for _ in range(10)]
    shared.solver_of(frames[0])
    long_ones.append(shared.submit(long_job(), SURVEY))
    for solver in solvers:
        solver.resume()
    shared.solver_of(long_ones[1])
    assert all(shared.state(job_id, STATION)["started_at"] for job_id in frames)
    cancel(shared, long_ones)


def test_quick_jobs_pass_while_long_ones_hold_every_solver(shared):
    running, waiting = hold_both_solvers(shared), shared.submit(long_job(), SURVEY)
    for key in (STATION, SURVEY):
        shared.succeeds(small_job(), key)
    assert [shared.state(job_id, SURVEY)["status"] for job_id in (*running, waiting)] == ["running"] * 2 + ["queued"]
    cancel(shared, [waiting, *running])


def test_a_free_solver_goes_to_the_other_key_and_then_by_priority(shared):
    running, body = hold_both_solvers(shared), long_job().to_npz()
    backlog = [shared.submit(body, SURVEY) for _ in range(29)]
    urgent = shared.post(body, SURVEY, params={"priority": 5}).json()
    assert urgent["priority"] == 5
    refused = shared.post(body, SURVEY)
    assert (refused.status_code, refused.json()["code"]) == (429, "queue_full")
    lone = shared.submit(body, STATION)

    cancel(shared, running[:1])
    shared.solver_of(lone).suspend()
    cancel(shared, running[1:])
    shared.solver_of(urgent["id"])
    assert not any(shared.events("job started", job_id=job_id) for job_id in backlog)
    cancel(shared, [*backlog, urgent["id"]])
    shared.http.delete(f"/v1/jobs/{lone}", headers=STATION)


@pytest.mark.parametrize("priority", ["101", "high", "1.5"])
def test_a_bad_priority_is_named(api, priority):
    assert api.post(small_job(), params={"priority": priority}).json()["faults"][0]["field"] == "priority"
