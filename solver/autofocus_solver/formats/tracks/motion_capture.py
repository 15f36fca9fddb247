"""Motion capture's CSV, from OptiTrack's Motive or from Vicon: several bodies side by side, under several headers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Track
from autofocus_solver.formats.table import Row, Table, find_table, is_lost, is_number, key, splits
from autofocus_solver.formats.tracks import attitude
from autofocus_solver.formats.tracks.columns import Columns
from autofocus_solver.formats.tracks.positions import track_of
from autofocus_solver.formats.units import METRES_PER

Bodies = dict[str, dict[str, int]]  # the column of each part of each body


def read_motion_capture(path: Path, reading: Reading) -> Track:
    table = find_table(
        path, splits(path), lambda cells: key(cells[0]) == "frame" and len(cells) > 4, reading.option("decimal")
    )
    if table is None:
        raise refusal(shown(path.name), "looks like motion capture, but has no header line that starts with Frame")
    is_vicon = key(table.header.cells[1]) == "subframe"
    bodies = {
        name: parts for name, parts in (_vicon if is_vicon else _motive)(table).items() if parts.keys() >= {*"xyz"}
    }
    rigid = [name for name, parts in bodies.items() if len(parts) > 3]
    names = (
        rigid if rigid and (reading.options.track or "").casefold() not in map(str.casefold, bodies) else list(bodies)
    )
    if not names:
        raise table.refusal(table.header, "no body or marker has the columns X, Y and Z")
    name = names[reading.choose(path.name, "track", names, "bodies")]
    reading.note(
        f"{shown(path.name)}: {shown(name)} is read" + f", of {len(bodies)} bodies and markers" * (len(bodies) > 1)
    )
    return (_vicon_track if is_vicon else _motive_track)(table, bodies[name], reading)


def _cell(row: Row | None, column: int) -> str:
    return row.cells[column] if row and column < len(row.cells) else ""


def _only(table: Table, parts: dict[str, int], units: dict[str, str], reading: Reading) -> Track:
    """The track of some columns, as if the table had no others."""
    header = Row(table.header.line, [table.header.cells[column] for column in parts.values()])
    rows = [Row(row.line, [row.cells[column] for column in parts.values()]) for row in table.rows]
    roles = {role: at for at, role in enumerate(parts)}
    columns = Columns(roles, {roles[role]: unit for role, unit in units.items()}, ignored=set(roles.values()))
    return track_of(replace(table, title=[], header=header, rows=rows), columns, reading)


def _motive(table: Table) -> Bodies:
    above = {key(_cell(row, 1)): row for row in table.title}
    bodies: Bodies = {}
    for column, axis in enumerate(table.header.cells[2:], 2):
        prefix = {"position": "", "rotation": "q"}.get(key(_cell(next(reversed(table.title), None), column)))
        if prefix is not None and key(axis) in ("x", "y", "z", "w"):
            bodies.setdefault(_cell(above.get("name"), column), {}).setdefault(prefix + key(axis), column)
    return bodies


def _motive_track(table: Table, parts: dict[str, int], reading: Reading) -> Track:
    cells = [key(cell) for row in table.title for cell in row.cells[:60]]
    unit = cells[cells.index("lengthunits") + 1] if "lengthunits" in cells[:-1] else None
    if not parts.keys() >= {"qx", "qy", "qz", "qw"}:  # Euler angles, in an order that is a setting
        parts = {axis: parts[axis] for axis in "xyz"}
    if reading.options.up is None:
        reading.doubt("Motive usually has Y up, but an image plane is level in z. Give --up y to turn it, or --up z.")
    return _only(table, {"time": 1} | parts, dict.fromkeys("xyz", unit) if unit in METRES_PER else {}, reading)


def _vicon(table: Table) -> Bodies:
    bodies: Bodies = {}
    name = ""
    for column, heading in enumerate(table.header.cells[2:], 2):
        name = re.sub(r"^Global Angle ", "", _cell(next(reversed(table.title), None), column)) or name
        if match := re.fullmatch(r"t?([xyz])|(r[xyz])", key(heading)):
            bodies.setdefault(name.rpartition(":")[2], {}).setdefault(match[1] or match[2], column)
    return bodies


def _vicon_track(table: Table, parts: dict[str, int], reading: Reading) -> Track:
    """The frame rate stands above the header, and the units below it. Rotations are helical: an axis times an angle."""
    frames = [row for row in table.rows if is_number(row.cells[0])]
    for row in table.rows:
        if not is_number(row.cells[0]) and all(is_number(row.cells[parts[axis]]) for axis in "xyz"):
            raise table.cell_refusal(row, 0, "is not a frame's number")
    units = next((row for row in table.rows[:1] if not is_number(row.cells[0])), None)
    lengths = {axis: key(_cell(units, parts[axis])) for axis in "xyz" if key(_cell(units, parts[axis])) in METRES_PER}
    track = _only(replace(table, rows=frames), {"time": 0} | {axis: parts[axis] for axis in "xyz"}, lengths, reading)
    rates = [
        table.numbers([row], [0], False)[0][0]
        for row in table.title
        if is_number(row.cells[0]) and not any(row.cells[1:])
    ]
    times = None if track.times_s is None or not rates or rates[0] <= 0 else (track.times_s - 1) / rates[0]
    if not (reading.options.lever_arm_m or reading.options.antennas) or not parts.keys() >= {"rx", "ry", "rz"}:
        return replace(track, times_s=times)
    columns = [parts["rx"], parts["ry"], parts["rz"]]
    is_known = [not any(is_lost(row.cells[column]) for column in columns) for row in frames]
    turns = np.full((len(frames), 3), np.nan)
    turns[is_known] = table.numbers([row for row, keep in zip(frames, is_known, strict=True) if keep], columns, False)
    turns *= np.pi / 180 if key(_cell(units, columns[0])).startswith("deg") else 1
    return replace(track, times_s=times, attitudes=attitude.from_rotation_vectors(turns))
