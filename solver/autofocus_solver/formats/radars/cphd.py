"""Compensated Phase History Data (NGA.STND.0068-1), versions 1.0 and 1.1, through sarkit.

A vector's phase is `SGN * 2*pi * f * (delay of the echo - delay of the stabilisation point)`. That is our model
with SGN = -1 and the path over the stabilisation point as the reference.
"""

from pathlib import Path
from typing import Any

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.reading import Reading, only_file, optional_library, translating
from autofocus_solver.formats.recording import Recording
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.schema.map_frame import from_earth_centred
from autofocus_solver.schema.pairs import joined_pairs
from autofocus_solver.schema.values import real_field

_HALF_TAPS, _KAISER_BETA = 16, 8.0  # flat to -70 dB for the oversampling of 1.2 that the standard recommends


def read_cphd(paths: list[Path], reading: Reading) -> Recording:
    path = only_file(paths)
    sarkit = optional_library("sarkit.cphd", "cphd", "reading CPHD")
    with path.open("rb") as file, translating(path, "a CPHD file"), np.errstate(all="ignore"):
        _require_whole(path, file.read(4096))
        file.seek(0)
        return _read(path.name, sarkit.Reader(file), path.stat().st_size, reading)


def _require_whole(path: Path, head: bytes) -> None:
    lines = head.partition(b"\f\n")[0].decode("latin-1").splitlines()
    if not lines[0].startswith("CPHD/1."):
        raise refusal(shown(path.name), f"is {shown(lines[0], 12)}, and only versions 1.0 and 1.1 are read")
    header = dict(line.split(" := ", 1) for line in lines if " := " in line)
    for block in ("XML", "PVP", "SIGNAL"):
        if int(header[f"{block}_BLOCK_BYTE_OFFSET"]) + int(header[f"{block}_BLOCK_SIZE"]) > path.stat().st_size:
            raise refusal(shown(path.name), f"was cut short: its {block} block reaches past its end")


def _read(name: str, reader: Any, file_bytes: int, reading: Reading) -> Recording:
    xml = reader.metadata.xmltree

    def text(place: str, under: Any = xml) -> Any:
        return under.findtext("/".join(f"{{*}}{tag}" for tag in place.split("/")))

    if text("Global/DomainType") != "FX" or text("Data/SignalCompressionID"):
        raise refusal(
            shown(name), "is compressed or in the TOA domain: ask its maker for plain vectors in the FX domain"
        )
    channels = xml.findall("{*}Data/{*}Channel")
    names = [text("Identifier", each) for each in channels]
    at = reading.choose(name, "channel", names, "channels")
    count, samples = int(text("NumVectors", channels[at])), int(text("NumSamples", channels[at]))
    if count * (2 * samples + int(text("Data/NumBytesPVP"))) > file_bytes:
        raise refusal(shown(name), f"is too short for the {count:,} vectors of {samples:,} samples that it declares")
    rows = reading.pick_rows(name, count, "pulses", samples=samples)
    spans = [range(row, row + 1) for row in rows] if rows.step > 1 else [rows]
    parts = [reader.read_channel(names[at], start_vector=span.start, stop_vector=span.stop) for span in spans]
    signal, vectors = (np.concatenate(each) for each in zip(*parts, strict=True))
    signal = joined_pairs(signal).astype(np.complex64)
    if "AmpSF" in (vectors.dtype.names or ()):
        signal *= vectors["AmpSF"][:, None].astype(np.float32)
    is_live = vectors["SIGNAL"] == 1 if "SIGNAL" in (vectors.dtype.names or ()) else np.ones(len(rows), bool)
    if not is_live.any():
        raise refusal(shown(name), "marks every pulse that is read as holding no normal signal")
    frequencies, signal = _on_one_band(name, signal, vectors, is_live, reading)

    given = reading.leaves.get("origin_wgs84")
    given = (
        [float(text(f"SceneCoordinates/IARP/LLH/{part}")) for part in ("Lat", "Lon", "HAE")] if given is None else given
    )
    origin = real_field("geometry.origin_wgs84", given, (1,), "[latitude, longitude, height]")
    sending, hearing, centre = (from_earth_centred(vectors[each], origin) for each in ("TxPos", "RcvPos", "SRPPos"))
    sign = int(text("Global/SGN"))
    reading.note(
        f"{shown(name)}: channel {shown(names[at])}; east, north and up from {origin[0]:.8f}, {origin[1]:.8f}, "
        f"{origin[2]:.3f} m; phase referred to each pulse's stabilisation point; SGN {sign:+d}"
        + ", so conjugated"
        * (sign > 0)
    )
    leaves = {
        "measurements": signal,
        "frequencies_hz": frequencies,
        "transmitters": sending,
        "receivers": None if np.array_equal(sending, hearing) else hearing,
        "reference_path_m": np.linalg.norm(sending - centre, axis=1) + np.linalg.norm(hearing - centre, axis=1),
        "origin_wgs84": origin,
        "conjugate": sign > 0,
        "missing_rows": None if is_live.all() else np.flatnonzero(~is_live),
    }
    return Recording(leaves, rows, count, times_s=vectors["TxTime"].astype(float))


def _on_one_band(name: str, signal: Array, vectors: Array, is_live: Array, reading: Reading) -> tuple[Array, Array]:
    """The frequencies that every pulse holds. Each has a first frequency and a step of its own."""
    first, step, live = vectors["SC0"].astype(float), vectors["SCSS"].astype(float), vectors[is_live]
    count, model = signal.shape[1], is_live.argmax()
    frequencies = first[model] + step[model] * np.arange(count)
    low = max(live["FX1"].max(), first[is_live].max()) - step[model] / 100
    high = min(live["FX2"].min(), (first + step * (count - 1))[is_live].min()) + step[model] / 100
    is_kept = (frequencies >= low) & (frequencies <= high)
    if is_kept.sum() < 2:
        raise refusal(shown(name), "its pulses share no band: read those of one band with --rows START:STOP:STEP")
    if not is_kept.all():
        tell = reading.note if is_kept.mean() > 0.5 else reading.doubt
        dropped = f"{np.count_nonzero(~is_kept)} of {count} samples"
        tell(f"{shown(name)}: {dropped} lie outside the band that all pulses hold, and are dropped")
    frequencies, common = frequencies[is_kept], signal[:, is_kept]
    drift = np.abs(first - first[model]) + count * np.abs(step - step[model])
    if len(others := np.flatnonzero(is_live & (drift > 1e-4 * step[model]))):
        reading.note(f"{shown(name)}: {len(others)} pulses are interpolated to the frequencies of the first")
    for row in others:
        common[row] = _interpolated(signal[row], (frequencies - first[row]) / step[row])
    return frequencies, common


def _interpolated(samples: Array, places: Array) -> Array:
    taps = np.floor(places).astype(int)[:, None] + np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1)
    lags = places[:, None] - taps
    weights = np.sinc(lags) * np.i0(_KAISER_BETA * np.sqrt(1 - (lags / _HALF_TAPS) ** 2)) / np.i0(_KAISER_BETA)
    return np.asarray(
        (np.take(samples, taps, mode="clip") * weights * ((taps >= 0) & (taps < len(samples)))).sum(axis=1)
    )
