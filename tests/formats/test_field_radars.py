"""Lines and captures as they come from the field: distances that disagree, packets, and other forms of profile."""

import struct
import zipfile

import numpy as np
import pytest

from autofocus_solver import check
from autofocus_solver.formats.tracks import paths
from tests.formats import instruments as make
from tests.formats.instruments import ALONG, ZERO_S, radargram
from tests.formats.reading import told, written
from tests.formats.test_radars import NEAR, SLICE, SPOT, assert_shows_the_pipe, chirps, coherence
from tests.jobs.builders import fault

METRES_A_DEGREE = 110_574  # of latitude, at the equator


def along(job):
    ends = job.geometry
    return (ends.transmitters + (ends.transmitters if ends.receivers is None else ends.receivers))[:, 0] / 2


def ekko_fixes(distances, quality=4):
    return "".join(
        f"Trace #{at + 1} at position 0\n{make.gga(at, distances[at] / METRES_A_DEGREE + 1, 7.0, 20.0, quality)}"
        for at in range(0, 41, 5)
    )


@pytest.mark.parametrize("is_given", [False, True])
def test_nominal_steps_yield_to_the_fixes_and_each_is_offered(tmp_path, is_given):
    path, fixes = make.dt1(tmp_path / "a.DT1", radargram()), written(tmp_path / "a.GPS", ekko_fixes(ALONG / 4))
    options = SLICE | {"positions": fixes if is_given else None}
    job, warnings = told(path, **options)
    assert along(job) == pytest.approx(ALONG / 4, abs=1e-3)
    assert "0.5 m long" in warnings and "make it 2 m" in warnings and "--distance traces" in warnings
    job, warnings = told(path, distance="traces", **options)
    assert along(job) == pytest.approx(ALONG, abs=1e-6) and "--distance" not in warnings


def test_a_wheel_does_not_yield_to_fixes_that_wander(tmp_path):
    path = make.dzt(tmp_path / "a.DZT", [radargram()])
    for quality, is_doubted in ((1, False), (4, True)):
        fixes = "".join(
            f"$GSSIS,{at},-1\n{make.gga(at, 1 + at / 8 / METRES_A_DEGREE, 7.0, 20.0, quality)}" for at in (0, 40)
        )
        written(tmp_path / "a.DZG", fixes)
        job, warnings = told(path, **SLICE)
        assert along(job) == pytest.approx(ALONG) and ("--distance track" in warnings) == is_doubted
    assert along(told(path, distance="track", **SLICE)[0]) == pytest.approx(2.5 * ALONG, abs=1e-3)


def test_fixes_that_never_came_stop_only_a_line_that_needs_them(tmp_path):
    written(tmp_path / "a.DZG", "$GSSIS,0,-1\n" + make.gga(0, 0.0, 0.0, 0.0, quality=0))
    assert along(told(make.dzt(tmp_path / "a.DZT", [radargram()]), **SLICE)[0]) == pytest.approx(ALONG)
    assert "--raster" in fault(told, make.dzt(tmp_path / "a.DZT", [radargram()], per_metre=0), **SLICE).cause


def test_a_header_that_disagrees_with_its_traces_is_offered(tmp_path):
    path = make.dt1(tmp_path / "a.DT1", radargram())
    with path.with_suffix(".HD").open("a") as header:
        header.write(f"\nSTARTING POSITION = {2 / 0.3048}\nFINAL POSITION = 0\n")
    job, warnings = told(path, **SLICE)
    assert along(job) == pytest.approx(ALONG, abs=1e-6) and "--distance header" in warnings
    assert along(told(path, distance="header", **SLICE)[0]) == pytest.approx(ALONG[::-1])


STEPS = np.arange(300.0)
WALKS = {
    "a halt, then straight on": np.outer(np.maximum(STEPS - 100, 0) * 0.02, [0.6, 0.8]),
    "a corner": 0.02 * np.column_stack([np.minimum(STEPS, 150), np.maximum(STEPS - 150, 0)]),
    "an arc": 3 * np.column_stack([np.cos(STEPS / 150), np.sin(STEPS / 150)]),
    "there and back": np.outer(3 - np.abs(STEPS - 150) * 0.02, [1, 0]),
}


@pytest.mark.parametrize("walk", WALKS)
def test_noise_does_not_lengthen_a_path_and_one_without_any_is_left_alone(walk):
    true = paths.distances(WALKS[walk])
    assert paths.distances(paths.steadied(WALKS[walk], STEPS)) == pytest.approx(true, abs=1e-3)
    for noise in np.random.default_rng(0).normal(0, 0.008, (20, 300, 2)):
        assert paths.distances(WALKS[walk] + noise)[-1] > true[-1] + 0.3
        assert paths.distances(paths.steadied(WALKS[walk] + noise, STEPS)) == pytest.approx(true, abs=0.08)


def test_a_line_by_time_with_noisy_fixes_keeps_its_length(tmp_path):
    noisy = np.random.default_rng(0).normal(0, 0.02, (2, 41)) + np.outer([1, 0], ALONG)
    fixes = [
        f"$GSSIS,{at},-1\n{make.gga(at, *(1 + place / METRES_A_DEGREE).tolist(), 20.0, 4)}"
        for at, place in enumerate(noisy.T)
    ]
    written(tmp_path / "a.DZG", "".join(fixes))
    assert along(told(make.dzt(tmp_path / "a.DZT", [radargram()], per_metre=0), **SLICE)[0]) == pytest.approx(
        ALONG, abs=0.03
    )


def segy_with(path, fields, order=">"):
    """`fields` gives a trace's offsets, formats and values in its header."""
    data = bytearray(make.segy(path, radargram(), order=order).read_bytes())
    for at in range(41):
        for offset, form, *values in fields(at):
            struct.pack_into(order + form, data, 3600 + at * 1520 + offset, *values)
    return written(path, bytes(data))


@pytest.mark.parametrize("bearing", [0.0, 0.3, 0.8, 1.4])
@pytest.mark.parametrize("held", [False, True], ids=["coarse", "stale"])
def test_coarse_or_stale_coordinates_give_even_steps(tmp_path, bearing, held):
    def fields(at):
        scalar, metres = (1000, ALONG[at // 4 * 4]) if held else (10, ALONG[at])
        return [(70, "h4i", -scalar, *[round(scalar * metres * part(bearing) + 0.01) for part in (np.cos, np.sin)] * 2)]

    found = along(told(segy_with(tmp_path / "a.sgy", fields), **SLICE)[0])
    assert found - found[0] == pytest.approx(ALONG, abs=0.003 if held else 0.05)


def test_coordinates_that_are_floats_are_read_as_zonds_or_refused(tmp_path):
    def floats(at):
        return [(40, "fi", 101.5, 0), (68, "2h4f", 0, 0, 700.0, 100 + 60 * ALONG[at] / METRES_A_DEGREE, 0, 0)]

    def zond(at):
        return [*floats(at), (182, "2d", *floats(at)[1][4:6])]

    assert_shows_the_pipe(told(segy_with(tmp_path / "a.sgy", zond, "<"), **SLICE)[0])
    cause = fault(told, segy_with(tmp_path / "a.sgy", floats, "<"), **SLICE).cause
    assert "may be floats" in cause and "--raster" in cause


def test_seg_y_tells_of_channels_in_turn_and_of_a_region_at_another_height(tmp_path):
    assert "--rows 0:41:2" in told(segy_with(tmp_path / "a.sgy", lambda at: [(12, "i", 1 + at % 2)]), **SLICE)[1]
    assert "whose height is 50 to 50 m" in told(make.segy(tmp_path / "a.sgy", radargram(), 50.0), **SLICE)[1]


def test_a_delay_is_turned_round_only_where_the_direct_wave_shows_it(tmp_path):
    job, warnings = told(make.segy(tmp_path / "a.sgy", radargram(), delay=4000), **SLICE)
    assert job.preprocess.start_time_s == pytest.approx(-ZERO_S) and "direct wave" in warnings
    job, warnings = told(make.segy(tmp_path / "a.sgy", radargram(), delay=15), **SLICE)
    assert job.preprocess.start_time_s == pytest.approx(15e-9) and "19 ns late" in warnings


@pytest.mark.parametrize(
    "marks", ["trace,distance,height\n1,0,0\n21,0.5,0\n41,2,0", "Trace No;Distance (m)\n0;0\n20;0,5\n40;2"]
)
def test_marks_by_trace_number_place_a_line(tmp_path, marks):
    path = make.dzt(tmp_path / "a.dzt", [radargram()], per_metre=0)
    job, _ = told(path, positions=written(tmp_path / "marks.csv", marks), **SLICE)
    assert along(job) == pytest.approx(np.interp(np.arange(41), [0, 20, 40], [0, 0.5, 2]))


def test_a_table_of_antennas_parts_a_lines_two(tmp_path):
    path = make.dzt(tmp_path / "a.dzt", [radargram(separation=0.3)])
    job, _ = told(path, antennas=written(tmp_path / "a.csv", "name,x_mm,y_mm\ntx1,-150,0\nrx1,150,0"), **SLICE)
    assert_shows_the_pipe(job)
    assert job.geometry.receivers[:, 0] == pytest.approx(ALONG + 0.15)
    across = written(tmp_path / "a.csv", "name,x,y,z\ntx1,0,0,0\nrx1,0,0,0.1")
    assert "vertical slice" in fault(told, path, antennas=across, **SLICE).cause


def test_a_volume_under_a_path_keeps_the_antennas_apart(tmp_path):
    path = written(tmp_path / "path.csv", "x_m,y_m,z_m\n" + "".join(f"0,{y},0\n" for y in ALONG))
    job, _ = told(
        make.rd3(tmp_path / "a.rd3", radargram()), positions=path, x_m=(-0.2, 0.2), y_m=(0, 1), z_m=(-1, -0.5)
    )
    assert job.geometry.receivers - job.geometry.transmitters == pytest.approx(np.tile([0, 0.18, 0], (41, 1)))


def test_a_channel_whose_header_is_blank_takes_the_first(tmp_path):
    data = make.dzt(tmp_path / "a.dzt", [0 * radargram(), radargram()]).read_bytes()
    job, warnings = told(written(tmp_path / "a.dzt", data[:1024] + bytes(1024) + data[2048:]), channel=2, **SLICE)
    assert_shows_the_pipe(job)
    assert "header of channel 2" in warnings


def test_an_archive_of_lines_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.GPZ", "w") as archive:
        archive.write(make.dt1(tmp_path / "a.DT1", radargram()), "Lineset/line1.DT1")
    assert "Lineset/line1.DT1: unpack it" in fault(told, tmp_path / "a.GPZ", **SLICE).cause


RAIL, DATA = NEAR | {"raster": (6, 1, 0.015, 0)}, make.dca1000(chirps())


@pytest.fixture
def capture(tmp_path):
    def load(data=DATA, profile=None, **options):
        files = data if isinstance(data, dict) else {"a.bin": data}
        setup = written(tmp_path / "setup.txt", profile or make.ti_profile())
        return told([written(tmp_path / name, part) for name, part in files.items()], profile=setup, **RAIL | options)

    return load


def packets(has_length=True):
    pieces = {sent: DATA[sent : sent + 1456] for sent in range(0, len(DATA), 1456)}
    return [
        struct.pack("<I", 1 + at) + struct.pack("<I", len(piece)) * has_length + sent.to_bytes(6, "little") + piece
        for at, (sent, piece) in enumerate(pieces.items())
    ]


@pytest.mark.parametrize("has_length", [True, False])
def test_packets_are_stripped_and_put_in_order_and_a_lost_one_costs_its_frame(capture, has_length):
    whole, sent = capture()[0].measurements, packets(has_length)
    sent[1], sent[2] = sent[2], sent[1]
    assert np.array_equal(
        capture({"a_0.bin": b"".join(sent[:7]), "a_1.bin": b"".join(sent[7:])})[0].measurements, whole
    )
    job, warnings = capture(b"".join(sent[:3] + sent[4:]))
    assert job.preprocess.missing_rows.tolist() == list(range(8, 16)) and "frames 1 were lost" in warnings
    assert np.array_equal(job.measurements[16:], whole[16:])


def test_files_are_joined_by_their_numbers_unless_the_order_was_chosen(capture):
    whole = capture()[0].measurements
    for numbers in (range(7, 13), (-10, -2, 0, 0.25, 0.5, 10)):
        stops = {f"x_{number}.bin": DATA[4096 * at :][:4096] for at, number in enumerate(numbers)}
        assert np.array_equal(capture(dict(sorted(stops.items())))[0].measurements, whole)
    job, warnings = capture(dict(reversed(stops.items())))
    assert np.array_equal(job.measurements[:8], whole[-8:]) and "not in the order of their numbers" in warnings


def test_the_xwr14xxs_buffer_command_has_no_subframe(capture):
    profile = make.ti_profile(4, True, platform="xWR14xx").replace("adcbufCfg -1", "adcbufCfg")
    job, warnings = capture(make.dca1000(chirps(), 4, True), profile)
    assert coherence(job, SPOT) > 0.97 and "lanes" not in str(warnings) and "disagrees" not in warnings


def test_the_profile_is_checked_against_the_captures_length(capture):
    def asking(frames):
        return make.ti_profile().replace("2 0 50", f"2 {frames} 50")

    assert "asks for" not in capture(profile=asking(6))[1]
    assert "asks for" not in capture({"a1.bin": DATA[:12288], "a2.bin": DATA[12288:]}, asking(3))[1]
    assert "asks for 3" in fault(capture, profile=asking(3)).cause
    assert "asks for 3" in capture(profile=asking(3), rows="0:6")[1] and "asks for 12" in capture(profile=asking(12))[1]


def studio_xml(lanes=2, last_chirp=0):
    sections = {
        "channel": "tx0En=1 tx1En=1 rx0En=1 rx1En=1 rx2En=1 rx3En=1",
        "adc": "bitsVal=2 formatVal=1 IQSwap=1",
        "lvdslane": " ".join(f"lane{lane}En={int(lane <= lanes)}" for lane in range(1, 5)),
        "profile": "startFreqConst=77.0 idleTimeConst=7 adcStartTimeConst=6 rampEndTime=60 freqSlopeConst=60,0 "
        "numAdcSamples=64 digOutSampleRate=1250",
        "chirp": "chirpStartIdx=0 chirpEndIdx=0 tx1Enable=1 tx2Enable=0",
        "frame": f"fchirpStartIdx=0 fchirpEndIdx={last_chirp} frameCount=6 loopCount=2 periodicity=50",
    }
    text = ""
    for name, pairs in sections.items():
        fields = "".join('<param name="{}" value="{}" />\n'.format(*pair.split("=")) for pair in pairs.split())
        text += f"<apiname_{name}_cfg>\n{fields}</apiname_{name}_cfg>\n"
    return f'<?xml version="1.0" encoding="utf-8" ?>\n<configuration>\n{text}</configuration>\n'


@pytest.mark.parametrize("lanes", [2, 4])
def test_mmwave_studios_xml_describes_a_capture(capture, lanes):
    job, _ = capture(make.dca1000(chirps(senders=(-3.8e-3,)), lanes, q_first=True), studio_xml(lanes))
    assert coherence(job, SPOT) > 0.97 and check(job).rows == 24


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        (studio_xml(last_chirp=1), "export the setup as JSON"),
        ("chirpComnCfg 10 0 0 128 4 28 0\nframeCfg 2 0 500 1 100 0\n", "low-power radars"),
        ("ar1.FrameConfig(0, 0, 8, 128, 40, 0, 1)\n", "Lua script"),
    ],
    ids=["xml", "low power", "lua"],
)
def test_a_profile_that_is_not_read_is_named(capture, profile, cause):
    assert cause in fault(capture, profile=profile).cause
