"""A scan: a folder with a Touchstone or CSV file for each position, and the table of positions."""

import unicodedata
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PureWindowsPath

import numpy as np

from autofocus_solver.errors import Fault, JobError, listed, refusal, shown
from autofocus_solver.formats.positions import Positions
from autofocus_solver.formats.sweep import Sweep
from autofocus_solver.formats.text import read_text
from autofocus_solver.formats.touchstone import ENDING, read_touchstone
from autofocus_solver.formats.vna_csv import read_vna_csv
from autofocus_solver.runtime.arrays import Array

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat")


@dataclass(frozen=True)
class Scan:
    frequencies_hz: Array  # [F]
    measurements: Array  # [M, F]
    background: Array | None  # [M, F], or [1, F] for all rows


def read_sweep(path: Path) -> Sweep:
    is_table = path.suffix.lower() in _TABLE_ENDINGS
    if ENDING.fullmatch(path.suffix) or (not is_table and "[version]" in read_text(path).lower()):
        return read_touchstone(path)
    return read_vna_csv(path)


def read_scan(folder: Path, positions: Positions, parameter: str | None, background: Path | None) -> Scan:
    """The rows in the table's order. `background` is one file, or a folder of files named like the scan's."""
    paths = _match_files(folder, positions)
    parameters = [own or parameter for own in positions.parameters]
    _refuse_repeats(positions, paths, parameters)
    _warn_of_unlisted(folder, paths, [positions.table.path, *filter(None, [background])])
    rows = list(zip(paths, parameters, strict=True))
    if background is not None and background.is_dir():
        rows += zip(_match_files(background, positions), parameters, strict=True)
    elif background is not None:
        rows += [(background, own) for own in (parameters if len(set(parameters)) > 1 else parameters[:1])]

    read = cache(read_sweep)
    usual = None if positions.receivers is None else "S21"
    traces = []
    faults: list[Fault] = []
    for path, chosen in rows:
        try:
            traces.append((read(path), *read(path).trace(chosen, usual)))
        except JobError as error:
            faults += error.faults
    _refuse(faults)
    _refuse(_mixed_parameters([trace for trace, (_, chosen) in zip(traces, rows, strict=True) if chosen is None]))
    frequencies, values = _on_one_sweep([(sweep, trace) for sweep, _, trace in traces])
    return Scan(frequencies, values[: len(paths)], None if background is None else values[len(paths) :])


def _refuse(faults: list[Fault]) -> None:
    """Each cause once, with the first file that has it and a few of the others."""
    by_cause: dict[str, list[Fault]] = defaultdict(list)
    for fault in dict.fromkeys(faults):
        by_cause[fault.cause].append(fault)
    if faults:
        raise JobError(
            Fault(first.field, f"{cause} (also {listed((fault.field for fault in more), 3)})") if more else first
            for cause, (first, *more) in by_cause.items()
        )


def _names(name: str) -> list[str]:
    """What a table may call a file, from the most to the least exact. Spreadsheets drop the zeros of `007`."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return [name, folded, folded.lstrip("0") if folded.isdigit() else folded]


def _match_files(folder: Path, positions: Positions) -> list[Path]:
    """Each row's file, by name."""
    index: dict[tuple[int, str], list[Path]] = defaultdict(list)
    for path in sorted(folder.iterdir()):
        if path.is_file():
            is_sweep = ENDING.fullmatch(path.suffix) or path.suffix.lower() in _TABLE_ENDINGS
            for rank, key in enumerate([*_names(path.name), *(_names(path.stem) if is_sweep else [])]):
                index[rank, key].append(path)

    def candidates(cell: str) -> list[Path]:
        written = PureWindowsPath(cell.removeprefix("'"))
        inside = folder.joinpath(*written.parts)
        if len(written.parts) > 1 and not written.anchor and len(cell) < 255 and inside.is_file():
            return [inside]
        return next((index[key] for key in enumerate(_names(written.name) * 2) if key in index), [])

    faults: list[Fault] = []
    paths = []
    for row, cell in zip(positions.rows, positions.files, strict=True):
        paths += (found := candidates(cell))
        if len(found) != 1:
            could = f"could be {' or '.join(shown(path.name) for path in found[:3])}"
            cause = f'"{shown(cell)}" {could if found else f"is not a file in {shown(folder.resolve().name)}"}'
            faults += positions.table.refusal(row, cause).faults
    if not paths:
        listing = listed(positions.files, 3)
        raise refusal(shown(folder.resolve().name), f"holds none of the files that the table lists: {listing}")
    for row, cell in positions.remarks:
        if cell and candidates(cell):
            faults += positions.table.refusal(row, f"{shown(cell)} has no position").faults
    _refuse(faults)
    return paths


def _refuse_repeats(positions: Positions, paths: list[Path], parameters: list[str | None]) -> None:
    lines: dict[tuple[Path, str], int] = {}
    for row, path, parameter in zip(positions.rows, paths, parameters, strict=True):
        first = lines.setdefault((path, (parameter or "").upper()), row.line)
        if first != row.line:
            raise positions.table.refusal(row, f"{shown(path.name)} is already listed on line {first}")


def _warn_of_unlisted(folder: Path, paths: list[Path], others: list[Path]) -> None:
    endings, used = {path.suffix.lower() for path in paths}, {path.resolve() for path in (*paths, *others)}
    unlisted = [
        path.name
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in endings and path.resolve() not in used and not path.name.startswith(".")
    ]
    if unlisted:
        warnings.warn(f"Left out, because the table does not list them: {listed(unlisted)}", stacklevel=4)


def _mixed_parameters(traces: list[tuple[Sweep, str, Array]]) -> list[Fault]:
    """Where no parameter was chosen, every file must have come to the same one."""
    usual = next(iter(Counter(name for _, name, _ in traces if name).most_common(1)), ("",))[0]
    return [
        Fault(shown(sweep.path.name), f"holds {shown(name)}, but other files hold {shown(usual)}")
        for sweep, name, _ in traces
        if name and name != usual
    ]


def _on_one_sweep(traces: list[tuple[Sweep, Array]]) -> tuple[Array, Array]:
    """The frequencies that most files have, ascending and without DC, and all traces on them."""
    for sweep, _ in traces:
        if not (usable := np.isfinite(sweep.frequencies_hz) & (sweep.frequencies_hz >= 0)).all():
            cause = f"line {sweep.lines[usable.argmin()]}: the frequency is negative or not a number"
            raise refusal(shown(sweep.path.name), cause)
    summaries = [_summary(sweep.frequencies_hz) for sweep, _ in traces]
    usual = Counter(summaries).most_common(1)[0][0]
    model = traces[summaries.index(usual)][0]
    frequencies, other = np.sort(model.frequencies_hz), shown(model.path.name)
    tolerance = 1e-3 * np.ptp(frequencies) / len(frequencies)  # rounding in a file's last digits, not another sweep
    faults, rows = [], []
    for (sweep, values), summary in zip(traces, summaries, strict=True):
        order = np.argsort(sweep.frequencies_hz, kind="stable")
        own = sweep.frequencies_hz[order]
        if len(own) == len(frequencies) and not (differs := np.abs(own - frequencies) > tolerance).any():
            rows.append(values[order])
        elif summary != usual:
            faults.append(
                Fault(shown(sweep.path.name), f"its sweep ({summary}) differs from that of {other} ({usual})")
            )
        else:
            at = differs.argmax()
            cause = f"its sweep differs from that of {other}: {own[at]:.9g} Hz where that has {frequencies[at]:.9g} Hz"
            faults.append(Fault(shown(sweep.path.name), f"line {sweep.lines[order[at]]}: {cause}"))
    _refuse(faults)
    return frequencies[frequencies > 0], np.array(rows)[:, frequencies > 0]


def _summary(frequencies_hz: Array) -> str:
    return f"{len(frequencies_hz)} frequencies, {frequencies_hz.min():.6g} to {frequencies_hz.max():.6g} Hz"
