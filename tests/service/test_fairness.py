"""What one key does leaves another key's requests, frames and webhooks alone."""

import fcntl
import multiprocessing
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import pytest

from autofocus_service.api.http.problems import Problem
from autofocus_service.api.intake.caps import Caps
from autofocus_service.api.subprocesses import HelperDied
from autofocus_store.push.outbox import MOST_TO_A_PORT
from autofocus_store.settings import MIB, Settings
from tests.support import abuses
from tests.support.abuses import GREEDY, KEYS, MODEST, asking, lopsided_station, send_ones, upload
from tests.support.disks import SmallDisk
from tests.support.jobs import small_job
from tests.support.processes import command_line, is_alive, kill_all, wait_for
from tests.support.receivers import HANG, SECRET, Receiver
from tests.support.services import Service

UNPACKED_BYTES = 64 * MIB
SETTINGS = {"api_keys": ",".join(KEYS), "max_unpacked_bytes": UNPACKED_BYTES}
TINY = {"rows": 2, "samples": 16}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """It may open 512 files. Its one worker leaves when each key has a result."""
    folder, under = tmp_path_factory.mktemp("shared"), ["sh", "-c", 'ulimit -n 512 && exec "$@"', "sh"]
    with Service("api", folder, under=under, webhook_hosts="127.0.0.1", webhook_secret=SECRET, **SETTINGS) as api:
        with Service("worker", folder):
            api.listening()
            api.greedy_job, api.modest_job = (f"/v1/jobs/{api.succeeds(small_job(), key)}" for key in (GREEDY, MODEST))
        yield api


def helpers_of(api):
    return {child for child in api.family() if "spawn_main" in command_line(child) and is_alive(child)}


@contextmanager
def greedy_helpers_stuck(api):
    """Both helpers of that key are frozen, as if on work that takes for ever."""
    before = {helper: helper.cpu_times().user for helper in helpers_of(api)}

    def at_work():
        return [helper for helper in helpers_of(api) if helper.cpu_times().user > before.get(helper, -1)]

    with asking(api, f"{api.greedy_job}/result?format=png", 20):
        wait_for(lambda: len(at_work()) == 2, "two helpers to work")
        for helper in (stuck := at_work()):
            helper.suspend()
        yield stuck


def send_tiny(api, station, frame, node="small", headers=GREEDY):
    return send_ones(api, station, frame, node, headers, (1, 16))


def test_pictures_hold_up_no_other_key_and_are_dropped_when_their_client_leaves(shared):
    station = lopsided_station(shared, MODEST, **TINY)
    with greedy_helpers_stuck(shared) as stuck:
        assert shared.http.get(f"{shared.modest_job}/image?format=png", headers=MODEST).content.startswith(b"\x89PNG")
        assert [send_tiny(shared, station, 0, node, MODEST).status_code for node in ("small", "large")] == [202, 202]
        assert shared.http.get(f"{shared.greedy_job}/image", headers=GREEDY).is_success  # nor its own light requests
        others = helpers_of(shared) - set(stuck)
    wait_for(lambda: not any(map(is_alive, stuck)), "the abandoned work to be stopped")
    time.sleep(0.3)
    assert helpers_of(shared) == others  # none starts for the eighteen that waited
    assert "Traceback" not in shared.log


def test_an_upload_whose_client_leaves_makes_no_job(shared):
    with greedy_helpers_stuck(shared), pytest.raises(httpx.ReadTimeout):
        upload(shared, ("npz", small_job(name="withdrawn").to_npz(), {}), timeout=0.3)
    assert upload(shared, ("npz", small_job(name="kept").to_npz(), {})).status_code == 202
    assert shared.http.get("/v1/jobs?name=withdrawn", headers=GREEDY).json()["jobs"] == []


def test_a_helper_that_is_killed_costs_only_its_own_request(shared):
    large = small_job(frequencies=20_000)
    shared.submit(large, MODEST)
    for helper in (frozen := helpers_of(shared)):
        helper.suspend()
    with ThreadPoolExecutor(1) as client:
        answer = client.submit(shared.post, large, MODEST)
        wait_for(lambda: nameless_files(shared), "the body to arrive")
        time.sleep(0.5)
        kill_all(frozen)
        assert (answer.result().status_code, answer.result().json()["code"]) == (503, "helper_died")
    assert not nameless_files(shared)
    shared.submit(large, MODEST)


def nameless_files(api):
    links = []
    for descriptor in Path(f"/proc/{api.process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            links.append(str(descriptor.readlink()))
    return [link for link in links if link.startswith(str(api.data_dir.resolve())) and link.endswith("(deleted)")]


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(make, marks=[pytest.mark.slow] * (make is abuses.hdf5_nested_deeply))
        for make in abuses.HUNGRY_FILES
    ],
    ids=lambda make: make.__name__,
)
def test_a_small_file_that_asks_for_too_much_is_refused_within_its_cap(shared, make):
    file, peak_bytes = make(), 0
    with ThreadPoolExecutor(1) as client:
        answer = client.submit(upload, shared, file)
        while not answer.done():
            with suppress(psutil.Error):
                peak_bytes = max([peak_bytes, *(helper.memory_info().rss for helper in helpers_of(shared))])
            time.sleep(0.02)
    assert answer.result().status_code == 422, answer.result().text
    assert 0 < peak_bytes < 1000 * MIB
    assert upload(shared, ("npz", small_job().to_npz(), {}), MODEST, "check").status_code == 200


def spin():
    with Caps(64 * MIB, cpu_s=0.2).enforced():
        sum(range(10**12))  # one call, in which Python looks for no signal


def test_a_reader_that_never_ends_is_stopped_and_its_file_refused():
    reader = multiprocessing.get_context("spawn").Process(target=spin, daemon=True)
    reader.start()
    reader.join(120)
    with pytest.raises(Problem, match=r"422.*takes over 10 s"), Caps.of(Settings(), 200).explaining_a_death():
        raise HelperDied(reader.exitcode)


@pytest.mark.parametrize("held", ["streams", "waits", "silence"])
def test_no_key_uses_up_the_open_files(shared, held):
    queued = f"/v1/jobs/{shared.submit(small_job(), GREEDY)}"
    path = {"streams": "/v1/events", "waits": queued, "silence": None}[held]
    with asking(shared, path, 150, GREEDY | {"Prefer": "wait=60"}) as connections, asking(shared, None, 450):
        if path:
            statuses = Counter(connection.recv(12)[-3:] for connection in connections)
            assert statuses[b"200"] == {"streams": 25, "waits": 51}[held] and statuses[b"429"]
        with httpx.Client(base_url=shared.url, headers=MODEST, trust_env=False, timeout=30) as fresh:
            assert fresh.get(f"{shared.modest_job}/image").status_code == 200
            assert fresh.head("/v1/events").status_code == 200
    shared.connect(shared.url)  # its own idle connection has been closed too
    wait_for(lambda: shared.http.head("/v1/events", headers=GREEDY).is_success, "the places to be given back")


def test_webhooks_that_hang_delay_neither_another_port_nor_another_key(shared):
    def end_a_job(url, key):
        job_id = shared.post(small_job(), key, params={"callback_url": url}).json()["id"]
        shared.http.post(f"/v1/jobs/{job_id}/cancel", headers=key)
        return job_id

    with Receiver() as hung, Receiver() as sound:
        for number in range(MOST_TO_A_PORT + 4):
            hung.answers[f"/{number}"].append(HANG)
            end_a_job(f"{hung.url}/{number}", GREEDY)
        sound.calls_about(end_a_job(sound.url, GREEDY))
        hung.calls_about(end_a_job(hung.url, MODEST))
        assert not shared.events("webhook postponed")  # so none has had to wait for a place
        assert sum(call.status == HANG for call in hung.calls) == MOST_TO_A_PORT


def test_one_keys_frames_that_close_together_do_not_delay_anothers_deadline(shared):
    crowded, quiet = (
        lopsided_station(shared, rows=100, deadline_s=600),
        lopsided_station(shared, MODEST, **TINY, deadline_s=600),
    )
    for frame in range(100):
        send_ones(shared, crowded, frame).raise_for_status()
    send_tiny(shared, quiet, 0, headers=MODEST)
    for station, key in ((crowded, GREEDY), (quiet, MODEST)):
        shared.http.delete(station, headers=key)  # which closes its frames

    def accepted(station):
        return shared.events("job accepted", station=station.rpartition("/")[2])

    wait_for(lambda: len(accepted(crowded)) == 100, "all frames to be jobs")
    assert accepted(quiet)[0]["time"] < accepted(crowded)[-1]["time"]


def test_a_part_that_came_in_time_is_not_late_however_long_it_waits_to_be_stored(shared):
    station = lopsided_station(shared, MODEST, **TINY, deadline_s=1)
    other = lopsided_station(shared, MODEST, **TINY, deadline_s=600)
    send_tiny(shared, station, 0, headers=MODEST)
    with ThreadPoolExecutor(13) as nodes:
        with (shared.data_dir / "write.lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # as a slow disk would, this holds up every write
            for frame in range(12):  # more than there are threads
                nodes.submit(send_tiny, shared, other, frame, headers=MODEST)
            time.sleep(0.2)
            in_time = nodes.submit(send_tiny, shared, station, 0, "large", MODEST)
            time.sleep(1.5)
        assert (in_time.result().status_code, in_time.result().json().get("missing_nodes")) == (202, [])


def test_a_frame_holds_a_place_in_its_keys_queue_from_its_first_part(start):
    api = start("api", max_queued=8, **SETTINGS).listening()
    station = lopsided_station(api, **TINY, deadline_s=600)
    assert [send_tiny(api, station, frame).status_code for frame in range(6)] == [202] * 4 + [429] * 2
    assert [send_tiny(api, station, frame, "large").status_code for frame in (1, 2, 3)] == [202] * 3
    assert api.post(small_job(), GREEDY).status_code == 429
    assert [api.post(small_job(), MODEST).status_code for _ in range(4)] == [202] * 4


def test_small_parts_of_large_frames_leave_room_for_accepted_jobs(start):
    """Each part is 8 kB, and each frame's input 2 MB."""
    with SmallDisk(32 * MIB) as disk:
        on_disk = {"under": disk.under, "data_dir": disk.path / "data", "min_free_bytes": MIB}
        api = start("api", **on_disk, **SETTINGS).listening()
        job_id = api.submit(small_job(side=300), MODEST)
        station = lopsided_station(api, rows=250, samples=1000, deadline_s=600)
        statuses = [send_ones(api, station, frame).status_code for frame in range(20)]
        assert (statuses[0], set(statuses)) == (202, {202, 507})
        api.http.delete(station, headers=GREEDY)
        api.wait_until(lambda: len(api.events("job accepted")) == 1 + statuses.count(202), "each frame's job")
        worker = start("worker", **on_disk)
        assert api.finished(job_id, MODEST)["status"] == "succeeded"
        assert not worker.events("job waits for the store") and not api.events("frame waits for the store")
