"""Large files, parts of files, and clients that stall."""

import socket
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest

from autofocus_store.files.bucket import Bucket
from autofocus_store.settings import MIB, Settings
from tests.support.disks import altered
from tests.support.jobs import small_job
from tests.support.services import Service


@pytest.fixture(scope="module")
def large(service):
    """Its input, its result and each of the result's arrays span several checksummed blocks."""
    job = small_job(rows=150, frequencies=1000, side=500, max_position_error_m=0.03)
    return f"/v1/jobs/{service.succeeds(job)}"


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    with Service("api", tmp_path_factory.mktemp("impatient"), client_timeout_s=2) as api:
        api.large_input = f"/v1/jobs/{api.listening().submit(small_job(rows=2500, frequencies=2000))}/input"
        yield api


def connect(api, text=""):
    connection = socket.create_connection(("127.0.0.1", api.http.base_url.port), timeout=120)
    connection.sendall(text.encode())
    return connection


def all_that_comes(connection):
    pieces = []
    with suppress(ConnectionResetError):
        while piece := connection.recv(MIB):
            pieces.append(piece)
    return b"".join(pieces)


@pytest.mark.parametrize("route", ["input", "result", "result?format=npz", "image?kind=before", "kernels"])
def test_any_range_is_that_part_of_the_whole(service, large, route):
    whole = service.http.get(f"{large}/{route}")
    size, half = len(whole.content), len(whole.content) // 2
    assert whole.headers["Accept-Ranges"] == "bytes"
    spans = {"0-0": (0, 1), f"{half}-": (half, size), "-7": (size - 7, size), f"5-{size + 9}": (5, size)}
    for asked, (start, stop) in (spans | {f"{half}-{half + 99}": (half, half + 100)}).items():
        headers = {"Range": f"bytes={asked}", "If-Range": whole.headers["ETag"]}
        part = service.http.get(f"{large}/{route}", headers=headers)
        assert (part.status_code, part.headers["Content-Range"]) == (206, f"bytes {start}-{stop - 1}/{size}")
        assert part.content == whole.content[start:stop]
    beyond = service.http.get(f"{large}/{route}", headers={"Range": f"bytes={size}-"})
    assert (beyond.status_code, beyond.headers["Content-Range"]) == (416, f"bytes */{size}")


@pytest.mark.parametrize(
    "headers",
    [{"Range": text} for text in ("bytes=9-5", "bytes=0-1,5-6", "rows=1-2", "bytes=-")]
    + [{"Range": "bytes=0-1", "If-Range": '"another"'}],
)
def test_a_range_that_cannot_be_honoured_gets_the_whole(service, large, headers):
    answer = service.http.get(f"{large}/result", headers=headers)
    assert (answer.status_code, answer.json()["method"]) == (200, "backprojection")


@pytest.mark.parametrize(
    "route", ["input", "result", "image", "tile?size=8", "result?format=csv", "reimage?pixel_m=0.1"]
)
def test_a_client_that_has_this_version_gets_no_body(service, large, route):
    tag = service.http.get(f"{large}/{route}").headers["ETag"]
    for known in (tag, f'"another", W/{tag.removeprefix("W/")}', "*"):
        answer = service.http.get(f"{large}/{route}", headers={"If-None-Match": known, "Range": "bytes=0-1"})
        assert (answer.status_code, answer.content, answer.headers["ETag"]) == (304, b"", tag)
    for other in ("kernels", "tile?size=9"):
        assert service.http.get(f"{large}/{other}", headers={"If-None-Match": tag}).status_code == 200


def test_head_is_get_without_the_body(service, large):
    routes = ["/", "/docs", "/healthz", "/readyz", "/v1/jobs/0", large, f"{large}/image", f"{large}/result?format=mat"]
    for route in routes:
        head, get = service.http.head(route), service.http.get(route)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert int(head.headers["Content-Length"]) == len(get.content)


def test_damage_at_the_end_of_a_large_file_is_found_before_the_status_is_sent(api):
    job_id = api.submit(job := small_job(rows=200, frequencies=2000))
    (api.data_dir / "arrays" / job_id / "input.npz").write_bytes(altered(job.to_npz(), 0.99))
    assert api.http.get(f"/v1/jobs/{job_id}/input").json()["code"] == "data_gone"
    assert api.http.get(f"/v1/jobs/{job_id}/input", headers={"Range": "bytes=0-9"}).content == job.to_npz()[:10]


@pytest.mark.slow
def test_on_slow_storage_damage_breaks_the_transfer_off_and_the_next_request_is_told(start, s3, gateway):
    place = s3.new_place() | {"s3_endpoint": gateway.url}
    api, job = start("api", **place).listening(), small_job(rows=400, frequencies=2000)
    job_id = api.submit(job)
    Bucket(Settings(**place)).put(job_id, {"input.npz": altered(job.to_npz(), 0.99)})
    gateway.bytes_per_s = 1.5 * MIB
    with api.http.stream("GET", f"/v1/jobs/{job_id}/input") as answer:
        gateway.bytes_per_s = None
        with pytest.raises(httpx.RemoteProtocolError, match="without sending complete message body"):
            answer.read()
    with gateway.slowed_to(1.5 * MIB):
        assert api.http.get(f"/v1/jobs/{job_id}/input").status_code == 410


def test_twenty_stalled_downloads_of_80_mb_hold_little_memory_and_are_closed(impatient):
    process = psutil.Process(impatient.process.pid)
    before, request = process.memory_info().rss, f"GET {impatient.large_input} HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with ExitStack() as stack:
        readers = [stack.enter_context(connect(impatient, request)) for _ in range(20)]
        assert {reader.recv(12) for reader in readers} == {b"HTTP/1.1 200"}
        assert process.memory_info().rss - before < 160 * MIB
        ports = {reader.getsockname()[1] for reader in readers}
        impatient.wait_until(
            lambda: not ports & {held.raddr.port for held in process.net_connections() if held.raddr}, "their end"
        )
        assert len(all_that_comes(readers[0])) < 40 * MIB
    assert "Traceback" not in impatient.log


def test_a_head_or_a_body_that_stops_coming_ends_its_connection(impatient):
    get, post = (f"{start} HTTP/1.1\r\nHost: localhost\r\n" for start in ("GET /healthz", "POST /v1/jobs"))
    answers = {
        "": b"",
        get: b"",
        f"{get}\r\n{get}": b"HTTP/1.1 200",
        f"{post}Content-Type: application/json\r\nContent-Length: 9\r\n\r\n{{": b"HTTP/1.1 408",
        f"{post}Content-Type: text/plain\r\nContent-Length: 9\r\n\r\nrefused": b"HTTP/1.1 415",
    }
    with ExitStack() as stack:
        connections = [stack.enter_context(connect(impatient, sent)) for sent in answers]
        for connection in connections:
            connection.settimeout(60)  # less than an idle connection is kept
        assert [all_that_comes(connection)[:12] for connection in connections] == list(answers.values())


def test_a_held_answer_and_an_idle_connection_are_no_stall(impatient):
    job = impatient.large_input.removesuffix("/input")
    with connect(impatient, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n") as idle:
        assert impatient.http.get(job, headers={"Prefer": "wait=3.5"}).json()["status"] == "queued"
        idle.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
        assert all_that_comes(idle).count(b"HTTP/1.1 200") == 2
