"""A scan: a folder with a file for each position, and the track that says where each was measured."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from autofocus_solver.errors import Fault, JobError, listed, refusal, shown
from autofocus_solver.formats.analysers.listed_files import in_order_of_name, match_files, refuse_all, tell_of_unlisted
from autofocus_solver.formats.analysers.sweep import Sweep, Trace
from autofocus_solver.formats.analysers.touchstone import ENDING
from autofocus_solver.formats.analysers.vna_csv import chosen_columns
from autofocus_solver.formats.catalogue import FORMATS, recognise
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Listing, Recording, Track
from autofocus_solver.formats.text import line_refusal
from autofocus_solver.runtime.arrays import Array

_HIGHEST_HZ = 3e13  # ten times what terahertz instruments reach


@dataclass(frozen=True)
class _Row:
    file: str
    name: str  # of its trace
    trace: Trace
    in_time: bool


def read_sweep(path: Path, reading: Reading) -> Sweep:
    """Whatever the file is, columns that the user names make it a plain table."""
    if chosen_columns(reading):
        reading.option("columns")
        kind = FORMATS["csv"]
    else:
        kind = FORMATS["touchstone"] if ENDING.fullmatch(path.suffix) else recognise(path, "sweep") or FORMATS["csv"]
    if kind.name == "csv" and (other := recognise(path, "data")) and other.name != "json":
        advice = "a folder must hold Touchstone, CITI or CSV files. Give convert the file itself"
        raise refusal(shown(path.name), f"is a {other.title} file, but {advice}")
    return kind.handler("sweep")(path, reading)


def read_scan(folder: Path, track: Track, missing: set[float], reading: Reading) -> Recording:
    """The rows in the table's order. The background is one file, or a folder of files named like the scan's."""
    background, listing = reading.option("background"), _listing(folder, track, reading)
    paths = match_files(folder, listing, reading, missing)
    parameters = [own or reading.option("parameter") for own in listing.parameters]
    _refuse_repeats(listing, paths, parameters)
    spared = [folder / PureWindowsPath(listing.files[row]).name for row, path in enumerate(paths) if path is None]
    tell_of_unlisted(folder, list(filter(None, paths)), [listing.path, *filter(None, [background]), *spared], reading)
    wanted = list(zip(paths, parameters, strict=True))
    if background is not None and background.is_dir():
        wanted += zip(match_files(background, listing, reading, missing, is_copy=True), parameters, strict=True)
    elif background is not None:
        wanted += [(background, own) for own in (parameters if len(set(parameters)) > 1 else parameters[:1])]

    rows = _read_rows(
        [(path, own) for path, own in wanted if path], None if track.receivers is None else "S21", reading
    )
    axis, found = _on_one_axis(rows)
    if not rows[0].in_time and not axis.all():
        reading.note("The point at 0 Hz is dropped")
        axis, found = axis[axis > 0], found[:, axis > 0]
    if not rows[0].in_time and axis.max(initial=0) > _HIGHEST_HZ:
        reading.doubt(
            f"By the unit that {rows[0].file} states, the sweep reaches {axis.max():.3g} Hz. If its numbers are in "
            "hertz, name the columns, as in --column frequency_hz=1 --column real=2 --column imag=3."
        )
    values = np.zeros((len(wanted), len(axis)), found.dtype)
    values[[path is not None for path, _ in wanted]] = found
    leaves: dict[str, Any] = {"measurements": values[: len(paths)]}
    if background is not None:
        leaves["background"] = values[len(paths) :]
        reading.note(f"{shown(background.name)} is the background")
    return Recording(leaves | (_sampling(rows[0], axis) if rows[0].in_time else {"frequencies_hz": axis}))


def _listing(folder: Path, track: Track, reading: Reading) -> Listing:
    if track.listing:
        return track.listing
    options = reading.options
    others = list(filter(None, [options.positions, options.background, options.antennas]))
    names = [path.name for path in in_order_of_name(folder, others)]
    order = f"{listed(names[:3])}, ..., {shown(names[-1])}" if len(names) > 4 else listed(names)
    tell = reading.note if options.raster else reading.doubt
    tell(f"The positions name no files, so the {len(names)} files are taken in the order of their names: {order}")
    return Listing(options.positions or folder, list(range(1, len(names) + 1)), names, [None] * len(names), [])


def _refuse_repeats(listing: Listing, paths: list[Path | None], parameters: list[str | None]) -> None:
    lines: dict[tuple[Path, str], int] = {}
    for line, path, parameter in zip(listing.lines, paths, parameters, strict=True):
        if path and (first := lines.setdefault((path, (parameter or "").upper()), line)) != line:
            raise line_refusal(listing.path, line, f"{shown(path.name)} is already listed on line {first}")


def _read_rows(wanted: list[tuple[Path, str | None]], usual: str | None, reading: Reading) -> list[_Row]:
    read = lru_cache(64)(lambda path: read_sweep(path, reading))
    rows, faults, others, idle = [], list[Fault](), dict[str, None](), dict[str, None]()
    for path, parameter in wanted:
        try:
            sweep = read(path)
            name = sweep.name_of(parameter, usual)
            rows.append(_Row(shown(path.name), name, sweep.trace(name, reading.option("sweep")), sweep.in_time))
            others |= dict.fromkeys(sweep.traces)
            idle |= dict.fromkeys(sweep.idle_columns)
        except JobError as error:
            faults += error.faults
    refuse_all(faults)
    refuse_all(_mixed([row for row, (_, parameter) in zip(rows, wanted, strict=True) if parameter is None], rows))
    for source, count in Counter(row.trace.source for row in rows).items():
        alike = [row for row in rows if row.trace.source == source]
        if all(row.trace.ambiguity for row in alike):
            refuse_all([fault for row in alike if row.trace.ambiguity for fault in row.trace.ambiguity.faults])
        oddities = Counter(row.trace.oddity for row in alike)
        for oddity in filter(None, oddities):
            if None not in oddities or oddities[oddity] > 0.9 * count:
                reading.doubt(oddity)
        names = listed(dict.fromkeys(row.name for row in alike if row.name)) or "the trace"
        reading.note(f"{count} rows: {names}, from {source}")
    if left := [name for name in others if name not in {row.name for row in rows}]:
        reading.note(f"Traces that are not used: {listed(left, 16)}")
    if idle:
        reading.leave(f"These columns of the sweeps hold numbers but are not used: {listed(idle)}.")
    return rows


def _mixed(unchosen: list[_Row], rows: list[_Row]) -> list[Fault]:
    """Where no parameter was chosen, every file must have come to the same one. All must be in one form."""
    usual = next(iter(Counter(row.name for row in unchosen if row.name).most_common(1)), ("",))[0]
    faults = [
        Fault(row.file, f"holds {shown(row.name)}, but other files hold {shown(usual)}")
        for row in unchosen
        if row.name and row.name != usual
    ]
    if not all(row.in_time for row in rows):
        faults += [
            Fault(row.file, "holds samples in time, but other files hold a sweep") for row in rows if row.in_time
        ]
    if {row.trace.is_decibel_guess for row in rows} >= {True, False}:
        cause = "its magnitudes have no unit, and only other files' look like dB: give --column db=NUMBER if all are"
        faults += [Fault(row.file, cause) for row in rows if row.trace.is_decibel_guess is False]
    return faults


def _on_one_axis(rows: list[_Row]) -> tuple[Array, Array]:
    """The frequencies that most files have, or their times, ascending, and all traces on them."""
    unit, things = ("s", "samples") if rows[0].in_time else ("Hz", "frequencies")
    summaries = [
        f"{len(axis)} {things}, {axis.min():.6g} to {axis.max():.6g} {unit}"
        for axis in (row.trace.axis for row in rows)
    ]
    usual = Counter(summaries).most_common(1)[0][0]
    model = rows[summaries.index(usual)]
    axis = np.sort(model.trace.axis)
    tolerance = 1e-3 * np.ptp(axis) / len(axis)  # rounding in a file's last digits, not another sweep
    faults, values = [], []
    for row, summary in zip(rows, summaries, strict=True):
        order = np.argsort(row.trace.axis, kind="stable")
        own = row.trace.axis[order]
        if len(own) == len(axis) and not (differs := np.abs(own - axis) > tolerance).any():
            values.append(row.trace.values[order])
        elif summary != usual:
            faults.append(Fault(row.file, f"its sweep ({summary}) differs from that of {model.file} ({usual})"))
        else:
            at = differs.argmax()
            cause = f"its sweep differs from that of {model.file}: "
            cause += f"{own[at]:.9g} {unit} where that has {axis[at]:.9g} {unit}"
            faults.append(Fault(row.file, f"line {row.trace.lines[order[at]]}: {cause}"))
    refuse_all(faults)
    return axis, np.array(values)


def _sampling(row: _Row, times_s: Array) -> dict[str, float]:
    step = float(np.ptp(times_s)) / max(len(times_s) - 1, 1)
    if not step or np.abs(times_s - times_s[0] - step * np.arange(len(times_s))).max() > step / 4:
        raise refusal(row.file, "its times are not evenly spaced")
    return {"sample_rate_hz": 1 / step, "start_time_s": float(times_s[0])}
