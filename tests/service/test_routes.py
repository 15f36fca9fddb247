import json
from datetime import datetime, timedelta
from uuid import uuid4

import numpy as np
import pytest

from autofocus_service.api.push.waiting import preferred_wait_s
from autofocus_solver import Job, Result, load_result, solve
from tests.client.samples import noise_job, quick_job
from tests.support.jobs import long_job, npy, small_job


@pytest.fixture(scope="module")
def solved(service):
    return f"/v1/jobs/{service.succeeds(small_job())}"


def test_a_submission_is_answered_with_its_place_and_state(service):
    answer = service.post(small_job(name="scan 7", labels={"site": "roof"}))
    state = answer.json()
    assert answer.status_code == 202
    assert answer.headers["Location"] == f"/v1/jobs/{state['id']}"
    assert (state["status"], state["name"], state["labels"]) == ("queued", "scan 7", {"site": "roof"})
    assert state["expires_at"] is None

    state = service.finished(state["id"])
    times = [datetime.fromisoformat(state[f"{name}_at"]) for name in ("created", "started", "finished", "expires")]
    assert (state["status"], state["attempts"], state["progress"]["fraction"]) == ("succeeded", 1, 1)
    assert times == sorted(times)
    assert abs(times[3] - times[2] - timedelta(days=30)) < timedelta(seconds=1)


def test_every_form_of_the_result_is_the_librarys(service, solved, tmp_path):
    expected, get = solve(small_job(), threads=1), service.http.get
    document = get(f"{solved}/result").json()
    assert document["targets"][0]["position_m"] == pytest.approx([0.05, -0.025], abs=0.01)
    assert document["transmitters"] == expected.transmitters.tolist()
    assert document["quality"]["focused"] == get(solved).json()["focused"]
    for name in ("verdict", "focus_estimate"):
        assert document["quality"][name] == get(solved).json()[name]
    for kind in ("image", "backprojection", "before"):
        np.testing.assert_allclose(npy(get(f"{solved}/image?kind={kind}")), getattr(expected, kind), atol=1e-5)
    np.testing.assert_array_equal(npy(get(f"{solved}/kernels")), expected.kernels)
    assert (
        get(f"{solved}/result?format=csv").text
        == Result.from_npz(get(f"{solved}/result?format=npz").content).positions_csv()
    )
    (tmp_path / "result.mat").write_bytes(get(f"{solved}/result?format=mat").content)
    for whole in (Result.from_npz(get(f"{solved}/result?format=npz").content), load_result(tmp_path / "result.mat")):
        np.testing.assert_allclose(whole.image, expected.image, atol=1e-5)


@pytest.mark.parametrize("path", ["image?format=png", "image?kind=before&format=png", "kernels?format=png"])
def test_pictures(service, solved, path):
    answer = service.http.get(f"{solved}/{path}")
    assert answer.headers["Content-Type"] == "image/png"
    assert answer.content.startswith(b"\x89PNG")


def test_json_is_stored_as_the_same_job(service):
    job = small_job(name="sent as JSON")
    job_id = service.succeeds(json.loads(job.model_dump_json(exclude_none=True)))
    assert Job.from_npz(service.http.get(f"/v1/jobs/{job_id}/input").content) == job


def test_a_large_job_and_a_large_result_come_through_whole(service):
    job = small_job(rows=100, frequencies=1000, side=400)
    url = f"/v1/jobs/{service.succeeds(job)}"
    assert service.http.get(f"{url}/input").content == job.to_npz()
    image = npy(service.http.get(f"{url}/image"))
    assert image.shape == (400, 400)
    assert abs(image).max() == pytest.approx(1, abs=0.01)


def test_the_name_in_the_address_yields_to_the_jobs_own(service):
    assert service.post(small_job(), params={"name": "from the file"}).json()["name"] == "from the file"
    assert service.post(small_job(name="own"), params={"name": "from the file"}).json()["name"] == "own"


def test_prefer_wait_returns_a_short_job_in_one_call(service):
    answer = service.post(small_job(), {"Prefer": "wait=60"})
    assert (answer.status_code, answer.json()["status"]) == (202, "succeeded")


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("wait=5", 5), ('respond-async, Wait = "7"; x', 7), ("wait=1000", 60), ("wait=-1", 0), ("await=3", 0), (None, 0)],
)
def test_the_prefer_header(header, seconds):
    assert preferred_wait_s(header) == seconds


def test_a_running_job_shows_progress_has_no_result_and_can_be_canceled(service):
    answer = service.post(long_job(), {"Prefer": "wait=1"})
    url = answer.headers["Location"]
    assert answer.json()["status"] in ("queued", "running")
    service.wait_until(lambda: 0 < service.http.get(url).json()["progress"]["fraction"] < 1, "progress")
    for part in ("result", "image", "kernels"):
        early = service.http.get(f"{url}/{part}")
        assert (early.status_code, early.json()["code"]) == (409, "job_unfinished")

    for _ in range(2):
        assert service.http.post(f"{url}/cancel").json()["status"] == "canceled"
    assert service.http.get(f"{url}/result").json()["code"] == "no_result"
    assert service.http.get(f"{url}/input").content == long_job().to_npz()


def test_a_finished_job_cannot_be_canceled(service, solved):
    assert service.http.post(f"{solved}/cancel").status_code == 409
    assert service.http.get(solved).json()["status"] == "succeeded"


def test_deleting_removes_the_job_and_its_files(service):
    job_id = service.succeeds(small_job(labels={"a": "b"}))
    assert (service.data_dir / "arrays" / job_id).exists()
    assert service.http.delete(f"/v1/jobs/{job_id}").status_code == 204
    assert service.http.get(f"/v1/jobs/{job_id}").status_code == 404
    assert not (service.data_dir / "arrays" / job_id).exists()


@pytest.mark.parametrize("path", [f"/v1/jobs/{'0' * 32}", f"/v1/jobs/{'0' * 32}/image", "/v1/jobs/%00", "/v2"])
def test_what_is_not_there_is_a_404_problem(service, path):
    answer = service.http.get(path)
    assert (answer.status_code, answer.headers["Content-Type"]) == (404, "application/problem+json")
    assert answer.json()["status"] == 404


def test_lists_are_newest_first_paged_and_filtered(service):
    batch = uuid4().hex
    ids = [
        service.succeeds(small_job(name=f"{batch} {n}", labels={"batch": batch, "parity": f"is={n % 2}"}))
        for n in range(5)
    ]

    def pages(**params):
        page = service.http.get("/v1/jobs", params=params).json()
        rest = pages(**params | {"cursor": page["next_cursor"]}) if page["next_cursor"] else []
        return [[ids.index(job["id"]) for job in page["jobs"]], *rest]

    assert pages(label=f"batch={batch}", limit=2) == [[4, 3], [2, 1], [0]]
    assert pages(label=[f"batch={batch}", "parity=is=1"], limit=2) == [[3, 1]]
    assert pages(name=f"{batch} 2") == [[2]]
    assert pages(label=f"batch={batch}", status="succeeded") == [[4, 3, 2, 1, 0]]
    assert pages(label=f"batch={batch}", status="failed") == [[]]
    assert service.http.get("/v1/jobs?limit=1").json()["jobs"][0]["id"] == ids[-1]


def test_lists_are_searched_and_filtered_by_verdict(service):
    word = uuid4().hex
    sharp, blurred = (service.succeeds(make(name=f"Scan={word}")) for make in (quick_job, noise_job))

    def found(**params):
        return [job["id"] for job in service.http.get("/v1/jobs", params=params).json()["jobs"]]

    assert found(search=f"scan={word[:20].upper()}") == [blurred, sharp]
    assert found(name=f"scan={word}") == []
    assert (found(search=word, focused=True), found(search=word, focused=False)) == ([sharp], [blurred])


@pytest.mark.parametrize(
    "query",
    [
        "status=done",
        "focused=maybe",
        "verdict=sharp",
        "search=%00",
        "limit=0",
        "label=site",
        "cursor=x",
        "stauts=failed",
    ],
)
def test_a_bad_filter_is_named(service, query):
    answer = service.http.get(f"/v1/jobs?{query}")
    assert answer.status_code == 422
    assert answer.json()["faults"][0]["field"] == query.partition("=")[0]
