"""Bytes to text and text to cells, as programs and people save them."""

import random

import numpy as np
import pytest

from autofocus_solver.formats.text import read_text
from tests.formats.reading import read_positions, read_sweep, trace_of, written
from tests.formats.sweeps import HERTZ, S, lines
from tests.jobs.builders import fault


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("rows", [1, 50_000])
def test_a_lone_sign_is_read_rightly_wherever_it_stands(tmp_path, encoding, rows):
    for word in ("°", "µm", "Müller", "±5 €"):
        text = "file,x,y\n" + "a,1,2\n" * rows + f"# {word}\n"
        assert read_text(written(tmp_path / "a.csv", text.encode(encoding))) == text


def test_text_in_another_code_page_opens_even_behind_a_byte_order_mark(tmp_path):
    for title, encoding in (("測定、第二回", "shift_jis"), ("Измерение", "cp1251"), ("测量", "gbk")):
        path = written(tmp_path / "a.csv", f"# {title}\nx,y\n1.5,2\n".encode(encoding))
        assert read_positions(path).places.tolist() == [[1.5, 2]]
    path = written(tmp_path / "a.csv", "\ufeff".encode() + "x (µm),y (µm)\n1.5,2\n".encode("cp1252"))
    assert read_positions(path).places[0] == pytest.approx([1.5e-6, 2e-6])


def tables(count=400):
    """Each one's delimiter, its text, and its places."""
    draw = random.Random(0)
    for _ in range(count):
        between = draw.choice([",", ", ", ";", "; ", "\t", " ", "   "])
        mark, is_spaced = "." if between[0] == "," else draw.choice(".,"), between[0] == " "
        places = [[round(draw.uniform(-2, 2), 4) for _ in "xy"] for _ in range(draw.choice([2, 12, 40]))]
        columns = {axis: [f"{place[at]:.4f}".replace(".", mark) for place in places] for at, axis in enumerate("xy")}
        if draw.random() < 0.5:
            columns = {"file": [f"p{at}.s1p" for at in range(len(places))]} | columns
        if not is_spaced and draw.random() < 0.4:
            columns["note"] = [draw.choice(["", "ok", "moved the rail"]) for _ in places]
        title = draw.choice(["", "Scan of hall 2, Tuesday\n", "# Date: 1 May 2024\n# Rail: upper\n"])
        rows = [columns, *zip(*columns.values(), strict=True)]
        yield between[0], title + "".join(between.join(row) + "\n" for row in rows), places


def test_any_delimiter_is_found_beside_either_decimal_mark(tmp_path):
    for _, text, places in tables():
        assert read_positions(written(tmp_path / "a.csv", text)).places.tolist() == places, text


FORMS = {
    "csv": ("a.csv", "freq,re,im\n", ",", None),
    "no header": ("a.csv", "", "\t", {"frequency_hz": 1, "real": 2, "imag": 3}),
    "touchstone": ("a.s1p", "# Hz S RI R 50\n", "\t", None),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "error", ["#DIV/0!", "#N/A", "#NAME?", "#WERT!", "#NV", "#¡REF!", "#ЗНАЧ!", "#####", "Err:502"]
)
def test_a_spreadsheets_error_in_the_first_column_drops_no_row(tmp_path, form, error):
    name, header, between, columns = FORMS[form]
    for at, count in np.ndindex(4, 2):
        rows = [line.split() for line in lines([HERTZ, S["S11"].real, S["S11"].imag]).splitlines()]
        rows[at][: 1 + 2 * count] = [error] * (1 + 2 * count)
        path = written(tmp_path / name, header + "".join(between.join(row) + "\n" for row in rows))
        refused = fault(lambda path=path: trace_of(read_sweep(path, columns=columns)))
        assert f"line {at + 1 + bool(header)}: " in refused.cause and error.lower() in refused.cause.lower()


@pytest.mark.parametrize("comment", ["# moved the rail", "#1.2e9,1,2", "#S11", "########", "# 5,6", "! PAUSE,3"])
def test_a_comment_among_the_rows_is_passed_over(tmp_path, comment):
    rows = lines([HERTZ, S["S11"].real, S["S11"].imag], ",").replace("\n", f"\n{comment}\n")
    assert trace_of(read_sweep(written(tmp_path / "a.csv", f"freq,re,im\n{rows}"))).values == pytest.approx(S["S11"])
