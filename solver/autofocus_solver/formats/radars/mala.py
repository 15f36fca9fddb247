"""MALA's rd3 and rd7: bare traces of 16 or 32 bits, and a text header, rad, beside them."""

from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal
from autofocus_solver.formats.radars.ground_line import Header, Traces, line_recording, read_records
from autofocus_solver.formats.reading import Reading, only_file
from autofocus_solver.formats.recording import Line, Recording

_MOST_SAMPLES = 2**20


def read_rd3(paths: list[Path], reading: Reading) -> Recording:
    path = only_file(paths)
    header = Header(path, ".rad")
    points, rate = int(header.number("SAMPLES", above=1)), header.number("FREQUENCY", above=0) * 1e6
    if points > _MOST_SAMPLES:
        raise refusal(header.name, f"SAMPLES is {points:,}, which no trace has")
    record = np.dtype([("samples", "<i4" if path.suffix.lower() == ".rd7" else "<i2", points)])
    records, rows, count = read_records(path, 0, record, reading, int(header.number("LAST TRACE", 0)) or None)
    window = header.number("TIMEWINDOW", 0.0) * 1e-9
    if window > 0 and abs(window * rate / points - 1) > 0.02 and "sample_rate_hz" not in reading.leaves:
        reading.doubt(
            f"{header.name}: FREQUENCY makes a trace {points / rate * 1e9:.4g} ns long, but TIMEWINDOW says "
            f"{window * 1e9:.4g} ns. The first is used; for the second, give "
            f"--set sample_rate_hz={points / window:.7g}."
        )
    step, pause = header.number("DISTANCE INTERVAL", 0.0), header.number("TIME INTERVAL", 0.0)
    is_by_wheel = bool(step) and header.number("DISTANCE FLAG", 1.0) != 0
    along = header.number("START POSITION", 0.0) + step * np.array(rows) if is_by_wheel else None
    line = Line(along, separation_m=header.number("ANTENNA SEPARATION", 0.0))
    apart = pause if pause > 0 and not is_by_wheel else None
    traces = Traces(path, records["samples"], rows, count, 1 / rate, line, seconds_apart=apart, fixes_ending=".cor")
    return line_recording(traces, reading)
