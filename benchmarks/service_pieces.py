"""One large job on two workers of one core each, against one such worker.

`python -m benchmarks.service_pieces [ROWS] [SIDE] [ROUNDS]`. The job is a survey's direct sum, as over terrain.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.survey_job import survey_job
from benchmarks.timing import report
from tests.support.servers import Redis
from tests.support.services import Command, Service


class Cluster:
    def __init__(self, api: Any, workers: list[Any]) -> None:
        self._api, self._workers = api, workers

    def solve(self, body: bytes) -> str:
        job_id: str = self._api.submit(body)
        while not (state := self._api.state(job_id, {"Prefer": "wait=60"}))["finished_at"]:
            pass
        assert state["status"] == "succeeded", state
        self._api.wait_until(lambda: self._events("job succeeded", job_id), "its last line in the log")
        return job_id

    def image(self, job_id: str) -> bytes:
        return bytes(self._api.http.get(f"/v1/jobs/{job_id}/image").content)

    def seconds(self, job_id: str) -> float:
        return self._between("job started", "job succeeded", job_id)

    def _events(self, message: str, job_id: str) -> list[dict[str, Any]]:
        return [event for worker in self._workers for event in worker.events(message, job_id=job_id)]

    def _between(self, first: str, last: str, job_id: str) -> float:
        began, ended = (datetime.fromisoformat(self._events(each, job_id)[0]["time"]) for each in (first, last))
        return (ended - began).total_seconds()


@contextmanager
def cluster_of(count: int) -> Iterator[Cluster]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="autofocus-")))
        shared = {"data_dir": folder / "data", "redis_url": stack.enter_context(Redis(folder / "redis")).url}
        api = stack.enter_context(Service("api", folder, **shared))
        workers = [stack.enter_context(Command("worker", folder / str(n), cores=1, **shared)) for n in range(count)]
        yield Cluster(api.ready(), [worker.wait_until_warm() for worker in workers])


def main(rows: int = 4096, side: int = 4096, rounds: int = 1) -> None:
    body = survey_job(rows, side, max_error_db=-60).to_npz()
    with cluster_of(1) as one, cluster_of(2) as two:
        alone, shared = zip(*((one.solve(body), two.solve(body)) for _ in range(rounds)), strict=True)
        assert one.image(alone[0]) == two.image(shared[0])
        one_s, two_s = median(map(one.seconds, alone)), median(map(two.seconds, shared))
    report("Two workers, times one's speed", one_s / two_s, at_least=1.6, note=f"{one_s:.1f} s and {two_s:.1f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
