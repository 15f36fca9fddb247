"""What jobs can do to a worker, and a worker to its jobs, with real processes and ordinary jobs."""

import fcntl
import signal
import time
from datetime import datetime

import pytest

from autofocus_solver import Job, check
from autofocus_store.settings import MIB
from autofocus_worker.worker import threads_for
from tests.support.jobs import hungry_job, long_job, small_job
from tests.support.processes import command_line, is_alive, kill_all, wait_for
from tests.support.services import Service


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """One job at a time, in at most 600 MiB."""
    with Service("serve", tmp_path_factory.mktemp("strict"), kill_memory_bytes=600 * MIB) as running:
        yield running.ready()


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    """Only for tests of the lease: one this short could lapse in any other, if the disk stalls."""
    with Service("serve", tmp_path_factory.mktemp("impatient"), lease_s=2, cores=4) as running:
        yield running.ready()


def test_the_long_job_is_long():
    """Tests that cancel, kill or outwait it would race with a solver that had got too quick for it."""
    assert check(long_job()).work_s > 200


def test_a_job_that_always_crashes_fails_after_three_attempts_and_blocks_no_other(strict):
    crashing, behind = strict.submit(long_job()), strict.submit(small_job())
    for attempt in (1, 2, 3):
        strict.solver_of(crashing, attempt).send_signal(signal.SIGSEGV if attempt == 3 else signal.SIGKILL)
    state = strict.finished(crashing)
    assert (state["status"], state["attempts"], state["error"]["code"]) == ("failed", 3, "crashed")
    assert "3 times" in state["error"]["message"] and "SIGSEGV" in state["error"]["message"]
    assert Job.from_npz(strict.http.get(f"/v1/jobs/{crashing}/input").content) == long_job()
    assert "SIGSEGV" in strict.http.get(f"/v1/jobs/{crashing}/result").json()["detail"]
    assert strict.finished(behind)["status"] == "succeeded"


def test_a_job_that_exhausts_memory_fails_after_three_attempts(strict):
    hungry, behind = strict.submit(hungry_job()), strict.submit(small_job())
    state = strict.finished(hungry)
    assert (state["status"], state["attempts"], state["error"]["code"]) == ("failed", 3, "out_of_memory")
    assert "AUTOFOCUS_KILL_MEMORY_BYTES" in state["error"]["message"]
    assert strict.finished(behind)["status"] == "succeeded"


def test_a_solver_that_died_idle_costs_the_next_job_nothing(strict):
    solver = strict.solver_of(strict.succeeds(small_job()))
    fork_server = solver.parent()
    fork_server.suspend()  # slow to report the death
    kill_all([solver])
    job_id = strict.submit(small_job())
    strict.state(job_id, {"Prefer": "wait=1"})
    fork_server.resume()
    state = strict.finished(job_id)
    assert (state["status"], state["attempts"]) == ("succeeded", 1)


@pytest.mark.slow
def test_a_fork_server_that_dies_again_while_it_warms_up_is_replaced_again(strict):
    def fork_servers():
        return [child for child in worker.children() if is_alive(child) and "forkserver" in command_line(child)]

    solver, worker = strict.solver_of(strict.succeeds(small_job())), strict.part("worker")
    kill_all([solver.parent(), solver])
    job_id = strict.submit(small_job())
    kill_all(wait_for(fork_servers, "a new fork server"))
    assert strict.finished(job_id)["status"] == "succeeded"
    assert strict.part("worker") == worker


@pytest.mark.parametrize(("method", "suffix"), [("POST", "/cancel"), ("DELETE", "")])
def test_stopping_a_running_job_frees_its_worker_within_two_seconds(strict, method, suffix):
    running, behind = strict.submit(long_job()), strict.submit(small_job())
    solver = strict.solver_of(running)
    strict.http.request(method, f"/v1/jobs/{running}{suffix}").raise_for_status()
    stopped_at = time.time()
    state = strict.finished(behind)
    assert datetime.fromisoformat(state["started_at"]).timestamp() - stopped_at < 2
    assert not is_alive(solver)


def test_a_canceled_job_is_never_started(strict):
    running, waiting = strict.submit(long_job()), strict.submit(small_job())
    for job_id in (waiting, running):
        strict.http.post(f"/v1/jobs/{job_id}/cancel")
    strict.succeeds(small_job())
    assert (strict.state(waiting)["status"], strict.state(waiting)["attempts"]) == ("canceled", 0)


@pytest.mark.slow
def test_a_job_that_outlasts_its_lease_many_times_over_runs_once_and_on_every_core(impatient):
    job_id = impatient.submit(long_job())
    impatient.solver_of(job_id).suspend()
    state = impatient.state(job_id, {"Prefer": "wait=5"})
    assert (state["status"], state["attempts"]) == ("running", 1)
    assert impatient.events("job started", job_id=job_id)[0]["threads"] == 4
    impatient.http.post(f"/v1/jobs/{job_id}/cancel")


@pytest.mark.slow
def test_a_worker_that_wakes_after_losing_its_lease_commits_nothing(impatient):
    solver, worker = impatient.solver_of(impatient.succeeds(small_job())), impatient.part("worker")
    solver.suspend()
    job_id = impatient.submit(small_job())
    impatient.solver_of(job_id)
    with (impatient.data_dir / "write.lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # so that the worker does not freeze holding it
        worker.suspend()
        wait_for(lambda: worker.status() == "stopped", "the worker to freeze")
    solver.resume()
    wait_for(lambda: impatient.state(job_id)["status"] == "queued", "the lease to lapse")
    worker.resume()
    state = impatient.finished(job_id)
    assert (state["status"], state["attempts"]) == ("succeeded", 2)
    assert impatient.events("job dropped", job_id=job_id, attempt=1)


def test_the_time_limit_ends_a_job_and_a_drain_that_runs_out_of_time_hands_one_back(start_service):
    service = start_service(time_limit_s=3, drain_s=0.1)
    state = service.finished(service.submit(long_job()))
    assert (state["status"], state["attempts"], state["error"]["code"]) == ("failed", 1, "time_limit")
    assert "AUTOFOCUS_TIME_LIMIT_S" in state["error"]["message"]
    service.succeeds(small_job())

    service.solver_of(job_id := service.submit(long_job()))
    assert service.stop() == 0
    assert service.events("job handed back", job_id=job_id)


@pytest.mark.parametrize(
    ("cores", "slots", "running", "waiting", "threads"),
    [(8, 8, 1, 0, 8), (8, 8, 1, 1, 4), (8, 8, 3, 0, 2), (8, 8, 1, 100, 1), (8, 2, 1, 100, 4), (2, 4, 4, 0, 1)],
)
def test_cores_are_shared_among_the_jobs_that_run_or_are_about_to(cores, slots, running, waiting, threads):
    assert threads_for(cores, slots, running, waiting) == threads
