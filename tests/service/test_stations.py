import json
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product

import numpy as np
import pytest

from autofocus_service.client import Client, Refused
from autofocus_solver import Job
from tests.support.jobs import npz
from tests.support.processes import free_ports, wait_for
from tests.support.services import NPZ
from tests.support.stations import NODES, NPY, TARGETS, as_npy, frame_job, measurements, part, rows_of, template

LONG = {"deadline_s": 600}


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


@pytest.fixture(scope="module")
def idle(api):
    """The address of a station whose frames nothing solves."""
    return api.http.post("/v1/stations", content=npz(**template()), headers=NPZ, params=LONG).headers["Location"]


def send(client, station, frame, nodes=NODES):
    return [client.send_part(station.id, frame, node, part(frame, node)) for node in nodes][-1]


def job_of(client, station, frame):
    return client.wait(wait_for(lambda: client.frame(station.id, frame).job_id, "the frame's job"))


def refusal(call, *arguments, **options):
    with pytest.raises(Refused) as refused:
        call(*arguments, **options)
    return refused.value.problem.status, refused.value.problem.code


def test_frames_become_jobs_in_order_each_from_the_calibration_before(client, receiver):
    station = client.create_station(template(labels={"site": "roof"}), name="Roof", callback_url=receiver.url, **LONG)
    assert client.frame(station.id, 0).missing_nodes == list(NODES)
    first = send(client, station, 0, NODES[:1])
    assert (first.job_id, first.missing_nodes) == (None, list(NODES[1:]))
    with ThreadPoolExecutor(4) as nodes:  # later frames are whole first, and there are two solvers
        list(nodes.map(lambda which: send(client, station, which[0], which[1:]), product((3, 2, 1), NODES)))
    assert send(client, station, 0).job_id

    jobs = [job_of(client, station, frame) for frame in range(4)]
    assert [(job.name, job.frame, job.focused) for job in jobs] == [(f"Roof, frame {n}", n, True) for n in range(4)]
    assert [job.calibration for job in jobs] == [None, *(job.id for job in jobs[:3])]
    assert all(earlier.finished_at <= later.started_at for earlier, later in pairwise(jobs))
    assert {job.id for job in client.jobs(station=station.id, labels={"site": "roof"})} == {job.id for job in jobs}
    np.testing.assert_array_equal(client.input(jobs[2].id).measurements, measurements(2))
    found = np.array([target["position_m"] for target in client.result_json(jobs[3].id)["targets"]])
    assert np.linalg.norm(found[:, None] - TARGETS, axis=-1).min(axis=0).max() < 0.02
    assert receiver.calls_about(jobs[3].id)[0].state["station"] == station.id

    now = client.station(station.id)
    assert (now.latest.frame, now.calibration, now.waiting_frames) == (3, jobs[3].id, 0)
    assert [(node.node, node.rows, node.last_frame, node.missed_frames) for node in now.nodes] == [
        (node, 8, 3, 0) for node in NODES
    ]


def test_a_frame_is_solved_with_its_stations_calibration(client):
    """Backprojection moves nothing itself, so its positions can only be the calibration's."""
    earlier = client.wait(client.submit(frame_job(0)).id)
    corrected = client.result(earlier.id).transmitters
    station = client.create_station(template(method="backprojection"), calibration=earlier.id, **LONG)
    client.delete(earlier.id)
    for frame in (0, 1):
        result = client.result(client.wait(send(client, station, frame).job_id).id)
        np.testing.assert_allclose(result.transmitters, corrected, atol=1e-9)
    assert np.abs(corrected - template()["transmitters"]).max() > 0.005


def test_a_missing_nodes_rows_are_missing_at_the_deadline_and_its_late_part_is_told(client):
    station = client.create_station(template(method="backprojection", missing_rows=[5]), deadline_s=0.2)
    rows = part(0, NODES[1])
    rows[1] = np.nan  # row 5 of the job
    client.send_part(station.id, 0, NODES[1], rows)
    job = job_of(client, station, 0)
    assert job.status == "succeeded" and client.frame(station.id, 0).missing_nodes == [NODES[0], NODES[2]]
    missing = client.input(job.id).preprocess.missing_rows
    assert missing.tolist() == sorted([5, *rows_of(NODES[0]), *rows_of(NODES[2])])
    assert refusal(send, client, station, 0, NODES[:1]) == (409, "frame_closed")
    assert client.send_part(station.id, 0, NODES[1], rows).job_id == job.id
    assert refusal(client.send_part, station.id, 0, NODES[1], 2 * rows) == (409, "part_differs")
    assert [node.missed_frames for node in client.station(station.id).nodes] == [1, 0, 1]


def test_an_unfit_frame_fails_with_its_rows_kept_and_the_next_goes_on(client, service):
    station = client.create_station(template(method="backprojection"), **LONG)
    for node in NODES:
        client.send_part(station.id, 0, node, 0 * part(0, node))
    send(client, station, 1)
    failed = job_of(client, station, 0)
    assert (failed.error.code, "all zero" in failed.error.message) == ("invalid_job", True)
    assert service.http.get(f"/v1/jobs/{failed.id}/input").status_code == 200
    assert job_of(client, station, 1).status == "succeeded"


def test_an_older_frame_keeps_its_targets_and_not_its_images(client, service):
    station = client.create_station(template(method="backprojection"), keep_images=1, keep_s=1e12, **LONG)
    assert (station.keep_images, station.keep_s) == (1, 30 * 86_400)
    older, newer = (client.wait(send(client, station, frame).job_id).id for frame in (0, 1))
    wait_for(lambda: not service.http.head(f"/v1/jobs/{older}/image").is_success, "its images to go")
    assert refusal(client.result, older) == (410, "images_dropped")
    assert client.result_json(older)["targets"] and client.result(newer).image.any()


def test_parts_outlast_a_kill_and_the_stations_deletion(start):
    api = start("api", port=free_ports(1)[0], api_keys="the-key-of-our-own,the-key-of-theirs").listening()
    with Client(api.url, api_key="the-key-of-our-own") as client, Client(api.url, api_key="the-key-of-theirs") as other:
        station = client.create_station(template(), idempotency_key="roof", **LONG)
        for frame in (0, 1):
            send(client, station, frame, NODES[:2])
        api.kill()
        api.start()
        assert client.create_station(template(), idempotency_key="roof", **LONG).id == station.id
        whole = send(client, station, 0, NODES[2:]).job_id
        np.testing.assert_array_equal(client.input(whole).measurements, measurements(0))

        assert other.stations() == [] and [each.id for each in client.stations()] == [station.id]
        for call in (other.station, other.delete_station, lambda _: send(other, station, 1)):
            assert refusal(call, station.id) == (404, "station_not_found")
        for source in (station.id, whole):
            assert refusal(other.submit, frame_job(0), calibration=source) == (404, "job_not_found")
        assert refusal(client.submit, frame_job(0), calibration=station.id) == (409, "no_result")
        assert refusal(client.submit, frame_job(0), calibration=whole) == (409, "job_unfinished")

        client.delete_station(station.id)
        assert refusal(client.station, station.id) == (404, "station_not_found")
        last = wait_for(lambda: [job for job in client.jobs() if job.frame == 1], "the open frame's job")[0]
        np.testing.assert_array_equal(client.input(last.id).measurements[rows_of(NODES[1])], part(1, NODES[1]))


def test_a_stations_backlog_is_bounded_and_a_skipped_frame_keeps_its_rows(api):
    with Client(api.url) as client:
        station = client.create_station(template(), max_waiting=2, **LONG)
        ids = [send(client, station, frame).job_id for frame in range(4)]
        states = [(state.status, state.error and state.error.code) for state in map(client.status, ids)]
        assert states == [("canceled", "skipped")] * 2 + [("queued", None)] * 2
        np.testing.assert_array_equal(client.input(ids[0]).measurements, measurements(0))
        assert client.station(station.id).waiting_frames == 2
        assert refusal(client.send_part, station.id, 1_700_000_000_000, "7", GOOD) == (422, "frame_out_of_step")


def test_a_station_says_if_its_webhooks_may_outlive_its_frames(client, receiver):
    [warning] = client.create_station(template(), callback_url=receiver.url).warnings
    assert "kept for 3600 s" in warning and "259200 s" in warning
    assert not client.create_station(template(), callback_url=receiver.url, keep_s=259_200).warnings
    assert not client.create_station(template()).warnings


def test_a_job_starts_from_a_calibration_that_outlives_its_source(client):
    earlier = client.wait(client.submit(frame_job(0)).id)
    expected = frame_job(1).calibrated(client.result(earlier.id))
    later = client.submit(frame_job(1), calibration=earlier.id, idempotency_key=earlier.id)
    moved = frame_job(1, transmitters=template()["transmitters"] + 0.1)
    with pytest.raises(Refused, match=r"^calibration.*HTTP 422"):
        client.submit(moved, calibration=earlier.id)
    client.delete(earlier.id)
    assert client.submit(frame_job(1), calibration=earlier.id, idempotency_key=earlier.id).id == later.id
    assert refusal(client.submit, frame_job(1), idempotency_key=earlier.id) == (409, "idempotency_key_reused")
    assert (later.calibration, client.wait(later.id).focused) == (earlier.id, True)
    assert client.input(later.id).to_npz() == expected.to_npz()


GOOD = part(0, "7")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (as_npy(GOOD.T), "is [32][8], but this node's are [8][32]: it looks transposed"),
        (as_npy(GOOD.real), "no imaginary part"),
        (as_npy(np.where(np.arange(32) == 3, np.nan, GOOD)), "measurements[0][3]: must be a finite number"),
        (as_npy(GOOD)[:-1], "cut short"),
        (as_npy(GOOD.astype(object)), "must hold numbers"),
        (npz(rows=GOOD), "not a NumPy .npy"),
        (b"", "not a NumPy .npy"),
    ],
    ids=range(7),
)
def test_a_bad_part_is_refused_with_its_cause_and_opens_no_frame(api, idle, content, cause):
    problem = api.http.put(f"{idle}/frames/0/nodes/7", content=content, headers=NPY).json()
    assert problem["code"] == "invalid_part" and cause in problem["detail"]
    assert api.http.get(f"{idle}/frames/0").json()["deadline_at"] is None


def test_a_part_is_read_as_it_was_saved(api, idle):
    for node, saved in zip(NODES, (np.asfortranarray, lambda rows: rows.astype(">c16"), np.array), strict=True):
        answer = api.http.put(f"{idle}/frames/9/nodes/{node}", content=as_npy(saved(part(9, node))), headers=NPY)
        assert answer.status_code == 202
    sent = Job.from_npz(api.http.get(f"/v1/jobs/{answer.json()['job_id']}/input").content)
    np.testing.assert_array_equal(sent.measurements, measurements(9))


def test_a_wrong_node_type_or_number_is_named(api, idle):
    def put(path, headers=NPY):
        return api.http.put(f"{idle}/frames/{path}", content=as_npy(GOOD), headers=headers).json()

    assert "north, east/2, 7" in put("0/nodes/8")["detail"]
    assert put("0/nodes/7", NPZ)["status"] == 415
    assert put("-1/nodes/7")["faults"][0]["field"] == "n"


@pytest.mark.parametrize(
    ("changes", "query", "field"),
    [
        ({"measurements": measurements(0)}, {}, "measurements"),
        ({"transmitter_nodes": None}, {}, "geometry.receiver_nodes"),
        ({"transmitter_nodes": NODES}, {}, "geometry.transmitter_nodes"),
        ({"frequencies_hz": None}, {}, "band"),
        ({"frequencies_hz": None, "start_hz": 2e9, "stop_hz": 8e9, "count": 2e9}, {}, ""),
        ({"x_m": (1, -1)}, {}, "image.x_m"),
        ({"sample_rate_hz": 20e9}, {}, "samples"),
        ({}, {"samples": 31}, "measurements"),
        ({}, {"deadline": 1}, "deadline"),
        ({}, {"deadline_s": "nan"}, "deadline_s"),
        ({}, {"callback_url": "http://127.0.0.1:9/"}, "callback_url"),
    ],
)
def test_a_bad_station_is_refused_by_field(api, changes, query, field):
    leaves = {name: leaf for name, leaf in template(**changes).items() if leaf is not None}
    problem = api.http.post("/v1/stations", content=npz(**leaves), headers=NPZ, params=query).json()
    assert (problem["status"], [fault["field"] for fault in problem["faults"]]) == (422, [field])


def test_a_station_may_be_json_and_its_rows_whole_numbers_in_time(client):
    document = json.loads(
        frame_job(0, method="backprojection").model_dump_json(exclude_none=True, exclude={"measurements"})
    )
    document |= {"band": {"start_hz": 2e9, "stop_hz": 8e9}, "preprocess": {"sample_rate_hz": 40e9}}
    station = client.create_station(document, samples=600, **LONG)
    time_s = np.arange(600) / 40e9 - 2 * 1.5 / 299_792_458
    trace = (1000 * np.cos(2 * np.pi * 5e9 * time_s) * np.exp(-((time_s / 1e-10) ** 2))).astype(np.int16)
    for node in NODES:
        frame = client.send_part(station.id, 0, node, np.tile(trace, (8, 1)))
    client.wait(frame.job_id)
    assert client.result_json(frame.job_id)["targets"][0]["position_m"] == pytest.approx([0, 0], abs=0.01)
