"""Touchstone files, versions 1 and 2.

scikit-rf sorts the data into matrices, but only from text that was checked and rewritten in one plain form. Left alone
it takes the rest of a descending two-port sweep for noise data, runs on through lines of the wrong length, needs the
options in one order, and never returns from an unfinished [Reference].
"""

import io
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.analysers.sweep import MAGNITUDE_ONLY, Sweep, Trace, noted_trace
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.text import line_refusal, read_text
from autofocus_solver.formats.units import HERTZ_PER

ENDING = re.compile(r"\.(?:[syzgh](\d{1,2})p|ts)", re.IGNORECASE)
_NOISE_COLUMNS = 5
_AS_A_TABLE = "Name its columns by number, as in --column frequency_ghz=1 --column real=2 --column imag=3"


@dataclass
class _Parts:
    options: tuple[int, list[str]] | None = None  # the line, and its words
    repeated_options: list[int] = field(default_factory=list)  # their lines
    keywords: dict[str, str] = field(default_factory=dict)
    data: list[tuple[int, list[str]]] = field(default_factory=list)


def read_touchstone(path: Path, reading: Reading) -> Sweep:
    from skrf.io.touchstone import Touchstone

    name, parts = shown(path.name), _split(path)
    keywords = parts.keywords
    unit, kind, notation = _options(path, parts)
    ending = next(filter(None, map(ENDING.fullmatch, reversed(path.suffixes))), None)  # .s2p.txt too
    widths = {len(numbers) for _, numbers in parts.data}
    by_width = {3: "1", 9: "2"}.get(min(widths)) if len(widths) == 1 else None
    stated_ports = keywords.get("number of ports") or (ending and ending[1]) or by_width or ""
    if not re.fullmatch(r"0?[1-9]|[1-9][0-9]", stated_ports):
        raise refusal(name, "does not say how many ports it has: name it .s1p, .s2p, ..., or give [Number of Ports]")
    ports, matrix = int(stated_ports), keywords.get("matrix format", "full")
    order = keywords.get("two-port data order", "" if "version" in keywords and ports == 2 else "21_12")
    if "mixed-mode order" in keywords or kind != "s":
        raise refusal(
            name, f"holds {'mixed-mode' if kind == 's' else kind.upper()} parameters: export plain S-parameters"
        )
    if matrix not in ("full", "lower", "upper"):
        raise refusal(name, "[Matrix Format] must be Full, Lower or Upper")
    if matrix == "full" and order not in ("12_21", "21_12"):
        raise refusal(name, "needs [Two-Port Data Order], 12_21 or 21_12, to tell S21 from S12")

    # A PicoVNA that measures forwards only writes S11 and S21 to a file of one port.
    is_forward = ports == 1 and widths == {5} and "version" not in keywords
    if is_forward:
        reading.doubt("The one-port files have five columns, as a PicoVNA's do. They are taken as S11 and S21.")
        ports, parts.data = 2, [(line, [*numbers, *"0000"]) for line, numbers in parts.data]
    lines, records = _records(path, parts, ports, 1 + (2 * ports**2 if matrix == "full" else ports * (ports + 1)))
    if (count := keywords.get("number of frequencies", str(len(records))).lstrip("0")) != str(len(records)):
        raise refusal(name, f"has {len(records)} frequencies, but [Number of Frequencies] says {shown(count)}")
    head = [
        "[Version] 2.0",
        "# hz s ri r 50",  # so that each pair of numbers comes back as it stands
        f"[Number of Ports] {ports}",
        f"[Two-Port Data Order] {order if matrix == 'full' else '12_21'}",
        f"[Matrix Format] {matrix}",
    ]
    text = io.StringIO("\n".join([*head, *records]))
    text.name = "sweep.ts"  # text, never a path: given a path, scikit-rf may try to unpickle it
    with np.errstate(all="ignore"):
        frequencies, values = Touchstone(text).get_sparameter_arrays()
    chosen = reading.option("notation")

    def trace(to: int, by: int) -> Trace:
        first, second = values[:, to, by].real, values[:, to, by].imag
        if (chosen or notation).startswith("ma") and (first < 0).any():
            cause = "a magnitude is negative: if the option line is wrong, give --notation db or --notation ri"
            raise line_refusal(path, lines[(first < 0).argmax()], cause)
        return noted_trace(frequencies * HERTZ_PER[unit], first, second, lines, notation, chosen)

    joint, senders = "_" * (ports > 9), range(1 if is_forward else ports)
    traces = {f"S{to + 1}{joint}{by + 1}": partial(trace, to, by) for by in senders for to in range(ports)}
    return Sweep(path, dict(traces), parts.repeated_options)


def _split(path: Path) -> _Parts:
    parts, section = _Parts(), "network data"
    for number, whole in enumerate(read_text(path).split("\n"), 1):
        line = whole.partition("!")[0].strip().lower()
        if not line:
            continue
        if keyword := re.fullmatch(r"\[([^\]]*)\](.*)", line):
            word = " ".join(keyword[1].split())
            if section != "begin information" or word == "end information":
                parts.keywords[word] = keyword[2].strip()
                section = word
        elif line.startswith("#"):
            options = line[1:].split()
            if not parts.options:
                parts.options = number, options
            elif options != parts.options[1] and (parts.data or not parts.options[1]):  # a bare "#" may be a comment
                raise line_refusal(path, number, "a second option line differs from the first: were two files joined?")
            else:
                parts.repeated_options.append(number)
        elif section not in ("reference", "noise data", "begin information", "end"):
            parts.data.append((number, line.replace("\u2212", "-").split()))
    return parts


def _options(path: Path, parts: _Parts) -> tuple[str, str, str]:
    """The frequency unit, the kind of parameter and the notation. They may come in any order, and have defaults."""
    if parts.options is None:
        cause = 'has no option line, such as "# GHz S RI R 50", to say what its numbers mean'
        raise refusal(shown(path.name), f"{cause}. {_AS_A_TABLE}")
    line, options = parts.options
    choices = (list(HERTZ_PER), list("syzgh"), ["ma", "db", "ri"])
    for word in options:
        if not any(word in choice for choice in choices) and not re.fullmatch(r"r|r?[-+\d.,ej()]+|ohms?", word):
            raise line_refusal(path, line, f'the option "{shown(word)}" is not known')
    given = [[word for word in options if word in choice] for choice in choices]
    if clash := next((found for found in given if len(set(found)) > 1), None):
        raise line_refusal(path, line, f"the options {' and '.join(clash[:2])} contradict each other")
    unit, kind, notation = ([*found, usual][0] for found, usual in zip(given, ("ghz", "s", "ma"), strict=True))
    return unit, kind, notation


def _records(path: Path, parts: _Parts, ports: int, length: int) -> tuple[list[int], list[str]]:
    """Each frequency's first line, and its numbers as one line of text."""
    data = parts.data
    if ports == 2 and "version" not in parts.keywords:
        data = _without_noise(data, length)
    if not data:
        raise refusal(shown(path.name), "holds no data")
    if all(len(numbers) == 1 + length // 2 for _, numbers in data) and (ports == 1 or len(data) > 2):
        raise refusal(shown(path.name), MAGNITUDE_ONLY)
    decimal_commas = not any("." in number for _, numbers in data for number in numbers)
    lines: list[int] = []
    records: list[str] = []
    record: list[str] = []
    for line, numbers in data:
        numbers = [number.replace(",", ".") for number in numbers] if decimal_commas else numbers
        for number in numbers:
            try:
                float(number.replace("_", "?"))
            except ValueError:
                raise line_refusal(path, line, f'"{shown(number)}" is not a number') from None
        if not record:
            lines.append(line)
        record += numbers
        # Pairs are never parted in version 1, so a record's first line is odd in length and the others even.
        is_parted = "version" not in parts.keywords and len(record) % 2 == 0
        if len(record) > length or is_parted:
            break
        if len(record) == length:
            records.append(" ".join(record))
            record = []
    if record:
        found = next(len(numbers) for line, numbers in data if line == lines[-1])
        cause = f"has {found} numbers, but a frequency of {ports} port(s) needs {length}"
        raise line_refusal(path, lines[-1], cause + f". {_AS_A_TABLE}" * (len({len(each) for _, each in data}) == 1))
    return lines, records


def _without_noise(data: list[tuple[int, list[str]]], length: int) -> list[tuple[int, list[str]]]:
    """Version 1 marks noise data only by its five columns, and by a frequency that falls back."""
    end = len(data)
    while end and len(data[end - 1][1]) == _NOISE_COLUMNS:
        end -= 1
    try:
        is_noise = len(data[end - 1][1]) == length and float(data[end][1][0]) <= float(data[end - 1][1][0])
    except (IndexError, ValueError):
        return data
    return data[:end] if is_noise else data
