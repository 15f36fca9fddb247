import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.support.jobs import long_job, small_job
from tests.support.processes import is_alive, wait_for


def assert_all_end(processes):
    assert len(processes) >= 5
    wait_for(lambda: not any(map(is_alive, processes)), "every process to end", 30)


def test_it_says_where_it_listens_and_which_broker_it_uses(service):
    assert service.log.startswith(f"Listening on {service.url}\nBroker: Redis")


def test_a_second_serve_on_the_same_data_does_no_harm(service, start):
    second = start("serve", data_dir=service.data_dir)
    assert second.process.wait(120) == 2
    assert "another `autofocus serve`" in second.log
    assert service.is_ready()
    service.succeeds(small_job())


def test_sigterm_drains_and_ctrl_c_hands_the_job_back(start_service):
    service = start_service(drain_s=600)
    solver = service.solver_of(service.succeeds(small_job()))
    solver.suspend()  # holds the next job in mid-run for as long as we like
    running, waiting = service.submit(small_job()), service.submit(long_job())
    service.solver_of(running)
    family = service.family()
    service.send(signal.SIGTERM)
    service.wait_until(lambda: service.events("worker is stopping", running=1), "the drain")
    assert not service.is_ready()
    solver.resume()
    assert service.process.wait(120) == 0
    assert_all_end(family)
    assert service.events("job succeeded", job_id=running, attempt=1)
    assert not service.events("job started", job_id=waiting)

    service.start()
    service.listening().solver_of(waiting)
    service.http.get(f"/v1/jobs/{running}/image?format=png").raise_for_status()  # starts a helper process
    family = service.family()
    with ThreadPoolExecutor(1) as client:
        held = client.submit(service.post, small_job(), {"Prefer": "wait=60"})
        service.wait_until(lambda: len(service.events("job accepted")) == 4, "the held submission")
        assert service.stop(signal.SIGINT) == 0
        assert held.result().status_code == 202
    assert_all_end(family)
    assert service.events("job handed back", job_id=waiting)
    assert "Traceback" not in service.log


def test_without_redis_it_uses_files_and_even_sigkill_leaves_no_process(start_service, tmp_path):
    service = start_service(env={"PATH": str(tmp_path)}, log_level="debug")
    assert "Broker: Celery's filesystem transport" in service.log
    (service.data_dir / "broker/0_half.autofocus.msg").write_text('{"body": ')
    for job_id in [service.submit(small_job()) for _ in range(5)]:
        assert service.finished(job_id)["status"] == "succeeded"
    service.wait_until(lambda: service.events("ticket received"), "a ticket")  # jobs would run without, but later
    assert not service.events("worker died; restarting it")

    service.solver_of(service.submit(long_job()))
    family = service.family()
    service.stop(signal.SIGKILL)
    assert_all_end(family)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_during_the_warm_up_leaves_no_process_and_no_file(start, number):
    with TemporaryDirectory() as scratch:  # short enough for a socket's path
        serve = start("serve", env={"TMPDIR": scratch})
        serve.wait_until(lambda: list(Path(scratch).glob("*/listener-*")), "the solvers' fork server")
        family = serve.family()
        assert serve.stop(number) == 0
        wait_for(lambda: not any(map(is_alive, family)), "every process to end", 30)
        assert list(Path(scratch).iterdir()) == []
    assert "Traceback" not in serve.log


def test_ctrl_c_amid_the_workers_imports_shows_no_traceback(start):
    serve = start("serve")

    def worker_is_importing():
        worker = serve.part("worker")
        return worker and "_pydantic_core" in Path(f"/proc/{worker.pid}/maps").read_text()

    wait_for(worker_is_importing, "the worker's first imports", interval_s=0.005)
    assert serve.stop(signal.SIGINT) == 0
    assert "Traceback" not in serve.log


def test_no_other_user_can_read_anything_in_a_data_directory_that_is_open_to_them(start, tmp_path):
    def open_to_others(folder):
        return [entry.name for entry in (*folder.iterdir(), *folder.glob("arrays/**/*")) if entry.stat().st_mode & 0o77]

    data, backup = tmp_path / "data", tmp_path / "backup"
    for folder in (data, backup):
        folder.mkdir(0o755)
    (data / "notes.txt").touch(0o644)
    careless = {"data_dir": data, "under": ["/bin/sh", "-c", 'umask 0 && exec "$@"', "sh"]}
    service = start("serve", env={"PATH": str(tmp_path)}, **careless)
    service.listening().submit(small_job())
    assert start("backup", backup, **careless).process.wait(120) == 0
    assert {"jobs.sqlite-wal", "serve.lock", "spare-room"} <= {entry.name for entry in data.iterdir()}
    assert (open_to_others(data), open_to_others(backup)) == (["notes.txt"], [])

    service.kill()
    for entry in data.iterdir():  # as earlier releases left them
        entry.chmod(0o755)
    service.start()
    service.listening().submit(small_job())
    assert open_to_others(data) == ["notes.txt"]
    service.kill()
    assert start("restore", backup, "--replace", **careless).process.wait(120) == 0
    assert open_to_others(data) == ["notes.txt"]


def test_a_taken_port_is_reported(start):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = start("serve", port=taken.getsockname()[1])
        assert refused.process.wait(120) == 2
    assert "--port" in refused.log and "Traceback" not in refused.log
