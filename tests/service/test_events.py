from itertools import islice

import pytest
from httpx_sse import EventSource

from tests.support.jobs import long_job, small_job
from tests.support.processes import free_ports
from tests.support.receivers import events_in

NORTH, SOUTH = ({"Authorization": f"Bearer key-of-the-{key}"} for key in ("north", "south"))


def test_each_change_is_one_event_and_a_stream_resumes_after_any(service):
    with service.http.stream("GET", "/v1/events") as answer:
        assert answer.headers["Content-Type"].startswith("text/event-stream")
        job_id = service.succeeds(small_job(name="data: x\u2028id: 9"))
        events = list(islice((event for event in events_in(answer) if event[1]["id"] == job_id), 3))
    assert [state["status"] for _, state in events] == ["queued", "running", "succeeded"]
    assert events[-1][1] == service.state(job_id)
    with service.http.stream("GET", "/v1/events", headers={"Last-Event-ID": str(events[0][0])}) as answer:
        assert next(event for event in events_in(answer) if event[1]["id"] == job_id) == events[1]


def test_a_return_to_the_queue_and_a_deletion_are_told(service):
    with service.http.stream("GET", "/v1/events") as answer:
        job_id = service.submit(long_job())
        service.solver_of(job_id).kill()
        service.solver_of(job_id, 2)
        service.http.delete(f"/v1/jobs/{job_id}")
        states = islice((state for _, state in events_in(answer) if state["id"] == job_id), 5)
        told = [(state["status"], state["attempts"]) for state in states]
    assert told == [("queued", 0), ("running", 1), ("queued", 1), ("running", 2), ("canceled", 2)]


def test_a_key_hears_of_its_own_jobs_across_a_restart_and_is_told_of_a_gap(start):
    api = start("api", api_keys="key-of-the-north,key-of-the-south", port=free_ports(1)[0]).listening()
    with api.http.stream("GET", "/v1/events", headers=NORTH) as answer:
        api.submit(small_job(), SOUTH)
        first, events = api.submit(small_job(), NORTH), events_in(answer)
        assert next(events) == (1, api.state(first, NORTH))
        second = api.submit(small_job(), NORTH)
        assert api.stop() == 0
        assert len(list(events)) <= 1  # it ends whole, and is not broken off
        assert "Traceback" not in api.log

    api.start()
    with api.listening().http.stream("GET", "/v1/events", headers=NORTH | {"Last-Event-ID": "1"}) as answer:
        assert next(events_in(answer)) == (2, api.state(second, NORTH))
    assert api.http.get("/v1/events", headers=SOUTH | {"Last-Event-ID": "2"}).json()["code"] == "events_gone"


@pytest.mark.parametrize("last", ["-1", "one", "1" * 19])
def test_a_bad_id_is_named(api, last):
    assert api.http.get("/v1/events", headers={"Last-Event-ID": last}).json()["faults"][0]["field"] == "Last-Event-ID"


def test_a_standard_listener_that_has_heard_nothing_resumes_where_it_began(api):
    with api.http.stream("GET", "/v1/events") as answer:
        opening = next(EventSource(answer).iter_sse())
    assert not opening.data
    missed = api.submit(small_job())
    with api.http.stream("GET", "/v1/events", headers={"Last-Event-ID": opening.id}) as answer:
        assert next(events_in(answer)) == (int(opening.id) + 1, api.state(missed))


def test_head_tells_the_latest_id(api):
    before = int(api.http.head("/v1/events").headers["Last-Event-ID"])
    api.submit(small_job())
    assert int(api.http.head("/v1/events").headers["Last-Event-ID"]) == before + 1
