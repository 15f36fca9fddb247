"""A folder of sweeps and a table of positions become a job."""

import numpy as np
import pytest

from autofocus_solver import load_scan
from autofocus_solver.prepare.preprocessing import to_problem
from tests.formats.sweeps import HERTZ, S, data, one_port
from tests.jobs.builders import fault, faults

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["p10.s1p", "p2.s1p", "007.S1P"]  # the table's order, which no sorting gives
TABLE = "file,x,y\n{},-0.5,-1\n{},0,-1\n{},0.5,-1\n"
ROWS = np.array([S["S11"], S["S21"], S["S12"]])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "scan").mkdir()
    for name, row in zip(NAMES, ROWS, strict=True):
        (tmp_path / "scan" / name).write_text(one_port(row))
    return tmp_path / "scan"


def load(folder, table=None, **options):
    (folder / "positions.csv").write_text(table or TABLE.format(*NAMES))
    return load_scan(folder, folder / "positions.csv", x_m=(-0.1, 0.1), y_m=(-0.1, 0.1), **options)


@pytest.mark.parametrize("names", [NAMES, ["P10.S1P", "p2", "7"], [r"C:\lab\Scan\p10.s1p", "./p2.s1p", "scan/007.s1p"]])
def test_rows_match_files_by_name(folder, names):
    job = load(folder, TABLE.format(*names), method="bcd")
    assert job.measurements == pytest.approx(ROWS)
    assert job.geometry.transmitters[:, 0].tolist() == [-0.5, 0, 0.5]
    assert job.solver.method == "bcd"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.format("p1.s1p", *NAMES[1:]), 'line 2: "p1.s1p" is not a file in scan'),
        (TABLE.format("p2", *NAMES[1:]), "line 3: p2.s1p is already listed on line 2"),
        (TABLE.format(*NAMES).replace("0,-1", ","), "line 3: p2.s1p has no position"),
    ],
)
def test_a_row_that_matches_no_one_file_is_named(folder, table, message):
    assert str(fault(load, folder, table)) == f"positions.csv: {message}"


def test_a_name_that_fits_two_files_is_refused(folder):
    (folder / "p2.csv").touch()
    assert "could be p2.csv or p2.s1p" in fault(load, folder, TABLE.format("p10", "p2", "7")).cause


def test_files_left_out_are_reported(folder):
    (folder / "p3.s1p").touch()
    with pytest.warns(UserWarning, match="does not list them: p3.s1p$"):
        load(folder)


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [
        (HERTZ[:3], "its sweep (3 frequencies, 1e+09 to 2e+09 Hz) differs from that of p2.s1p"),
        (HERTZ + 1e7, "its sweep (4 frequencies, 1.01e+09 to 2.51e+09 Hz) differs"),
        (np.array([1e9, 1.4e9, 2e9, 2.5e9]), "line 3: its sweep differs from that of"),
    ],
)
def test_the_file_whose_sweep_differs_is_named_even_if_it_is_the_first(folder, frequencies, message):
    name = "p2.s1p" if "line" in message else "p10.s1p"
    (folder / name).write_text(one_port(ROWS[0, : len(frequencies)], frequencies))
    found = fault(load, folder)
    assert found.field == name
    assert message in found.cause


def test_a_sweep_may_be_rounded_otherwise_or_run_backwards(folder):
    (folder / "p2.s1p").write_text(one_port(ROWS[1, ::-1], HERTZ[::-1] + 30))
    assert load(folder).measurements == pytest.approx(ROWS)


def test_a_point_at_dc_is_dropped(folder):
    for name, row in zip(NAMES, ROWS, strict=True):
        (folder / name).write_text(one_port(row, HERTZ - 1e9))
    assert load(folder).measurements == pytest.approx(ROWS[:, 1:])


def test_every_bad_file_is_named_at_once(folder):
    (folder / "p2.s1p").write_text("")
    (folder / "p10.s1p").write_text(one_port(np.abs(ROWS[0])))
    assert {found.field for found in faults(load, folder)} == {"p2.s1p", "p10.s1p"}


def test_a_fault_that_all_files_share_is_told_once(folder):
    assert str(fault(load, folder, parameter="S21")) == "p10.s1p: has no parameter S21, only S11 (also p2.s1p, 007.S1P)"
    assert (
        str(fault(load, folder, TABLE.format(*"abc"))) == "scan: holds none of the files that the table lists: a, b, c"
    )


def test_the_background_is_a_file_or_a_folder(folder, tmp_path):
    (tmp_path / "empty").mkdir()
    for name, row in zip(NAMES, ROWS, strict=True):
        (tmp_path / "empty" / name).write_text(one_port(row / 4))
    assert to_problem(load(folder, background=tmp_path / "empty")).measurements == pytest.approx(0.75 * ROWS)
    (folder / "empty.s1p").write_text(one_port(S["S22"]))
    assert to_problem(load(folder, background=folder / "empty.s1p")).measurements == pytest.approx(ROWS - S["S22"])


def test_the_parameter_comes_from_the_option_the_table_or_the_receivers(tmp_path):
    (tmp_path / "a.s2p").write_text("# Hz S RI\n" + data())
    assert "--parameter" in fault(load, tmp_path, "file,x,y\na,0,-1\n").cause
    assert load(tmp_path, "file,x,y\na,0,-1\n", parameter="s12").measurements[0] == pytest.approx(S["S12"])
    job = load(tmp_path, "file,x,y,rx_x,rx_y,parameter\na,0,-1,1,-1,\na,1,-1,1,-1,S22\n")
    assert job.measurements == pytest.approx(np.array([S["S21"], S["S22"]]))
    assert job.geometry.receivers.tolist() == [[1, -1], [1, -1]]


def test_files_that_hold_different_parameters_are_not_mixed(folder):
    (folder / "b.csv").write_text("freq,S21 re,S21 im\n" + data(["S21"]).replace(" ", ","))
    with pytest.warns(UserWarning):
        assert "b.csv: holds S21, but other files hold S11" in str(fault(load, folder, TABLE.format("b", *NAMES[1:])))


def test_millimetres_with_no_unit_are_caught(folder):
    table = TABLE.format(*NAMES).replace("0.5", "500").replace("-1", "-1000")
    assert "millimetres" in fault(load, folder, table).cause
    assert load(folder, table, position_unit="mm") == load(folder)
