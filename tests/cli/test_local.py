"""solve and plot."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from autofocus_solver import load_result
from autofocus_solver.plots import picture
from tests.client.samples import noise_job, quick_job

PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def job_files(tmp_path):
    quick_job().save(tmp_path / "good.npz")
    noise_job().save(tmp_path / "noise.npz")
    (tmp_path / "broken.json").write_text('{"geometry": {"transmiters": [[0, 0]]}}')


def written():
    return sorted({str(path) for path in Path().rglob("*.*")} - {"good.npz", "noise.npz", "broken.json"})


def test_solve_writes_each_form_that_is_asked_for(autofocus):
    run = autofocus("solve", "good.npz", *"-o r.npz -o r.mat -o r.json -o new/r.csv -o r.png".split())  # noqa: SIM905
    assert (run.code, run.err) == (0, "")
    assert run.out.startswith("good.npz: focused; ")
    result = load_result("r.npz")
    np.testing.assert_array_equal(load_result("r.mat").image, result.image)
    assert json.loads(Path("r.json").read_text())["transmitters"] == result.transmitters.tolist()
    table = csv.DictReader(Path("new/r.csv").read_text().splitlines())
    assert [[float(row["x_m"]), float(row["y_m"])] for row in table] == result.transmitters.tolist()
    assert Path("r.png").read_bytes().startswith(PNG)


def test_a_result_that_is_not_focused_is_still_written(autofocus):
    run = autofocus("solve", "noise.npz")
    assert run.code == 3
    assert "NOT focused" in run.out
    warnings = load_result("noise.result.npz").warnings
    assert warnings and all(warning in run.out for warning in warnings)


def test_one_bad_file_does_not_stop_the_others(autofocus):
    run = autofocus("solve", "broken.json", "absent.npz", "good.npz", "noise.npz", "-o", "out/", "--json")
    assert run.code == 2
    outcomes = [(record["file"], record["status"], record.get("focused")) for record in run.records]
    assert outcomes == [
        ("broken.json", "error", None),
        ("absent.npz", "error", None),
        ("good.npz", "succeeded", True),
        ("noise.npz", "succeeded", False),
    ]
    assert "transmiters" in run.records[0]["error"]["message"]
    assert "error: absent.npz: No such file or directory\n" in run.err
    assert written() == ["out/good.result.npz", "out/noise.result.npz"]


def test_name_stands_for_each_file(autofocus):
    autofocus("solve", "good.npz", "noise.npz", "-o", "{name}/positions.csv")
    assert written() == ["good/positions.csv", "noise/positions.csv"]


def test_options_change_the_job(autofocus):
    autofocus("solve", "good.npz", "--method", "fused_lasso", "--set", "x_m=[-0.25,0.25]", "--set", "pixel_m=0.01")
    result = load_result("good.result.npz")
    assert (result.method, result.pixel_m, result.image.shape[1]) == ("fused_lasso", 0.01, 51)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("good.npz -o good.npz", "would be overwritten"),
        ("good.npz noise.npz -o ./{name}.npz", "would be overwritten"),
        ("good.npz noise.npz -o one.npz", "would be written twice"),
        ("good.npz elsewhere/good.npz", "would be written twice"),
        ("good.npz -o result.xlsx", "must end in one of"),
        ("good.npz -o noise.npz/result.npz", "noise.npz"),
        (f"good.npz -o {'long' * 100}.npz", "too long"),
        (".", "is a folder"),
        ("good.npz --method magic", "method"),
        ("good.npz --max-error nan", "max_position_error_m"),
        ("good.npz --max-error -1", "max_position_error_m"),
        ("good.npz --set pixle_m=1", "pixle_m"),
        ("good.npz --set pixel_m", "pixel_m"),
        ("good.npz --set pixel_m=1e-7", "limit"),
        ("good.npz --set method=bcd --method auto", "given twice"),
        ("good.npz --var measurements", "KEY=VALUE"),
        ("good.npz --threads 0", "--threads"),
        ("good.npz -o map.tif", "needs a map origin"),
        ("good.npz -o a.png --colormap virdis", "did you mean viridis"),
        ("good.npz -o a.png --panel after", "backprojection"),
    ],
)
def test_a_slip_is_named_before_anything_is_solved(autofocus, monkeypatch, words, cause):
    monkeypatch.setattr("autofocus_solver.pipeline.solving.load_method", lambda name: pytest.fail("a solve began"))
    run = autofocus("solve", *words.split())
    assert (run.code, run.out, written()) == (2, "", [])
    assert cause in run.err


def test_plot_draws_and_exports_whatever_the_verdict(autofocus):
    autofocus("solve", "noise.npz", "-o", "r.npz")
    assert autofocus("plot", "r.npz").code == 0
    assert Path("r.png").read_bytes().startswith(PNG)
    assert autofocus("plot", "r.npz", "-o", "r.svg", "-o", "r.csv").code == 0
    assert "<svg" in Path("r.svg").read_text()
    assert Path("r.csv").read_text() == load_result("r.npz").positions_csv()


def test_plot_says_when_it_is_given_a_job(autofocus):
    run = autofocus("plot", "good.npz")
    assert run.code == 2
    assert "not a result" in run.err


def test_plot_draws_one_panel_and_writes_every_export(autofocus):
    autofocus("solve", "good.npz", "--set", "origin_wgs84=48,11,500", "-o", "r.npz")
    look = ["--panel", "before", "--range-db", "55", "--colormap", "gray"]
    names = [f"r.{ending}" for ending in ("png", "nc", "tif", "geojson", "vti", "vtk", "targets.csv")]
    assert autofocus("plot", "r.npz", *look, *(f"-o{name}" for name in names)).code == 0
    result = load_result("r.npz")
    assert Path("r.png").read_bytes() == picture(result, "before", range_db=55, colormap="gray")
    assert Path("r.tif").read_bytes() == result.export("tif", kind="before")
    assert written() == sorted([*names, "r.npz"])
