"""One job on two workers, with real Redis and real kills."""

import re
import sqlite3
import time
from contextlib import closing

import numpy as np
import psutil
import pytest

from autofocus_solver import solve
from tests.support.disks import altered
from tests.support.jobs import npy, npz, small_job, wide_job
from tests.support.processes import is_alive, wait_for
from tests.support.servers import Redis
from tests.support.services import Command, Service


class Cluster:
    def __init__(self, folder, **settings):
        shared = {"data_dir": folder / "data", "cores": 1, "lease_s": 3} | settings
        self.api = Service("api", folder / "api", **shared)
        self.workers = [Command("worker", folder / f"worker-{number}", **shared) for number in range(2)]

    def share_a_job(self):
        """Its id, its worker and that one's solver, which is held still, and the other worker, which has a piece."""
        job_id = self.api.submit(wide_job())
        [owner] = wait_for(lambda: [w for w in self.workers if w.events("pieces offered", job_id=job_id)], "an offer")
        (solver := owner.solver_of(job_id)).suspend()
        [helper] = set(self.workers) - {owner}
        helper.wait_until(lambda: helper.events("piece started", job_id=job_id), "a piece to be taken")
        return job_id, owner, solver, helper

    def is_tidy(self):
        with closing(sqlite3.connect(self.api.data_dir / "jobs.sqlite")) as database:
            jobs = {job_id for (job_id,) in database.execute("SELECT id FROM jobs")}
            folders = {path.name for path in (self.api.data_dir / "arrays").iterdir() if path.is_dir()}
            return folders == jobs

    def image_of(self, job_id, attempts=1):
        state = self.api.finished(job_id)
        assert (state["status"], state["attempts"], state["progress"]["left_s"]) == ("succeeded", attempts, None)
        return npy(self.api.http.get(f"/v1/jobs/{job_id}/image"))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with Redis(folder / "redis") as redis:
        cluster = Cluster(folder, redis_url=redis.url)
        with cluster.api, cluster.workers[0], cluster.workers[1]:
            cluster.api.ready()
            for worker in cluster.workers:
                worker.wait_until_warm()
            yield cluster


@pytest.fixture(scope="module")
def alone():
    return solve(wide_job(), threads=2).image


def stuck_in_a_piece(helper, job_id):
    solver = psutil.Process(helper.events("piece started", job_id=job_id)[0]["solver_pid"])
    solver.suspend()
    wait_for(lambda: re.findall("piece started|piece done", helper.log)[-1] == "piece started", "it to hold a piece")
    return solver


def two_are_done(helper, job_id):
    helper.wait_until(lambda: len(helper.events("piece done", job_id=job_id)) >= 2, "two of the four pieces")


def test_a_shared_job_has_the_result_of_one_worker(alone, cluster):
    job_id, owner, solver, helper = cluster.share_a_job()
    two_are_done(helper, job_id)
    assert [done["piece"] for done in helper.events("piece done", job_id=job_id)[:2]] == [3, 2]
    solver.resume()
    assert np.array_equal(cluster.image_of(job_id), alone)
    assert wait_for(lambda: owner.events("offer closed", job_id=job_id), "the offer's end")[0]["answers"] >= 2


def test_a_damaged_answer_is_made_again(alone, cluster):
    job_id, owner, solver, helper = cluster.share_a_job()
    helping = stuck_in_a_piece(helper, job_id)
    (file,) = cluster.api.data_dir.glob("arrays/*/arguments.npz")
    for number, content in {1: b"no archive", 2: altered(npz(outlines="[0]" + 999 * " "))}.items():
        (partial := file.with_name("partial")).write_bytes(content)
        partial.replace(file.with_name(f"answer-{number}.npz"))
    helping.kill()  # its worker goes on to the next pieces
    solver.resume()
    assert np.array_equal(cluster.image_of(job_id), alone)
    assert wait_for(lambda: owner.events("offer closed", job_id=job_id), "the offer's end")[0]["answers"] >= 1


@pytest.mark.slow
def test_without_redis_a_helper_with_many_solvers_does_one_piece_at_a_time(alone, tmp_path):
    cluster = Cluster(tmp_path, workers=3)
    with cluster.api, cluster.workers[0], cluster.workers[1]:
        cluster.api.ready()
        for worker in cluster.workers:
            worker.wait_until_warm()
        job_id, owner, solver, helper = cluster.share_a_job()
        two_are_done(helper, job_id)
        solver.resume()
        assert np.array_equal(cluster.image_of(job_id), alone)
    assert re.findall("piece (started|done)", helper.log)[:4] == ["started", "done"] * 2
    assert not owner.events("piece started")


def test_a_small_job_is_not_offered(cluster):
    job_id = cluster.api.succeeds(small_job(rows=200, side=300))
    assert not any(worker.events("pieces offered", job_id=job_id) for worker in cluster.workers)


def test_a_cancellation_stops_both_workers_and_leaves_no_files(cluster):
    job_id, _, solver, helper = cluster.share_a_job()
    helping = stuck_in_a_piece(helper, job_id)
    cluster.api.http.post(f"/v1/jobs/{job_id}/cancel").raise_for_status()
    wait_for(lambda: not is_alive(solver) and not is_alive(helping), "both solvers to be stopped")
    wait_for(cluster.is_tidy, "the offer to be swept")
    assert helper.events("piece dropped", job_id=job_id) and cluster.api.state(job_id)["status"] == "canceled"


@pytest.mark.slow
def test_the_offer_of_a_crashed_solver_gives_way_to_that_of_the_next_attempt(alone, cluster):
    job_id, _, solver, _ = cluster.share_a_job()
    solver.kill()
    assert np.array_equal(cluster.image_of(job_id, attempts=2), alone)


def test_a_killed_helper_costs_only_its_piece(alone, cluster):
    """The last test, since it leaves one worker."""
    job_id, owner, solver, helper = cluster.share_a_job()
    helper.wait_until(lambda: helper.events("piece done", job_id=job_id), "its first piece")
    stuck_in_a_piece(helper, job_id)
    helper.kill()
    solver.resume()
    wait_for(lambda: cluster.api.state(job_id)["progress"]["stage"] == "backprojecting", "the stage", interval_s=0.01)
    solver.suspend()
    time.sleep(2)  # a shorter stage gets no estimate
    solver.resume()
    seen = []

    def has_ended():
        seen.append(cluster.api.state(job_id)["progress"])
        return seen[-1]["stage"] == "succeeded"

    wait_for(has_ended, "the job to end")
    assert any(each["stage"] == "backprojecting" and each["fraction"] > 0.25 for each in seen)
    assert any(each["left_s"] for each in seen)
    assert np.array_equal(cluster.image_of(job_id), alone)
    assert wait_for(lambda: owner.events("offer closed", job_id=job_id), "the offer's end")[0]["answers"] >= 1
