"""The file that each row of a table names. It is that file, never one of the same name in another folder."""

import filecmp
import os
import re
import unicodedata
from collections import defaultdict
from functools import cache
from pathlib import Path, PureWindowsPath

from autofocus_solver.errors import Fault, JobError, listed, refusal, shown
from autofocus_solver.formats.analysers.touchstone import ENDING
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.recording import Listing
from autofocus_solver.formats.text import line_refusal

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat")


def is_sweep_name(path: Path) -> bool:
    return bool(ENDING.fullmatch(path.suffix)) or path.suffix.lower() in (*TABLE_ENDINGS, ".cti", ".citi")


def refuse_all(faults: list[Fault]) -> None:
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


def _index(folder: Path) -> dict[tuple[int, str], list[Path]]:
    index = defaultdict(list)
    for path in sorted(folder.iterdir()):
        if path.is_file():
            for rank, key in enumerate([*_names(path.name), *(_names(path.stem) if is_sweep_name(path) else [])]):
                index[rank, key].append(path)
    return index


def _descend(folder: Path, parts: tuple[str, ...]) -> Path | None:
    """In any letter case, since the table may come from Windows."""
    for part in parts:
        inner = [folder / part] if os.path.isdir(folder / part) else []  # noqa: PTH112 (pathlib's raises on a long name)
        inner = inner or [
            each for each in folder.iterdir() if _names(each.name)[1] == _names(part)[1] and each.is_dir()
        ]
        if len(inner) != 1:
            return None
        folder = inner[0]
    return folder


def _folder_of(folder: Path, written: PureWindowsPath) -> Path | None:
    """Where, under the scan's folder, the table's folder is: the one that shares the longest end of its path."""
    parts, own = written.parts[bool(written.anchor) :], folder.resolve().name.casefold()
    after_own = [parts[at + 1 :] for at, part in enumerate(parts) if part.casefold() == own]
    tails = [parts] * (not written.anchor) + after_own + [parts[at:] for at in range(len(parts))]
    return next(filter(None, (_descend(folder, tail) for tail in tails)), None)


def match_files(
    folder: Path, listing: Listing, reading: Reading, missing: set[float], is_copy: bool = False
) -> list[Path | None]:
    """None for a missing row. `is_copy`: the folder is another scan by the same table, such as its background."""
    index, folder_of, name = cache(_index), cache(_folder_of), shown(folder.resolve().name)

    def candidates(cell: str) -> list[Path]:
        written = PureWindowsPath(cell.removeprefix("'"))
        inside = folder_of(folder, written.parent)
        names = index(inside or folder)
        found = next((names[key] for key in enumerate(_names(written.name) * 2) if key in names), [])
        if is_copy or len(written.parts) < 2:
            return found
        itself = listing.path.parent / written.as_posix()
        if os.path.isfile(itself) and (inside is None or written.anchor):  # noqa: PTH113
            is_the_same = found and filecmp.cmp(itself, found[0], shallow=False)
            return found[:1] if is_the_same else [*found, itself]
        if found and inside is None:
            finding = f"The table lists files in {shown(written.parent)}, which is not in {name}."
            reading.doubt(f"{finding} The files of the same names in {name} are read.")
        return found

    faults: list[Fault] = []
    paths = []
    for row, (line, cell) in enumerate(zip(listing.lines, listing.files, strict=True)):
        found = [] if row in missing else candidates(cell)
        paths.append(found[0] if found else None)
        if len(found) != 1 and row not in missing:
            is_apart = len({path.parent for path in found}) > 1
            could = f"could be {' or '.join(shown(path if is_apart else path.name, 120) for path in found[:3])}"
            faults += line_refusal(
                listing.path, line, f'"{shown(cell)}" {could if found else f"is not a file in {name}"}'
            ).faults
    if not any(paths):
        raise refusal(name, f"holds none of the files that the table lists: {listed(listing.files, 3)}")
    for line, cell in listing.remarks:
        if cell and candidates(cell):
            faults += line_refusal(listing.path, line, f"{shown(cell)} has no position").faults
    refuse_all(faults)
    return paths


def in_order_of_name(folder: Path, others: list[Path]) -> list[Path]:
    """The folder's sweeps, with p2 before p10."""
    spared = {path.resolve() for path in others}
    paths = [
        path
        for path in folder.iterdir()
        if is_sweep_name(path) and path.name[0] != "." and path.resolve() not in spared
    ]
    paths = [path for path in paths if path.suffix.lower() not in TABLE_ENDINGS] or paths
    if len(endings := {path.suffix.lower() for path in paths}) != 1:
        held = (
            f"holds files of several kinds ({listed(sorted(endings))})"
            if paths
            else "holds no Touchstone, CITI or CSV file"
        )
        raise refusal(
            shown(folder.resolve().name),
            f"{held}, and the positions name none: list them, or give --column file=HEADING",
        )
    return sorted(
        paths,
        key=lambda path: [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name.casefold())],
    )


def tell_of_unlisted(folder: Path, paths: list[Path], others: list[Path], reading: Reading) -> None:
    endings, used = {path.suffix.lower() for path in paths}, {path.resolve() for path in (*paths, *others)}
    unlisted = [
        path.name if place == folder else f"{place.name}/{path.name}"
        for place in sorted({path.parent for path in paths})
        for path in sorted(place.iterdir())
        if path.suffix.lower() in endings and path.resolve() not in used and not path.name.startswith(".")
    ]
    if unlisted:
        reading.doubt(f"Left out, because the table does not list them: {listed(unlisted)}")
