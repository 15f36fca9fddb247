"""What the storage can do to a running service."""

from contextlib import contextmanager

import pytest

from tests.support.disks import altered, cut_short, unmounted, unreadable
from tests.support.jobs import small_job
from tests.support.processes import kill_all
from tests.support.services import Service

DAMAGE = {"cut short": cut_short, "altered": altered, "emptied": lambda _: b"", "lengthened": lambda old: old + b" "}


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    with Service("serve", tmp_path_factory.mktemp("lone"), storage_patience_s=3) as running:
        yield running.ready()


@contextmanager
def solver_held(service):
    """In the middle of a job, whose id this gives. Jobs sent meanwhile wait."""
    job_id = service.succeeds(small_job())
    solver = service.solver_of(job_id, service.state(job_id)["attempts"])
    solver.suspend()
    try:
        service.solver_of(caught := service.submit(small_job()))
        service.wait_until(lambda: service.state(caught, {"Prefer": "wait=0.1"}), "it to read the input")
        yield caught
    finally:
        solver.resume()


def file_of(service, job_id, name="input.npz"):
    return service.data_dir / "arrays" / job_id / name


def status_and_code(answer):
    return answer.status_code, answer.json()["code"]


def test_storage_that_is_away_for_longer_than_the_patience_loses_no_job_and_gets_no_file(lone):
    finished, away = lone.succeeds(small_job()), unmounted(lone.data_dir / "arrays")
    with solver_held(lone) as caught:
        waiting = [lone.submit(small_job()) for _ in range(10)]
        away.__enter__()
    try:
        assert status_and_code(lone.post(small_job())) == (503, "store_unavailable")
        for route in ("input", "result", "image", "result?format=csv"):
            assert status_and_code(lone.http.get(f"/v1/jobs/{finished}/{route}")) == (503, "store_unavailable")
        assert "storage" in lone.http.get("/readyz").json()["detail"]
        lone.wait_until(lambda: lone.events("job postponed", job_id=caught), "the worker to let go of the result")
    finally:
        away.__exit__(None, None, None)
    states = [lone.finished(job_id) for job_id in (caught, *waiting)]
    assert {state["status"] for state in states} == {"succeeded"}
    assert sum(state["attempts"] for state in states) <= len(states) + 2  # the worker did not try each in turn
    assert lone.http.get(f"/v1/jobs/{finished}/result").status_code == 200


@pytest.mark.slow
def test_a_part_that_restarts_while_the_storage_is_away_does_not_end_the_service(lone):
    finished = lone.succeeds(small_job())
    with unmounted(lone.data_dir / "arrays"):
        kill_all([lone.part("api")])
        lone.wait_until(lambda: lone.events("API died; restarting it", exit_status=2), "the API to refuse")
    lone.http.close()
    assert lone.listening().http.get(f"/v1/jobs/{finished}/result").status_code == 200


def test_an_input_that_is_gone_or_damaged_fails_its_job_alone(lone):
    with solver_held(lone):
        victims = [lone.submit(small_job()) for _ in range(1 + len(DAMAGE))]
        file_of(lone, victims[0]).unlink()
        for job_id, damage in zip(victims[1:], DAMAGE.values(), strict=True):
            file_of(lone, job_id).write_bytes(damage(small_job().to_npz()))
    for job_id in victims:
        assert lone.finished(job_id)["error"]["code"] == "input_lost"
        assert status_and_code(lone.http.get(f"/v1/jobs/{job_id}/input")) == (410, "data_gone")
    lone.succeeds(small_job())


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_result_is_gone_in_every_form(lone, damage):
    job_id = lone.succeeds(small_job())
    for file in file_of(lone, job_id).parent.glob("result-*"):
        file.write_bytes(DAMAGE[damage](file.read_bytes()))
    forms = [f"result?format={form}" for form in ("json", "npz", "csv", "mat")]
    for route in (*forms, "image", "image?format=png", "kernels"):
        assert status_and_code(lone.http.get(f"/v1/jobs/{job_id}/{route}")) == (410, "data_gone")
    assert lone.http.get(f"/v1/jobs/{job_id}/input").status_code == 200


def test_an_unreadable_input_holds_no_solver_and_runs_if_it_becomes_readable(lone):
    with solver_held(lone):
        troubled, behind = lone.submit(small_job()), lone.submit(small_job())
        spoiled = unreadable(file_of(lone, troubled))
        spoiled.__enter__()
    assert lone.finished(behind)["status"] == "succeeded"
    assert lone.events("job postponed", job_id=troubled)
    spoiled.__exit__(None, None, None)
    assert lone.finished(troubled)["status"] == "succeeded"


@pytest.mark.slow
def test_a_job_whose_own_files_keep_failing_ends_and_says_so(lone):
    with solver_held(lone):
        unread, unwritten, behind = (lone.submit(small_job()) for _ in range(3))
        file_of(lone, unread).unlink()
        for obstacle in (file_of(lone, unread), *(file_of(lone, unwritten, f"result-{n}.npz") for n in range(20))):
            obstacle.mkdir()
    assert lone.finished(behind)["status"] == "succeeded"
    assert [lone.finished(job_id)["error"]["code"] for job_id in (unread, unwritten)] == ["input_lost", "storage_error"]
