"""The positions table as spreadsheets save it: the clean table's values, or a message that names the ambiguity."""

import numpy as np
import pytest

from tests.formats.reading import read_positions
from tests.jobs.builders import fault

WANTED = np.array([[-1.2505, 2.0], [0.3, 0.04]])
CLEAN = "file,x,y\na.s1p,-1.2505,2\nb.s1p,0.3,0.04\n"


@pytest.fixture
def read(tmp_path):
    def read_table(text, unit=None, **options):
        path = tmp_path / "positions.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_positions(path, position_unit=unit, **options)

    return read_table


SAME = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": CLEAN.replace(",", ";")
    .replace("2505", "25050")
    .replace("1.", "1,")
    .replace("0.", "0,"),
    "quoted decimal commas": 'file,x,y\na.s1p,"-1,2505",2\nb.s1p,"0,3","0,04"\n',
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title in a code page": ("Messung für Halle 2, Dienstag\n,,\n" + CLEAN).encode("cp1252"),
    "empty rows and a footer": CLEAN.replace("\nb", "\n\n,,\n# moved the rail\nb") + "\nExported on Monday\n",
    "letter case and order": "Y, Notes, FILE NAME, X\n2, ok, a.s1p, -1.2505\n0.04, , b.s1p, 0.3\n",
    "aligned with blanks": "file    x (m)     y (m)\na.s1p   -1.2505   2\nb.s1p    0.3      0.04\n",
    "units in the header": "file,x_mm,Y (cm)\na.s1p,-1250.5,200\nb.s1p,300,4\n",
    "units in words": "File;Position X [mm];Y in metres\na.s1p;-1250,5;2\nb.s1p;300;0,04\n",
    "units under the header": "file,x,y\n-,mm,[cm]\na.s1p,-1250.5,200\nb.s1p,300,4\n",
    "dashes under the header": "file,x,y\n,-,-\na.s1p,-1.2505,2\nb.s1p,0.3,0.04\n",
    "units in the cells": "file,x,y\na.s1p,-1250.5 mm,2m\nb.s1p,300 mm,0.04 m\n",
    "thousands": "file;x_mm;y_mm\na.s1p;-1.250,5;2.000\nb.s1p;300;40\n",
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "in as a word": "Scan in hall 2, built-in, in metres\n" + CLEAN + "Taken in May\n",
    "a unit in a note": "file,x,y,note\na.s1p,-1.2505,2,foam is 5 cm thick\nb.s1p,0.3,0.04,\n",
    "two tables joined": CLEAN.replace("\nb", "\nfile,x,y\nb"),
    "another name for the file": CLEAN.replace("file", "Messdatei"),
    "a pose": "fname,x,y,qx,qy,qz,qw,vx,vy,sdx(m),sdy(m)\n"
    "a.s1p,-1.2505,2,0,0,0,1,0,0,1,1\nb.s1p,0.3,0.04,0,0,0,1,0,0,1,1\n",
    "a robot's topic": CLEAN.replace(",x,y", ",field.pose.position.x,field.pose.position.y"),
    "a map grid": CLEAN.replace(",x,y", ",Easting (m),Northing (m)"),
    "translations": "Objects\n100\nFile,TX,TY\n,mm,mm\na.s1p,-1250.5,2000\nb.s1p,300,40\n",
    "numpy.savetxt": "# " + CLEAN.replace(",", " "),
    "numpy's reprs": "file,x,y\nb'a.s1p',np.float64(-1.2505),2\nnp.str_('b.s1p'),0.3,np.float32(0.04)\n",
    "pandas' index": ",file,x,y\n0,a.s1p,-1.2505,2\n1,b.s1p,0.3,0.04\n",
    "a second header": "file,x,y\nName of file,X (cm),Y (cm)\na.s1p,-125.05,200\nb.s1p,30,4\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    positions = read(SAME[form])
    assert positions.listing.files == ["a.s1p", "b.s1p"]
    assert positions.places == pytest.approx(WANTED)
    assert positions.receivers is None


@pytest.mark.parametrize(
    "header",
    [
        "file,x,y,z,rx_x,rx_y,rx_z",
        "file,TX X,TX Y,TX Z,Receiver X,Receiver Y,Receiver Z",
        "file,x,y,height,x_rx,y_rx,z_rx",
        "file,x,y,alt_m,rx_x,rx_y,rx_alt",
        "file,x,y,Elev (m),rx_x,rx_y,rx_z",
        "file,x,y,h_m,rx_x,rx_y,rx_z",
    ],
)
def test_heights_and_receivers_are_read(read, header):
    positions = read(f"{header}\na.s2p,1,2,3,4,5,6\n")
    assert (positions.places.tolist(), positions.receivers.tolist()) == ([[1, 2, 3]], [[4, 5, 6]])


def test_a_unit_may_be_given_for_bare_columns(read):
    assert read("file,x,y_m\na.s1p,-1250.5,2\n", "mm").places == pytest.approx(WANTED[:1])
    assert "its own unit" in fault(read, "file,x_cm,y_cm\na.s1p,1,2\n", "mm").cause


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("file;x;y\na;1,250;2\n", 1.25),
        ("file;x;y\na;1.250;2\n", 1.25),
        ("file,x_mm,y_mm\na,1.250,2\n", 0.00125),
        ("file x_mm y_mm\na 1.250 2.000\n", 0.00125),
        ("file\tx_mm\ty_mm\na\t-499.875\t-800.000\n", -0.499875),
    ],
)
def test_three_decimals_are_read_where_the_table_leaves_no_doubt(read, text, x):
    assert read(text).places[0, 0] == pytest.approx(x)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "file;x_mm;y_mm\na;1.250;300\n",
            'line 2: "1.250" in column x_mm can be read in two ways: write 1250 or 1.2500',
        ),
        ('file,x_mm,y_mm\na,"1,250",300\n', "can be read in two ways"),
        ("file;x;y\na;0,5;0.25\n", "decimal mark"),
        ("file,x,y\na,0,5,2,25\n", "line 2: has 5 cells but the header has 3"),
        ("file,x_mm,y\na,1,2\n", "column y has no unit, though others do"),
        ("Rail positions in mm\nfile,x,y\na,1,2\n", "the table mentions mm"),
        ("file,x,y,unit\na,1,2,cm\n", "the table mentions cm"),
        ("file,x,y,unit\na,1,2,in\n", "the table mentions in"),
        ("file,x,y,unit\na,1,2,yd\n", "the table mentions yd"),
        ("file,x,y,Zoffset\na,1,2,3\n", '"Zoffset" looks like a coordinate'),
        ("file,x,y,depth\na,1,2,3\n", "--column ignore=HEADING"),
        ("file,x_m,y_m,note,operator\na,1,5,2,2\nb,1,7,2,2\n", 'line 2: "2" in column note may be the decimals'),
        ("file,x,y,run,kelvin\na,1,5,2,25\nb,2,2,25\n", "may be the decimals"),
        ("file,x,y,run,kelvin\na,-1,5,2,25\nb,0,5,2,25\n", "may be the decimals"),
        ("file\tx_mm\ty_mm\na\t1.250\t2.000\n", "--decimal point or comma"),
        ("file,Rechts,Hoch\na,1,2\n", "its columns are file, Rechts, Hoch. Name them"),
        ("file,x,north?!,Y2\na,1,2,3\n", "--column"),
        ("Units: in\nfile,x,y\na,1,2\n", "the table mentions in"),
        ("Rail positions (in)\nfile,x,y\na,1,2\n", "the table mentions in"),
        ("file,x,y\n# hall 2, rail, upper, in cm\na,1,2\n", "the table mentions cm"),
        ("file,x,y\n#,cm,cm\na,1,2\n", "the table mentions cm"),
        ("file,x,y\na,1,2\nAll in cm\n", "the table mentions cm"),
        ("file,x,y,Length unit\na,1,2,cm\n", "the table mentions cm"),
        ("file,x,unit,y,unit\na,1,m,2,cm\n", "the table mentions cm"),
        ("file,x,y,\na,1,2,cm\n", "the table mentions cm"),
        ("file,x,y,[cm]\na,1,2,\n", "the table mentions cm"),
        ("file,x,y\na,1 mm,2\nb,3,4\n", "other cells have none"),
        ("file,x_cm,y_cm\na,1 mm,2\n", "another unit"),
        ("file,x,y,z (yards)\na,1,2,3\n", '"z (yards)" looks like a coordinate'),
        ("file,x,y,x2,y2\na,1,2,3,4\n", '"x2" looks like a coordinate'),
        ("file,x,y,recvX,recvY\na,1,2,3,4\n", '"recvX" looks like a coordinate'),
        ("file,x,y,X_mm\na,1,2,3\n", "give the same coordinate"),
        ("file,x,y,rx_x\na,1,2,3\n", "column rx_y is missing"),
        ("file,x,y\na,1,2\nb,#DIV/0!,2\n", 'line 3: "#DIV/0!" in column x is not a finite number'),
        ("file,x,y\na,nan,2\n", "not a finite number"),
        ("file,x,y\na,1_0,2\n", "not a finite number"),
        ("file,x,y\na,1\n", "line 2: column y is empty"),
        ("file,x,y\n,1,2\n", "line 2: names no file"),
        ("file,x,y\n", "no positions"),
        ("a.s1p,1,2\n", "no header line"),
        ("\n", "is empty"),
        (b"PK\x03\x04workbook", "is not an .xlsx workbook"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "save it as CSV"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(read, text, message):
    found = fault(read, text)
    assert found.field == "positions.csv"
    assert message in found.cause


@pytest.mark.parametrize(
    ("text", "options", "places"),
    [
        ("file;x_mm;y_mm\na;1.250;300\n", {"decimal": "comma"}, [1.25, 0.3]),
        ("file;x_mm;y_mm\na;1.250;300\n", {"decimal": "point"}, [0.00125, 0.3]),
        ("file,x_m,y_m,note\na,1,5,2\n", {"decimal": "point"}, [1, 5]),
        ("file,Rechts (cm),Hoch\na,1,2\n", {"columns": {"x": "Rechts (cm)", "y_mm": "hoch"}}, [0.01, 0.002]),
        ("a.s1p,7,1,2\n", {"columns": {"file": 1, "x": 3, "y": 4}}, [1, 2]),
        ("file,x,y,x2,y2\na,1,2,3,4\n", {"columns": {"ignore": "x2,y2"}}, [1, 2]),
        ("file,x,y,x2,y2\na,1,2,3,4\n", {"columns": {"x": "x2", "y": "y2"}}, [3, 4]),
        ("file,x,y,h\na,1,2,3\n", {"columns": {"z": "h"}}, [1, 2, 3]),
        ("file,x,y,azimuth,elevation\na,1.5,2,30,40\n", {}, [1.5, 2]),
        ("1.5e+00 2.5e+00 3.0e+00\n", {}, [1.5, 2.5, 3]),
    ],
)
def test_an_option_settles_what_the_table_leaves_open(read, text, options, places):
    assert read(text, **options).places[0] == pytest.approx(places)
