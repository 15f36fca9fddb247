"""A result says what made it."""

import json
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from importlib.metadata import version

import numpy as np
import pytest

from autofocus_solver import load_job, load_result, solve
from tests.jobs.builders import fault, job, leaves
from tests.jobs.test_result import KEPT


def test_it_names_the_software_the_job_and_the_settings_as_used():
    made = job(method="backprojection", name="Halle 2", labels={"site": "ost"}, window="hann", pulse=np.ones(121))
    result = solve(made)
    said, settings = result.provenance, result.provenance.settings
    assert (said.software_version, said.job_id) == (version("radar-autofocus"), None)
    assert (said.name, said.labels, said.input_sha256) == (
        "Halle 2",
        {"site": "ost"},
        sha256(made.to_npz()).hexdigest(),
    )
    assert timedelta(0) <= datetime.now(UTC) - datetime.fromisoformat(said.created_at) < timedelta(minutes=15)
    assert (settings["method"], settings["window"], settings["x_m"]) == ("backprojection", "hann", [-0.3, 0.3])
    assert (settings["pixel_m"], settings["errors"]) == (result.pixel_m, "per_measurement")
    assert settings["max_position_error_m"] == pytest.approx(4 * result.wavelength_m)
    assert json.loads(result.export("json"))["provenance"]["settings"] == settings


def test_the_digest_is_the_files_until_the_job_is_changed(tmp_path):
    np.savez_compressed(path := tmp_path / "job.npz", **leaves(method="backprojection"))
    loaded = load_job(path)
    assert solve(loaded).provenance.input_sha256 == sha256(path.read_bytes()).hexdigest()
    changed = loaded.replace(measurements=2 * loaded.measurements)
    assert solve(changed).provenance.input_sha256 == sha256(changed.to_npz()).hexdigest()


def test_imaging_again_is_marked_and_changes_only_the_images_settings(tmp_path):
    made = job(method="backprojection", window="hann", background=np.zeros((16, 121), complex))
    result = solve(made)
    result.reimage(made, x_m=(0, 0.1), pixel_m=0.01, window="taylor").save(tmp_path / "close.mat")
    close = load_result(tmp_path / "close.mat")
    assert (result.reimaged, close.reimaged) == (False, True)
    changes = {"x_m": [0, 0.1], "pixel_m": 0.01, "window": "taylor"}
    assert close.provenance.settings == result.provenance.settings | changes
    assert close.provenance.settings["background"] == "[16][121]"
    assert "imaged again" in close.plot(panel="image").axes[0].get_title("left")


def test_a_result_stored_without_it_opens_and_a_damaged_one_is_named(tmp_path):
    with np.load(KEPT / "result-1.npz") as kept:
        np.savez(tmp_path / "again.npz", **kept, kernel_pixel_m=0.1)
        np.savez(tmp_path / "damaged.npz", **kept, provenance="{")
    old = load_result(KEPT / "result-1.npz")
    assert (old.provenance, old.reimaged, load_result(tmp_path / "again.npz").reimaged) == (None, False, True)
    assert fault(load_result, tmp_path / "damaged.npz").field == "provenance"


def test_a_service_adds_the_jobs_id_and_the_digest_of_its_input(service):
    job_id = service.succeeds(job(method="backprojection", name="Halle 2", labels={"site": "ost"}))
    said, sent = (service.http.get(f"/v1/jobs/{job_id}/{part}") for part in ("result", "input"))
    wanted = {"job_id": job_id, "name": "Halle 2", "labels": {"site": "ost"}}
    assert said.json()["provenance"].items() >= (wanted | {"input_sha256": sha256(sent.content).hexdigest()}).items()
