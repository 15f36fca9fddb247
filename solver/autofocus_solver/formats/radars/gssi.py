"""GSSI's DZT, by its note "RADAN DZT File Format" of 2016.

A header of 1024 bytes for each channel, and then each scan's channels in turn.
"""

from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.radars.ground_line import Traces, line_recording, read_records
from autofocus_solver.formats.reading import Reading, only_file
from autofocus_solver.formats.recording import Line, Recording
from autofocus_solver.schema.geometry import LIGHT_SPEED

_HEADER_BYTES = 1024
_FIELDS = {  # where each stands, and its type
    "data_offset": (2, "<u2"),
    "samples": (4, "<u2"),
    "bits": (6, "<u2"),
    "scans_per_s": (10, "<f4"),
    "scans_per_m": (14, "<f4"),
    "position_ns": (22, "<f4"),
    "range_ns": (26, "<f4"),
    "channels": (52, "<u2"),
    "permittivity": (54, "<f4"),
}
_SAMPLE_TYPES = {8: ("u1", 128), 16: ("<u2", 32768), 32: ("<i4", 0)}  # and the value that stands for zero
_BOOKKEEPING_SAMPLES = 2  # a scan's number, and its marks


def read_dzt(paths: list[Path], reading: Reading) -> Recording:
    path = only_file(paths)
    if not _is_sound(first := _header(path, 0)):
        found = ", ".join(f"{first[name]} {name}" for name in ("channels", "samples", "bits"))
        raise refusal(shown(path.name), f"is not a DZT file: its header says {found}")
    channels, offset = int(first["channels"]), int(first["data_offset"])
    channel = reading.choose(path.name, "channel", [str(number + 1) for number in range(channels)], "channels")
    if not _is_sound(header := _header(path, channel)) or (channel and not header["range_ns"] > 0):
        header = first
        reading.doubt(
            f"{shown(path.name)}: the header of channel {channel + 1} is not filled in, so that of channel 1 is used. "
            f"If its traces are not {first['range_ns']:g} ns long too, give --set sample_rate_hz=HERTZ."
        )
    kind, zero = _SAMPLE_TYPES[int(first["bits"])]
    record = np.dtype([("samples", kind, (channels, int(first["samples"])))])
    start = _HEADER_BYTES * (offset if offset < _HEADER_BYTES else channels)
    records, rows, count = read_records(path, start, record, reading)
    samples = records["samples"][:, channel].astype(np.float32) - zero
    samples[:, :_BOOKKEEPING_SAMPLES] = samples[:, _BOOKKEEPING_SAMPLES, None]

    per_metre, per_second, position = header["scans_per_m"], header["scans_per_s"], header["position_ns"]
    traces = Traces(
        path, samples, rows, count,
        interval_s=header["range_ns"] * 1e-9 / samples.shape[1],
        line=Line(np.array(rows) / per_metre if 1e-6 < per_metre < 1e6 else None),
        time_zero_s=-position * 1e-9 if -header["range_ns"] < position < 0 else None,
        wave_speed=LIGHT_SPEED / header["permittivity"] ** 0.5 if 1 <= header["permittivity"] <= 100 else None,
        seconds_apart=1 / per_second if not per_metre and 1e-6 < per_second < 1e6 else None,
        fixes_ending=".dzg",
    )  # fmt: skip
    return line_recording(traces, reading)


def _header(path: Path, channel: int) -> dict[str, float]:
    with path.open("rb") as file:
        file.seek(channel * _HEADER_BYTES)
        data = file.read(_HEADER_BYTES)
    if len(data) < _HEADER_BYTES:
        raise refusal(shown(path.name), "is not a DZT file, or was cut short within its header")
    return {name: np.frombuffer(data, kind, 1, offset).item() for name, (offset, kind) in _FIELDS.items()}


def _is_sound(header: dict[str, float]) -> bool:
    is_shaped = header["bits"] in _SAMPLE_TYPES and 1 <= header["channels"] <= 16 and header["samples"] >= 8
    return is_shaped and header["data_offset"] > 0
