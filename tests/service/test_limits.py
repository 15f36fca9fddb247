"""Each refusal names its limit. The API runs under a cap on memory, and each test under one on time."""

import io
import socket
import zipfile

import numpy as np
import pytest

from autofocus_service.api.intake.bodies import Body
from autofocus_service.api.intake.uploads import Upload
from autofocus_store.settings import MIB
from tests.support.jobs import leaves, npz, small_job
from tests.support.services import NPZ

pytestmark = pytest.mark.timeout(120, func_only=True)
JSON = {"Content-Type": "application/json"}


def assert_names_limit(answer, status, setting):
    assert answer.status_code == status, answer.text
    assert f"AUTOFOCUS_{setting}" in answer.json()["detail"]


def test_a_job_of_real_size_passes(api):
    job_id = api.submit(npz(**leaves(rows=5000, frequencies=2000, side=512, method="auto", max_position_error_m=0.1)))
    assert api.http.delete(f"/v1/jobs/{job_id}").status_code == 204


def test_an_announced_size_is_refused_before_the_body_comes(api):
    with socket.create_connection(("127.0.0.1", api.http.base_url.port)) as connection:
        head = "POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/x-npz\r\nConnection: close\r\n"
        connection.sendall(f"{head}Content-Length: {2**40}\r\nExpect: 100-continue\r\n\r\n".encode())
        answer = connection.makefile("rb").read()
    assert answer.startswith(b"HTTP/1.1 413")
    assert b"AUTOFOCUS_MAX_NPZ_BYTES" in answer


@pytest.mark.parametrize(("headers", "mib", "setting"), [(JSON, 33, "MAX_JSON_BYTES"), (NPZ, 513, "MAX_NPZ_BYTES")])
def test_a_chunked_body_is_held_to_the_limit_too(api, headers, mib, setting):
    answer = api.http.post("/v1/jobs", content=(b" " * MIB for _ in range(mib)), headers=headers)
    assert answer.request.headers["Transfer-Encoding"] == "chunked"
    assert_names_limit(answer, 413, setting)
    assert api.family()[0].memory_info().rss < 250 * MIB


def test_deep_json(api):
    assert_names_limit(api.post(b"[" * 5_000_000, JSON), 422, "MAX_JSON_DEPTH")


def test_an_npz_that_would_unpack_past_the_memory_cap(api):
    file, size = io.BytesIO(), 4096 * MIB
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open("measurements.npy", "w") as member:
            np.lib.format.write_array_header_1_0(member, {"descr": "u1", "fortran_order": False, "shape": (size,)})
        archive.infolist()[0].file_size += size  # the directory's word is what a reader would allocate by
    assert_names_limit(api.post(file.getvalue()), 422, "MAX_UNPACKED_BYTES")


@pytest.mark.parametrize(("save", "is_capped"), [(np.savez, False), (np.savez_compressed, True)])
def test_a_small_body_that_unpacks_to_more_than_was_sent_is_read_under_the_caps(save, is_capped):
    body = Body(NPZ["Content-Type"])
    save(body.file, **leaves(heading_deg=np.ones(500_000, np.int8)))
    body.size = body.file.tell()
    assert Upload(body, (), "").is_heavy == is_capped


@pytest.mark.parametrize(
    ("changes", "setting"),
    [
        ({"side": 100_000}, "MAX_PIXELS"),
        ({"rows": 100_001, "frequencies": 4}, "MAX_ROWS"),
        ({"rows": 2000, "side": 401, "method": "auto", "kernel_size": 1001}, "MAX_MEMORY_BYTES"),
        ({"rows": 20_000, "frequencies": 4, "side": 3000, "method": "fused_lasso"}, "MAX_WORK_S"),
    ],
)
def test_a_job_that_would_cost_too_much(api, changes, setting):
    answer = api.post(npz(**leaves(**changes)))
    assert_names_limit(answer, 422, setting)
    assert answer.json()["code"] == "over_limit"


def test_limits_follow_their_settings_and_a_full_queue_says_when_to_retry(start):
    api = start("api", max_queued=2, max_pixels=400, max_npz_bytes=20_000).listening()
    assert_names_limit(api.post(small_job(side=21)), 422, "MAX_PIXELS")
    assert_names_limit(api.post(small_job(frequencies=200)), 413, "MAX_NPZ_BYTES")

    first = api.submit(small_job(), {"Idempotency-Key": "first"})
    api.submit(small_job())
    full = api.post(small_job())
    assert_names_limit(full, 429, "MAX_QUEUED")
    assert int(full.headers["Retry-After"]) > 0
    assert api.submit(small_job(), {"Idempotency-Key": "first"}) == first

    api.http.post(f"/v1/jobs/{first}/cancel")
    assert api.post(small_job()).status_code == 202
