"""A result's stored forms and pictures."""

import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from autofocus_solver import load_job, load_result, plots, solve
from tests.jobs.builders import CLEAN, TARGETS, arc, fault, job

KEPT = Path(__file__).parents[1] / "formats" / "kept"


@pytest.fixture(scope="module")
def plane():
    return solve(job(method="backprojection", y_m=(-0.2, 0.15)))


@pytest.fixture(scope="module")
def volume():
    result = solve(job(method="backprojection", receivers=arc() + 0.01, z_m=(0, 0.05), name=r"$\frac$ <b> 雷达"))
    doubts = {"warnings": ["Short.", "A longer one."], "uncertainty_along_m": [1e-3] * 16, "unlocked_rows": [4]}
    return replace(result, history=np.array([0.5]), quality=replace(result.quality, verdict="focused", **doubts))


@pytest.fixture(scope="module")
def least():
    result = solve(job(method="backprojection", transmitters=arc()[:1], measurements=CLEAN[:1], x_m=(0, 0.001)))
    figures = {"verdict": "unfocused", "focus_estimate": 0.3, "focus_low": 0.2, "focus_high": 0.5}
    result = replace(result, quality=replace(result.quality, **figures))
    return replace(result, target_positions_m=np.zeros((0, 2)), target_amplitudes=np.zeros(0, complex))


@pytest.fixture(params=["plane", "volume", "least"])
def result(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_a_saved_result_opens_whole(result, tmp_path, ending):
    result.save(tmp_path / f"result.{ending}")
    opened = load_result(tmp_path / f"result.{ending}")
    assert opened.document() == result.document()
    assert all(np.array_equal(getattr(opened, name), value) for name, value in vars(result).items())


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_a_result_kept_from_format_1_opens_whole(ending):
    kept = load_result(KEPT / f"result-1.{ending}")
    assert (kept.name, kept.method, kept.image.shape, kept.kernels.shape) == (
        "kept",
        "backprojection",
        (3, 5, 5),
        (3, 9, 9, 9),
    )
    stored = json.loads((KEPT / "result-1.json").read_text())
    assert with_the_keys_of(stored, kept.document().model_dump(mode="json")) == stored


@pytest.mark.parametrize(("focused", "verdict"), [(True, "focused"), (False, "unproven")])
def test_a_result_stored_without_a_verdict_gets_one_that_agrees(tmp_path, focused, verdict):
    np.savez(tmp_path / "old.npz", **{**np.load(KEPT / "result-1.npz"), "focused": focused})
    quality = load_result(tmp_path / "old.npz").quality
    assert (quality.verdict, quality.focus_estimate, quality.focus_low) == (verdict, None, None)


def test_the_npz_has_the_names_of_the_contract(plane):
    stored = np.load(io.BytesIO(plane.to_npz()))
    names = (
        "x_m y_m pixel_m transmitters receivers path_offsets_m row_gains pulse history focused warnings image kernels"
    )
    assert {*names.split(), "target_positions_m", "target_amplitudes"} <= set(stored)
    assert (stored["format_version"], stored["image"].shape, stored["transmitters"].shape) == (1, (24, 41), (16, 2))


def test_the_document_has_the_names_of_the_contract(plane, volume):
    document = json.loads(plane.document().model_dump_json())
    assert document["grid"].keys() == {"x_m", "y_m", "height_m", "pixel_m"}
    assert document["grid"]["x_m"] == pytest.approx([-0.3, -0.3 + 40 * plane.pixel_m])
    first = document["targets"][0]
    assert first["position_m"] == pytest.approx(TARGETS[0], abs=5e-3)
    assert first["amplitude"] * np.exp(1j * first["phase_rad"]) == pytest.approx(plane.target_amplitudes[0])
    assert document["row_gains"] == {"real": [1] * 16, "imag": [0] * 16}
    assert volume.document().grid.z_m == pytest.approx((0, 3 * volume.pixel_m))


def test_a_job_and_a_result_are_not_taken_for_each_other(plane, tmp_path):
    plane.save(tmp_path / "result.npz")
    job().save(tmp_path / "job.npz")
    assert "is a result" in fault(load_job, tmp_path / "result.npz").cause
    assert "but a job" in fault(load_result, tmp_path / "job.npz").cause
    plane.save(tmp_path / "result.json")
    assert "only .npz and .mat hold the images" in fault(load_result, tmp_path / "result.json").cause
    plane.save(tmp_path / "positions.csv")
    assert "autofocus convert" in fault(load_job, tmp_path / "positions.csv").cause


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("before", np.ones((3, 3))),
        ("receivers", np.ones((15, 2))),
        ("pixel_m", "1"),
        ("verdict", "sharp"),
        ("x_m", 1.0),
        ("format_version", 2),
    ],
)
def test_an_edited_result_that_does_not_hang_together_is_refused(plane, tmp_path, name, value):
    np.savez(tmp_path / "edited.npz", **{**np.load(io.BytesIO(plane.to_npz())), name: value})
    assert fault(load_result, tmp_path / "edited.npz").field == name


def test_positions_export_with_every_digit(plane, volume):
    rows = list(csv.DictReader(io.StringIO(volume.positions_csv())))
    assert [float(row["rx_y_m"]) for row in rows] == volume.receivers[:, 1].tolist()
    assert [row["row"] for row in rows if row["locked"] == "0"] == ["4"]
    assert plane.positions_csv().startswith("row,x_m,y_m,stated_x_m,stated_y_m,path_offset_m,")


def test_a_picture_has_x_across_and_y_up(plane):
    drawn = plane.plot(panel="image").axes[0].images[0]
    levels, (left, right, bottom, top) = drawn.get_array(), drawn.get_extent()
    row, column = (np.array(np.unravel_index(levels.argmax(), levels.shape)) + 0.5) / levels.shape
    assert drawn.origin == "lower" and not drawn.axes.yaxis_inverted()
    assert (left + column * (right - left), bottom + row * (top - bottom)) == pytest.approx(
        TARGETS[0], abs=plane.pixel_m
    )


def test_a_volume_is_shown_by_its_maximum(volume):
    image = np.zeros_like(volume.image)
    image[3, 5, 7] = 1
    levels = replace(volume, image=image).plot(panel="image").axes[0].images[0].get_array()
    assert np.argwhere(levels > -1).tolist() == [[5, 7]]


@pytest.mark.filterwarnings("error")
def test_every_picture_is_drawn_and_names_stay_text(result, tmp_path):
    figure = result.plot(tmp_path / "result.png")
    assert figure.get_suptitle().startswith("Focused" if result.focused else "Not focused")
    assert (result.name or "") in figure.get_suptitle()
    for png in (
        (tmp_path / "result.png").read_bytes(),
        plots.picture(result, "before"),
        plots.picture(result, "kernels"),
    ):
        assert imread(io.BytesIO(png)).std() > 0.05


def test_threads_draw_the_same_picture(plane):
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(plots.picture, [plane] * 4, ["image"] * 4))) == 1


def test_range_profiles_show_echoes_at_their_range_after_the_cable():
    delayed = np.exp(-2j * np.pi * job().band.frequencies_hz * (2 * 1.1 / 299_792_458 + 4e-9))
    profiles = plots.job_figure(job(measurements=np.tile(delayed, (16, 1)), cable_delay_s=4e-9)).axes[1].images[0]
    levels = profiles.get_array()
    assert np.linspace(*profiles.get_extent()[:2], levels.shape[1])[levels[0].argmax()] == pytest.approx(1.1, abs=0.005)


def with_the_keys_of(stored, document):
    """A later release may add fields, at any depth."""
    if isinstance(stored, dict):
        return {key: with_the_keys_of(value, document[key]) for key, value in stored.items()}
    if isinstance(stored, list):
        return [with_the_keys_of(*pair) for pair in zip(stored, document, strict=True)]
    return document
