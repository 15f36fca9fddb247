"""Sensors & Software's DT1: traces that each follow a header of 128 bytes, and a text header, HD, beside them."""

from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.radars.ground_line import Header, Traces, line_recording, read_records
from autofocus_solver.formats.reading import Reading, only_file
from autofocus_solver.formats.recording import Line, Recording
from autofocus_solver.formats.table import key
from autofocus_solver.formats.units import METRES_PER
from autofocus_solver.runtime.arrays import Array

_POSITION, _POINTS, _HEIGHT, _BYTES_PER_POINT = 1, 2, 3, 5  # among a trace header's floats
_MOST_POINTS = 2**20


def read_dt1(paths: list[Path], reading: Reading) -> Recording:
    path = only_file(paths)
    header = Header(path, ".HD")
    points, unit = int(header.number("NUMBER OF PTS/TRC", above=1)), header.fields.get("POSITION UNITS", "")
    if key(unit) not in METRES_PER:
        raise refusal(header.name, f'POSITION UNITS must be m or ft, not "{shown(unit)}"')
    if key(mode := header.fields.get("SURVEY MODE", "")).startswith(("cmp", "warr", "trans")):
        raise refusal(header.name, f"is a {shown(mode)} survey, and only lines at a common offset are read")
    with path.open("rb") as file:
        first = np.frombuffer(file.read(24).ljust(24, b"\0"), "<f4")
    if points > _MOST_POINTS or first[_POINTS] != points:
        raise refusal(shown(path.name), f"its traces have {first[_POINTS]:g} points, but {header.name} says {points}")
    record = np.dtype([("head", "<f4", 32), ("samples", "<f4" if first[_BYTES_PER_POINT] == 4 else "<i2", points)])
    records, rows, count = read_records(path, 0, record, reading, int(header.number("NUMBER OF TRACES", above=0)))
    heads = records["head"][:, : _HEIGHT + 1]
    if (heads[:, _POINTS] != points).any() or not np.isfinite(heads).all():
        raise refusal(shown(path.name), "is damaged: its traces' headers do not agree")

    metres = METRES_PER[key(unit)]
    along, heights = metres * heads[:, [_POSITION, _HEIGHT]].T.astype(float)
    reading.note(f"{header.name}: positions are in {shown(unit)}")
    interval = header.number("TOTAL TIME WINDOW", above=0) * 1e-9 / points
    line = Line(
        along_m=_distances(along, header, metres, rows, reading),
        is_nominal=not any(field.startswith("ODOMETER") for field in header.fields),
        heights_m=heights if heights.any() else None,
        separation_m=metres * header.number("ANTENNA SEPARATION", 0.0),
    )
    zero = header.number("TIMEZERO AT POINT") * interval if "TIMEZERO AT POINT" in header.fields else None
    return line_recording(
        Traces(path, records["samples"], rows, count, interval, line, zero, fixes_ending=".gps"), reading
    )


def _distances(own: Array, header: Header, metres: float, rows: range, reading: Reading) -> Array | None:
    """The traces' own. Programs that reverse or rescale a line may change only the two ends in the .HD."""
    along = own if np.ptp(own) or len(own) == 1 else None
    if not header.fields.keys() >= {"STARTING POSITION", "FINAL POSITION"}:
        return along
    start, final = (metres * header.number(f"{end} POSITION") for end in ("STARTING", "FINAL"))
    step = (final - start) / max(header.number("NUMBER OF TRACES") - 1, 1)
    stated = start + step * np.array(rows)
    if reading.options.distance == "header" and step:
        reading.option("distance")
        return stated
    if step and np.abs(stated - own)[[0, -1]].max() > 2 * abs(step) and reading.option("distance") is None:
        reading.doubt(
            f"{header.name} runs the line from {stated[0]:.6g} to {stated[-1]:.6g} m, but the traces' own positions "
            f"run from {own[0]:.6g} to {own[-1]:.6g} m. They disagree: for the first, give --distance header, and "
            "for the second, which is used, --distance traces."
        )
    return along
