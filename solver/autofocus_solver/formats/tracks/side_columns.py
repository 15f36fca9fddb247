"""What a table of positions holds besides: times, trace numbers, attitudes, quality, and leaves for each row."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from autofocus_solver.errors import JobError, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Clock, Track
from autofocus_solver.formats.table import Row, Table, is_lost, tidy
from autofocus_solver.formats.tracks import attitude, clocks, quality
from autofocus_solver.formats.tracks.columns import ROW_LEAVES, Columns
from autofocus_solver.formats.units import METRES_PER, SECONDS_PER
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.sections import ONLY_PER_ANTENNA


def column_of(table: Table, rows: list[Row], column: int) -> Array:
    """Its numbers, with NaN for those that are lost."""
    is_known = [not is_lost(row.cells[column]) for row in rows]
    values = np.full(len(rows), np.nan)
    if known := [row for row, keep in zip(rows, is_known, strict=True) if keep]:
        values[is_known] = table.numbers(known, [column], may_group=False)[:, 0]
    return values


def with_side_columns(
    track: Track, table: Table, columns: Columns, rows: list[Row], reading: Reading, used: dict[str, int]
) -> Track:
    """`used` gains their roles. Only a column that is named for a leaf, or is needed, can sink the table."""
    roles, leaves = columns.roles, {}
    for leaf in roles.keys() & ROW_LEAVES.values() - reading.leaves.keys():
        if leaf not in ONLY_PER_ANTENNA or reading.leaves.get("errors") == "per_antenna":
            is_word = leaf.endswith(("_ids", "_nodes"))
            cells = [row.cells[roles[leaf]] for row in rows]
            leaves[leaf], used[leaf] = np.array(cells) if is_word else column_of(table, rows, roles[leaf]), roles[leaf]
    with suppress(KeyError, ValueError):
        track, used["time"] = _timed(track, table, columns, rows, reading), roles["time"]
    if "trace" in roles and "file" not in roles:
        with suppress(JobError):
            numbers, used["trace"] = column_of(table, rows, roles["trace"]), roles["trace"]
            track = replace(track, trace_numbers=numbers - (0 not in numbers))  # from 1, unless there is a trace 0
    if deviations := {role: column for role, column in roles.items() if role.startswith("sd_")}:
        usual = columns.units.get(columns.coordinates()[-1]) or reading.options.position_unit or "m"
        with suppress(JobError, KeyError):
            metres = [
                column_of(table, rows, at) * METRES_PER[columns.units.get(at, usual)] for at in deviations.values()
            ]
            track = quality.with_deviations(track, np.column_stack(metres))
            used |= deviations
    if "heading" in roles and "beamwidth_deg" in reading.leaves and "boresight" not in reading.leaves:
        leaves["heading_deg"], used["heading"] = np.degrees(_radians(table, columns, rows, "heading")), roles["heading"]
    if reading.options.needs_attitude and "qw" in roles:
        parts = {part: roles[part] for part in ("qx", "qy", "qz", "qw")}
        values = np.column_stack([column_of(table, rows, column) for column in parts.values()])
        track = replace(track, attitudes=attitude.from_quaternions(values, track.name))
        used |= parts
    elif reading.options.needs_attitude and "heading" in roles:
        parts = {part: roles[part] for part in ("heading", "pitch", "roll") if part in roles}
        track = replace(
            track, attitudes=attitude.from_angles(**{part: _radians(table, columns, rows, part) for part in parts})
        )
        used |= parts
    return replace(track, leaves=leaves)


def _radians(table: Table, columns: Columns, rows: list[Row], role: str) -> Array:
    column = columns.roles[role]
    angles, unit = column_of(table, rows, column), columns.units.get(column)
    if unit is None and 0 < np.nanmax(np.abs(angles), initial=0) <= 2 * np.pi:
        cause = f"{shown(table.header.cells[column])} could be degrees or radians: say which, as in"
        raise table.refusal(table.header, f"{cause} --column {role}_deg={shown(table.header.cells[column])}")
    return angles if (unit or "").startswith("rad") else np.radians(angles)


def _timed(track: Track, table: Table, columns: Columns, rows: list[Row], reading: Reading) -> Track:
    """By numbers, times of day, or dates and times. They are in UTC unless their heading speaks of GPS time."""
    column, word, name = columns.roles["time"], columns.time_word, shown(track.name)
    unit, heading = columns.units.get(column), table.header.cells[column]
    cells = [tidy(row.cells[column]) for row in rows]
    is_gps = bool(re.search("gps|[ts]ow", word)) and not re.search("utc|unix", word)
    if not any(":" in cell for cell in cells):
        times = column_of(replace(table, decimal=None), rows, column)
        seconds = times * SECONDS_PER[unit] if unit else clocks.from_bare_numbers(times, f"{name}: its times", reading)
        clock = Clock("gps" if is_gps else "utc", unit_is_stated=seconds is not times)
        return replace(track, times_s=seconds, clock=clock)
    is_gps = is_gps and not re.search(r"(?i):.*(z|utc|gmt|[+-]\d\d:?\d\d)$", cells[0])
    times = clocks.from_text(cells, clocks.GPS_EPOCH_S * is_gps)
    if is_gps and not re.search("gpst(?!ime)", word) and not reading.options.row_interval_s:
        reading.doubt(
            f"{name}: {shown(heading)} is taken as GPS time, which is ahead of UTC by the leap seconds. If it is a "
            "receiver's UTC, give --column utc=HEADING."
        )
    return replace(track, times_s=times, clock=Clock("gps" if is_gps else "utc"))
