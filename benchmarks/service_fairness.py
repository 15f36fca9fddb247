"""One key's parts and polls while another key abuses the service in each of several ways, against their idle times."""

import argparse
import json
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from itertools import count, cycle
from typing import Any

import numpy as np

from autofocus_service.api.shares import claim_open_files
from autofocus_store.settings import MIB, Settings
from benchmarks.service_common import NPZ, ThinClient, running
from benchmarks.timing import report
from tests.support.abuses import GREEDY, HUNGRY_FILES, KEYS, MODEST, asking, lopsided_station, send_ones, upload
from tests.support.jobs import npz, small_job
from tests.support.receivers import HANG, SECRET, Receiver
from tests.support.services import Api
from tests.support.stations import NODES, NPY, as_npy, part, template

SPELL_S, GAP_S, PERCENTILE = 4.0, 0.02, 95
QUEUE_OF_A_KEY = 1000

# An abuse prepares, and then yields for as long as it is asked to go on. It runs in a process of its own.
Abuse = Callable[[Api], Iterator[None]]


def abandoned_pictures(api: Api) -> Iterator[None]:
    job_id = api.succeeds(small_job(side=500), GREEDY)
    while True:
        with asking(api, f"/v1/jobs/{job_id}/result?format=png", 40):
            yield
            time.sleep(1)


def a_thousand_streams(api: Api) -> Iterator[None]:
    with asking(api, "/v1/events", 1000):
        while True:
            api.succeeds(small_job(), GREEDY)
            yield
            time.sleep(0.2)


def hung_webhooks(api: Api) -> Iterator[None]:
    with Receiver() as receiver:
        receiver.usual = HANG
        for number in range(200):
            answer = api.post(small_job(), GREEDY, params={"callback_url": f"{receiver.url}/{number}"})
            api.http.post(f"{answer.headers['Location']}/cancel", headers=GREEDY)
        while True:
            yield
            time.sleep(0.1)


def hungry_files(api: Api) -> Iterator[None]:
    for file in cycle([make() for make in HUNGRY_FILES]):
        yield
        assert upload(api, file).status_code == 422


def wrong_keys(api: Api) -> Iterator[None]:
    while True:
        with asking(api, "/v1/jobs", 100, {"Authorization": "Bearer a-guess"}):
            yield
            time.sleep(1)


def frames_that_fill_the_queue_and_close_together(api: Api) -> Iterator[None]:
    """Each part is 8 kB, and each frame's input 0.8 MB."""
    station = lopsided_station(api, rows=100, deadline_s=600, max_waiting=0)
    statuses = [send_ones(api, station, frame).status_code for frame in range(QUEUE_OF_A_KEY + 120)]
    assert statuses == [202] * QUEUE_OF_A_KEY + [429] * 120
    api.http.delete(station, headers=GREEDY)
    while True:
        yield
        time.sleep(0.1)


ABUSES: tuple[Abuse, ...] = (
    abandoned_pictures,
    a_thousand_streams,
    hungry_files,
    wrong_keys,
    hung_webhooks,
    frames_that_fill_the_queue_and_close_together,  # last, since its jobs outlast it
)


def commit(abuse: Abuse, url: str, has_begun: Any, is_over: Any) -> None:
    os.nice(Settings().niceness)  # it stands in for another machine
    claim_open_files()
    for _ in abuse(Api().connect(url)):
        has_begun.set()
        if is_over.is_set():
            return


class Modest:
    """A key whose station sends frames, and which polls a job."""

    def __init__(self, service: Any) -> None:
        self._url, self._frames = service.url, count()
        self._job = f"/v1/jobs/{service.succeeds(small_job(), MODEST)}"
        body = npz(**template(method="backprojection"))
        made = service.http.post("/v1/stations", content=body, headers=NPZ | MODEST, params={"deadline_s": 1})
        self._station = made.headers["Location"]

    def _send(self, client: ThinClient, frame: int, node: str) -> None:
        client.call("PUT", f"{self._station}/frames/{frame}/nodes/{node}", as_npy(part(0, node)), **NPY | MODEST)

    def spell(self) -> dict[str, list[float]]:
        """The seconds of each request, and those from the first part of an unfinished frame to its job."""
        client, started = ThinClient(self._url), time.monotonic()
        seconds: dict[str, list[float]] = {"parts": [], "polls": []}
        while time.monotonic() < started + SPELL_S:
            frame = next(self._frames)
            for node in NODES:
                for kind in seconds:
                    time.sleep(GAP_S)
                    start = time.monotonic()
                    self._send(client, frame, node) if kind == "parts" else client.call("GET", self._job, **MODEST)
                    seconds[kind].append(time.monotonic() - start)
        start, frame = time.monotonic(), next(self._frames)
        self._send(client, frame, NODES[0])
        while not json.loads(client.call("GET", f"{self._station}/frames/{frame}", **MODEST))["job_id"]:
            time.sleep(GAP_S)
        return seconds | {"a deadline of 1 s": [time.monotonic() - start]}


def main(words: list[str]) -> None:
    settings = {"api_keys": ",".join(KEYS), "webhook_hosts": "127.0.0.1", "webhook_secret": SECRET}
    context = multiprocessing.get_context("spawn")
    with running("serve", **settings, max_unpacked_bytes=64 * MIB, max_queued=2 * QUEUE_OF_A_KEY) as service:
        modest = Modest(service)
        for abuse in (each for each in ABUSES if not words or any(word in each.__name__ for word in words)):
            idle, has_begun, is_over = modest.spell(), context.Event(), context.Event()
            (abuser := context.Process(target=commit, args=(abuse, service.url, has_begun, is_over))).start()
            while not has_begun.wait(0.1):
                assert abuser.is_alive()
            busy = modest.spell()
            is_over.set()
            abuser.join()
            assert abuser.exitcode == 0
            print(abuse.__name__.replace("_", " ").capitalize())
            for kind in busy:
                (median, slow), (idle_median, idle_slow) = (
                    1000 * np.percentile(each[kind], [50, PERCENTILE]) for each in (busy, idle)
                )
                note = f"{slow:.1f} ms against {idle_slow:.1f} ms (medians {median:.1f}, {idle_median:.1f})"
                what = f"{kind}, {PERCENTILE}th percentile" if len(busy[kind]) > 1 else kind
                report(f"  {what}, times idle", slow / idle_slow, at_most=3, note=note)
            time.sleep(2)  # for abandoned work to be stopped


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the abuses whose names hold one of these")
    main(parser.parse_args().words)
