"""A table of positions, as text or as a workbook."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, dimensions, listed, refusal, shown
from autofocus_solver.formats.npz import read_npy
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Listing, Track
from autofocus_solver.formats.table import (
    Row,
    Table,
    find_table,
    header_at,
    is_comment,
    is_lost,
    is_number,
    key,
    no_header,
    numbered_table,
    splits,
)
from autofocus_solver.formats.tracks.columns import ROW_LEAVES, Columns, find_columns, is_header, is_role, meaning
from autofocus_solver.formats.tracks.lengths import metres, note_unit, refuse_parted_decimals
from autofocus_solver.formats.tracks.side_columns import with_side_columns
from autofocus_solver.formats.units import METRES_PER, SECONDS_PER
from autofocus_solver.formats.workbook import read_sheets

_SUMMARY = re.compile("(?:grand|sub)?totals?|summe?|mean|average")
_COUNTERS = ("", "index", "idx", "no", "nr", "number", "row", "frame", "subframe", "seq", "unnamed0")


def read_positions(path: Path, reading: Reading) -> Track:
    return _track_by_role(_find(path, reading, _chosen(reading)), reading)


def _chosen(reading: Reading) -> dict[str, str]:
    return {role: wanted for role, wanted in (reading.option("columns") or {}).items() if is_role(role)}


def _track_by_role(table: Table, reading: Reading) -> Track:
    chosen, path = _chosen(reading), table.path
    if table.is_headless and not chosen:
        if (count := len(table.header.cells)) not in (2, 3):
            advice = "It needs a row for each position, and --column x=1 --column y=2 or the like"
            raise refusal(shown(path.name), f"has {count} columns and no header. {advice}")
        axes = "xyz"[:count]
        reading.doubt(f"{shown(path.name)} has no header, so its columns are taken as {', '.join(axes)}.")
        chosen = dict(zip(axes, table.header.cells, strict=True))
    return track_of(table, find_columns(table, chosen), reading)


def read_array_of_positions(path: Path, reading: Reading) -> Track:
    """An .npy holds no headings, so `--column` and `--position-unit` have to say what it is."""
    reading.admit(path.name, path.stat().st_size)
    array = read_npy(path)
    if array.ndim != 2 or array.dtype.kind not in "iuf" or not array.size:
        raise refusal(
            shown(path.name), f"must hold real numbers, a row for each position, not {dimensions(array.shape)}"
        )
    rows = [Row(at + 1, list(map(repr, numbers))) for at, numbers in enumerate(array.tolist())]
    header = Row(1, [str(number + 1) for number in range(array.shape[1])])
    return _track_by_role(Table(path, "\t", [], header, rows, [], "point", is_headless=True), reading)


def _find(path: Path, reading: Reading, chosen: dict[str, str]) -> Table:
    named = {key(wanted) for role, wanted in chosen.items() if role != "ignore" and not wanted.isdecimal()}

    def is_ours(cells: list[str]) -> bool:
        return is_header(cells) or (len(cells) > 1 and bool(named) and named <= set(map(key, cells)))

    decimal, tries = reading.option("decimal"), _tries(path, reading, is_ours)
    if table := find_table(path, tries(), is_ours, decimal):
        return table
    table = numbered_table(path, tries(), decimal)
    is_bare = table and not any(row.cells[0][:1] not in "#%" for row in table.title) and len(table.header.cells) < 4
    if table and (
        (chosen and not named)
        or (is_bare and not chosen and all(map(is_number, table.rows[0].cells[: len(table.header.cells)])))
    ):
        return table
    advice = "Name them by heading or number, as in --column file=1 --column x=2 --column y=3"
    raise no_header(path, table, "the columns x and y, or latitude and longitude", advice)


def _tries(path: Path, reading: Reading, is_ours: Callable[[list[str]], bool]) -> Callable[[], Any]:
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return lambda: splits(path)
    sheets = {name: rows for name, rows in read_sheets(path, reading).items() if rows}
    if not sheets:
        raise refusal(shown(path.name), "is empty")
    names = [name for name, rows in sheets.items() if header_at(rows, is_ours) is not None] or list(sheets)
    name = names[reading.choose(path.name, "track", names, "sheets")]
    if len(sheets) > 1:
        reading.note(f"{shown(path.name)}: sheet {shown(name)} is read, of {listed(sheets)}")
    return lambda: [("\t", sheets[name])]


def track_of(table: Table, columns: Columns, reading: Reading) -> Track:
    places = [*columns.coordinates(), *columns.coordinates("rx_")]
    rows, remarks = _rows(table, columns, places, reading)
    if columns.roles.keys() >= {"body", "time"} and "file" not in columns.roles:
        bodies = list(dict.fromkeys(row.cells[columns.roles["body"]] for row in rows))
        body = bodies[reading.choose(table.path.name, "track", bodies, "bodies")]
        rows = [row for row in rows if row.cells[columns.roles["body"]] == body]
    is_known = np.array([not any(is_lost(row.cells[column]) for column in places) for row in rows])
    gaps = {int(at): _gap(table, rows[at], places) for at in np.flatnonzero(~is_known)}
    if not is_known.any():
        raise gaps[0]
    known, unit = [row for row, keep in zip(rows, is_known, strict=True) if keep], reading.option("position_unit")
    refuse_parted_decimals(table, known, places, {*columns.roles.values(), *columns.ignored}, unit)

    angles = [column for role, column in columns.roles.items() if role.endswith(("lat", "lon"))]
    values, known_at = np.full((len(rows), len(table.header.cells)), np.nan), np.argwhere(is_known)
    values[known_at, angles] = table.numbers(known, angles, may_group=False)
    if lengths := [column for column in places if column not in angles]:
        values[known_at, lengths] = metres(table, known, lengths, columns.units, unit)
    ends = [values[:, columns.coordinates(end)] for end in ("", "rx_")]
    if columns.is_geodetic and ends[0].shape[1] == 2:
        reading.doubt(f"{shown(table.path.name)} gives no heights, so all are taken as 0.")
    if ends[0].shape[1] == 1 + columns.is_geodetic:
        ends = [np.pad(end, ((0, 0), (0, 1))) if end.size else end for end in ends]

    used = {role: column for role, column in columns.roles.items() if column in places}
    track = Track(
        name=table.path.name,
        places=ends[0],
        receivers=ends[1] if ends[1].size else None,
        is_geodetic=columns.is_geodetic,
        gaps=gaps,
        listing=_listing(table, columns, rows, remarks, used),
        unit_is_stated=columns.is_geodetic or bool(unit) or any(column in columns.units for column in places),
        is_map_grid=columns.is_map_grid,
        follows_course=columns.is_geodetic,
    )
    track = with_side_columns(track, table, columns, rows, reading, used)
    _account(table, columns, rows, used, unit, reading)
    return track


def _rows(table: Table, columns: Columns, places: list[int], reading: Reading) -> tuple[list[Row], list[Row]]:
    """The rows that are fixes, lost ones included, and those that are remarks."""
    file, rows, remarks = columns.roles.get("file"), list[Row](), list[Row]()
    for row in table.rows:
        cells = [row.cells[column] for column in places]
        is_blank = not any(map(key, cells))
        if is_comment(row):
            continue
        if rows and _SUMMARY.fullmatch(key(next(filter(None, row.cells), ""))):
            reading.note(f"{shown(table.path.name)}: line {row.line} sums up the table, and is no position")
            continue
        if not rows and not is_blank and (units := _units_in(row, columns, places)) is not None:
            for column, word in units.items():
                note_unit(table, row, column, word, columns.units)
        elif file is None:
            has_digits = any(re.match(r"[-+.]?\d", cell) for cell in cells) or any(map(is_number, row.cells))
            is_fix = has_digits or (all(map(key, cells)) and all(map(is_lost, cells)))
            (rows if is_fix else remarks).append(row)
        elif is_blank:
            is_lost_fix = _has_ending(row.cells[file]) and reading.leaves.get("missing_rows") is not None
            (rows if is_lost_fix else remarks).append(row)
        elif not row.cells[file]:
            raise table.refusal(row, "names no file")
        else:
            rows.append(row)
    if not rows:
        raise table.refusal(table.header, "no positions follow the header")
    return rows, remarks


def _has_ending(name: str) -> bool:
    return bool(re.search(r"\.[A-Za-z]\w{1,4}$", name))


def _units_in(row: Row, columns: Columns, places: list[int]) -> dict[int, str] | None:
    """For a second line of the header, of units or of longer headings, the units that it gives. None for any other."""
    units = {}
    for column in places:
        word, understood = key(row.cells[column]), meaning(row.cells[column])
        if word not in ("", "deg", "degrees", "°", *METRES_PER) and not understood:
            return None
        if unit := word if word in METRES_PER else understood and understood[1]:
            units[column] = unit
    if (clock := columns.roles.get("time")) is not None and key(row.cells[clock]) in SECONDS_PER:
        columns.units[clock] = key(row.cells[clock])
    return {column: unit for column, unit in units.items() if unit in METRES_PER}


def _gap(table: Table, row: Row, places: list[int]) -> JobError:
    column = next(column for column in places if is_lost(row.cells[column]))
    if not row.cells[column]:
        return table.refusal(row, f"column {shown(table.header.cells[column])} is empty")
    return table.cell_refusal(row, column, "is not a finite number")


def _listing(
    table: Table, columns: Columns, rows: list[Row], remarks: list[Row], used: dict[str, int]
) -> Listing | None:
    if "file" not in columns.roles:  # under any heading, names that have an ending
        for column in sorted(set(range(len(table.header.cells))) - {*columns.roles.values(), *columns.ignored}):
            names = {row.cells[column] for row in rows}
            if len(names) > len(rows) / 2 and all(map(_has_ending, names)):
                columns.roles["file"] = column
                break
        else:
            return None
    file, parameter = columns.roles["file"], columns.roles.get("parameter")
    used |= {"file": file} | ({} if parameter is None else {"parameter": parameter})
    return Listing(
        path=table.path,
        lines=[row.line for row in rows],
        files=[row.cells[file] for row in rows],
        parameters=[None if parameter is None else row.cells[parameter] or None for row in rows],
        remarks=[(row.line, row.cells[file]) for row in remarks],
    )


def _account(
    table: Table, columns: Columns, rows: list[Row], used: dict[str, int], unit: str | None, reading: Reading
) -> None:
    name, headings = shown(table.path.name), table.header.cells

    def told(role: str, column: int) -> str:
        is_length = role.removeprefix("rx_") in ("x", "y", "z")
        word = columns.units.get(column) or (unit or "m" if is_length else None)
        return f"{shown(headings[column])} as {role}" + f" in {word}" * bool(word)

    reading.note(
        f"{name}: {len(rows)} rows; {', '.join(told(*each) for each in sorted(used.items(), key=lambda each: each[1]))}"
    )
    idle = set(range(len(headings))) - {*used.values(), *columns.ignored}
    numeric = [
        headings[column] or f"number {column + 1}"
        for column in sorted(idle)
        if any(is_number(row.cells[column]) for row in rows[:100]) and not _is_counter(headings[column], rows, column)
    ]
    if numeric:
        advice = "Say what one holds with --column, as in --column z=HEADING, or give --column ignore=HEADING"
        tell = (
            reading.leave
            if len(columns.coordinates()) == 3 and not set(map(key, numeric)) & ROW_LEAVES.keys()
            else reading.doubt
        )
        tell(f"{name}: these columns hold numbers but are not used: {listed(numeric, 12)}. {advice}.")


def _is_counter(heading: str, rows: list[Row], column: int) -> bool:
    return key(heading) in _COUNTERS and all(row.cells[column].isdecimal() for row in rows[:100])
