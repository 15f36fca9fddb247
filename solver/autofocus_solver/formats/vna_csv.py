"""A network analyser's CSV export: frequencies, and for each trace two columns that say what they hold."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.sweep import HERTZ_PER, Sweep
from autofocus_solver.formats.table import Row, Table, read_table, words
from autofocus_solver.runtime.arrays import Array

# A heading's part is the first whose words it has, so "Log Mag (dB)" is db and "Phase (rad)" is radians.
_PARTS = {
    "real": {"re", "real"},
    "imag": {"im", "imag", "imaginary"},
    "db": {"db", "dbm", "dbv", "dbw", "dbfs", "logmag", "log", "mlog"},
    "radians": {"rad", "rads", "radian", "radians"},
    "degrees": {"deg", "degree", "degrees", "°", "ang"},  # Rohde & Schwarz writes ang: for degrees
    "phase": {"phase", "angle", "arg"},
    "magnitude": {"mag", "magnitude", "lin", "linmag", "linear", "abs", "amplitude"},
}
_NOT_NAMES = {"u", "part"}.union(*_PARTS.values())
_UNITS = _NOT_NAMES | HERTZ_PER.keys()


def _is_frequency(heading: str) -> bool:
    found = words(heading)
    return bool(found) and bool(
        re.fullmatch(r"(f|freq|frequency|frequencies|stimulus)([kmgt]?hz)?|[kmgt]?hz", found[0])
    )


def _is_header(cells: list[str]) -> bool:
    # "Frequency,1 GHz" among an instrument's settings is no header.
    others = [cell for cell in cells if cell and not _is_frequency(cell)]
    return any(map(_is_frequency, cells)) and bool(others) and not any(re.match(r"[-+.\d]", cell) for cell in others)


def read_vna_csv(path: Path) -> Sweep:
    table = read_table(path, _is_header, "a frequency column and the traces, such as Freq(Hz), S21(REAL), S21(IMAG)")
    if table.rows and all(set(words(cell)) <= _UNITS for cell in table.rows[0].cells):  # units under the header
        units = table.rows.pop(0).cells
        table.header.cells[:] = [" ".join(both).strip() for both in zip(table.header.cells, units, strict=False)]
    pairs, rows = _trace_columns(table), _data_rows(table)
    of_traces = [column for parts in pairs.values() for column in parts.values()]
    first, *others = (column for column, heading in enumerate(table.header.cells) if _is_frequency(heading))
    others = [column for column in others if min(of_traces) < column < max(of_traces)]  # each trace may have its own
    columns = [first, *others, *of_traces]
    values = dict(zip(columns, np.array(table.numbers(rows, columns)).T, strict=True))

    frequencies, *more = (values[column] * _hertz_per_unit(table.header.cells[column]) for column in (first, *others))
    if not all(np.allclose(own, frequencies, rtol=1e-6) for own in more):
        raise table.refusal(table.header, "the frequency columns differ: export one channel to a file")
    traces = {name: _trace(table, {part: values[at] for part, at in parts.items()}) for name, parts in pairs.items()}
    sweep = Sweep(path, frequencies, traces, [row.line for row in rows])
    sweep.refuse_restarts(table.repeated_headers)
    return sweep


def _hertz_per_unit(heading: str) -> float:
    unit = re.search(r"[kmgt]?hz", " ".join(words(heading)))
    return HERTZ_PER[unit[0] if unit else "hz"]


def _trace_columns(table: Table) -> dict[str, dict[str, int]]:
    """For each trace's name, the column of each of its parts."""
    headings = table.header.cells
    pairs: dict[str, dict[str, int]] = defaultdict(dict)
    for column, heading in enumerate(headings):
        name, part = _meaning(heading)
        if part and not _is_frequency(heading):
            if part in pairs[name]:
                raise table.refusal(table.header, f'column "{shown(heading)}" gives a part that another column gives')
            pairs[name][part] = column
    if not pairs:
        listing = shown(", ".join(filter(None, headings)), 120)
        cause = f"the columns ({listing}) do not say what they hold: real and imaginary parts, or magnitude and phase"
        raise table.refusal(table.header, cause)
    return pairs


def _data_rows(table: Table) -> list[Row]:
    rows = [row for row in table.rows if not row.cells[0].startswith(("!", "#"))]
    end = next((at for at, row in enumerate(rows) if row.cells[0].upper() == "END"), len(rows))
    if rows[end + 1 :]:
        raise table.refusal(rows[end + 1], "a second block of data follows the first: export one channel to a file")
    if not end:
        raise refusal(shown(table.path.name), "holds no data")
    return rows[:end]


def _meaning(heading: str) -> tuple[str, str | None]:
    """The trace's name, and which part of it the column holds."""
    found = words(re.sub(r"(?i)(s\d\d)", r" \1 ", heading))
    part = next((part for part, marks in _PARTS.items() if marks.intersection(found)), None)
    parameter = next((word for word in found if re.fullmatch(r"s\d\d", word)), None)
    return (parameter or ",".join(word for word in found if word not in _NOT_NAMES)).upper(), part


def _trace(table: Table, parts: dict[str, Array]) -> Array:
    """Complex values. A trace with no phase stays real, and is refused if it is the one chosen."""
    if "real" in parts and "imag" in parts:
        return parts["real"] + 1j * parts["imag"]
    if "db" not in parts and "magnitude" not in parts:
        raise table.refusal(table.header, f"a trace has only its {' and '.join(parts)} column: export both its parts")
    if "db" not in parts and parts["magnitude"].min() < 0 and len(parts) > 1:
        raise table.refusal(table.header, "a magnitude is negative: if it is in dB, say (dB) in its heading")
    if "phase" in parts and np.abs(parts["phase"]).max() <= 2 * np.pi and parts["phase"].any():
        raise table.refusal(table.header, "the phase could be degrees or radians: say (deg) or (rad) in its heading")
    if "phase" in parts and np.abs(parts["phase"]).max() > 360:
        raise table.refusal(table.header, "the phase is unwrapped, in an unknown unit: say (deg) or (rad)")
    angle = parts["radians"] if "radians" in parts else np.radians(parts.get("degrees", parts.get("phase", 0.0)))
    with np.errstate(all="ignore"):
        return (10 ** (parts["db"] / 20) if "db" in parts else parts["magnitude"]) * np.exp(1j * angle)
