"""The coordinates of a table of positions in metres, wherever it states their unit."""

import re

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.table import Row, Table, key, words
from autofocus_solver.formats.tracks.columns import UNIT
from autofocus_solver.formats.units import METRES_PER
from autofocus_solver.runtime.arrays import Array

_VALUE_WITH_UNIT = re.compile(rf"(.*\d)\s*({UNIT})", re.IGNORECASE)
_INCHES = re.compile(r"(?:^|[^\w -]|\bunits? ) *in *(?:$|[^\w -])", re.IGNORECASE)  # "(in)", but not "in hall 2"
_UNIT_HEADINGS = ("unit", "units", "lengthunit", "positionunit")
_FOR_WORDS = re.compile(r"|.*(?:note|comment|remark|operator|user|description|info|text|label).*")


def note_unit(table: Table, row: Row, column: int, word: str, units: dict[int, str]) -> None:
    if METRES_PER[units.setdefault(column, word)] != METRES_PER[word]:
        raise table.cell_refusal(row, column, "is in another unit than the rest of its column")


def metres(table: Table, rows: list[Row], columns: list[int], units: dict[int, str], given: str | None) -> Array:
    """`units` are those of the headings, and gain those of the cells. `given` is for columns that have none."""
    if given is not None and key(given) not in METRES_PER:
        raise refusal("position_unit", f'"{shown(given)}" is not one of m, cm, mm, um, km, in and ft')
    _take_units_off_values(table, rows, columns, units)
    scales = _scales(table, rows, columns, units, None if given is None else METRES_PER[key(given)])
    return table.numbers(rows, columns, may_group=min(scales) < 0.1) * scales


def refuse_parted_decimals(table: Table, rows: list[Row], columns: list[int], used: set[int], unit: str | None) -> None:
    """Decimal commas in a table of commas push digits into whatever spare columns follow."""
    spare, headings = max(columns) + 1, table.header.cells
    if table.delimiter != "," or table.decimal or spare >= len(headings) or spare in used:
        return
    if not all(re.fullmatch(r"[+-]?\d+", row.cells[column]) for row in rows for column in columns):
        return
    spilled = [row for row in rows if row.cells[spare].isdecimal()]
    is_uneven = len({sum(map(bool, row.cells)) for row in rows}) > 1
    is_metres = unit in (None, "m") and all(
        words(headings[column])[-1:] in (["m"], ["x"], ["y"], ["z"]) for column in columns
    )
    fractions = [row.cells[min(columns) + 1 : spare + len(columns) : 2] for row in rows]
    is_all_pairs = all(len(cells) == len(columns) and all(map(str.isdecimal, cells)) for cells in fractions)
    is_for_words = _FOR_WORDS.fullmatch(key(headings[spare]))
    if spilled and (is_for_words or (is_metres and (is_uneven or is_all_pairs))):
        cause = "may be the decimals of a number that its comma parted. With decimal commas, part the columns by"
        raise table.cell_refusal(spilled[0], spare, f"{cause} semicolons; otherwise give --decimal point")


def _take_units_off_values(table: Table, rows: list[Row], columns: list[int], units: dict[int, str]) -> None:
    """`125 mm` is read where its whole column, or the heading, has that unit."""
    for column in columns:
        matches = [_VALUE_WITH_UNIT.fullmatch(row.cells[column]) for row in rows]
        is_known = column in units or all(matches)
        for row, match in zip(rows, matches, strict=True):
            if match and not is_known:
                raise table.cell_refusal(row, column, "has a unit, but other cells have none: put it in the header")
            if match:
                note_unit(table, row, column, key(match[2]), units)
                row.cells[column] = match[1]


def _scales(
    table: Table, rows: list[Row], columns: list[int], units: dict[int, str], given: float | None
) -> list[float]:
    """Metres for each unit of each column. With no unit anywhere, positions are in metres."""
    stated = {column: METRES_PER[units[column]] for column in columns if column in units}
    bare = [column for column in columns if column not in stated]
    if given and not bare and set(stated.values()) != {given}:
        raise table.refusal(table.header, "the table states its own unit, which is not the position unit given")
    if bare and not given:
        heading = shown(table.header.cells[bare[0]])
        advice = f"give --position-unit, or put its unit in the header, as in {heading}_mm or {heading}_m"
        if set(stated.values()) - {1.0}:
            raise table.refusal(table.header, f"column {heading} has no unit, though others do: {advice}")
        if word := _unit_mentioned(table, rows):
            raise table.refusal(table.header, f"column {heading} has no unit, but the table mentions {word}: {advice}")
    return [stated.get(column, given or 1.0) for column in columns]


def _unit_mentioned(table: Table, rows: list[Row]) -> str | None:
    """A unit other than metres in a line that is not one of `rows`, in a column of units, or in a cell of its own."""
    lines = {row.line for row in rows}
    asides = [table.delimiter.join(row.cells) for row in (*table.title, *table.rows) if row.line not in lines]
    for column, heading in enumerate(table.header.cells):
        holds_units = not {"unit", "units"}.isdisjoint(words(heading))
        cells = list(dict.fromkeys([heading, *(row.cells[column] for row in rows)]))
        unknown = [cell for cell in cells[1:] if key(cell) not in ("", *METRES_PER)] if holds_units else []
        if unknown and key(heading) in _UNIT_HEADINGS:
            return shown(unknown[0])
        asides += [cell for cell in cells if holds_units or key(cell) in METRES_PER]
    for aside in asides:
        for word in words(aside):
            if METRES_PER.get(word, 1.0) != 1.0 and (word != "in" or _INCHES.search(aside)):
                return word
    return None
