"""Our own commands as processes, and a thin client for them."""

import json
import re
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.support.processes import COMPILE_PATIENCE_S, PATIENCE_S, Program, environment, is_alive, wait_for

NPZ = {"Content-Type": "application/x-npz"}


class Command(Program):
    """`autofocus VERB`, with a data directory and a log in `folder`. `under` is a command that wraps it."""

    def __init__(self, verb, folder, *flags, env=None, under=(), **settings):
        settings = {"data_dir": Path(folder) / "data", "port": 0, "workers": 1} | settings
        self.data_dir = Path(settings["data_dir"])
        command = [*under, sys.executable, "-m", "autofocus_service", verb, *flags]
        super().__init__(command, Path(folder) / f"{verb}.log", environment(**settings) | (env or {}))

    def events(self, message=None, **fields):
        """The log's lines that have this message and these fields."""
        wanted = fields | ({"message": message} if message else {})
        lines = (line for line in self.log.splitlines(keepends=True) if line.startswith("{") and line.endswith("}\n"))
        return [event for event in map(json.loads, lines) if wanted.items() <= event.items()]

    def wait_until_warm(self):
        self.wait_until(lambda: "worker ready" in self.latest_log, "the worker to be ready", COMPILE_PATIENCE_S)
        return self

    def solver_of(self, job_id, attempt=1):
        """The process that runs this attempt, once it does."""
        started = self.wait_until(lambda: self.events("job started", job_id=job_id, attempt=attempt), "its start")
        return psutil.Process(started[0]["solver_pid"])

    def part(self, word):
        """The child of `serve` that is the `api`, the `worker` or `redis`; None while it restarts."""
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                is_redis = child.name() in ("redis-server", "valkey-server")
                if is_alive(child) and (is_redis if word == "redis" else word in child.cmdline()):
                    return child
        return None

    def redis_url(self):
        """Of the Redis that `serve` started, as the `redis` package spells it."""
        worker = wait_for(lambda: self.part("worker"), "the worker to run")
        return worker.environ()["AUTOFOCUS_REDIS_URL"].replace("redis+socket:", "unix:")


class Api:
    """Requests to the service at `url`."""

    def connect(self, url):
        if hasattr(self, "http"):
            self.http.close()
        self.url = url
        self.http = httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False)
        return self

    def is_ready(self):
        with suppress(httpx.TransportError):
            return self.http.get("/readyz").is_success

    def post(self, job, headers=None, **options):
        """A Job, the bytes of an .npz, or a JSON document."""
        if isinstance(job, dict):
            headers = {"Content-Type": "application/json"} | (headers or {})
            return self.http.post("/v1/jobs", content=json.dumps(job), headers=headers, **options)
        content = job if isinstance(job, bytes) else job.to_npz()
        return self.http.post("/v1/jobs", content=content, headers=NPZ | (headers or {}), **options)

    def submit(self, job, headers=None):
        answer = self.post(job, headers)
        assert answer.status_code == 202, answer.text
        return answer.json()["id"]

    def state(self, job_id, headers=None):
        answer = self.http.get(f"/v1/jobs/{job_id}", headers=headers)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def finished(self, job_id, headers=None):
        def final_state():
            state = self.state(job_id, {"Prefer": "wait=5"} | (headers or {}))
            return state["finished_at"] and state

        return wait_for(final_state, f"job {job_id} to end")

    def succeeds(self, job, headers=None):
        state = self.finished(self.submit(job, headers), headers)
        assert state["status"] == "succeeded", state
        return state["id"]

    def metrics(self, headers=None):
        families = text_string_to_metric_families(self.http.get("/metrics", headers=headers).text)
        return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}


class Service(Command, Api):
    """`autofocus serve` or `autofocus api`."""

    def listening(self):
        found = self.wait_until(lambda: re.search(r"Listening on (\S+)\n", self.latest_log), "the service's address")
        return self.connect(found[1])

    def ready(self):
        self.listening()
        self.wait_until(self.is_ready, "the service to be ready", COMPILE_PATIENCE_S)
        return self

    def kill(self):
        super().kill()
        if hasattr(self, "http"):
            self.http.close()
