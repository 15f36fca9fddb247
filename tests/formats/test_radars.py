"""Radars' own files. Each is judged by where a target of known place appears, by the model's formula alone."""

import sys

import numpy as np
import pytest
from pymap3d import enu2ecef
from scipy.io import savemat

from autofocus_solver import Limits, check, load_job
from autofocus_solver.prepare.preprocessing import to_problem
from tests.formats import instruments as make
from tests.formats.instruments import ALONG, PIPE, SPEED, ZERO_S, radargram
from tests.formats.reading import SAMPLES, needs_samples, told, written
from tests.jobs.builders import C, fault

SLICE = {"x_m": (0.7, 1.3), "y_m": (-1.0, -0.4)}
HEIGHTS = 0.1 * np.sin(3 * ALONG)


def matched(job, points):
    """The backprojection at the points, where a point of strength 1 reads 1, and the data's RMS."""
    problem = to_problem(job)
    stated, points = problem.stated, np.pad(points, ((0, 0), (0, 3 - np.shape(points)[1])))
    paths = sum(np.linalg.norm(end[:, None] - points, axis=-1) for end in (stated.transmitters, stated.receivers))
    phases = (
        (paths - stated.reference_path_m[:, None])[..., None] * 2 * np.pi * stated.frequencies_hz / stated.wave_speed
    )
    sums = np.einsum("mf,mkf->k", problem.measurements, np.exp(1j * phases)) / problem.measurements.size
    return sums, np.sqrt(np.mean(np.abs(problem.measurements) ** 2))


def assert_shows_the_pipe(job):
    moves = np.stack(np.meshgrid(*[np.arange(-3, 4) * 0.01] * 2), axis=-1).reshape(-1, 2)
    assert np.abs(moves[np.abs(matched(job, PIPE + moves)[0]).argmax()]).max() < 0.011
    assert job.preprocess.start_time_s == pytest.approx(-ZERO_S, abs=1e-10)


def coherence(job, point):
    sums, size = matched(job, [point])
    return abs(sums[0]) / size


LINES = {
    "DZT": lambda path: make.dzt(path / "a.DZT", [radargram()]),
    "DZT of 32 bits": lambda path: make.dzt(path / "a.dzt", [radargram()], 32, position_ns=-4),
    "DT1 in feet": lambda path: make.dt1(path / "a.DT1", radargram(HEIGHTS, 0.1524), HEIGHTS),
    "rd3": lambda path: make.rd3(path / "a.rd3", radargram(separation=0.18)),
    "rd7": lambda path: make.rd3(path / "a.rd7", radargram(separation=0.18)),
    "SEG-Y": lambda path: make.segy(path / "a.sgy", radargram(HEIGHTS), HEIGHTS),
    "SEG-Y, little-endian": lambda path: make.segy(path / "a.segy", radargram(), order="<", delay=-4, bearing=2.0),
}


@pytest.mark.parametrize("form", LINES)
def test_a_line_shows_its_pipe_with_nothing_but_a_region_given(tmp_path, form):
    job, warnings = told(LINES[form](tmp_path), **SLICE)
    assert_shows_the_pipe(job)
    assert job.band.start_hz < 3e8 < 8e8 < job.band.stop_hz < 1.5e9
    assert "wave speed of 0.1 m/ns" in warnings


def test_range_does_not_repeat_along_a_long_line(tmp_path):
    job, warnings = told(make.dzt(tmp_path / "a.dzt", [radargram()], per_metre=4.0), **SLICE)
    assert check(job).unambiguous_range_m > 9 and "ghosts" not in warnings


def test_what_the_user_sets_replaces_the_guess_and_its_warning(tmp_path):
    given = {"wave_speed": 1.2e8, "start_time_s": -1e-9, "start_hz": 2.5e8, "stop_hz": 7.5e8}
    job, warnings = told(LINES["DZT"](tmp_path), **given, **SLICE)
    assert (given, warnings) == ({leaf: job.to_arrays()[leaf] for leaf in given}, "")


def test_a_channel_and_some_traces_are_chosen(tmp_path):
    path = make.dzt(tmp_path / "a.dzt", [0 * radargram(), radargram()])
    assert "--channel" in fault(load_job, path, **SLICE).cause
    job, _ = told(path, channel=2, rows="10:30:2", **SLICE)
    assert np.array_equal(job.measurements[:, 2:], radargram()[10:30:2, 2:])
    assert job.geometry.transmitters[:, 0] == pytest.approx(ALONG[10:30:2])


@pytest.mark.parametrize("header", ["", "distance_m\televation_m\n"])
def test_surveyed_heights_are_interpolated_along_the_line(tmp_path, header):
    survey = header + "".join(f"{along}\t{height}\n" for along, height in zip(ALONG[::2], HEIGHTS[::2], strict=True))
    path = make.dzt(tmp_path / "a.dzt", [radargram(HEIGHTS)])
    job, _ = told(path, positions=written(tmp_path / "heights.txt", survey), **SLICE)
    assert job.geometry.transmitters[:, 1] == pytest.approx(HEIGHTS, abs=2e-3)


@pytest.mark.parametrize("form", ["cor", "DZG"])
def test_a_line_recorded_by_time_takes_the_fixes_beside_it(tmp_path, form):
    if form == "cor":
        path = make.rd3(tmp_path / "a.rd3", radargram(HEIGHTS, 0.18), by_wheel=False)
    else:
        path = make.dzt(tmp_path / "a.dzt", [radargram(HEIGHTS)], per_metre=0.0)
    assert "--raster" in fault(told, path, **SLICE).cause
    fixes = [(at, 1 + ALONG[at] / 110_574, 20 + HEIGHTS[at]) for at in range(0, 41, 2)]
    texts = {
        "cor": [
            f"{at + 1}\t2024-01-01\t12:00:00\t{south:.11f}\tS\t7.0\tE\t{up:.4f}\tM\t0.8\n" for at, south, up in fixes
        ],
        "DZG": [f"$GSSIS,{at},-1\r\n{make.gga(at, -south, 7.0, up)}" for at, south, up in fixes],
    }
    written(tmp_path / f"a.{form}", "".join(texts[form]))
    assert_shows_the_pipe(told(path, **SLICE)[0])


@pytest.mark.parametrize("form", ["DZT", "DT1 in feet", "rd3"])
def test_a_line_that_was_cut_is_refused_with_a_way_to_read_the_rest(tmp_path, form):
    path = LINES[form](tmp_path)
    path.write_bytes(path.read_bytes()[:-100])
    assert "--rows 0:40" in fault(load_job, path, **SLICE).cause
    assert len(told(path, rows="0:40", **SLICE)[0].measurements) == 40


def test_seg_y_of_sound_keeps_the_standards_microseconds(tmp_path):
    job, _ = told(make.segy(tmp_path / "a.sgy", radargram(), delay=-4), wave_speed=SPEED / 1e6, **SLICE)
    assert (job.preprocess.sample_rate_hz, job.preprocess.start_time_s) == pytest.approx((1e4, -4e-3))


@pytest.mark.parametrize(("library", "name", "extra"), [("segyio", "a.sgy", "segy"), ("sarkit.cphd", "a.cphd", "cphd")])
def test_a_missing_library_gives_one_line_with_its_command(tmp_path, monkeypatch, library, name, extra):
    monkeypatch.setitem(sys.modules, library, None)
    line = str(fault(load_job, written(tmp_path / name, "x")))
    assert f"pip install '.[{extra}]'" in line and "\n" not in line


# Airborne SAR.
FLIGHT = np.column_stack([np.full(24, -4000.0), np.linspace(-200, 200, 24), np.full(24, 3000.0)])
BAND, CAR, SCENE = 9.6e9 + 2e6 * np.arange(96), np.array([6.0, -4.0, 0.0]), {"x_m": (-10, 10), "y_m": (-10, 10)}


def phase_history(sign=-1, shifts=0.0, target=CAR, hearing=FLIGHT):
    centre = np.outer(np.linspace(-2, 2, 24), [0, 1, 0])  # the stabilisation point moves, as in a sliding spotlight
    first = BAND[0] + np.zeros(24) + shifts
    lags = sum(np.linalg.norm(end - target, axis=1) - np.linalg.norm(end - centre, axis=1) for end in (FLIGHT, hearing))
    signal = np.exp(sign * 2j * np.pi * (first[:, None] + BAND - BAND[0]) * lags[:, None] / C)
    ends = {"TxPos": FLIGHT, "RcvPos": hearing, "SRPPos": centre}
    parameters = {name: np.column_stack(enu2ecef(*places.T, 48.0, 11.0, 500.0)) for name, places in ends.items()}
    parameters |= {
        "TxTime": np.arange(24) / 10,
        "FX1": first,
        "FX2": first + 95 * 2e6,
        "SC0": first,
        "SCSS": np.full(24, 2e6),
    }
    return signal, parameters


@pytest.mark.parametrize(
    "changes",
    [{}, {"sign": 1}, {"hearing": FLIGHT + np.array([900, 50, 0])}, {"shifts": np.linspace(0, 7e6, 24)}],
    ids=str,
)
def test_cphd_keeps_its_sign_frame_and_reference(tmp_path, changes):
    job = load_job(
        make.cphd(tmp_path / "a.cphd", {"VV": phase_history(**changes)}, sign=changes.get("sign", -1)), **SCENE
    )
    assert matched(job, [CAR])[0] == pytest.approx([1], abs=5e-3)
    assert job.geometry.origin_wgs84.tolist() == [48, 11, 500]


def test_cphd_gives_one_channel_and_some_pulses_scaled_and_without_the_dead(tmp_path):
    signal, parameters = phase_history()
    parameters |= {"AmpSF": 1 / (1000 + 500 * np.arange(24)), "SIGNAL": np.arange(24) != 6}
    counts = np.round(signal / parameters["AmpSF"][:, None])
    path = make.cphd(tmp_path / "a.cphd", {"HH": (0 * counts, parameters), "VV": (counts, parameters)}, form="CI4")
    assert "channels HH, VV" in fault(load_job, path, **SCENE).cause
    small = Limits(unpacked_bytes=8000)
    assert "--rows" in fault(load_job, path, channel="vv", limits=small, **SCENE).cause
    job = load_job(path, channel="vv", rows=slice(4, 20, 2), limits=small, **SCENE)
    assert job.preprocess.missing_rows.tolist() == [1]
    assert job.measurements[2:] == pytest.approx(signal[8:20:2], abs=1e-3)


def test_gotcha_files_are_joined(tmp_path):
    ranges = np.linalg.norm(FLIGHT, axis=1)
    signal = np.exp(-4j * np.pi * np.outer(BAND, np.linalg.norm(FLIGHT - CAR, axis=1) - ranges) / C)
    paths = [tmp_path / "az001.mat", tmp_path / "az002.mat"]
    for path, part in zip(paths, (slice(10), slice(10, 24)), strict=True):
        places = dict(zip("xyz", FLIGHT[part].T, strict=True))
        savemat(
            path,
            {"data": {"fp": signal[:, part], "freq": BAND.astype("f4"), "r0": ranges[part].astype("f4"), **places}},
        )
    job = load_job(paths, **SCENE)
    assert (len(job.measurements), matched(job, [CAR])[0]) == (24, pytest.approx([1], abs=1e-3))
    assert "pulses repeat" in fault(load_job, paths[:1] * 2, **SCENE).cause


# mmWave: six stops on a rail, with two transmitters and four receivers at half a wavelength.
NEAR, SPOT = {"x_m": (-0.1, 0.1), "y_m": (0.4, 0.6)}, np.array([0.08, 0.5, 0.0])
STOPS = np.outer(np.arange(6) - 2.5, [0.015, 0, 0])


def chirps(senders=(-3.8e-3, 3.8e-3), hearers=(-2.85e-3, -0.95e-3, 0.95e-3, 2.85e-3)):
    out, back = (
        [np.linalg.norm(STOPS - SPOT + np.array([x, 0, 0]), axis=1) for x in end] for end in (senders, hearers)
    )
    paths = np.transpose(out)[:, None, :, None] + np.transpose(back)[:, None, None, :]
    return make.ti_beats(np.repeat(paths, 2, axis=1)).reshape(-1, 4, 64)


@pytest.mark.parametrize(
    "form", [{}, {"q_first": True}, {"lanes": 4}, {"is_complex": False}, {"lanes": 4, "is_complex": False}], ids=str
)
def test_a_capture_is_coherent_at_its_target_in_each_layout(tmp_path, form):
    written(tmp_path / "adc.cfg", make.ti_profile(**form))
    job, warnings = told(written(tmp_path / "adc.bin", make.dca1000(chirps(), **form)), raster=(6, 1, 0.015, 0), **NEAR)
    assert len(job.measurements) == 48
    assert coherence(job, SPOT) > 0.97 > 0.5 > coherence(job, SPOT * [-1, 1, 1])
    assert "evaluation boards" in warnings


def test_a_split_capture_takes_studios_json_a_table_of_antennas_and_a_background(tmp_path):
    clutter = np.broadcast_to(make.ti_beats(0.3), (24, 4, 64))
    data = make.dca1000(chirps((0.01, 0.03), (0, -0.002, -0.004, -0.006)) + clutter)
    job, warnings = told(
        [written(tmp_path / "a_0.bin", data[:5000]), written(tmp_path / "a_1.bin", data[5000:])],
        profile=written(tmp_path / "setup.json", make.studio_json()),
        antennas=written(
            tmp_path / "board.csv", "name,x_mm,y_mm\nTX1,10,0\nTX3,30,0\nRX1,0,0\nRX2,-2,0\nRX3,-4,0\nRX4,-6,0"
        ),
        positions=written(tmp_path / "rail.csv", "x_m,y_m\n" + "".join(f"{x},0\n" for x in STOPS[:, 0])),
        background=written(tmp_path / "empty.bin", make.dca1000(clutter[:4])),
        sweep=2,
        **NEAR,
    )
    assert (coherence(job, SPOT) > 0.97, warnings) == (True, "")


def test_every_chirp_of_a_moving_radar_gets_the_position_of_its_own_time(tmp_path):
    written(tmp_path / "adc.cfg", make.ti_profile())
    options = {"positions": written(tmp_path / "track.csv", "time_s,x_m,y_m\n5,0,0\n6,10,0\n"), "time_offset_s": 0.5}
    job, _ = told(written(tmp_path / "adc.bin", make.dca1000(chirps())), sweep="all", rows="1:3", **options, **NEAR)
    sent = 0.5 + np.add.outer([0.05, 0.1], np.arange(4) * 67e-6).ravel()
    assert job.geometry.receivers[::4, 0] == pytest.approx(10 * sent - 2.85e-3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" 64 1250", " 66 1250", "is not its profile. To read the whole frames, give --rows 0:5"),
        ("0 0 0 4\n", "0 0 0 5\n", "several at once"),
        ("-1 0 1 0\nsensor", "-1 1 1 0\nsensor", "streams headers"),
        ("xWR18xx", "xWR68xx_AOP", "--antennas"),
        ("frameCfg", "%", "has no frameCfg"),
    ],
)
def test_a_capture_that_its_profile_does_not_explain_is_refused(tmp_path, old, new, cause):
    written(tmp_path / "adc.cfg", make.ti_profile().replace(old, new))
    assert (
        cause
        in fault(told, written(tmp_path / "adc.bin", make.dca1000(chirps())), raster=(6, 1, 0.015, 0), **NEAR).cause
    )


@needs_samples
@pytest.mark.parametrize(("name", "rows"), [("gotcha_by_sarpy.cphd", 469), ("gotcha_pass1_az001_HH.mat", 117)])
def test_gotchas_own_files_give_the_job_that_is_known_to_focus(name, rows):
    job, known = load_job(SAMPLES / name, **SCENE), load_job(SAMPLES.parent / "data" / "gotcha.npz", rows=slice(rows))
    assert np.array_equal(job.measurements, known.measurements)
    assert job.geometry.transmitters == pytest.approx(known.geometry.transmitters, abs=1e-6)
    assert job.geometry.reference_path_m == pytest.approx(known.geometry.reference_path_m, abs=1e-6)


@needs_samples
@pytest.mark.parametrize(
    ("name", "positions", "shape", "rate_hz", "last"),
    [
        ("gssi_400mhz.DZT", "gssi_400mhz_heights.txt", (1040, 512), 512 / 48e-9, (20.78, 19.559)),
        ("pulseekko_50mhz.DT1", "pulseekko_50mhz_GPS.xyz", (531, 1500), 1.25e9, (1058.5 * 0.3048, 1224.331)),
        ("mala_ten_traces.rd3", None, (10, 512), 2426.187744e6, (0.0623, -0.011)),
    ],
)
def test_instruments_own_lines(name, positions, shape, rate_hz, last):
    job, _ = told(
        SAMPLES / name, positions=positions and SAMPLES / positions, x_m=(0, 2), y_m=(last[1] - 3, last[1] - 1)
    )
    assert (job.measurements.shape, job.preprocess.sample_rate_hz) == (shape, pytest.approx(rate_hz))
    assert job.geometry.transmitters[-1] == pytest.approx(last, abs=1e-3)


@needs_samples
def test_tis_own_profile(tmp_path):
    capture = written(
        tmp_path / "a.bin", np.random.default_rng(0).integers(-99, 99, 32 * 3 * 4 * 64 * 2, "<i2").tobytes()
    )
    job, _ = told(capture, profile=SAMPLES / "ti_xwr1843_profile.cfg", **NEAR)
    assert (check(job).start_hz, check(job).stop_hz) == pytest.approx((77.7e9, 80.85e9))
    assert job.geometry.transmitters[::4] == pytest.approx(np.array([[-3.8, 0, 0], [3.8, 0, 0], [0, 0, 1.9]]) / 1000)
