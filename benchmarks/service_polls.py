"""Status polls while the largest allowed bodies upload and every worker is busy, against polls of an idle service."""

import json
import multiprocessing
import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from autofocus_solver.runtime.threads import available_cores
from autofocus_store.settings import Settings
from benchmarks.service_common import ThinClient, running
from benchmarks.timing import report
from tests.support.jobs import long_job, small_job

ROUNDS, IDLE_S, BUSY_S, POLL_GAP_S = 3, 4.0, 8.0, 0.005
COLUMNS = 2000


def write_largest_bodies(folder: Path) -> dict[str, Path]:
    """By media type. Each is within 2 % of its limit."""
    limits, row = Settings(), small_job(rows=50, frequencies=COLUMNS)
    npz, text = folder / "job.npz", folder / "job.json"
    for path, limit in ((npz, limits.max_npz_bytes), (text, limits.max_json_bytes)):
        row.save(path)
        small_job(rows=int(0.99 * limit / (path.stat().st_size / 50)), frequencies=COLUMNS).save(path)
    return {"application/x-npz": npz, "application/json": text}


def upload_for(seconds: float, url: str, media_type: str, body: Path) -> int:
    client, deadline, count = ThinClient(url), time.monotonic() + seconds, 0
    headers = {"Content-Type": media_type, "Content-Length": str(body.stat().st_size)}
    while time.monotonic() < deadline:
        with body.open("rb") as file:
            client.call("DELETE", client.submit(file, **headers))
        count += 1
    return count


def poll_for(seconds: float, client: ThinClient, path: str) -> list[float]:
    deadline, latencies = time.monotonic() + seconds, []
    while (start := time.monotonic()) < deadline:
        client.call("GET", path)
        latencies.append(time.monotonic() - start)
        time.sleep(POLL_GAP_S)
    return latencies


@contextmanager
def every_worker_busy(url: str) -> Iterator[None]:
    client = ThinClient(url)
    paths = [client.submit(long_job().to_npz()) for _ in range(available_cores())]
    yield
    for path in paths:
        assert json.loads(client.call("GET", path))["status"] == "running"
        client.call("DELETE", path)


def main() -> None:
    idle: list[float] = []
    busy: list[float] = []
    uploads = 0
    # The uploaders stand in for other machines, so they give way to this one's work.
    senders = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), partial(os.nice, Settings().niceness))
    with senders, tempfile.TemporaryDirectory(prefix="autofocus-") as folder, running("serve", workers=None) as service:
        bodies, url = write_largest_bodies(Path(folder)), service.url

        def start_uploads(seconds: float) -> list[Future[int]]:
            return [senders.submit(upload_for, seconds, url, *kind) for kind in bodies.items()]

        for warming in start_uploads(0.1):
            warming.result()
        path = f"/v1/jobs/{service.succeeds(small_job())}"
        for _ in range(ROUNDS):
            time.sleep(1)  # for the last round's jobs to be stopped
            client = ThinClient(url)
            idle += poll_for(IDLE_S, client, path)
            with every_worker_busy(url):
                sending = start_uploads(BUSY_S)
                busy += poll_for(BUSY_S, client, path)
                uploads += sum(sender.result() for sender in sending)
    (idle_50, idle_99), (busy_50, busy_99) = (1000 * np.percentile(polls, [50, 99]) for polls in (idle, busy))
    note = f"{busy_99:.1f} ms against {idle_99:.1f} ms (medians {busy_50:.1f}, {idle_50:.1f}), over {uploads} uploads"
    report("The 99th percentile of polls under load, times idle", busy_99 / idle_99, at_most=3, note=note)


if __name__ == "__main__":
    main()
