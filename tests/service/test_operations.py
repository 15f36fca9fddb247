import signal

import pytest

from tests.support.jobs import small_job
from tests.support.servers import as_replica


def unready_parts(api):
    return {fault["field"] for fault in api.http.get("/readyz").json().get("faults", [])}


def test_readiness_and_metrics_follow_the_parts_and_jobs_outlast_the_broker(start, redis, tmp_path):
    shared = {"data_dir": tmp_path / "data", "redis_url": redis.url}
    api = start("api", **shared).listening()
    assert api.http.get("/healthz").json() == {"status": "ok"}
    assert unready_parts(api) == {"workers"}

    wiped, canceled = api.submit(small_job()), api.submit(small_job())
    api.http.post(f"/v1/jobs/{canceled}/cancel")
    assert api.metrics()["autofocus_queue_depth",] == 1
    redis.send(signal.SIGSTOP)
    assert unready_parts(api) == {"workers", "broker"}
    while_frozen = api.submit(small_job())
    redis.kill()
    while_dead = api.submit(small_job())
    api.wait_until(lambda: "broker is down" in api.log, "a ticket to be dropped")
    redis.start()

    worker = start("worker", workers=2, **shared).wait_until_warm()
    for job_id in (wiped, while_frozen, while_dead):
        assert api.finished(job_id)["status"] == "succeeded"
    assert api.is_ready()
    expected = {
        ("autofocus_queue_depth",): 0,
        ("autofocus_jobs_running",): 0,
        ("autofocus_workers",): 1,
        ("autofocus_worker_slots",): 2,
        ("autofocus_jobs_finished_total", "succeeded"): 3,
        ("autofocus_jobs_finished_total", "canceled"): 1,
        ("autofocus_jobs_finished_total", "failed"): 0,
        ("autofocus_job_wait_seconds_bucket", "0.05"): 0,
        ("autofocus_job_wait_seconds_count",): 3,
        ("autofocus_job_run_seconds_bucket", "+Inf"): 3,
    }
    metrics = api.metrics()
    assert {name: metrics[name] for name in expected} == expected
    assert 0 < metrics["autofocus_job_run_seconds_sum",] < metrics["autofocus_job_wait_seconds_sum",]

    worker.kill()
    api.wait_until(lambda: unready_parts(api) == {"workers"}, "the worker to be missed")
    assert redis.password not in api.log + worker.log


@pytest.mark.slow
def test_jobs_run_while_the_broker_is_away_or_a_replica_and_tickets_come_again(start, redis, tmp_path):
    shared = {"data_dir": tmp_path / "data", "redis_url": redis.url}
    redis.kill()
    api = start("api", **shared).listening()
    worker = start("worker", log_level="debug", **shared).wait_until_warm()
    api.succeeds(small_job())
    assert unready_parts(api) == {"broker"}

    def a_ticket_arrives():
        tickets = len(worker.events("ticket received"))
        api.succeeds(small_job())
        return len(worker.events("ticket received")) > tickets

    redis.start()
    worker.wait_until(a_ticket_arrives, "the worker to find Redis")
    with as_replica(redis.url):
        worker.wait_until(lambda: "read only replica" in worker.log, "the worker to meet the replica")
        api.succeeds(small_job())
        assert unready_parts(api) == {"broker"}
    worker.wait_until(a_ticket_arrives, "the worker to find Redis again")


def test_the_log_follows_a_job_by_its_id(service):
    job_id = service.succeeds(small_job(name='line "one"'))
    service.wait_until(lambda: service.events("job succeeded", job_id=job_id), "the last line")
    assert {event["message"] for event in service.events(job_id=job_id)} == {
        "job accepted",
        "job started",
        "job succeeded",
    }


def test_finished_jobs_expire_and_leave_no_files(start):
    api = start("api", keep_s=0.5).listening()
    waiting, canceled = api.submit(small_job()), api.submit(small_job(), {"Idempotency-Key": "k"})
    assert api.http.post(f"/v1/jobs/{canceled}/cancel").json()["expires_at"]
    api.wait_until(lambda: not (api.data_dir / "arrays" / canceled).exists(), "the files to go")
    for suffix in ("", "/input", "/result"):
        assert api.http.get(f"/v1/jobs/{canceled}{suffix}").status_code == 410
    assert [job["id"] for job in api.http.get("/v1/jobs").json()["jobs"]] == [waiting]
    assert api.submit(small_job(), {"Idempotency-Key": "k"}) != canceled
