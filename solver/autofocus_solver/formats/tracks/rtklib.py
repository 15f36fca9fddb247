"""RTKLIB's solutions, in every form that `outsolheads` and `outsols` in its src/solution.c write.

A time is a date and a time of day, or a GPS week and its seconds. A place is in degrees; in degrees, minutes and
seconds; earth-centred; or east, north and up from the base station. All their parts are parted like the columns.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Clock, Track
from autofocus_solver.formats.table import Row, Table, key, tidy
from autofocus_solver.formats.text import read_text
from autofocus_solver.formats.tracks import clocks, quality
from autofocus_solver.formats.tracks.columns import ignored_columns
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.map_frame import to_wgs84

_HEADER = re.compile(r"\W*%\W*(GPST|UTC|JST)(\W+)(latitude|x-ecef|e-baseline)", re.IGNORECASE)
_BASE = re.compile(r"(?m)^\W*% *ref pos *:(.*)$")
_GRADES = dict(
    enumerate((quality.FIXED, quality.FLOAT, *[quality.DIFFERENTIAL] * 2, quality.STANDALONE, quality.PPP), 1)
)
_DEVIATIONS = ("sdnm", "sdem", "sdum", "sdxm", "sdym", "sdzm")
_JST_AHEAD_S = 9 * 3600


def read_pos(path: Path, reading: Reading) -> Track:
    text, name = read_text(path), shown(path.name)
    if re.search(r"height=Tokyo", text):
        raise refusal(name, "is in the Tokyo datum: have RTKLIB write WGS84")
    if re.search(r"height=WGS84/geodetic", text):
        reading.doubt(f"{name} gives heights above sea level, which are taken as ellipsoidal.")
    table, stamps, scale, form = _table(path, text, reading)
    ignored = ignored_columns(table, reading.option("columns") or {})
    columns = {key(heading): at for at, heading in enumerate(table.header.cells) if at not in ignored}

    def numbers(*which: int) -> Array:
        return table.numbers(table.rows, which, may_group=False)

    places, origin = _on_the_map(form, numbers(*range(7 if form == "dms" else 3))), None
    if form == "e-baseline" and (origin := _base_station(text)) is not None:
        places = to_wgs84(places, origin)
    track = Track(
        path.name, places, is_geodetic=form != "e-baseline" or origin is not None, origin_wgs84=origin,
        times_s=_times(table, stamps, scale), clock=Clock("gps" if scale == "GPST" else "utc"), follows_course=True,
    )  # fmt: skip
    if "q" in columns:
        track = quality.with_grades(track, numbers(columns["q"])[:, 0], _GRADES)
    if deviations := [columns[heading] for heading in _DEVIATIONS if heading in columns]:
        track = quality.with_deviations(track, numbers(*deviations))
    reading.note(f"{name}: {len(places)} solutions of RTKLIB, timed in {scale}")
    return track


def _table(path: Path, text: str, reading: Reading) -> tuple[Table, list[Row], str, str]:
    """With a heading for each number but the time's. Then the times' cells, their scale, and the places' form."""
    lines = list(enumerate(text.split("\n"), 1))
    headers = [(number, line, found) for number, line in lines if (found := _HEADER.match(line))]
    if not headers or len({key(line) for _, line, _ in headers}) > 1:
        raise refusal(shown(path.name), "must hold RTKLIB's solutions in one form, under their line of headings")
    start, header, found = headers[0]
    marks = r'[^\s;|"]+' if re.search(r"[;\t|]", found[2]) else r'[^\s,"]+'  # a spreadsheet may have decimal commas
    headings = [each for each in re.findall(marks, header[found.start(3) :]) if key(each)]
    if is_dms := "(d'" in headings[0]:
        headings = [*headings[:1] * 3, *headings[1:2] * 3, *headings[2:]]
    rows = [Row(number, re.findall(marks, line)) for number, line in lines[start:] if not re.match(r"\W*[%#]", line)]
    rows = [row for row in rows if sum(bool(re.search(r"\d", cell)) for cell in row.cells) > len(row.cells) / 2]
    table = Table(path, "\t", [], Row(start, headings), [], [], reading.option("decimal"))
    if not rows or len(headings) < 3 + 4 * is_dms:
        raise table.refusal(table.header, "no positions follow the header")
    width = len(rows[0].cells) - len(headings)
    for row in rows:
        if len(row.cells) != len(rows[0].cells) or width not in (1, 2, 3):
            raise table.refusal(row, f"has {len(row.cells)} cells, which are not a time and {len(headings)} numbers")
    table = replace(table, rows=[Row(row.line, row.cells[width:]) for row in rows])
    stamps = [Row(row.line, row.cells[:width]) for row in rows]
    return table, stamps, found[1].upper(), "dms" if is_dms else found[3].lower()


def _times(table: Table, stamps: list[Row], scale: str) -> Array:
    """GPS time in seconds from its epoch, and the others as Unix time."""
    epoch = clocks.GPS_EPOCH_S if scale == "GPST" else 0
    if len(stamps[0].cells) == 2 and ":" not in stamps[0].cells[1]:
        weeks = replace(table, header=Row(table.header.line, ["week", "seconds"]))
        times = weeks.numbers(stamps, (0, 1), may_group=False) @ (clocks.WEEK_S, 1) + clocks.GPS_EPOCH_S - epoch
    else:
        try:
            times = clocks.from_text([tidy(" ".join(row.cells)) for row in stamps], epoch)
        except ValueError as error:
            raise refusal(
                shown(table.path.name), f'"{shown(error)}" is not a date and time, nor a week and seconds'
            ) from None
    return times - _JST_AHEAD_S * (scale == "JST")


def _on_the_map(form: str, numbers: Array) -> Array:
    from pymap3d import ecef2geodetic

    numbers = np.clip(numbers, -1e13, 1e13)
    if form == "dms":  # the sign stands before the degrees, even where they are 0
        angles = numbers[:, :6].reshape(-1, 2, 3)
        return np.column_stack([np.copysign(np.abs(angles) @ (1, 1 / 60, 1 / 3600), angles[..., 0]), numbers[:, 6]])
    return np.column_stack(ecef2geodetic(*numbers.T)) if form == "x-ecef" else numbers


def _base_station(text: str) -> Array | None:
    found = _BASE.search(text)
    numbers = np.array([re.findall(r"-?\d+(?:\.\d+)?", found[1]) if found else []], float)
    if numbers.size not in (3, 7) or not numbers.any():
        return None
    return _on_the_map("dms" if numbers.size == 7 else "x-ecef" if np.abs(numbers).max() > 1e6 else "", numbers)[0]
