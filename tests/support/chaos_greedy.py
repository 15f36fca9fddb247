"""The chaos run's second key, which takes all that it can. What it got a 202 for must end well too."""

from functools import cache

import numpy as np

from autofocus_solver.formats.catalogue import FORMATS
from tests.support.abuses import GREEDY, HUNGRY_FILES, REGION, asking, lopsided_station
from tests.support.jobs import small_job
from tests.support.processes import wait_for
from tests.support.stations import NPY, as_npy

FRAMES_AT_ONCE, SAMPLES = 20, 16
_built = cache(lambda make: make())


class GreedyKey:
    def __init__(self, chaos):
        self._chaos, self._client, self._frames = chaos, chaos.client, 0
        self._job_id = self._client.succeeds(small_job(side=201), GREEDY)
        options = {"deadline_s": 1, "keep_s": 86_400, "keep_images": 1, "max_waiting": 0}
        self._station = lopsided_station(self._client, rows=100, samples=SAMPLES, **options)

    def asking(self, path, count):
        self._chaos.answer_to("GET", "/healthz")
        return asking(self._client, path.format(job=self._job_id), count)

    def upload_a_hungry_file(self):
        name, content, query = _built(self._chaos.random.choice(HUNGRY_FILES))
        headers = GREEDY | {"Content-Type": FORMATS[name].media_type}
        answer = self._chaos.answer_to("POST", "/v1/jobs", content=content, params=REGION | query, headers=headers)
        assert answer.status_code == 422, answer.text

    def open_frames(self):
        """Their other node never sends, so they close together."""
        row = as_npy(np.ones((1, SAMPLES), np.complex64))
        for _ in range(FRAMES_AT_ONCE):
            path = f"{self._station}/frames/{self._frames}/nodes/small"
            self._chaos.answer_to("PUT", path, content=row, headers=NPY | GREEDY).raise_for_status()
            self._frames += 1

    def account(self):
        """The final states of its jobs, none of which the other key sees."""
        http = self._client.http

        def job_of(frame):
            path = f"{self._station}/frames/{frame}"
            return wait_for(lambda: http.get(path, headers=GREEDY).json()["job_id"], "a frame's job")

        ids = [self._job_id, *map(job_of, range(self._frames))]
        assert {http.get(f"/v1/jobs/{job_id}").status_code for job_id in ids} == {404}
        return [self._client.finished(job_id, GREEDY) for job_id in ids]
