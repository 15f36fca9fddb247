"""The chaos run's parts and calibrations: what is sent in each round, and the account of it."""

import time
from datetime import datetime
from itertools import pairwise

import numpy as np

from autofocus_solver import Job
from tests.support.jobs import npz
from tests.support.processes import wait_for
from tests.support.services import NPZ
from tests.support.stations import NODES, NPY, as_npy, frame_job, part, rows_of, template


class StationTraffic:
    """One station waits for all its nodes. One node of the other never sends, so its frames end at their deadlines."""

    def __init__(self, chaos):
        self._chaos, self._accepted, self._calibrated, self._frames = chaos, {}, [], 0
        self._whole = self._make("whole", template(), deadline_s=86_400)
        self._lossy = self._make("lossy", template(method="backprojection"), deadline_s=1)
        self._source = chaos.client.finished(self._submit("source", frame_job(0)))

    def _post(self, path, key, body, **query):
        request = {"content": body, "headers": NPZ | {"Idempotency-Key": key}}
        query["callback_url"] = self._chaos.receiver.url
        return self._chaos.answer_to("POST", path, params=query, **request).raise_for_status().json()["id"]

    def _make(self, name, leaves, **options):
        return "/v1/stations/" + self._post(
            "/v1/stations", name, npz(**leaves), keep_s=86_400, keep_images=3, max_waiting=0, **options
        )

    def _submit(self, key, job, **query):
        return self._post("/v1/jobs", key, job.to_npz(), **query)

    def next_round(self, senders):
        frame, random = self._frames, self._chaos.random
        self._frames += 1
        parts = [(self._whole, node) for node in NODES] + [(self._lossy, node) for node in NODES[1:]]
        sending = [senders.submit(self._send, *which, frame, random.uniform(0, 0.5)) for which in parts]
        return [*sending, senders.submit(self._submit_calibrated, frame)]

    def _send(self, station, node, frame, delay_s=0):
        time.sleep(delay_s)
        path = f"{station}/frames/{frame}/nodes/{node}"
        answer = self._chaos.answer_to("PUT", path, content=as_npy(part(frame, node)), headers=NPY)
        if answer.status_code == 202:
            self._accepted.setdefault((station, frame), set()).add(node)
        else:
            assert (station, answer.json()["code"]) == (self._lossy, "frame_closed")

    def _submit_calibrated(self, frame):
        job = frame_job(frame, method="backprojection")
        self._calibrated.append(self._submit(f"calibrated-{frame}", job, calibration=self._source["id"]))

    def account(self):
        """The final states of all its jobs, and figures for the report."""
        client, states = self._chaos.client, [self._source]
        for station in (self._whole, self._lossy):
            frames = [self._account_for_frame(station, frame) for frame in range(self._frames)]
            assert all(
                _time(earlier, "finished_at") <= _time(later, "started_at") for earlier, later in pairwise(frames)
            )
            solved = [state for state in frames if state["status"] == "succeeded"]
            assert [state["calibration"] for state in solved] == [None, *(state["id"] for state in solved[:-1])]
            assert station == self._lossy or all(state["focused"] for state in solved)
            states += frames

        corrected = client.http.get(f"/v1/jobs/{self._source['id']}/result").json()["transmitters"]
        for state in map(client.finished, self._calibrated):
            if state["status"] == "succeeded":  # backprojection moves nothing itself
                found = client.http.get(f"/v1/jobs/{state['id']}/result").json()["transmitters"]
                np.testing.assert_allclose(found, corrected, atol=1e-9)
            states.append(state)
        parts = sum(map(len, self._accepted.values()))
        late = (2 * len(NODES) - 1) * self._frames - parts
        return states, {
            "frames": 2 * self._frames,
            "parts": parts,
            "parts_late": late,
            "calibrated": len(self._calibrated),
        }

    def _account_for_frame(self, station, frame):
        """Its job holds the rows of every part that got a 202, and no others."""
        client, accepted = self._chaos.client, self._accepted[station, frame]
        job_id = wait_for(lambda: client.http.get(f"{station}/frames/{frame}").json()["job_id"], "a frame's job")
        job = Job.from_npz(client.http.get(f"/v1/jobs/{job_id}/input").content)
        missing = job.preprocess.missing_rows
        for node in NODES:
            if node in accepted:
                np.testing.assert_array_equal(job.measurements[rows_of(node)], part(frame, node))
                self._send(station, node, frame)  # harmless
            else:
                assert set(rows_of(node)) <= set(missing)
        return client.finished(job_id)


def _time(state, name):
    return datetime.fromisoformat(state[name])
