import base64
import time

import pytest

from autofocus_service.api.push.callbacks import objection_to
from autofocus_service.api.push.webhooks import pause_after
from autofocus_store.push.outbox import MOST_TO_A_PATH
from autofocus_store.settings import Settings
from tests.support.jobs import small_job
from tests.support.processes import wait_for
from tests.support.receivers import HANG, SECRET, Receiver
from tests.support.services import Service

NEXT_SECRET = "whsec_" + base64.b64encode(b"the one that is to replace the other").decode()


@pytest.fixture(scope="module")
def sender(tmp_path_factory, receiver):
    """It has no worker, so its jobs end by being canceled. It would wait ten minutes for an answer."""
    settings = receiver.settings | {"webhook_secret": f"{SECRET},{NEXT_SECRET}", "webhook_timeout_s": 600}
    with Service("api", tmp_path_factory.mktemp("sender"), **settings) as api:
        yield api.listening()


def ended(api, url):
    job_id = api.post(small_job(), params={"callback_url": url}).raise_for_status().json()["id"]
    api.http.post(f"/v1/jobs/{job_id}/cancel")
    return job_id


def test_the_final_state_comes_signed(service, receiver):
    job_id = service.post(small_job(name="Größe"), params={"callback_url": f"{receiver.url}/done?token=hunter2"})
    state = service.finished(job_id := job_id.json()["id"])
    [call] = receiver.calls_about(job_id)
    assert call.verified() == {"type": "job.succeeded", "timestamp": state["finished_at"], "data": state}
    assert (call.path, call.headers["Content-Type"]) == ("/done?token=hunter2", "application/json")
    service.wait_until(lambda: service.events("webhook delivered", job_id=job_id), "the log")
    assert "hunter2" not in service.log


def test_a_refusal_or_a_redirect_is_tried_again_later_and_never_followed(sender, receiver):
    receiver.answers["/flaky"].extend([500, 307])
    calls = receiver.calls_about(ended(sender, f"{receiver.url}/flaky"), at_least=3)
    assert [(call.path, call.status) for call in calls] == [("/flaky", 500), ("/flaky", 307), ("/flaky", 204)]
    assert len({(call.headers["webhook-id"], call.body) for call in calls}) == 1
    assert calls[1].at - calls[0].at >= 1 and calls[2].at - calls[1].at >= 2
    for secret in (SECRET, NEXT_SECRET):
        assert calls[2].verified(secret)["type"] == "job.canceled"
    assert 3600 <= pause_after(10_000) <= 4500


def test_a_receiver_that_says_gone_gets_no_more(sender, receiver):
    receiver.answers["/gone"].append(410)
    job_id = ended(sender, f"{receiver.url}/gone")
    sender.wait_until(lambda: sender.events("webhook given up", job_id=job_id, tries=1), "it to be given up")
    time.sleep(1.5)  # a second try would have come by now
    assert len(receiver.calls_about(job_id)) == 1


def test_a_receiver_that_hangs_holds_up_no_other(sender, receiver):
    owed = MOST_TO_A_PATH + 4
    receiver.answers["/slow"].extend([HANG] * owed)
    for _ in range(owed):
        ended(sender, f"{receiver.url}/slow")
    receiver.calls_about(ended(sender, f"{receiver.url}/quick"))
    wait_for(lambda: sender.metrics()["autofocus_webhooks_owed",] == owed, "the quick one to be settled")
    assert sum(call.path == "/slow" for call in receiver.calls) == MOST_TO_A_PATH


@pytest.mark.slow
def test_a_message_outlasts_a_kill_in_mid_delivery_and_is_given_up_in_the_end(start):
    with Receiver() as receiver:
        receiver.usual = HANG
        api = start("api", **receiver.settings, webhook_timeout_s=1, webhook_patience_s=4).listening()
        job_id = ended(api, receiver.url)
        receiver.calls_about(job_id)
        api.kill()
        api.start()
        api.wait_until(lambda: api.events("webhook given up", cause="no answer within 1 s"), "it to be given up")
        assert len({call.body for call in receiver.calls_about(job_id, at_least=2)}) == 1
        assert api.listening().metrics()["autofocus_webhooks_owed",] == 0


def test_an_address_that_is_not_listed_is_refused_with_its_job(api, sender):
    with Receiver() as unlisted:
        for service, cause in ((api, "sends no webhooks"), (sender, "not listed in AUTOFOCUS_WEBHOOK_HOSTS")):
            problem = service.post(small_job(name="unheard"), params={"callback_url": unlisted.url}).json()
            assert (problem["status"], problem["code"]) == (422, "callback_not_allowed") and cause in problem["detail"]
            assert service.http.get("/v1/jobs?name=unheard").json()["jobs"] == []


def test_one_idempotency_key_cannot_have_two_addresses(sender, receiver):
    def status(path):
        return sender.post(
            small_job(), {"Idempotency-Key": "k"}, params={"callback_url": receiver.url + path}
        ).status_code

    assert [status("/a"), status("/a"), status("/b")] == [202, 202, 409]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("https://HOOKS.example:8443/a?b", None),
        ("https://one.example/", None),
        ("http://[::1]:9/", None),
        ("http://one.example/", "not listed"),
        ("https://more.hooks.example/", "not listed"),
        ("https://hooks.example.org/", "not listed"),
        ("https://user:word@hooks.example/", "user or a password"),
        ("ftp://hooks.example/", "must look like"),
        ("hooks.example/done", "must look like"),
        ("http://hooks.example:99999/", "must look like"),
        ("http://hooks.example/\n", "not a URL"),
    ],
)
def test_addresses_are_matched_by_whole_host_and_port(url, cause):
    """Only text is compared: nothing is sent."""
    found = objection_to(url, Settings(webhook_hosts="Hooks.example, one.example:443,[::1]:9", webhook_secret=SECRET))
    assert found is None if cause is None else cause in found
