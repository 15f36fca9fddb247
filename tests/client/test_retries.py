import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from autofocus_service.client import Client, ClientError, Refused, Unreachable
from tests.client.samples import quick_job
from tests.support.processes import free_ports, wait_for


@pytest.fixture
def pauses(monkeypatch):
    """The client's pauses, which take no time."""
    taken = []

    class Clock:
        sleep = staticmethod(taken.append)
        monotonic = staticmethod(lambda: sum(taken))

    monkeypatch.setattr("autofocus_service.client.connection.time", Clock)
    return taken


def test_a_job_whose_answer_was_lost_is_queued_once(relay, pauses):
    relay.faults = ["lose the answer"] * 3
    name = uuid.uuid4().hex
    with Client(relay.url) as client:
        state = client.submit(quick_job(name=name))
        assert [listed.id for listed in client.jobs(name=name)] == [state.id]
    posts = [headers for verb, _, headers in relay.requests if verb == "POST"]
    assert [headers["Content-Type"] for headers in posts] == ["application/x-npz"] * 4


def test_pauses_grow_and_the_last_refusal_is_raised_when_the_time_is_up(relay, pauses):
    relay.faults = [(503, {}, b"<html>down</html>")] * 100
    with Client(relay.url, retry_s=60) as client, pytest.raises(Refused) as refusal:
        client.submit(quick_job())
    assert refusal.value.problem.status == 503
    assert sum(pauses) == pytest.approx(60)
    assert pauses[:6] == sorted(pauses[:6])
    assert pauses[0] <= 0.2 and 5 <= max(pauses) <= 10


def test_retry_after_is_honoured(relay, pauses):
    relay.faults = [(429, {"Retry-After": 7}, b"")]
    with Client(relay.url) as client:
        client.submit(quick_job())
    assert len(pauses) == 1 and 7 <= pauses[0] < 8


def test_a_refusal_that_will_not_pass_is_not_repeated(relay):
    with Client(relay.url) as client, pytest.raises(Refused):
        client.status("0" * 32)
    assert len(relay.requests) == 1


def test_an_address_that_never_answered_is_given_up_soon_and_its_password_not_shown(pauses):
    with Client(f"http://me:secret@127.0.0.1:{free_ports(1)[0]}") as client, pytest.raises(Unreachable) as failure:
        client.status("0" * 32)
    assert sum(pauses) == pytest.approx(3)
    assert "127.0.0.1" in str(failure.value) and "secret" not in str(failure.value)


@pytest.mark.parametrize("status", [200, 404])
def test_another_kind_of_server_is_named_as_such(relay, status):
    relay.faults = [(status, {}, b"<html>a printer</html>")]
    with Client(relay.url) as client, pytest.raises(ClientError, match="as an autofocus service does"):
        client.status("0" * 32)


def test_loopback_is_reached_past_a_configured_proxy(service, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_ports(1)[0]}")
    monkeypatch.delenv("no_proxy", raising=False)
    monkeypatch.delenv("NO_PROXY", raising=False)
    with Client(service.url) as client:
        assert list(client.jobs(name=uuid.uuid4().hex)) == []


def test_a_wait_outlasts_a_restart_of_the_service(start, caplog):
    api = start("api", port=free_ports(1)[0]).listening()
    with Client(api.url, first_contact_s=0) as client, ThreadPoolExecutor(1) as pool:
        job_id = client.submit(quick_job()).id
        waiting = pool.submit(client.wait, job_id, timeout_s=180)
        api.kill()
        wait_for(lambda: "trying again" in caplog.text, "the client to notice")
        api.start()
        client.cancel(job_id)
        assert waiting.result().status == "canceled"


def test_events_outlast_a_restart_and_none_is_missed_or_repeated(start):
    api = start("api", port=free_ports(1)[0]).listening()
    with Client(api.url) as client:
        client.submit(quick_job())
        events, job_id = client.events(), client.submit(quick_job()).id
        assert next(events) == (2, client.status(job_id))
        api.kill()
        api.start()
        canceled = client.cancel(job_id)
        assert next(events) == (3, canceled)
        events.close()
        with pytest.raises(Refused, match="not kept"):
            next(client.events(after=4))
