"""convert, simulate and check. The readers themselves are tested in tests/formats."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from autofocus_solver import load_job, simulate
from tests.formats.instruments import dca1000, ti_beats, ti_profile

FREQUENCIES_HZ = np.linspace(2e9, 8e9, 61)
POSITIONS_M = np.column_stack([np.linspace(-0.5, 0.5, 6), np.full(6, -1.0)])
ECHOES = np.exp(-4j * np.pi * np.outer(np.linalg.norm(POSITIONS_M, axis=1), FREQUENCIES_HZ) / 299_792_458)
REGION = ["--x", "-0.3", "0.3", "--y", "-0.2", "0.2"]
SCAN = ["scan", "--positions", "positions.csv", *REGION]


def write_sweep(path, s21):
    lines = (
        f"{hertz} 0.5 0 {echo.real} {echo.imag} 0.25 0 0.5 0" for hertz, echo in zip(FREQUENCIES_HZ, s21, strict=True)
    )
    path.write_text("\n".join(["# Hz S RI R 50", *lines]))


@pytest.fixture
def scan(tmp_path):
    (tmp_path / "scan").mkdir()
    for row, echoes in enumerate(ECHOES):
        write_sweep(tmp_path / f"scan/{row}.s2p", echoes)
    write_sweep(tmp_path / "empty.s2p", np.full(61, 0.125j))
    table = (f"{row}.s2p,{1000 * x:.0f},{1000 * y:.0f}" for row, (x, y) in enumerate(POSITIONS_M))
    (tmp_path / "positions.csv").write_text("\n".join(["file,x,y", *table]))


def test_convert_passes_every_option_on(autofocus, scan):
    options = "--parameter S21 --position-unit mm --background empty.s2p --z-range -0.1 0.1 --pixel 0.02"
    options += " --max-error 0.05 --name rail --label site=a=b --set wave_speed=2.9e8 -o job.npz"
    run = autofocus("convert", *SCAN, *options.split())
    assert (run.code, run.err) == (0, "")
    assert "wrote job.npz" in run.out
    job = load_job("job.npz")
    np.testing.assert_allclose(job.measurements, ECHOES, atol=1e-6)
    np.testing.assert_allclose(job.geometry.transmitters, POSITIONS_M, atol=1e-9)
    np.testing.assert_allclose(job.preprocess.background, 0.125j)
    np.testing.assert_array_equal(
        [job.image.x_m, job.image.y_m, job.image.z_m], [[-0.3, 0.3], [-0.2, 0.2], [-0.1, 0.1]]
    )
    assert (job.image.pixel_m, job.solver.max_position_error_m, job.geometry.wave_speed) == (0.02, 0.05, 2.9e8)
    assert (job.name, job.labels) == ("rail", {"site": "a=b"})


def test_convert_finds_the_named_variables_of_a_matlab_file(autofocus):
    savemat("scan.mat", {"scan": {"S": ECHOES, "pos": POSITIONS_M, "f": FREQUENCIES_HZ}})
    names = ["--var", "measurements=scan.S", "--var", "transmitters=scan.pos", "--var", "frequencies_hz=scan.f"]
    run = autofocus("convert", "scan.mat", *names, *REGION, "--z", "0.1", "-o", "job.json", "--json")
    assert (run.code, run.records[0]["outputs"], run.records[0]["rows"]) == (0, ["job.json"], 6)
    job = load_job("job.json")
    np.testing.assert_allclose(job.measurements, ECHOES, atol=1e-6)
    assert job.image.z_m == 0.1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["scan", *REGION], "needs --positions"),
        (["scan", "--positions", "positions.csv"], "--x MIN MAX"),
        (["scna", *SCAN[1:]], "scna: No such file"),
        (["scan", "--positions", "absent.csv", *REGION], "absent.csv: No such file"),
        ([*SCAN, "--z", "0", "--z-range", "0", "1"], "not both"),
        ([*SCAN, "--var", "measurements=S"], "--var is for"),
        ([*SCAN, "--parameter", "S33"], "S33"),
        ([*SCAN, "--parameter", "S21", "--position-unit", "cubits"], "cubits"),
        ([*SCAN, "--parameter", "S21", "--position-unit", "mm", "--x", "1", "-1"], "x_m"),
        (["scan/0.s2p", *SCAN[1:]], "for a folder"),
    ],
)
def test_convert_names_a_slip(autofocus, scan, words, cause):
    run = autofocus("convert", *words, "-o", "job.npz")
    assert run.code == 2
    assert cause in run.err
    assert not Path("job.npz").exists()


def test_simulate_writes_the_librarys_scene_and_its_truth(autofocus):
    options = "--seed 4 --error 1 --psnr 12 --layout crowded --rows 16 --frequencies 200 --truth truth.json"
    assert autofocus("simulate", "-o", "job.npz", *options.split()).code == 0
    expected = simulate(seed=4, error_wavelengths=1, psnr_db=12, layout="crowded", rows=16, frequencies=200)
    assert Path("job.npz").read_bytes() == expected.job.to_npz()
    assert json.loads(Path("truth.json").read_text())["true_positions_m"] == expected.true_positions_m.tolist()


@pytest.mark.parametrize("words", ["--rows 1", "--layout teapot", "--error nan", "--seed -1", "--truth job.json"])
def test_simulate_names_a_slip(autofocus, words):
    run = autofocus("simulate", "-o", "job.json", *words.split())
    assert (run.code, list(Path().iterdir())) == (2, [])
    assert run.err.startswith("error: ")


def test_check_says_what_was_understood_and_draws_it(autofocus):
    simulate(frequencies=40).job.save("job.npz")
    run = autofocus("check", "job.npz", "--plot", "check.png")
    assert run.code == 0
    for fact in ("1.5 GHz to 10.5 GHz", "Resolution", "Unambiguous range", "memory", "time", "Range repeats"):
        assert fact in run.out
    assert Path("check.png").read_bytes().startswith(b"\x89PNG")
    [record] = autofocus("check", "job.npz", "--json").records
    assert (record["rows"], record["frequencies"]) == (32, 40)


def test_the_limits_can_be_lifted(autofocus):
    simulate().job.save("job.npz")
    huge = ["check", "job.npz", "--set", "pixel_m=1e-4"]
    refused = autofocus(*huge)
    assert refused.code == 2
    assert "--no-limits" in refused.err
    assert autofocus(*huge, "--no-limits").code == 0


def test_convert_and_check_say_what_became_of_everything(autofocus):
    savemat("scan.mat", {"S": np.repeat(ECHOES, 2, axis=0), "f": FREQUENCIES_HZ, "gain": 3.0})
    Path("track.csv").write_text("clock;Rechts;Hoch;Tief\n0;0,0;1,0;0\n10;1,0;1,0;0\n")
    Path("array.csv").write_text("name,x,y\ntx1,0,0\nrx1,0.1,0\nrx2,0.2,0\n")
    options = """--var measurements=S --var frequencies_hz=f --positions track.csv --column time=clock --column x=Rechts
        --column y=Hoch --column z=4 --decimal comma --up y --row-interval 1 --time-offset 2 --antennas array.csv
        --lever-arm 0 -1 0 --window hann -o job.npz"""
    run = autofocus("convert", "scan.mat", *options.split(), *REGION)
    assert (run.code, run.err) == (0, "warning: These variables are not used: gain.\n")
    for fact in ("read: S gives measurements, [12][61]", "Rechts as x in m", "z 1 m", "the plane z = 0 m"):
        assert fact in run.out
    job = load_job("job.npz")
    assert (job.geometry.receivers[3], job.image.window) == (pytest.approx([0.5, -1, 1]), "hann")
    run = autofocus(
        "check",
        "scan.mat",
        "--var",
        "measurements=S",
        "--var",
        "frequencies_hz=f",
        "--json",
        *(
            f"--set={leaf}={value}"
            for leaf, value in {
                "x_m": [0, 1],
                "y_m": [0, 1],
                "transmitters": job.geometry.transmitters.tolist(),
            }.items()
        ),
    )
    assert "f gives band.frequencies_hz, [61]" in run.records[0]["read_as"]
    assert "not used: gain" in run.records[0]["warnings"][0]


def test_convert_joins_captures_and_will_not_overwrite_their_profile(autofocus):
    Path("setup.json").write_text(ti_profile())
    for name in "ab":
        Path(f"{name}.bin").write_bytes(dca1000(ti_beats(np.ones((16, 4)))))
    line = "a.bin b.bin --profile setup.json --raster 2 3 0.01 0.01 --back-and-forth --rows 1:7 --sweep 1 --z 0.5"
    words = line.split()
    assert "would be overwritten" in autofocus("convert", *words, *REGION, "-o", "setup.json").err
    assert autofocus("convert", *words, *REGION, "-o", "job.npz").code == 0
    assert load_job("job.npz").geometry.receivers[::8, 0] + 2.85e-3 == pytest.approx(
        np.array([-1, 1, 1, -1, -1, 1]) * 0.005
    )


def test_convert_tells_of_a_file_that_it_left_out(autofocus, scan):
    write_sweep(Path("scan/stray.s2p"), ECHOES[0])
    run = autofocus("convert", *SCAN, "--parameter", "S21", "--position-unit", "mm", "-o", "job.npz")
    assert run.code == 0
    assert run.err.startswith("warning: ") and "stray.s2p" in run.err
