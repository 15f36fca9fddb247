"""Spoil one thing in a valid job, and expect the field, the index and the cause."""

import copy
import json
import pickle
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from autofocus_solver import Job, JobError, load_job
from autofocus_solver.schema.leaves import parse_leaf
from autofocus_solver.schema.sections import LEAVES, SECTIONS
from tests.jobs.builders import CLEAN, FREQUENCIES, arc, document, fault, faults, job, with_item

GONE = object()


def spoiled(*changes):
    body = document()
    for path, value in changes:
        *steps, last = (int(step) if step.isdigit() else step for step in path.split("."))
        holder = reduce(getitem, steps, body)
        if value is GONE:
            del holder[last]
        else:
            holder[last] = value
    return json.dumps(body)


@pytest.mark.parametrize(
    ("path", "value", "place", "cause"),
    [
        ("measurements.real.3", [1.0], "measurements.real[3]", "ragged"),
        ("measurements.real.3", 1.0, "measurements.real[3]", "must be a list of 121 numbers"),
        ("measurements.imag.3.7", float("nan"), "measurements.imag[3][7]", "finite"),
        ("measurements.imag.3.7", None, "measurements.imag[3][7]", "missing_rows"),
        ("measurements.real.0.5", float("inf"), "measurements.real[0][5]", "finite"),
        ("measurements.real.2.1", "0.5", "measurements.real[2][1]", "not text"),
        ("measurements.real.2.1", True, "measurements.real[2][1]", "not true or false"),
        ("measurements.real.2.1", [1], "measurements.real[2][1]", "not a list"),
        ("measurements.real.2.1", 1e200, "measurements.real[2][1]", "at most 1e+30"),
        ("measurements.real.2.1", 10**400, "measurements.real", "too large"),
        ("measurements.imag.15", GONE, "measurements.imag", "is [15][121] but real is [16][121]"),
        ("measurements.imag", GONE, "measurements", "needs phase"),
        ("measurements.real", GONE, "measurements.real", "required"),
        ("measurements.phase", [], "measurements.phase", "unknown field"),
        ("measurements", [], "measurements", "must be [M][F]"),
        ("geometry.transmitters.15", GONE, "measurements", "has 16 rows but geometry.transmitters has 15"),
        ("geometry.transmitters", arc().T.tolist(), "geometry.transmitters", "transposed"),
        ("geometry.transmitters.4", [0, 1, 2], "geometry.transmitters[4]", "ragged"),
        ("geometry.receivers", [[0, 0, 0]] * 16, "geometry.receivers", "is [16][3] but the transmitters are [16][2]"),
        ("geometry.reference_path_m", [0, 1], "geometry.reference_path_m", "has 2 items but there are 16"),
        ("geometry.wave_speed", 0, "geometry.wave_speed", "greater than 0"),
        ("geometry.wave_speed", "3e8", "geometry.wave_speed", "must be a single number"),
        ("geometry.wave_speed", float("nan"), "geometry.wave_speed", "finite"),
        ("geometry", GONE, "geometry", "required"),
        ("geometry", [], "geometry", "must be an object"),
        ("band.count", 120, "measurements", "has 121 columns but the band has 120"),
        ("band.count", 2**31, "measurements", "columns"),
        ("band.count", 120.5, "band.count", "whole number"),
        ("band.count", GONE, "band.count", "required"),
        ("band.stop_hz", 2e9, "band", "two different frequencies"),
        ("band", {}, "band", "has no frequencies"),
        ("band", {"frequencies_hz": [1e9, -1e9]}, "band.frequencies_hz[1]", "greater than 0"),
        ("band", {"frequencies_hz": FREQUENCIES.tolist(), "count": 121}, "band.count", "either"),
        ("band.pulse", {"real": [1], "imag": [0]}, "band.pulse", "has 1 items but the band has 121"),
        ("band.pulse", {"real": [0] * 121, "imag": [0] * 121}, "band.pulse", "all zero"),
        ("image.x_m", [0.3, -0.3], "image.x_m", "backwards"),
        ("image.y_m", [0.3, 0.3], "image.y_m", "empty"),
        ("image.z_m", [0, 1, 2], "image.z_m", "[min, max]"),
        ("image.pixel_m", 1e-6, "image", "too large"),
        ("image.pixel_m", -1, "image.pixel_m", "greater than 0"),
        ("solver.method", "magic", "solver.method", "'auto', 'bcd'"),
        ("solver.kernel_size", 8, "solver.kernel_size", "odd"),
        ("solver.max_position_error_m", -1, "solver.max_position_error_m", "negative"),
        ("solver.max_position_eror_m", 1, "solver.max_position_eror_m", "did you mean solver.max_position_error_m?"),
        ("solver.pixel_m", 0.01, "solver.pixel_m", "did you mean image.pixel_m?"),
        ("format_version", 2, "format_version", "later release"),
        ("format_version", True, "format_version", "must be 1"),
        ("name", "a\r\nSet-Cookie: b", "name", "control characters"),
        ("labels", {"a=b": "c"}, "labels.a=b", "a key is"),
        ("labels", {"site": 7}, "labels.site", "must be text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_spoiled_field_is_named(path, value, place, cause):
    found = fault(Job.from_json, spoiled((path, value)))
    assert str(found).startswith(f"{place}: ")
    assert cause in found.cause


@pytest.mark.parametrize(
    ("changes", "place", "cause"),
    [
        ({"measurements": CLEAN.T}, "measurements", "transposed"),
        ({"measurements": 0 * CLEAN}, "measurements", "all zero"),
        ({"measurements": np.abs(CLEAN)}, "measurements", "needs phase"),
        ({"measurements": with_item(CLEAN, (2, 9), complex(0, np.nan))}, "measurements[2][9]", "finite"),
        ({"measurements": np.ma.masked_where(np.eye(16, 121, 4), CLEAN)}, "measurements[0][4]", "finite"),
        ({"transmitters": arc() + 0j}, "geometry.transmitters", "not complex"),
        ({"transmitters": arc().astype(str)}, "geometry.transmitters", "must be numbers"),
        ({"transmitters": None}, "geometry.transmitters", "required"),
        ({"recievers": arc()}, "recievers", "did you mean receivers?"),
        ({"missing_rows": [3, 16]}, "preprocess.missing_rows[1]", "counted from 0"),
        ({"missing_rows": [0, 1] * 8}, "preprocess.missing_rows", "looks like a mask"),
        ({"missing_rows": range(16)}, "measurements", "apart from the rows marked missing"),
        ({"background": CLEAN}, "preprocess.background", "leaves nothing"),
        ({"background": CLEAN[:3]}, "preprocess.background", "must be [16][121] or [121]"),
        ({"background": np.abs(CLEAN)}, "preprocess.background", "must be complex"),
        ({"measurements": CLEAN[[0] * 16], "subtract_mean": True}, "preprocess.subtract_mean", "leaves nothing"),
        ({"min_range_m": 2.0, "max_range_m": 1.0}, "preprocess.max_range_m", "greater than min_range_m"),
        ({"min_range_m": 2.9}, "preprocess.min_range_m", "leaves nothing"),
        ({"start_time_s": 1e-9}, "preprocess.start_time_s", "sample_rate_hz"),
        ({"measurements": CLEAN.real, "sample_rate_hz": 1e10}, "band", "all that this sample rate holds"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_spoiled_leaf_is_named(changes, place, cause):
    found = fault(job, **changes)
    assert str(found).startswith(f"{place}: ")
    assert cause in found.cause


def test_all_faults_are_reported_at_once():
    body = spoiled(("measurements.real.0.0", None), ("image.x_m", [1, 0]), ("colour", "red"))
    assert {found.field for found in faults(Job.from_json, body)} == {"measurements.real", "image.x_m", "colour"}


@pytest.mark.parametrize(
    "change",
    [
        ("measurements.real", [["secret"] * 1000] * 100),
        ("solver.method", "secret" * 10_000),
        ("name", "secret" * 10_000),
        ("solver", {"x" * 10_000 + f"secret{n}": 1 for n in range(500)}),
    ],
)
def test_an_error_is_short_and_does_not_echo_the_input(change):
    message = str(JobError(faults(Job.from_json, spoiled(change))))
    assert "secret" not in message
    assert len(message) < 2000


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "not valid JSON"),
        (b'{"geometry": ', "line 1 column 13"),
        (b"[1, 2]", "a job must be an object"),
        (b'{"name": "\\ud800"}', "not valid JSON"),
        (b'{"image": {"x_m": [0, 1], "x_m": [0, 2]}}', "x_m: is given twice"),
        (job().to_npz(), "application/x-npz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_is_no_job_is_refused(body, cause):
    assert cause in str(fault(Job.from_json, body))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_json_reads_the_same_in_any_usual_encoding(encoding, tmp_path):
    body = json.dumps(document() | {"name": 'Café: "[{\\'}, ensure_ascii=False).encode(encoding)
    (tmp_path / "job.json").write_bytes(body)
    assert load_job(tmp_path / "job.json").name == 'Café: "[{\\'
    if encoding == "cp1252":  # only a file may be in a code page
        assert "is not UTF-8" in fault(Job.from_json, body).cause
    else:
        assert Job.from_json(body).name == 'Café: "[{\\'


def test_one_bad_byte_in_json_is_named_and_garbles_nothing(tmp_path):
    body = json.dumps({"name": "Müller", "labels": {"a": "?"}} | document(), ensure_ascii=False).encode()
    (tmp_path / "job.json").write_bytes(damaged := body.replace(b"?", b"\xff"))
    for refused in fault(Job.from_json, damaged), fault(load_job, tmp_path / "job.json"):
        assert f"byte {body.index(b'?') + 1} is not UTF-8" in refused.cause


def test_an_error_survives_the_trip_between_processes():
    error = JobError(faults(job, x_m=(1, 0)))
    assert pickle.loads(pickle.dumps(error)).faults == error.faults


def test_a_job_cannot_change_after_validation():
    measurements = CLEAN.copy()
    made = job(measurements=measurements)
    measurements[0, 0] = np.nan
    assert np.array_equal(made.measurements, CLEAN)
    with pytest.raises(ValueError, match="read-only"):
        made.measurements[0, 0] = np.nan


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("nothing", [[], np.zeros(0, complex), np.zeros(0, np.float16)])
def test_no_missing_rows_may_be_any_empty_list(nothing):
    assert job(missing_rows=nothing).preprocess.missing_rows.tolist() == []


def test_replace_validates_and_restores_defaults():
    made = job(method="bcd", mu=0.1)
    assert made.replace(method=None, mu=None) == job()
    assert fault(made.replace, method="backprojection").field == "solver.mu"


def test_each_leaf_name_is_used_once():
    assert len(set(LEAVES)) == sum(len(section.model_fields) for section in SECTIONS.values()) + 6


@pytest.mark.parametrize(
    ("text", "leaf", "value"),
    [
        ("solver.method=bcd", "method", "bcd"),
        ("x_m=[-1, 1]", "x_m", [-1, 1]),
        ("x_m=-1,.5", "x_m", [-1, 0.5]),
        ("pixel_m=.5", "pixel_m", 0.5),
        ("conjugate=True", "conjugate", True),
        ("name=007", "name", "007"),
    ],
)
def test_an_assignment_is_parsed(text, leaf, value):
    assert parse_leaf(text) == (leaf, value)


@pytest.mark.parametrize(("text", "cause"), [("method", "name=value"), ("metod=bcd", "did you mean method?")])
def test_a_bad_assignment_is_refused(text, cause):
    assert cause in fault(parse_leaf, text).cause


@pytest.mark.parametrize("labels", [None, {"site": "north"}])
def test_labels_cannot_be_changed_and_are_a_dict_in_all_else(labels):
    made = job(labels=labels)
    for method, *arguments in [("update", {}), ("__setitem__", "a", "b"), ("__ior__", {}), ("pop", "site"), ("clear",)]:
        with pytest.raises(TypeError, match="cannot be changed"):
            getattr(made.labels, method)(*arguments)
    assert made.labels == (labels or {}) == json.loads(json.dumps(made.labels)) == made.model_dump()["labels"]
    assert made.replace(labels=made.labels | {"a": "b"}).labels == (labels or {}) | {"a": "b"}
    assert pickle.loads(pickle.dumps(made)) == copy.deepcopy(made) == made
