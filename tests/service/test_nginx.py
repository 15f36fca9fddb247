"""Behind a real nginx: with the configuration in the docs, and with the least that works."""

import json
import re
import time
from itertools import islice

import httpx
import pytest

from tests.support.jobs import small_job
from tests.support.processes import ROOT
from tests.support.proxies import Nginx
from tests.support.receivers import events_in
from tests.support.services import NPZ, Api


@pytest.fixture(scope="module")
def nginx(api):
    [documented] = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs/deploying.md").read_text(), re.DOTALL)
    bare = f"location / {{ proxy_pass {api.url}; proxy_set_header Host $host; proxy_read_timeout 7s; }}"
    with Nginx(documented.replace("http://127.0.0.1:8000", api.url) + bare) as running:
        yield running


@pytest.fixture
def client(nginx):
    with Api().connect(nginx.url).http as http:
        yield http


@pytest.mark.slow
def test_a_wait_and_a_quiet_stream_outlast_the_proxys_timeout_and_the_id_is_told_early(client):
    began, headers = time.monotonic(), NPZ | {"Prefer": "wait=9"}
    with client.stream("GET", "/v1/events") as events:
        with client.stream("POST", "/v1/jobs", content=small_job().to_npz(), headers=headers) as answer:
            pieces = list(answer.iter_bytes())
        client.post(f"{answer.headers['Location']}/cancel")
        assert [state["status"] for _, state in islice(events_in(events), 2)] == ["queued", "canceled"]
    assert time.monotonic() - began >= 9
    assert (answer.status_code, pieces[0]) == (202, b" ")  # passed on as it came
    assert answer.headers["Location"] == f"/v1/jobs/{json.loads(b''.join(pieces))['id']}"


def test_a_long_wait_ends_with_its_job(client):
    url = client.post("/autofocus/v1/jobs", content=small_job().to_npz(), headers=NPZ).headers["Location"]
    with client.stream("GET", url, headers={"Prefer": "wait=60"}) as answer:
        client.post(f"{url}/cancel")
        assert json.loads(answer.read())["status"] == "canceled"
    assert len(answer.content) - len(answer.content.lstrip()) < 10


@pytest.mark.parametrize("prefix", ["", "/autofocus"])
def test_events_pass_at_once_and_resume(client, prefix):
    with client.stream("GET", f"{prefix}/v1/events") as answer:
        state = client.post("/v1/jobs", content=small_job().to_npz(), headers=NPZ).json()
        number, told = next(events_in(answer))
    assert told == state
    state = client.post(f"/v1/jobs/{state['id']}/cancel").json()
    with client.stream("GET", f"{prefix}/v1/events", headers={"Last-Event-ID": str(number)}) as answer:
        assert next(events_in(answer)) == (number + 1, state)


def test_under_a_prefix_addresses_lead_back_through_the_proxy(client):
    job = small_job(rows=200, frequencies=2000)  # larger than nginx's own limit
    url = client.post("/autofocus/v1/jobs", content=job.to_npz(), headers=NPZ).headers["Location"]
    assert re.fullmatch(r"/autofocus/v1/jobs/\w+", url)
    assert client.get(f"{url}/input").content == job.to_npz()
    assert client.get(f"{url}/input", headers={"Range": "bytes=-5"}).content == job.to_npz()[-5:]
    assert client.head(url).status_code == 200
    assert client.get("/autofocus/v1/jobs/?limit=1").headers["Location"] == "/autofocus/v1/jobs?limit=1"

    addresses = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", client.get("/autofocus/docs").text)
    assert len(addresses) >= 3
    for address in addresses:
        assert address.startswith("/autofocus/") and client.get(address).status_code == 200
    assert client.get("/autofocus/openapi.json").json()["servers"] == [{"url": "/autofocus"}]
    assert "servers" not in client.get("/openapi.json").json()


@pytest.mark.parametrize("prefix", ["", "/autofocus"])
def test_our_own_page_is_admitted_and_no_other(client, nginx, prefix):
    ours = {"Origin": nginx.url, "Sec-Fetch-Site": "same-origin"}
    assert client.get(f"{prefix}/v1/jobs", headers=ours).status_code == 200
    for theirs in ({"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"}, {"Host": "other.example"}):
        assert client.get(f"{prefix}/v1/jobs", headers=theirs).status_code == 403


def test_the_public_address_gives_the_prefix_to_a_proxy_that_tells_none(start):
    api = start("api", public_url="http://radar.example/a/b").listening()
    strips, keeps = f"location /a/b/ {{ proxy_pass {api.url}/; }}", f"location /a/b/v1 {{ proxy_pass {api.url}; }}"
    with Nginx(f"proxy_set_header Host $host; {strips} {keeps}") as nginx:
        headers = {"Host": "radar.example", "Origin": "http://radar.example"}
        with httpx.Client(base_url=nginx.url, headers=headers, trust_env=False, timeout=120) as client:
            url = client.post("/a/b/v1/jobs", content=small_job().to_npz(), headers=NPZ).headers["Location"]
            assert url.startswith("/a/b/v1/jobs/") and client.get(url).status_code == 200
            assert "/a/b/openapi.json" in client.get("/a/b/docs").text
    assert api.http.get(url).status_code == 200


@pytest.mark.parametrize("prefix", ["//other.example", "/a'</script>", "/..", "relative"])
def test_a_prefix_that_is_no_path_is_ignored(api, prefix):
    assert api.http.get("/docs", headers={"X-Forwarded-Prefix": prefix}).text == api.http.get("/docs").text
