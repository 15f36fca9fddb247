"""The table that says where each file of a scan was measured."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.table import Row, Table, read_table, words
from autofocus_solver.runtime.arrays import Array

_SPELLINGS = {
    1.0: "m meter meters metre metres",
    1e-2: "cm centimeter centimeters centimetre centimetres",
    1e-3: "mm millimeter millimeters millimetre millimetres",
    1e-6: "um \u03bcm",
    1e3: "km",
    0.0254: "in inch inches",
    0.3048: "ft foot feet",
}
METRES_PER = {word: metres for metres, spellings in _SPELLINGS.items() for word in spellings.split()}

_UNIT = "|".join(sorted(METRES_PER, key=len, reverse=True))
_END = "tx|transmitter|rx|receiver"
_FILLER = "(?:position|pos|coordinate|coord|antenna)?"
_COORDINATE = re.compile(rf"({_END})?{_FILLER}(x|y|z|height)({_END})?{_FILLER}(?:(?:in)?({_UNIT}))?")
_VALUE_WITH_UNIT = re.compile(rf"(.*\d)\s*({_UNIT})", re.IGNORECASE)
_INCHES = re.compile(r"(?:^|[^\w -]|\bunits? ) *in *(?:$|[^\w -])", re.IGNORECASE)  # "(in)", but not "in hall 2"
_FILE_HEADINGS = ("file", "filename", "files", "path", "filepath", "name", "scan")  # the first that is there counts
_UNIT_HEADINGS = ("unit", "units", "lengthunit", "positionunit")
_PARAMETER_HEADINGS = ("parameter", "sparameter")


@dataclass(frozen=True)
class Positions:
    table: Table
    rows: list[Row]
    files: list[str]
    parameters: list[str | None]
    transmitters: Array  # metres
    receivers: Array | None
    unit_is_stated: bool
    remarks: list[tuple[Row, str]]  # lines with no position, and what stands in their file column


def _key(heading: str) -> str:
    return "".join(words(heading))


def _is_header(cells: list[str]) -> bool:
    keys = {_key(cell) for cell in cells}
    has_x = any("x" in words(cell) or _COORDINATE.fullmatch(_key(cell)) for cell in cells)
    return has_x and not keys.isdisjoint(_FILE_HEADINGS)


def read_positions(path: Path, unit: str | None = None) -> Positions:
    """`unit` is that of columns whose heading names none."""
    if unit is not None and _key(unit) not in METRES_PER:
        raise refusal("position_unit", f'"{shown(unit)}" is not one of m, cm, mm, um, km, in and ft')
    table = read_table(path, _is_header, "the columns file, x and y")
    keys = [_key(cell) for cell in table.header.cells]
    file_heading = next(heading for heading in _FILE_HEADINGS if heading in keys)
    if keys.count(file_heading) > 1:
        raise table.refusal(table.header, f"two columns are called {file_heading}")
    file_column = keys.index(file_heading)
    coordinates, units = _coordinate_columns(table)
    columns = list(coordinates.values())

    rows: list[Row] = []
    remarks = []
    for row in table.rows:
        cells = [row.cells[column] for column in columns]
        if row.cells[0].startswith("#"):
            continue
        if not any(cells) or (row.cells[file_column] and not any(map(_key, cells))):
            remarks.append((row, row.cells[file_column]))
        elif not rows and all(_key(cell) in ("", *METRES_PER) for cell in cells):  # a line of units under the header
            for column in columns:
                if word := _key(row.cells[column]):
                    _note_unit(table, row, column, word, units)
        elif not row.cells[file_column]:
            raise table.refusal(row, "names no file")
        else:
            rows.append(row)
    if not rows:
        raise table.refusal(table.header, "no positions follow the header")
    _take_units_off_values(table, rows, columns, units)

    scales = _scales(table, rows, columns, units, None if unit is None else METRES_PER[_key(unit)])
    values = np.array(table.numbers(rows, columns, may_group=min(scales) < 0.1)) * scales
    ends = [values[:, [end == which for end, _ in coordinates]] for which in ("tx", "rx")]
    parameter = next((keys.index(heading) for heading in _PARAMETER_HEADINGS if heading in keys), None)
    return Positions(
        table=table,
        rows=rows,
        files=[row.cells[file_column] for row in rows],
        parameters=[None if parameter is None else row.cells[parameter] or None for row in rows],
        transmitters=ends[0],
        receivers=ends[1] if ends[1].size else None,
        unit_is_stated=bool(units or unit),
        remarks=remarks,
    )


def _coordinate_columns(table: Table) -> tuple[dict[tuple[str, str], int], dict[int, float]]:
    """The column of each (end, axis) in the order x, y, z, and the unit of those whose heading has one."""
    found: dict[tuple[str, str], int] = {}
    units = {}
    for column, heading in enumerate(table.header.cells):
        match = _COORDINATE.fullmatch(_key(heading))
        if not match:
            if _looks_like_coordinate(heading, table.header.cells):
                cause = f'column "{shown(heading)}" looks like a coordinate, but is not understood'
                raise table.refusal(table.header, f"{cause}: call it x_mm, y (cm), rx_z or the like, or remove it")
            continue
        end = "rx" if (match[1] or match[3] or "").startswith("r") else "tx"
        axis = "z" if match[2] == "height" else match[2]
        if (end, axis) in found:
            both = f'"{shown(table.header.cells[found[end, axis]])}" and "{shown(heading)}"'
            raise table.refusal(table.header, f"columns {both} give the same coordinate")
        found[end, axis] = column
        if match[4]:
            units[column] = METRES_PER[match[4]]
    ends = ["tx", "rx"] if any(end == "rx" for end, _ in found) else ["tx"]
    axes = "xyz" if any(axis == "z" for _, axis in found) else "xy"
    for end in ends:
        for axis in axes:
            if (end, axis) not in found:
                raise table.refusal(table.header, f"column {'rx_' * (end == 'rx')}{axis} is missing")
    return {(end, axis): found[end, axis] for end in ends for axis in axes}, units


def _looks_like_coordinate(heading: str, headings: list[str]) -> bool:
    """By a word of its own, or by a twin that has y for its x: `rx` and `ry`."""
    key = _key(heading)
    twins = {f"{key[:at]}y{key[at + 1 :]}" for at, letter in enumerate(key[:40]) if letter == "x"}
    has_word = any(
        re.fullmatch(r"[xyz](?:\d|offset)?|height|depth|altitude|elevation", word) for word in words(heading)
    )
    return has_word or not twins.isdisjoint(map(_key, headings))


def _note_unit(table: Table, row: Row, column: int, word: str, units: dict[int, float]) -> None:
    if units.setdefault(column, METRES_PER[word]) != METRES_PER[word]:
        raise table.cell_refusal(row, column, "is in another unit than the rest of its column")


def _take_units_off_values(table: Table, rows: list[Row], columns: list[int], units: dict[int, float]) -> None:
    """`125 mm` is read where its whole column, or the heading, has that unit."""
    for column in columns:
        matches = [_VALUE_WITH_UNIT.fullmatch(row.cells[column]) for row in rows]
        is_known = column in units or all(matches)
        for row, match in zip(rows, matches, strict=True):
            if match and not is_known:
                raise table.cell_refusal(row, column, "has a unit, but other cells have none: put it in the header")
            if match:
                _note_unit(table, row, column, _key(match[2]), units)
                row.cells[column] = match[1]


def _scales(
    table: Table, rows: list[Row], columns: list[int], units: dict[int, float], given: float | None
) -> list[float]:
    """Metres for each unit of each column. With no unit anywhere, positions are in metres."""
    bare = [column for column in columns if column not in units]
    if given and not bare and set(units.values()) != {given}:
        raise table.refusal(table.header, "the table states its own unit, which is not the position unit given")
    if bare and not given:
        heading = shown(table.header.cells[bare[0]])
        advice = f"put its unit in the header, as in {heading}_mm or {heading}_m"
        if set(units.values()) - {1.0}:
            raise table.refusal(table.header, f"column {heading} has no unit, though others do: {advice}")
        if word := _unit_mentioned(table, rows):
            raise table.refusal(table.header, f"column {heading} has no unit, but the table mentions {word}: {advice}")
    return [units.get(column, given or 1.0) for column in columns]


def _unit_mentioned(table: Table, rows: list[Row]) -> str | None:
    """A unit other than metres in a line that is not one of `rows`, in a column of units, or in a cell of its own."""
    lines = {row.line for row in rows}
    asides = [table.delimiter.join(row.cells) for row in (*table.title, *table.rows) if row.line not in lines]
    for column, heading in enumerate(table.header.cells):
        holds_units = not {"unit", "units"}.isdisjoint(words(heading))
        cells = [heading, *(row.cells[column] for row in rows)]
        unknown = [cell for cell in cells[1:] if _key(cell) not in ("", *METRES_PER)]
        if unknown and _key(heading) in _UNIT_HEADINGS:
            return shown(unknown[0])
        asides += [cell for cell in cells if holds_units or _key(cell) in METRES_PER]
    for aside in asides:
        for word in words(aside):
            if METRES_PER.get(word, 1.0) != 1.0 and (word != "in" or _INCHES.search(aside)):
                return word
    return None
