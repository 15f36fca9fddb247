"""A radar's own file is sent as it is, with the parameters that say how to read it."""

import uuid

import h5py
import numpy as np
import pytest

from autofocus_solver import Job
from autofocus_solver.formats.catalogue import FORMATS, uploadable
from tests.formats import instruments as make
from tests.formats.test_radars import LINES, phase_history
from tests.support.jobs import leaves, small_job

PIPE = {"x_m": "0.7,1.3", "y_m": "-1,-0.4", "set": ["method=backprojection", "subtract_mean=true"]}


def send(to, name, content, query, route="jobs", **headers):
    headers |= {"Content-Type": FORMATS[name].media_type}
    return to.http.post(f"/v1/{route}", content=content, params=query, headers=headers)


@pytest.fixture
def line(tmp_path):
    return LINES["DZT"](tmp_path).read_bytes()


def test_a_line_is_solved_and_its_result_says_what_was_assumed(service, line):
    job_id = send(service, "dzt", line, PIPE).json()["id"]
    assert service.finished(job_id)["status"] == "succeeded"
    result = service.http.get(f"/v1/jobs/{job_id}/result").json()
    assert result["targets"][0]["position_m"] == pytest.approx(make.PIPE, abs=0.03)
    assert "what was set on the instrument" in " ".join(result["quality"]["warnings"])


def test_every_single_file_format_becomes_a_job(api, tmp_path, line):
    own = leaves()
    for ending in ("npz", "mat", "json"):
        small_job().save(tmp_path / f"a.{ending}")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"S": own["measurements"].T, "f": own["frequencies_hz"], "pos": own["transmitters"]})
    np.save(tmp_path / "a.npy", own["measurements"])
    band = ["start_hz=2e9", "stop_hz=4e9", "count=16"]
    files = {
        **{ending: (tmp_path / f"a.{ending}", {}, 8) for ending in ("npz", "mat", "json")},
        "hdf5": (tmp_path / "a.h5", {"var": ["measurements=S.T", "frequencies_hz=f", "transmitters=pos"]}, 8),
        "npy": (tmp_path / "a.npy", {"raster": "4,2,0.1,0.1", "back_and_forth": True, "z_m": 1, "set": band}, 8),
        "cphd": (make.cphd(tmp_path / "a.cphd", {"VV": phase_history()}), {"channel": "VV", "rows": "0:20"}, 20),
        "dzt": (LINES["DZT"](tmp_path), {}, 41),
        "segy": (LINES["SEG-Y"](tmp_path), {}, 41),
    }
    assert files.keys() == {each.name for each in uploadable()}
    for name, (path, query, rows) in files.items():
        given = {"x_m": "0.7,1.3", "y_m": "-1,-0.4"} | query
        answer = send(api, name, path.read_bytes(), given)
        assert answer.status_code == 202, (name, answer.text)
        job = Job.from_npz(api.http.get(f"{answer.headers['location']}/input").content)
        assert (len(job.measurements), job.image.x_m) == (rows, (0.7, 1.3))
        api.http.delete(answer.headers["location"])


def test_a_check_tells_what_was_read_and_makes_no_job(api, line):
    name = f"{uuid.uuid4().hex}.DZT"
    report = send(api, "dzt", line, PIPE | {"name": name}, "check").json()
    assert (report["rows"], report["read_as"][0]) == (41, f"{name}: 41 traces of 320 samples, 0.1 ns apart")
    assert ["Rows", "41, monostatic"] in report["summary"] and "no time zero" in report["warnings"][0]
    assert send(api, "npz", small_job().to_npz(), {}, "check").json()["rows"] == 8
    assert api.http.get("/v1/jobs", params={"name": name}).json()["jobs"] == []


def test_the_same_file_on_another_region_is_another_job(api, line):
    key = {"Idempotency-Key": uuid.uuid4().hex}
    first, again, other = (send(api, "dzt", line, each, **key) for each in (PIPE, PIPE, PIPE | {"x_m": "0,1"}))
    assert (again.json()["id"], other.status_code) == (first.json()["id"], 409)
    api.http.delete(first.headers["location"])


@pytest.mark.parametrize(
    ("query", "length", "cause"),
    [
        ({}, None, "image.x_m"),
        (PIPE, 5000, "cut short"),
        (PIPE | {"chanel": "2"}, None, "chanel: is not a parameter"),
        (PIPE | {"set": "positions=positions.csv"}, None, "cannot go with an upload"),
        (PIPE | {"set": "wave_sped=1e8"}, None, "wave_speed"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_upload_is_refused_with_its_cause(api, line, query, length, cause):
    answer = send(api, "dzt", line[:length], query)
    assert (answer.status_code, cause in answer.json()["detail"]) == (422, True), answer.text


def test_another_type_is_told_which_are_taken(api):
    answer = send(api, "dt1", b"some bytes", {})
    assert answer.status_code == 415
    assert all(each.media_type in answer.json()["detail"] for each in uploadable())


def test_json_under_another_type_keeps_its_own_limit_and_nothing_is_left_behind(start, tmp_path, line):
    (scratch := tmp_path / "scratch").mkdir()
    limited = start("api", max_json_bytes=1000, env={"TMPDIR": str(scratch)}).listening()
    assert send(limited, "hdf5", small_job().model_dump_json().encode(), {}).status_code == 413
    assert [send(limited, "dzt", content, PIPE).status_code for content in (line, line[:5000])] == [202, 422]
    assert not list(scratch.glob("autofocus-upload-*"))
