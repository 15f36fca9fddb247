"""Send jobs and frames to `autofocus serve` while it fails, and another key abuses it, then account for each.

python -m tests.support.chaos [--jobs 500] [--jobs-a-fault 8] [--small-jobs] [--seed 0] [--stores local|shared]
"""

import argparse
import itertools
import json
import random
import shutil
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from datetime import datetime
from itertools import islice, pairwise
from pathlib import Path

import httpx
import numpy as np
import psutil

from autofocus_solver import Result, solve
from autofocus_store.settings import MIB
from tests.support.abuses import GREEDY, KEYS, MODEST
from tests.support.chaos_greedy import GreedyKey
from tests.support.chaos_stations import StationTraffic
from tests.support.faults import DEPLOYMENTS
from tests.support.jobs import small_job
from tests.support.processes import program, wait_for
from tests.support.receivers import Receiver, events_in
from tests.support.services import NPZ, Api

JOBS_A_FAULT = 8
KILLS_OF_SOLVERS = (
    "kill_solvers",
    "kill_fork_server",
    "kill_serve",
    "fill_disk_and_kill_serve",
    "kill_serve_and_restore",
)


class Chaos:
    def __init__(self, cleanup, seed, small_jobs):
        self.cleanup, self.random = cleanup, random.Random(seed)
        self.template = small_job() if small_jobs else small_job(rows=200, frequencies=16, side=201)
        self.receiver = cleanup.enter_context(Receiver())
        self.struck, self._extra_numbers = Counter(), itertools.count()
        self.strikes = []  # when each began and ended, and which fault
        self.ids, self.sent = [], []  # of the counted jobs: those of earlier rounds, and this round's submissions
        self.parts = []  # this round's
        self.extras, self.damaged = [], []  # jobs that faults send for their own use

    def job(self, number):
        """Backprojection is linear, so each job has an answer of its own, and one solve gives them all."""
        return self.template.replace(measurements=(number + 1) * self.template.measurements, name=str(number))

    def answer_to(self, method, path, **request):
        """As a ground station would: the same request until the service can answer it."""

        def answered():
            with suppress(httpx.TransportError):
                answer = self.client.http.request(method, path, **request)
                return answer.status_code not in (429, 503, 507) and answer

        return wait_for(answered, f"an answer to {method} {path}", interval_s=0.3)

    def submit(self, number, delay_s=0):
        body, headers = self.job(number).to_npz(), NPZ | {"Idempotency-Key": f"scan-{number}"}
        time.sleep(delay_s)
        request = {"content": body, "headers": headers, "params": {"callback_url": self.receiver.url}}
        answer = self.answer_to("POST", "/v1/jobs", **request)
        assert answer.status_code == 202, answer.text
        return answer.json()["id"]

    def submit_extra(self):
        number = 10**6 + next(self._extra_numbers)
        self.extras.append(self.submit(number))
        return self.extras[-1], self.job(number).to_npz()

    def ids_on_their_way(self):
        return [submission.result() for submission in self.sent if submission.done()]

    def settle(self):
        """Until this round's jobs and frames have all been accepted, and have ended."""
        for sending in self.sent + self.parts:
            sending.result()

        def is_idle():
            stations = [self.answer_to("GET", "/v1/stations", headers=key).json() for key in (MODEST, GREEDY)]
            waiting = sum(each["waiting_frames"] for listed in stations for each in listed["stations"])
            metrics = self.client.metrics()
            return not (waiting or metrics["autofocus_queue_depth",] or metrics["autofocus_jobs_running",])

        wait_for(is_idle, "all jobs to end", interval_s=0.3)

    def run(self, faults, names, service, count, jobs_a_fault):
        self.service, self.client, order = service, Api().connect(service.ready().url), []
        self.cleanup.enter_context(self.client.http)
        self.client.http.headers.update(MODEST)
        self.stations, self.greedy = StationTraffic(self), GreedyKey(self)
        with ThreadPoolExecutor(JOBS_A_FAULT) as senders, ThreadPoolExecutor(6) as nodes:
            for first in range(0, count, jobs_a_fault):
                order = order or self.random.sample(names, len(names))
                logged, numbers = service.log_path.stat().st_size, range(first, min(count, first + jobs_a_fault))
                self.sent = [senders.submit(self.submit, number, self.random.uniform(0, 0.3)) for number in numbers]
                self.parts = self.stations.next_round(nodes)
                # Strike while some jobs run, some wait and some are on their way in.
                wait_for(lambda start=logged: "job started" in service.log_from(start), "a start", interval_s=0.03)
                time.sleep(self.random.uniform(0, 0.1))
                fault, began = order.pop(), time.time()
                with suppress(psutil.NoSuchProcess):
                    getattr(faults, fault)()
                    self.struck[fault] += 1
                self.strikes.append((began, time.time(), fault))
                self.ids += [submission.result() for submission in self.sent]
                for sending in self.parts:
                    sending.result()
        wait_for(self.client.is_ready, "the service to recover")
        (of_stations, figures), of_other_key = self.stations.account(), self.greedy.account()
        outcomes = self.account_for_jobs(of_stations, of_other_key) | figures
        service.kill()
        # No record beyond the accepted jobs', and no file that is neither theirs nor due to be swept.
        folders, records, litter = faults.stored_ids()
        assert records == {*self.ids, *self.extras, *(state["id"] for state in of_stations + of_other_key)}
        assert records - set(self.damaged) <= folders <= records | litter
        return {"jobs": len(self.ids), **outcomes, "faults": dict(self.struck), **self.longest_restart()}

    def account_for_jobs(self, of_stations, of_other_key):
        client, expected = self.client, solve(self.template, threads=1).image
        states, extras = ([client.finished(job_id) for job_id in ids] for ids in (self.ids, self.extras))
        for number, state in enumerate(states):
            assert state["name"] == str(number)
            assert self.submit(number) == state["id"]
            assert client.http.get(f"/v1/jobs/{state['id']}/input").content == self.job(number).to_npz()
            if state["status"] == "succeeded":
                result = Result.from_npz(client.http.get(f"/v1/jobs/{state['id']}/result?format=npz").content)
                np.testing.assert_allclose(result.image / (number + 1), expected, atol=1e-4 * abs(expected).max())
        for state in states + of_stations + of_other_key:
            if state["status"] != "succeeded":
                assert state["error"]["code"] == "crashed" and state["attempts"] >= 3, state
                assert sum(self.struck[fault] for fault in KILLS_OF_SOLVERS) >= 3
        for state in (state for state in extras if state["id"] in self.damaged):
            assert state["status"] == "succeeded" or state["error"]["code"] in ("input_lost", "crashed"), state
            assert client.http.get(f"/v1/jobs/{state['id']}/input").json()["code"] == "data_gone"
        # These counters rise in the transaction that ends a job, so a job that ended twice would count twice.
        # A deleted job may or may not have ended first.
        ended = sum(client.metrics()["autofocus_jobs_finished_total", status] for status in ("succeeded", "failed"))
        assert 0 <= ended - len(states + extras + of_stations + of_other_key) <= self.struck["fill_disk_and_kill_serve"]
        successes = Counter(event["job_id"] for event in self.service.events("job succeeded"))
        assert set(successes.values()) == {1}
        assert states == [client.state(job_id) for job_id in self.ids]
        return {
            "outcomes": dict(Counter(state["status"] for state in states)),
            "outcomes_of_stations": dict(Counter(state["status"] for state in of_stations)),
            "outcomes_of_the_other_key": dict(Counter(state["status"] for state in of_other_key)),
            "jobs_restarted": sum(state["attempts"] > 1 for state in states),
            **self.account_for_push(states + extras + of_stations),
        }

    def account_for_push(self, states):
        """Each job's end was one event, in a stream without gaps, and at least one signed webhook."""
        ends = {}
        with self.client.http.stream("GET", "/v1/events", headers={"Last-Event-ID": "0"}) as answer:
            count = int(self.client.http.head("/v1/events").headers["Last-Event-ID"])
            for expected, (number, state) in enumerate(islice(events_in(answer), count), 1):
                assert number == expected and state["id"] not in ends
                if state["finished_at"]:
                    ends[state["id"]] = state
        restores = self.struck["kill_serve_and_restore"]
        for state in states:  # a restore moves the expiry on
            assert state == ends[state["id"]] | ({"expires_at": state["expires_at"]} if restores else {})
        wait_for(lambda: self.client.metrics()["autofocus_webhooks_owed",] == 0, "the last webhook")
        taken = [call for call in self.receiver.calls if call.status == 204]
        assert all(call.is_signed and call.state == ends[call.state["id"]] for call in self.receiver.calls)
        assert {call.state["id"] for call in taken} == set(ends)
        return {"events": count, "webhooks": len(ends), "webhooks_repeated": len(taken) - len(ends)}

    def longest_restart(self):
        """From one start of a job to its next, less the time that faults lasted. Each further fault adds its delay."""
        events = self.service.events("job started")
        starts = sorted((event["job_id"], datetime.fromisoformat(event["time"]).timestamp()) for event in events)
        gaps = [(first, second) for (job, first), (other, second) in pairwise(starts) if job == other]

        def delay_s(gap):
            lasted = (min(gap[1], ended) - max(gap[0], began) for began, ended, _ in self.strikes)
            return gap[1] - gap[0] - sum(max(0, seconds) for seconds in lasted)

        began, ended = longest = max(gaps, key=delay_s, default=(0, 0))
        faults = [f"{fault} at {at - began:.1f} s" for at, _, fault in self.strikes if began <= at <= ended]
        return {"longest_restart_s": round(delay_s(longest), 1), "faults_during_it": faults}


def run_chaos(
    folder, jobs, seed, stores="local", outage_s=3.0, only=None, jobs_a_fault=JOBS_A_FAULT, small_jobs=False, **settings
):
    program("redis-server", "valkey-server")
    with ExitStack() as cleanup:
        chaos = Chaos(cleanup, seed, small_jobs)
        settings |= chaos.receiver.settings | {"webhook_timeout_s": outage_s}
        settings |= {"api_keys": ",".join(KEYS), "max_unpacked_bytes": 64 * MIB}
        faults = DEPLOYMENTS[stores](chaos, outage_s)
        return chaos.run(
            faults, only or faults.names(), faults.start(cleanup, folder, jobs, **settings), jobs, jobs_a_fault
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=500)
    parser.add_argument("--jobs-a-fault", type=int, default=JOBS_A_FAULT)
    parser.add_argument("--small-jobs", action="store_true", help="8 rows on 17 x 17 pixels, for a slow machine")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--stores", choices=DEPLOYMENTS, default="local", help="SQLite and files, or PostgreSQL and S3")
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="autofocus-chaos-"))
    print(f"The log is in {folder}, and stays there if the run fails.", flush=True)
    report = run_chaos(folder, **vars(arguments))
    print(json.dumps(report, indent=2))
    assert report["longest_restart_s"] < 30
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
