"""A CSV export: frequencies and two columns for each trace, or times and a column of samples."""

import re
from functools import cache, partial
from pathlib import Path

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.analysers import headings
from autofocus_solver.formats.analysers.headings import Column, Parts
from autofocus_solver.formats.analysers.parts import TraceReader
from autofocus_solver.formats.analysers.sweep import Sweep, Trace
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.table import (
    Row,
    Table,
    find_table,
    is_comment,
    is_number,
    key,
    no_header,
    numbered_table,
    splits,
    words,
)
from autofocus_solver.formats.text import line_refusal, read_text
from autofocus_solver.formats.units import HERTZ_PER, SECONDS_PER
from autofocus_solver.runtime.arrays import Array

_NAMES_IN_A_COMMENT = re.compile(r'^("?)![ \t]*DATA[ \t]+(?=Freq)', re.MULTILINE | re.IGNORECASE)  # a FieldFox's
_BLOCK_END = re.compile(r'^"?END\b.*$', re.MULTILINE | re.IGNORECASE)
_STACKING = ("parameter", "sparameter", "sparam", "param", "trace", "measurement")
_RIVALS = ({"db", "linear", "loss", "magnitude"}, {"radians", "degrees", "phase"})


def chosen_columns(reading: Reading) -> dict[str, str]:
    return {role: wanted for role, wanted in (reading.options.columns or {}).items() if headings.is_role(role)}


def read_vna_csv(path: Path, reading: Reading) -> Sweep:
    chosen = chosen_columns(reading)
    text, is_block_chosen = _one_block(path, _NAMES_IN_A_COMMENT.sub(r"\1", read_text(path)), reading)
    table = _find(path, text, chosen, reading)
    first = table.rows[0].cells if table.rows else []
    are_units = all(set(words(cell)) <= headings.UNIT_WORDS and "##" not in cell for cell in first)
    if any(first) and are_units:
        table.header.cells[:] = [
            " ".join(both).strip() for both in zip(table.header.cells, table.rows.pop(0).cells, strict=False)
        ]
    rows = [row for row in table.rows if not is_comment(row) and not re.match(r"(?i)BEGIN\b", row.cells[0])]
    while len(rows) > 1 and _is_footer(rows[-1]):
        rows.pop()
    if not rows:
        raise refusal(shown(path.name), "holds no data")

    roles = {role: table.column(wanted) for role, wanted in chosen.items()}
    axes, in_time = _axes(table, roles)
    parts = {role: [headings.column_under(table.header.cells[at], at)] for role, at in roles.items() if at not in axes}
    traces = _in_time(table, axes, parts) if in_time else _in_frequency(table, axes, parts)
    stacking = next((at for at, heading in enumerate(table.header.cells) if key(heading) in _STACKING), None)

    def read(name: str, own: Parts, own_rows: list[Row]) -> Trace:
        place = min(column.at for columns in own.values() for column in columns)
        at = max((axis for axis in axes if axis < place), default=min(axes))  # each trace may have its own
        axis = table.numbers(own_rows, [at])[:, 0] * axes[at]
        if in_time:
            return _samples(table, own_rows, own, axis)
        return TraceReader(table, own_rows, name, own, is_chosen=bool(parts)).trace(axis)

    stacks: dict[str, list[Row]] = {}
    for row in rows:
        stacks.setdefault("" if stacking is None else row.cells[stacking], []).append(row)
    readers = {
        (full := "_".join(filter(None, (stack, name)))): cache(partial(read, full, own, own_rows))
        for stack, own_rows in stacks.items()
        for name, own in traces.items()
    }
    known = {*axes, stacking, *(column.at for own in traces.values() for columns in own.values() for column in columns)}
    idle = [cell for at, cell in enumerate(table.header.cells) if at not in known and is_number(rows[0].cells[at])]
    idle = [cell for cell in idle if key(cell) not in ("pnt", "point", "index", "")]
    return Sweep(path, dict(readers), table.repeated_headers, in_time, tuple(idle), is_block_chosen)


def _is_footer(row: Row) -> bool:
    filled = list(filter(None, row.cells))
    return len(filled) == 1 and not is_number(filled[0]) and not filled[0].startswith("#")


def _one_block(path: Path, text: str, reading: Reading) -> tuple[str, bool]:
    """The text of one channel, on its own lines, and whether `--sweep` chose it."""
    blocks = _BLOCK_END.split(text)
    filled = [at for at, block in enumerate(blocks) if re.search(r'(?m)^[ \t"]*(?:[-+.\d]|BEGIN)', block)] or [0]
    wanted = reading.options.sweep if len(filled) > 1 else "1"
    if wanted not in [str(number + 1) for number in range(len(filled))]:
        line = "".join(blocks[: filled[1]]).count("\n") + 2
        raise line_refusal(
            path, line, f"a second block of data follows the first: choose with --sweep 1 to {len(filled)}"
        )
    at = filled[int(wanted or 0) - 1]
    return "\n" * "".join(blocks[:at]).count("\n") + blocks[at], len(filled) > 1


def _find(path: Path, text: str, chosen: dict[str, str], reading: Reading) -> Table:
    named, decimal = {key(wanted) for wanted in chosen.values() if not wanted.isdecimal()}, reading.option("decimal")

    def has_names(cells: list[str]) -> bool:
        return bool(named) and len(cells) > 1 and named <= set(map(key, cells))

    for is_header in [has_names] * bool(named) + [headings.is_header, headings.is_time_header]:
        if table := find_table(path, splits(path, text), is_header, decimal):
            return table
    table = numbered_table(path, splits(path, text), decimal)
    if table and chosen and not named:
        return table
    wanted = "a frequency column and the traces, such as Freq(Hz), S21(REAL), S21(IMAG)"
    advice = "Name them by heading or number, as in --column frequency_hz=1 --column real=2 --column imag=3"
    raise no_header(path, table, wanted, f"{advice}, or for traces in time --column delay_s=1 --column samples=2")


def _axes(table: Table, roles: dict[str, int]) -> tuple[dict[int, float], bool]:
    """The size of the unit of each column of frequencies or times, and whether they are times."""
    cells = table.header.cells
    for is_axis, units in ((headings.is_frequency, HERTZ_PER), (headings.is_time, SECONDS_PER)):
        found = {at: f"{role} {cells[at]}" for role, at in roles.items() if is_axis(role)}
        is_other_chosen = not found and any(headings.is_time(role) for role in roles)
        found = found or {at: cell for at, cell in enumerate(cells) if is_axis(cell) and not is_other_chosen}
        if found:
            stated = " ".join(
                " ".join(row.cells) for row in (*table.title, *table.rows[:4]) if "frequnit" in key("".join(row.cells))
            )
            pattern = r"[kmgt]?hz" if units is HERTZ_PER else rf"\b(?:{'|'.join(units)})\b"
            said = {at: re.search(pattern, " ".join(words(f"{heading} {stated}"))) for at, heading in found.items()}
            return {at: units[unit[0]] if unit else 1.0 for at, unit in said.items()}, units is SECONDS_PER
    raise table.refusal(table.header, "no column is named as the frequency: give --column frequency_hz=NUMBER")


def _in_frequency(table: Table, axes: dict[int, float], chosen: Parts) -> dict[str, Parts]:
    """Where the user names only one part, the other is that of the trace whose column it is."""
    if "complex" in chosen or len(chosen) > 1:
        return {"": chosen}
    traces = headings.trace_columns(table, list(axes))
    for role, (column,) in chosen.items():
        rivals = next((each for each in _RIVALS if role in each), {role})
        for name, parts in traces.items():
            if any(column.at == each.at for columns in parts.values() for each in columns):
                kept = {part: columns for part, columns in parts.items() if part not in rivals}
                return {name: {part: each for part, each in kept.items() if each[0].at != column.at} | chosen}
        raise table.refusal(table.header, f"--column {role} needs the trace's other part named too")
    return traces


def _in_time(table: Table, axes: dict[int, float], chosen: Parts) -> dict[str, Parts]:
    others = {
        at: cell for at, cell in enumerate(table.header.cells) if cell and at not in axes and key(cell) not in _STACKING
    }
    others = {at: cell for at, cell in others.items() if any(is_number(row.cells[at]) for row in table.rows)} or others
    pair = {
        {"i": "real", "q": "imag"}.get(key(cell)) or str(headings.meaning(cell)[2]): [Column(at)]
        for at, cell in others.items()
    }
    if chosen or (len(others) == 2 and pair.keys() == {"real", "imag"}):
        if (chosen or pair).keys() not in ({"samples"}, {"real"}, {"real", "imag"}):
            raise table.refusal(table.header, "traces in time take --column samples, or --column real and imag")
        return {"": chosen or pair}
    if not others:
        raise table.refusal(table.header, "has no column of samples")
    return {(key(cell).upper() if len(others) > 1 else ""): {"samples": [Column(at)]} for at, cell in others.items()}


def _samples(table: Table, rows: list[Row], parts: Parts, times_s: Array) -> Trace:
    columns = [parts[part][0].at for part in ("samples", "real", "imag") if part in parts]
    values = table.numbers(rows, columns)
    source = f"{' and '.join(shown(table.header.cells[at]) for at in columns)} as samples in time"
    return Trace(times_s, values @ [1, 1j] if len(columns) == 2 else values[:, 0], [row.line for row in rows], source)
