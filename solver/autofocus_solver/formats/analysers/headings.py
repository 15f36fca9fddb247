"""What the headings of an analyser's CSV export say: which column is the axis, and which part of which trace."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

from autofocus_solver.errors import listed, shown
from autofocus_solver.formats.table import Table, key, words
from autofocus_solver.formats.units import HERTZ_PER, SECONDS_PER

# A heading's part is the first whose words it has, so "Log Mag (dB)" is db and "Phase (rad)" is radians.
PARTS = {
    "real": {"re", "real"},
    "imag": {"im", "imag", "imaginary"},
    "resistance": {"resistance"},
    "reactance": {"reactance"},
    "loss": {"loss", "attenuation", "rl", "il"},
    "db": {"db", "dbm", "dbv", "dbw", "dbfs", "dbuv", "logmag", "log", "mlog"},
    "radians": {"rad", "rads", "radian", "radians"},
    "degrees": {"deg", "degree", "degrees", "°"},
    "phase": {"phase", "angle", "arg", "ang", "phas", "pha"},
    "linear": {"lin", "linmag", "linear", "abs", "mlin", "u"},
    "magnitude": {"mag", "magnitude", "amplitude"},
    "complex": {"complex"},
}
_OHMS, _SIEMENS = {"ohm", "ohms", "ω", "impedance"}, {"siemens", "admittance", "conductance", "susceptance"}
_NOT_NAMES = {"part", "unwrapped", "return", "insertion", "smith"}.union(*PARTS.values(), _OHMS)
UNIT_WORDS = _NOT_NAMES | HERTZ_PER.keys() | SECONDS_PER.keys() | {"v", "mv"}
_LETTERS = [
    *((f"i{unit}", f"q{unit}", ("real", "imag")) for unit in ("", "v", "mv")),
    *((f"r{unit}", f"x{unit}", ("resistance", "reactance")) for unit in ("ohm", "ohms", "ω", "sohm", "sohms", "sω")),
]
_FIRST_PARTS = {"real", "db", "linear", "magnitude", "loss"}
_SECOND_PARTS = {"imag", "radians", "degrees", "phase"}
_PARAMETER = re.compile(r"[szy]\d\d")
_GLUED = re.compile(r"\b(real|imag|logmag|linmag|mag|phase|freq)(\d)\b|\b(re|im|db|mag|ang)(?=trc|mem\d)", re.I)


@dataclass(frozen=True)
class Column:
    at: int
    is_ohms: bool = False
    is_siemens: bool = False


Parts = dict[str, list[Column]]
_Heading = tuple[str, str, str, Column]  # parameter, label and part


def _words(heading: str) -> list[str]:
    """With Anritsu's REAL1 and Rohde & Schwarz's reTrc1 parted."""
    parted = _GLUED.sub(lambda found: f"{found[1] or found[3]} {found[2] or ''}", heading)
    return words(re.sub(r"(?i)(s\d\d|(?<![a-z])[zy]\d\d)", r" \1 ", parted))


def is_frequency(heading: str) -> bool:
    found = _words(heading)
    return bool(found and re.fullmatch(r"(f|freq|frequency|frequencies|stimulus)([kmgt]?hz)?|[kmgt]?hz", found[0]))


def is_time(heading: str) -> bool:
    found = words(heading)
    return bool(found) and found[0] in ("t", "time", "times", "delay") and set(found[1:]) <= {"in", *SECONDS_PER}


def is_role(name: str) -> bool:
    """Of `--column`, for a sweep. Its times are `delay`, since `time` is for the table of positions."""
    return name in (*PARTS, "samples") or is_frequency(name) or (name.startswith("delay") and is_time(name))


def is_header(cells: list[str]) -> bool:
    # "Frequency,1 GHz" among an instrument's settings is no header.
    others = [cell for cell in cells if cell and not is_frequency(cell)]
    return any(map(is_frequency, cells)) and bool(others) and not any(re.match(r"[-+.\d]", cell) for cell in others)


def is_time_header(cells: list[str]) -> bool:
    has_both = any(map(is_time, cells)) and sum(map(bool, cells)) > 1
    return has_both and not any(re.match(r"[-+.\d]", cell) for cell in cells)


def meaning(heading: str) -> tuple[str, str, str | None]:
    """The trace's parameter, its label, and which part of it the column holds."""
    found = _words(heading)
    part = next((part for part, marks in PARTS.items() if marks.intersection(found)), None)
    if part == "phase" and re.match(r"ang:?(Trc|Mem)", heading):
        part = "degrees"  # Rohde & Schwarz's word
    parameter = next(filter(_PARAMETER.fullmatch, found), "")
    label = ",".join(word for word in found if word not in _NOT_NAMES and word != parameter)
    own = re.match(r"(?:trc|mem|tr|trace)\d+", label)
    return parameter.upper(), (own[0] if own and parameter else label).upper(), part


def column_under(heading: str, at: int) -> Column:
    (parameter, label, _), marks = meaning(heading), set(_words(heading))
    is_ohms = bool(marks & _OHMS) or parameter.startswith("Z") or label == "Z"
    return Column(at, is_ohms, bool(marks & _SIEMENS) or parameter.startswith("Y"))


def trace_columns(table: Table, axes: list[int]) -> dict[str, Parts]:
    """For each trace's name, the columns of each of its parts. A label is part of the name only where it must be."""
    headings, found = table.header.cells, list[_Heading]()
    for at, heading in enumerate(headings):
        parameter, label, part = meaning(heading)
        if at not in axes and (part or _PARAMETER.fullmatch(key(heading))):
            label = label if not parameter or re.match(r"TR|MEM", label) else ""
            found.append((parameter, label, part or "complex", column_under(heading, at)))
    found = _with_bare_parts_named(found) or _by_letter(headings)
    labels = defaultdict(set)
    for parameter, label, _, _ in found:
        labels[parameter].add(label)
    traces: dict[str, Parts] = defaultdict(lambda: defaultdict(list))
    for parameter, label, part, column in found:
        name = "_".join(filter(None, (label, parameter)))
        traces[
            parameter if parameter and len(labels[parameter]) == 1 and not label.startswith(("TRC", "MEM")) else name
        ][part].append(column)
    if not traces:
        cause = f"the columns ({shown(listed(filter(None, headings), 12), 160)}) do not say what they hold"
        advice = (
            "name them by heading or number, as in --column real=2 --column imag=3, or db, linear, degrees, radians"
        )
        raise table.refusal(table.header, f"{cause}: {advice}")
    return _under_stated_parameters(table, {name: dict(parts) for name, parts in traces.items()})


def _with_bare_parts_named(found: list[_Heading]) -> list[_Heading]:
    """In `S21 (dB), Phase (deg)` the phase is that of the trace before it, which has no other."""
    whole = {(parameter, label) for parameter, label, part, _ in found if part in _SECOND_PARTS}
    named = found[:1]
    for before, (parameter, label, part, column) in pairwise(found):
        follows = before[3].at == column.at - 1 and before[2] in _FIRST_PARTS and before[:2] not in whole
        is_bare = part in _SECOND_PARTS and not (parameter or label)
        named.append((*before[:2], part, column) if follows and is_bare else (parameter, label, part, column))
    return named


def _by_letter(headings: list[str]) -> list[_Heading]:
    """I and Q, or R and X in ohms. A letter may well be a counter or a place, so only a pair counts."""
    places = {key(heading): at for at, heading in enumerate(headings)}
    for *letters, parts in _LETTERS:
        if places.keys() >= {*letters}:
            return [("", "", part, Column(places[letter])) for letter, part in zip(letters, parts, strict=True)]
    return []


def _under_stated_parameters(table: Table, traces: dict[str, Parts]) -> dict[str, Parts]:
    """Anritsu numbers its traces, and names their parameters in a comment."""
    for row in table.title:
        stated = [word.upper() for word in words(" ".join(row.cells))]
        if (
            stated[:1] == ["PARAMETER"]
            and len(set(stated[1:])) == len(stated) - 1 == len(traces)
            and all(map(str.isdecimal, traces))
        ):
            return dict(zip(stated[1:], traces.values(), strict=True))
    return traces
