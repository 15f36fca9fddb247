"""What a table of positions holds besides: times, trace numbers, attitudes, and leaves with a value for each row."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import numpy as np

from autofocus_solver.errors import JobError, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.table import Row, Table, is_lost, tidy
from autofocus_solver.formats.tracks import attitude
from autofocus_solver.formats.tracks.columns import ROW_LEAVES, Columns
from autofocus_solver.formats.units import SECONDS_PER
from autofocus_solver.runtime.arrays import Array

_DAY_S = 86400
_CLOCK = re.compile(r"(.*[ T])?(\d\d?):([0-5]\d):([0-6]\d(?:[.,]\d+)?)\s*([ap]m)?\s*(?:Z|UTC|GMT)?", re.IGNORECASE)
_ONLY_PER_ANTENNA = ("transmitter_ids", "receiver_ids", "max_receiver_error_m", "receiver_rigid_arrays")


def _column(table: Table, rows: list[Row], column: int) -> Array:
    is_known = [not is_lost(row.cells[column]) for row in rows]
    values = np.full(len(rows), np.nan)
    if known := [row for row, keep in zip(rows, is_known, strict=True) if keep]:
        values[is_known] = np.ravel(table.numbers(known, [column], may_group=False))
    return values


def side_fields(
    table: Table, columns: Columns, rows: list[Row], reading: Reading, used: dict[str, int]
) -> dict[str, Any]:
    """The track's other fields. Only a column that is named for a leaf can sink the table."""
    roles, extras, leaves = columns.roles, dict[str, Any](), {}
    for leaf in roles.keys() & ROW_LEAVES.values() - reading.leaves.keys():
        if leaf not in _ONLY_PER_ANTENNA or reading.leaves.get("errors") == "per_antenna":
            is_word = leaf.endswith(("_ids", "_nodes"))
            cells = [row.cells[roles[leaf]] for row in rows]
            leaves[leaf], used[leaf] = np.array(cells) if is_word else _column(table, rows, roles[leaf]), roles[leaf]
    with suppress(KeyError, ValueError):
        extras["times_s"] = _times(table, rows, roles["time"], columns.units.get(roles["time"], "s"))
        used["time"] = roles["time"]
    if "trace" in roles and "file" not in roles:
        with suppress(JobError):
            extras["trace_numbers"], used["trace"] = _column(table, rows, roles["trace"]) - 1, roles["trace"]
    if "heading" in roles and "beamwidth_deg" in reading.leaves and "boresight" not in reading.leaves:
        leaves["heading_deg"], used["heading"] = np.degrees(_radians(table, columns, rows, "heading")), roles["heading"]
    if reading.options.lever_arm_m or reading.options.antennas:
        parts = (
            ["qx", "qy", "qz", "qw"]
            if "qw" in roles
            else [name for name in ("heading", "pitch", "roll") if name in roles]
        )
        if "qw" in parts:
            extras["attitudes"] = np.column_stack([_column(table, rows, roles[part]) for part in parts])
        elif "heading" in parts:
            extras["attitudes"] = attitude.from_angles(**{part: _radians(table, columns, rows, part) for part in parts})
        used |= {part: roles[part] for part in parts if "attitudes" in extras}
    return extras | {"leaves": leaves}


def _radians(table: Table, columns: Columns, rows: list[Row], role: str) -> Array:
    column = columns.roles[role]
    angles, unit = _column(table, rows, column), columns.units.get(column)
    if unit is None and 0 < np.nanmax(np.abs(angles), initial=0) <= 2 * np.pi:
        cause = f"{shown(table.header.cells[column])} could be degrees or radians: say which, as in"
        raise table.refusal(table.header, f"{cause} --column {role}_deg={shown(table.header.cells[column])}")
    return angles if (unit or "").startswith("rad") else np.radians(angles)


def _times(table: Table, rows: list[Row], column: int, unit: str) -> Array:
    """Numbers, times of day, or dates and times, which are in UTC unless they say otherwise."""
    cells = [tidy(row.cells[column]).replace("/", "-") for row in rows]
    if not any(":" in cell for cell in cells):
        return _column(replace(table, decimal=None), rows, column) * SECONDS_PER[unit]
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        with suppress(ValueError):
            moments = [datetime.fromisoformat(cell) for cell in cells]
            return np.array([moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments])
    # 01/02/2024 has two readings, so such a date only tells when the day changes.
    dates, seconds = zip(*map(_date_and_time_of_day, cells), strict=True)
    days = np.cumsum([0, *(today != before for before, today in pairwise(dates))])
    return np.asarray(seconds + _DAY_S * days) if any(dates) else np.unwrap(seconds, period=_DAY_S)


def _date_and_time_of_day(cell: str) -> tuple[str, float]:
    if not (found := _CLOCK.fullmatch(cell)):
        raise ValueError(cell)
    date, hour, minute, second, half = found.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    return date, 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))
