"""Nothing in a scan is dropped, merged or swapped in silence, and every refusal has a way on that edits no file."""

import numpy as np
import pytest

from autofocus_solver import check, load_scan
from tests.formats.reading import told, written
from tests.formats.sweeps import lines, one_port, pair
from tests.jobs.builders import CLEAN, FREQUENCIES, arc, fault

ROWS, PLACES = 0.1 * CLEAN[::5], arc()[::5]
REGION = {"x_m": (-0.3, 0.3), "y_m": (-0.3, 0.3)}


@pytest.fixture
def scan(tmp_path):
    def load(texts=None, ending=".s1p", name="p{}", more=("", ""), under="scan", **options):
        for at, text in enumerate([one_port(row, FREQUENCIES) for row in ROWS] if texts is None else texts):
            written(tmp_path / under / f"p{at}{ending}", text)
        rows = (f"{name.format(at)}{ending},{x},{y}{more[1]}\n" for at, (x, y) in enumerate(PLACES))
        table = written(tmp_path / "positions.csv", f"file,x_m,y_m{more[0]}\n{''.join(rows)}")
        return told(tmp_path / "scan", **{"positions": table} | REGION | options)

    return load


def exports(header, parts, between=","):
    return [header + lines([FREQUENCIES, *parts(row)], between) for row in ROWS]


def in_radians(row):
    return np.abs(row), np.angle(row)


def test_the_report_says_what_each_column_became(scan):
    job, warnings = scan(more=(",alt_m,cable_delay_s,max_position_error_m,kelvin", ",0.4,4e-9,0.01,290"))
    assert job.geometry.transmitters[:, 2].tolist() == [0.4] * 4
    assert (job.preprocess.cable_delay_s.tolist(), job.solver.max_position_error_m.tolist()) == ([4e-9] * 4, [0.01] * 4)
    assert "alt_m as z in m" in str(check(job))
    assert "not used: kelvin" in warnings


@pytest.mark.parametrize("heading", ["h", "level", "transmitter_ids"])
def test_a_numeric_column_that_is_left_is_named_until_it_is_ignored(scan, heading):
    assert f"not used: {heading}" in scan(more=(f",{heading}", ",4"))[1]
    assert scan(more=(f",{heading}", ",4"), columns={"ignore": heading})[1] == ""


@pytest.mark.parametrize(
    ("stated", "parts", "notation"),
    [
        ("RI", lambda row: pair(row, "db"), "db"),
        ("RI", lambda row: pair(row, "ma"), "ma"),
        ("DB", lambda row: pair(row, "ri"), "ri"),
        ("MA", in_radians, "ma-rad"),
    ],
)
def test_numbers_that_contradict_the_option_line_get_a_warning_and_a_way_on(scan, stated, parts, notation):
    texts = exports(f"# Hz S {stated} R 50\n", parts, " ")
    assert f"--notation {notation}." in scan(texts)[1]
    job, warnings = scan(texts, notation=notation)
    assert (job.measurements, warnings) == (pytest.approx(ROWS), "")


@pytest.mark.parametrize(
    ("header", "parts", "warning"),
    [
        ("f,Mag (lin),Phase (deg)\n", in_radians, "--column linear=2 --column radians=3"),
        ("f,Mag (lin),Phase (rad)\n", lambda row: pair(row, "ma"), "--column linear=2 --column degrees=3"),
        ("f,Real,Imag\n", lambda row: pair(row, "db"), "--column db=2 --column degrees=3"),
        ("f,Magnitude,Phase\n", lambda row: pair(300 * row, "ma"), "taken as linear"),
    ],
)
def test_numbers_that_contradict_their_headings_get_a_warning(scan, header, parts, warning):
    assert warning in scan(exports(header, parts), ".csv")[1]


def test_a_loss_is_the_reverse_of_a_gain(scan):
    texts = exports("f,S21 Insertion Loss (dB),S21 Phase\n", lambda row: (-pair(row, "db")[0], pair(row, "db")[1]))
    job, warnings = scan(texts, ".csv")
    assert (job.measurements, warnings) == (pytest.approx(ROWS), "")


@pytest.mark.parametrize("heading", ["Magnitude", "Return Loss (dB)"])
def test_negative_levels_are_a_gain_in_decibels(scan, heading):
    job, warnings = scan(exports(f"f,{heading},Phase\n", lambda row: pair(row, "db")), ".csv")
    assert job.measurements == pytest.approx(ROWS)
    assert "dB" in warnings


@pytest.mark.parametrize(
    ("header", "parts", "columns"),
    [
        ("f,Magnitude,Phase\n", lambda row: (np.abs(row), np.unwrap(np.angle(row))), {"radians": "Phase"}),
        ("Frequency, Formatted Data, Formatted Data\n", lambda row: pair(row, "db"), {"db": 2, "degrees": 3}),
        ("", lambda row: pair(row, "ri"), {"frequency_hz": 1, "real": 2, "imag": 3}),
        ("Frequenz,A,B\n", lambda row: pair(row, "ri"), {"frequency": "Frequenz", "real": "A", "imag": "B"}),
    ],
)
def test_columns_that_do_not_say_what_they_hold_are_named_once_for_all_files(scan, header, parts, columns):
    assert "--column" in fault(scan, exports(header, parts), ".csv").cause
    assert scan(exports(header, parts), ".csv", columns=columns)[0].measurements == pytest.approx(ROWS)


def test_one_file_that_looks_odd_by_chance_is_read_like_the_rest(scan):
    texts = exports("f,dB,Phase\n", lambda row: pair(row, "db"))
    texts[1] = "f,dB,Phase\n" + lines([FREQUENCIES, 0 * FREQUENCIES, np.linspace(1, 2, 121)], ",")
    job, warnings = scan(texts, ".csv")
    assert (np.angle(job.measurements[1, -1], deg=True), warnings) == (pytest.approx(2), "")


def test_a_second_sweep_is_averaged_only_if_it_is_a_repeat(scan):
    def twice(factor):
        return [one_port(np.r_[row, factor * row], np.tile(FREQUENCIES, 2)) for row in ROWS]

    assert "121 repeats averaged" in str(check(scan(twice(1.01))[0]))
    assert "repeats differ" in scan(twice(1j))[1]
    assert "--sweep 1 or --sweep 2" in fault(scan, twice(3)).cause
    assert scan(twice(3), sweep=2)[0].measurements == pytest.approx(3 * ROWS)
    assert check(scan(twice(3), sweep="mean")[0]).repeated_frequencies == 121


def test_one_of_several_channels_is_chosen(scan):
    first, second = (exports("BEGIN CH\nf,re,im\n", lambda row, by=by: pair(by * row, "ri")) for by in (1, 2))
    texts = [f"{one}END\n\n{other}END\n" for one, other in zip(first, second, strict=True)]
    assert scan(texts, ".csv", sweep=2)[0].measurements == pytest.approx(2 * ROWS)


def test_a_one_port_file_of_five_columns_is_s11_and_s21(scan):
    job, warnings = scan(
        exports("# Hz S RI R 50\n", lambda row: pair(1j * row, "ri") + pair(row, "ri"), " "), parameter="S21"
    )
    assert job.measurements == pytest.approx(ROWS)
    assert "PicoVNA" in warnings


@pytest.mark.parametrize(
    ("header", "line"), [("Time (ns),Amplitude", "{0},{1}"), ("Amplitude,Remark,Time (ns)", "{1},fine,{0}")]
)
def test_a_folder_of_traces_in_time_gives_its_own_rate_and_start(scan, header, line):
    times = np.arange(121) * 0.025 - 1
    texts = ["\n".join([header, *map(line.format, times, row.real)]) for row in ROWS]
    job, _ = scan(texts, ".csv", start_hz=2e9, stop_hz=8e9)
    assert (job.preprocess.sample_rate_hz, job.preprocess.start_time_s) == pytest.approx((4e10, -1e-9), rel=1e-9, abs=0)
    assert job.measurements == pytest.approx(ROWS.real)


@pytest.mark.parametrize("name", ["run2/p{}", "D:\\lab\\scan\\RUN2\\p{}", "/home/me/old/run2/p{}", "scan/run2/p{}"])
def test_a_listed_file_is_never_taken_for_its_namesake(scan, tmp_path, name):
    scan([one_port(2 * row, FREQUENCIES) for row in ROWS])
    job, warnings = scan(name=name, under="scan/run2")
    assert (job.measurements, warnings) == (pytest.approx(ROWS), "")
    (tmp_path / "scan/run2/p2.s1p").unlink()
    assert 'p2.s1p" is not a file' in fault(scan, [], name=name).cause


def test_a_folder_that_is_not_there_is_told_of_and_one_elsewhere_is_not_passed_over(scan):
    assert "run2, which is not in scan" in scan(name="run2/p{}")[1]
    other = [one_port(2 * row, FREQUENCIES) for row in ROWS]
    with pytest.raises(ValueError, match=r"could be .*scan/p0.s1p or .*run2/p0.s1p"):
        scan(other, name="run2/p{}", under="run2")


@pytest.mark.parametrize("lost", ["NaN,NaN", ","])
def test_a_missing_row_needs_neither_position_nor_file(scan, tmp_path, lost):
    scan()
    table = (tmp_path / "positions.csv").read_text().replace(",".join(map(str, PLACES[2])), lost)
    options = {"positions": written(tmp_path / "lost.csv", table)}
    assert "line 4" in fault(scan, **options).cause
    (tmp_path / "scan/p2.s1p").unlink()
    job, warnings = scan([], missing_rows=[2], **options)
    assert (job.measurements[[1, 2, 3]], warnings) == (pytest.approx(ROWS[[1, 2, 3]] * [[1], [0], [1]]), "")


def test_positions_that_name_no_files_take_them_in_the_order_of_their_numbers(scan, tmp_path):
    for number, row in zip((1, 2, 10, 11), ROWS, strict=True):
        written(tmp_path / f"scan/pos{number}.s1p", one_port(row, FREQUENCIES))
    job, warnings = scan([], positions=written(tmp_path / "bare.csv", "x_m,y_m\n" + lines(PLACES.T, ",")))
    assert job.measurements == pytest.approx(ROWS)
    assert "pos1.s1p, pos2.s1p, pos10.s1p" in warnings


def test_hertz_under_a_heading_of_gigahertz_get_a_warning(scan, tmp_path):
    texts = ["f (GHz),re,im\n" + lines([FREQUENCIES, row.real, row.imag], ",") for row in ROWS]
    job, _ = scan(texts, ".csv", columns={"frequency_hz": 1, "real": 2, "imag": 3})
    assert job.band.frequencies_hz == pytest.approx(FREQUENCIES)
    with pytest.warns(UserWarning, match="--column frequency_hz=1"):
        fault(load_scan, tmp_path / "scan", tmp_path / "positions.csv", x_m=(-1, 1), y_m=(-1, 1))


def test_bare_centimetres_get_a_warning(scan, tmp_path):
    rows = "".join(f"p{at}.s1p,{x:.1f},{y:.1f}\n" for at, (x, y) in enumerate(40 * PLACES))
    assert "centimetres or inches" in scan(positions=written(tmp_path / "cm.csv", "file,x,y\n" + rows))[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channel": 2}, "--channel would have no effect"),
        ({"columns": {"colour": 2}}, '"colour" is not what a column can hold'),
        ({"columns": {"z": "Hoehe"}}, "The columns are file, x_m, y_m"),
        ({"notation": "polar"}, "must be ri, ma, db"),
    ],
)
def test_an_option_that_cannot_be_followed_is_refused(scan, options, cause):
    assert cause in fault(scan, **options).cause
