import threading

import numpy as np
import pytest

from autofocus_service.client import Client
from tests.support.stations import NODES, frame_job, part, template


@pytest.fixture
def service_url(service):
    return service.url


def test_a_station_is_made_fed_shown_and_deleted(autofocus):
    np.savez("roof.npz", **template())
    made = autofocus("station", "create", "roof.npz", "--name", "Roof", "--deadline", "600", "--keep-images", "3")
    station = made.out.strip()
    assert "waits 600 s" in made.err and "the newest 3 keep their images" in made.err
    for node in NODES:
        assert f"frame 4: no job yet; lacks {node}" in autofocus("station", "frame", station, 4).out
        np.save("rows.npy", part(4, node))
        [sent] = autofocus("station", "send", station, 4, node, "rows.npy", "--json").records
    assert autofocus("status", "--wait", sent["job_id"]).code == 0
    assert [record["frame"] for record in autofocus("jobs", "--station", station, "--json").records] == [4]
    assert [station, "3", "4", "0", "Roof"] in [line.split() for line in autofocus("station", "list").out.splitlines()]
    shown = autofocus("station", "show", station).out.splitlines()[-1].split()
    assert (shown[:7], shown[-1]) == (["7", "8", "4", "0", "of", "1", "sending"], "-")

    frame_job(5).save("next.json")
    [record] = autofocus("submit", "next.json", "--calibration", station, "--json").records
    assert (record["calibration"], record["focused"]) == (sent["job_id"], True)
    assert autofocus("station", "create", "next.json", "--json").records[0]["samples"] == 32

    refused = autofocus("station", "send", station, 5, "7", "roof.npz")
    assert refused.code == 2 and "not a NumPy .npy" in refused.err
    assert [autofocus("station", "delete", station).code for _ in range(2)] == [0, 2]


def test_a_knock_is_still_shown_frames_later(autofocus, service):
    with Client(service.url) as client:
        station = client.create_station(template(), deadline_s=600)
        for frame in range(4):
            rows = {node: part(frame, node) for node in NODES}
            if frame >= 2:  # 25 mm further from the scene
                rows["7"] = rows["7"] * np.exp(-4j * np.pi * template()["frequencies_hz"] * 0.025 / 299_792_458)
            job = client.wait([client.send_part(station.id, frame, *each) for each in rows.items()][-1].job_id)
        assert {node["status"] for node in client.result_json(job.id)["nodes"]} == {"locked"}
        moves = {node.node: node.last_move for node in client.station(station.id).nodes}
        assert (moves["north"], moves["7"].frame, moves["7"].job_id) == (None, 2, client.frame(station.id, 2).job_id)
    assert autofocus("station", "show", station.id).out.splitlines()[-1].endswith(", frame 2")


def test_watch_prints_each_frames_targets(autofocus, service):
    with Client(service.url) as client:
        station, stop = client.create_station(frame_job(0), deadline_s=600), threading.Event()

        def send_frames():
            for frame in range(10**6):
                client.wait([client.send_part(station.id, frame, node, part(frame, node)) for node in NODES][-1].job_id)
                if stop.is_set():
                    return

        (sender := threading.Thread(target=send_frames)).start()
        try:
            first, second = autofocus("station", "watch", station.id, "--count", 2, "--json").records
            plain = autofocus("station", "watch", station.id, "--count", 1).out
        finally:
            stop.set()
            sender.join()
    assert (second["frame"] - first["frame"], len(second["targets"])) == (1, 3)
    assert ": focused, " in plain and ", 3 targets (" in plain
