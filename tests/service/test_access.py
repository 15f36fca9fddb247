import stat
import time
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path

import pytest

from autofocus_service.api.http.access import Gate, owner_of
from autofocus_service.api.http.problems import Problem
from autofocus_service.api.http.wrong_keys import PAUSE_S
from autofocus_store.settings import Settings
from tests.support.jobs import small_job
from tests.support.services import Service

KEYS = "key-of-the-north-station", "key-of-the-south-station"
NORTH, SOUTH = ({"Authorization": f"Bearer {key}"} for key in KEYS)
JOB_ROUTES = [("GET", ""), ("DELETE", ""), ("POST", "/cancel")]
JOB_ROUTES += [("GET", f"/{part}") for part in ("input", "result", "image", "kernels")]


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Service("api", tmp_path_factory.mktemp("keyed"), api_keys=" , ".join(KEYS)) as api:
        yield api.listening()


def every_private_route(api):
    for path, operations in api.http.get("/openapi.json").json()["paths"].items():
        if path not in ("/healthz", "/readyz"):
            yield from ((method, path.replace("{id}", "0" * 32)) for method in operations)


@pytest.mark.parametrize("offered", [None, "Bearer", "Bearer key-of-the-north", f"Basic {KEYS[0]}"])
def test_with_keys_every_route_but_health_needs_one(keyed, offered):
    routes = list(every_private_route(keyed))
    assert len(routes) >= 10
    for method, path in routes:
        answer = keyed.http.request(method, path, headers={"Authorization": offered} if offered else {})
        assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert keyed.http.get("/healthz").status_code == 200


def test_wrong_keys_are_slowed_and_logged_and_a_known_key_never_waits_for_them(keyed):
    def ask(key):
        return keyed.http.get("/v1/jobs", headers={"Authorization": b"Bearer " + key}).status_code

    assert ask(KEYS[0].encode()) == 200
    with ThreadPoolExecutor(8) as guessers:
        started = time.monotonic()
        guesses = [guessers.submit(ask, b"guess-\xe9-%d" % number) for number in range(8)]
        wait(guesses, return_when=FIRST_COMPLETED)
        assert ask(KEYS[0].encode()) == 200 and not all(guess.done() for guess in guesses)
        assert ask(KEYS[1].encode()) == 200  # new from this address, so it might be a lucky guess
        assert time.monotonic() - started >= 8 * PAUSE_S - 0.01
    assert [guess.result() for guess in guesses] == [401] * 8
    assert keyed.events("wrong API key", address="127.0.0.1", level="warning", tries=8) and "guess-" not in keyed.log


def test_a_key_sees_only_its_own_jobs(keyed):
    same_key = {"Idempotency-Key": "scan 1"}
    norths, souths = (keyed.submit(small_job(labels={"a": "b"}), who | same_key) for who in (NORTH, SOUTH))
    assert norths != souths
    for query in ("", "?label=a=b", "?status=queued"):
        assert [job["id"] for job in keyed.http.get(f"/v1/jobs{query}", headers=SOUTH).json()["jobs"]] == [souths]
    for method, suffix in JOB_ROUTES:
        assert keyed.http.request(method, f"/v1/jobs/{norths}{suffix}", headers=SOUTH).status_code == 404
    assert keyed.state(norths, NORTH)["status"] == "queued"


def test_keys_are_neither_logged_nor_stored(keyed):
    keyed.submit(small_job(), NORTH)
    files = [path for path in keyed.log_path.parent.rglob("*") if path.is_file()]
    assert keyed.data_dir / "jobs.sqlite" in files
    assert not any(KEYS[0].encode() in path.read_bytes() for path in files)


def test_a_keys_jobs_stay_its_own_in_later_releases():
    assert owner_of("key") == "91add98f6daf8575d7742b783e576de2"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "other.example", "Origin": "http://other.example", "Sec-Fetch-Site": "same-origin"},
        {"Host": "127.0.0.1.other.example"},
        {"Origin": "http://other.example", "Sec-Fetch-Site": "same-origin"},
    ],
)
def test_without_keys_another_origins_page_is_refused(api, headers):
    for method, path in every_private_route(api):
        answer = api.http.request(method, path, headers=headers)
        assert answer.status_code == 403
        assert "Access-Control-Allow-Origin" not in answer.headers


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:8000", "[::1]:8000"])
def test_our_own_page_is_admitted(api, host):
    api.submit(small_job(), {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"})


def test_the_flag_admits_any_host_name():
    assert Gate(Settings(allow_unauthenticated=True)).admit(None, {"host": "station.example"}) == ""


@pytest.mark.parametrize("host", ["radar.example", "radar.example:8443", "127.0.0.1:8000"])
def test_the_public_address_is_admitted_whatever_host_the_proxy_passes_on(host):
    gate = Gate(Settings(public_url="https://Radar.example:8443/autofocus/"))
    assert gate.admit(None, {"host": host, "origin": "https://radar.example:8443"}) == ""
    for headers in ({"origin": "https://radar.example:1"}, {"origin": "null"}, {"host": "other.example"}):
        with pytest.raises(Problem, match="foreign"):
            gate.admit(None, {"host": host} | headers)


def test_listening_beyond_loopback_needs_keys_or_the_flag(start):
    for refused in [start(verb, "--host", "0.0.0.0") for verb in ("serve", "api")]:
        assert refused.process.wait(120) == 2
        assert "--allow-unauthenticated" in refused.log and "Listening" not in refused.log


def test_serve_opens_one_port_on_loopback_and_keeps_redis_private(service):
    listening = [c.laddr for p in service.family() for c in p.net_connections("tcp") if c.status == "LISTEN"]
    assert set(listening) == {("127.0.0.1", service.http.base_url.port)}
    address = Path(service.redis_url().removeprefix("unix://"))
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (address, address.parent, service.data_dir)]
    assert modes == [0o600, 0o700, 0o700]


def test_another_keys_job_is_no_reference(keyed):
    theirs = {"reference": keyed.submit(small_job(), NORTH)}
    answers = [keyed.post(small_job(), key, params=theirs).json() for key in (SOUTH, NORTH)]
    assert [(each["status"], each["code"]) for each in answers] == [(404, "job_not_found"), (409, "job_unfinished")]
    assert answers[0]["detail"].startswith("reference: ")
    keyed.http.delete(f"/v1/jobs/{theirs['reference']}", headers=NORTH)
