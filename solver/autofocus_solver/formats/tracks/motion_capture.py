"""Motion capture's CSV: several bodies side by side, under several lines of headings.

Motive's is described in OptiTrack's manual, "Data Export: CSV". Its Euler angles are degrees, in the order that the
first line states. Vicon's has a section for each kind of output, with the frame rate above the headings and the units
below. Its rotations are helical, an axis times an angle, unless they have a fourth part or are called Euler angles.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Clock, Track
from autofocus_solver.formats.table import Row, Table, is_number, key, splits, table_under
from autofocus_solver.formats.tracks import attitude
from autofocus_solver.formats.tracks.columns import Columns
from autofocus_solver.formats.tracks.positions import track_of
from autofocus_solver.formats.tracks.side_columns import column_of
from autofocus_solver.formats.units import METRES_PER
from autofocus_solver.runtime.arrays import Array

_EULER_ORDERS = ["".join(order) for order in permutations("XYZ")]


@dataclass(frozen=True)
class _Body:
    name: str
    table: Table
    rotation: str  # what the file calls its form
    parts: dict[str, int] = field(default_factory=dict)  # the columns of x, y, z, rx, ry, rz and rw


def read_motion_capture(path: Path, reading: Reading) -> Track:
    sections = _sections(path, reading)
    is_vicon = key(sections[0].header.cells[1]) == "subframe"
    bodies = [body for table in sections for body in _bodies(table, is_vicon) if body.parts.keys() >= {*"xyz"}]
    if not bodies:
        raise sections[0].refusal(sections[0].header, "no body or marker has the columns X, Y and Z")
    # Vicon's names are subject:segment, and either half will do where it is the only one.
    wanted = (reading.options.track or "").casefold()
    named = [body for body in bodies if wanted == body.name.casefold()]
    named = named or [body for body in bodies if wanted in body.name.casefold().split(":")]
    if wanted and len(named) == 1 and reading.option("track"):
        body = named[0]
    else:
        offered = [body for body in bodies if len(body.parts) > 3 or body in named] or bodies
        body = offered[reading.choose(path.name, "track", [body.name for body in offered], "bodies")]
    among = f", of {len(bodies)} bodies and markers" * (len(bodies) > 1)
    reading.note(f"{shown(path.name)}: {shown(body.name)} is read{among}")
    return (_vicon_track if is_vicon else _motive_track)(body, reading)


def _sections(path: Path, reading: Reading) -> list[Table]:
    for delimiter, rows in splits(path):
        heads = [at for at, row in enumerate(rows) if len(row.cells) > 4 and key(row.cells[0]) == "frame"]
        heads = [at for at in heads if at == heads[0] or not is_number(rows[at - 1].cells[0])]  # and not a page's
        if heads:
            starts = [0, *(max(at - 3, before + 1) for before, at in pairwise(heads))]
            spans = zip(starts, heads, [*starts[1:], len(rows)], strict=True)
            decimal = reading.option("decimal")
            return [table_under(path, delimiter, rows[start:end], at - start, decimal) for start, at, end in spans]
    raise refusal(shown(path.name), "looks like motion capture, but has no header line that starts with Frame")


def _cell(row: Row | None, column: int) -> str:
    return row.cells[column] if row and column < len(row.cells) else ""


def _setting(table: Table, name: str) -> str:
    """From Motive's first line, where each value follows its name."""
    cells = [key(cell) for row in table.title for cell in row.cells[:60]]
    return cells[cells.index(name) + 1] if name in cells[:-1] else ""


def _bodies(table: Table, is_vicon: bool) -> list[_Body]:
    """A body ends where the name changes or a part comes again, so that two of one name stay two."""
    above = [row for row in table.title if not row.cells[0]]
    last = above[-1] if above else None
    # Motive's lines give the type, the name, the ID and the quantity. Older versions do not label them.
    names = next((row for row in above if key(_cell(row, 1)) == "name"), above[1] if len(above) > 2 else None)
    bodies, title = list[_Body](), ""
    for column, heading in enumerate(table.header.cells[2:], 2):
        if is_vicon:
            title, part = _cell(last, column) or title, key(heading).removeprefix("t")
            name, rotation = re.sub(r"^Global Angle *(\([^)]*\))? *", "", title), title.partition(":")[0]
        else:
            name, rotation = _cell(names, column), _setting(table, "rotationtype")
            part = {"position": "", "rotation": "r"}.get(key(_cell(last, column)), "other") + key(heading)
        if re.fullmatch("[xyz]|r[xyzw]", part):
            if not bodies or bodies[-1].name != name or part in bodies[-1].parts:
                bodies.append(_Body(name, table, rotation))
            bodies[-1].parts[part] = column
    return bodies


def _places(body: _Body, rows: list[Row], clock: int, units: list[str], reading: Reading) -> Track:
    """The track of the body's columns, as if the table had no others."""
    kept = [clock, *(body.parts[axis] for axis in "xyz")]
    header, *rows = (Row(row.line, [row.cells[column] for column in kept]) for row in (body.table.header, *rows))
    stated = {at: unit for at, unit in enumerate(units, 1) if unit in METRES_PER}
    columns = Columns({"time": 0, "x": 1, "y": 2, "z": 3}, stated, ignored={0, 1, 2, 3})
    track = track_of(replace(body.table, title=[], header=header, rows=rows), columns, reading)
    if len(track.places) != len(rows):
        raise refusal(shown(track.name), "has a line among its frames that is none")
    return replace(track, clock=Clock("elapsed"))


def _attitudes(body: _Body, rows: list[Row], order: str | None, is_degrees: bool, reading: Reading) -> Array | None:
    """`order` is that of Euler angles, and None for a helical rotation."""
    parts, name = [body.parts[f"r{axis}"] for axis in "xyzw" if f"r{axis}" in body.parts], body.table.path.name
    if not reading.options.needs_attitude or len(parts) < 3:
        return None
    values = np.column_stack([column_of(body.table, rows, column) for column in parts])
    if len(parts) == 4:
        return attitude.from_quaternions(values, name)
    if order is not None and order not in _EULER_ORDERS:
        raise refusal(shown(name), "does not say in which order its Euler angles turn: export quaternions")
    reading.note(f"{shown(name)}: rotations are read as {'helical' if order is None else f'Euler angles, {order}'}")
    radians = np.radians(values) if is_degrees else values
    return attitude.from_rotation_vectors(radians) if order is None else attitude.from_euler(order, radians)


def _frames(body: _Body) -> list[Row]:
    for row in body.table.rows:
        if not is_number(row.cells[0]) and all(is_number(row.cells[body.parts[axis]]) for axis in "xyz"):
            raise body.table.cell_refusal(row, 0, "is not a frame's number")
    return [row for row in body.table.rows if is_number(row.cells[0])]


def _motive_track(body: _Body, reading: Reading) -> Track:
    if reading.options.up is None:
        reading.doubt("Motive usually has Y up, but an image plane is level in z. Give --up y to turn it, or --up z.")
    frames = _frames(body)
    track = _places(body, frames, 1, [_setting(body.table, "lengthunits")] * 3, reading)
    return replace(track, attitudes=_attitudes(body, frames, body.rotation.upper(), True, reading))


def _vicon_track(body: _Body, reading: Reading) -> Track:
    table, frames = body.table, _frames(body)
    lengths = [body.parts[axis] for axis in "xyz"]
    below = next((row for row in table.rows[:3] if any(key(row.cells[at]) in METRES_PER for at in lengths)), None)
    units = {part: key(_cell(below, column)) for part, column in body.parts.items()}
    track = _places(body, frames, 0, [units[axis] for axis in "xyz"], reading)
    rates = [row for row in table.title if is_number(row.cells[0]) and not any(row.cells[1:])]
    rate = table.numbers(rates[-1:], [0], False)[0][0] if rates else 0
    euler = re.search(r"\(.*EULER\W*([XYZ]{3})?", body.rotation.upper())
    turns = _attitudes(body, frames, euler and (euler[1] or ""), units.get("rx", "").startswith("deg"), reading)
    return replace(
        track, times_s=None if track.times_s is None or rate <= 0 else (track.times_s - 1) / rate, attitudes=turns
    )
