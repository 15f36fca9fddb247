"""Touchstone files, versions 1 and 2.

scikit-rf reads the numbers and sorts them into matrices. It is given only whole records under a plain head: left alone
it takes the rest of a descending two-port sweep for noise data, runs on through lines of the wrong length, needs the
options in one order, and never returns from an unfinished [Reference].
"""

import io
import re
from functools import partial
from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.analysers.sweep import MAGNITUDE_ONLY, Sweep, Trace, noted_trace
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.table import Row, is_comment
from autofocus_solver.formats.text import line_refusal, read_text
from autofocus_solver.formats.units import HERTZ_PER

ENDING = re.compile(r"\.(?:[syzgh](\d{1,2})p|ts)", re.IGNORECASE)
_KEYWORD = re.compile(r"^[ \t]*\[(.*?)\](.*)", re.MULTILINE)
_UNUSED = re.compile(
    r"(?s)\[begin +information\].*?(?:\[end +information\]|\Z)|\[(?:reference|noise +data|end)\][^\[#]*"
)
_NOT_A_NUMBER = re.compile(r"(?<!\S)(?![-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)(?!\S))\S+")
_NOISE_COLUMNS = 5
_AS_A_TABLE = "Name its columns by number, as in --column frequency_ghz=1 --column real=2 --column imag=3"

Lines = dict[int, list[str]]  # the words of each, by its number


def read_touchstone(path: Path, reading: Reading) -> Sweep:
    from skrf.io.touchstone import Touchstone

    name, text = shown(path.name), read_text(path)
    for number, line in enumerate(text.split("\n"), 1):  # a spreadsheet's error value would pass for an option line
        if re.match(r"\s*#(?!\w*HZ|[SYZGHR]\b|RI|MA|DB)", line) and not is_comment(Row(number, line.split())):
            raise line_refusal(path, number, f'"{shown(line.split()[0])}" is not a number')
    text = re.sub("!.*", "", text.lower().replace("\u2212", "-"))
    text = _UNUSED.sub(lambda section: "\n" * section[0].count("\n"), text)
    keywords = {" ".join(word.split()): value.strip() for word, value in _KEYWORD.findall(text)}
    text = _KEYWORD.sub("", text)
    if not re.search(r"(?m)^[^#\n]*\.", text):
        text = text.replace(",", ".")
    lines = {number: line.split() for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    data = {number: words for number, words in lines.items() if words[0][0] != "#"}
    options = {number: " ".join(words)[1:].split() for number, words in lines.items() if number not in data}
    unit, kind, notation = _options(path, options, min(data, default=0))

    ending = next(filter(None, map(ENDING.fullmatch, reversed(path.suffixes))), None)  # .s2p.txt too
    widths, is_first_version = set(map(len, data.values())), "version" not in keywords
    by_width = {3: "1", 9: "2"}.get(min(widths)) if len(widths) == 1 else None
    stated_ports = keywords.get("number of ports") or (ending and ending[1]) or by_width or ""
    if not re.fullmatch(r"0?[1-9]|[1-9][0-9]", stated_ports):
        raise refusal(name, "does not say how many ports it has: name it .s1p, .s2p, ..., or give [Number of Ports]")
    ports, matrix = int(stated_ports), keywords.get("matrix format", "full")
    order = keywords.get("two-port data order", "21_12" if is_first_version or ports != 2 else "")
    if held := kind.upper() if kind != "s" else "mixed-mode" * ("mixed-mode order" in keywords):
        raise refusal(name, f"holds {held} parameters: export plain S-parameters")
    if matrix not in ("full", "lower", "upper"):
        raise refusal(name, "[Matrix Format] must be Full, Lower or Upper")
    if matrix == "full" and order not in ("12_21", "21_12"):
        raise refusal(name, "needs [Two-Port Data Order], 12_21 or 21_12, to tell S21 from S12")
    if is_forward := ports == 1 and widths == {5} and is_first_version:  # a PicoVNA that measures forwards only
        reading.doubt("The one-port files have five columns, as a PicoVNA's do. They are taken as S11 and S21.")
        ports, data = 2, {number: [*words, *"0000"] for number, words in data.items()}

    records = _records(path, data, ports, 1 + ports * (2 * ports if matrix == "full" else ports + 1), is_first_version)
    if (count := keywords.get("number of frequencies", str(len(records))).lstrip("0")) != str(len(records)):
        raise refusal(name, f"has {len(records)} frequencies, but [Number of Frequencies] says {shown(count)}")
    # As RI in hertz, each pair comes back as it stands, so that --notation can overrule the option line.
    head = f"[Version] 2.0\n# hz s ri r 50\n[Number of Ports] {ports}\n[Matrix Format] {matrix}\n"
    head += f"[Two-Port Data Order] {order if matrix == 'full' else '12_21'}\n"
    plain = io.StringIO(head + "\n".join(map(" ".join, records.values())))
    plain.name = "sweep.ts"
    with np.errstate(all="ignore"):
        frequencies, values = Touchstone(plain).get_sparameter_arrays()
    chosen, starts = reading.option("notation"), list(records)

    def trace(to: int, by: int) -> Trace:
        first, second = values[:, to, by].real, values[:, to, by].imag
        if (chosen or notation).startswith("ma") and (first < 0).any():
            cause = "a magnitude is negative: if the option line is wrong, give --notation db or --notation ri"
            raise line_refusal(path, starts[(first < 0).argmax()], cause)
        return noted_trace(frequencies * HERTZ_PER[unit], first, second, starts, notation, chosen)

    joint, senders = "_" * (ports > 9), range(1 if is_forward else ports)
    traces = {f"S{to + 1}{joint}{by + 1}": partial(trace, to, by) for by in senders for to in range(ports)}
    return Sweep(path, dict(traces), list(options)[1:])


def _options(path: Path, lines: Lines, first_data: int) -> list[str]:
    """The frequency unit, the kind of parameter and the notation. They may come in any order, and have defaults."""
    if not lines:
        cause = 'has no option line, such as "# GHz S RI R 50", to say what its numbers mean'
        raise refusal(shown(path.name), f"{cause}. {_AS_A_TABLE}")
    (line, options), *later = lines.items()
    for number, words in later:
        if words != options and (number > first_data or not options):  # a bare "#" may be a comment
            raise line_refusal(path, number, "a second option line differs from the first: were two files joined?")
    choices = (list(HERTZ_PER), list("syzgh"), ["ma", "db", "ri"])
    for word in options:
        if not any(word in choice for choice in choices) and not re.fullmatch(r"r|r?[-+\d.,ej()]+|ohms?", word):
            raise line_refusal(path, line, f'the option "{shown(word)}" is not known')
    given = [[word for word in options if word in choice] for choice in choices]
    if clash := next((found for found in given if len(set(found)) > 1), None):
        raise line_refusal(path, line, f"the options {' and '.join(clash[:2])} contradict each other")
    return [[*found, usual][0] for found, usual in zip(given, ("ghz", "s", "ma"), strict=True)]


def _records(path: Path, data: Lines, ports: int, length: int, is_first_version: bool) -> Lines:
    """Each frequency's numbers, by its first line."""
    for number, words in data.items():
        if odd := _NOT_A_NUMBER.search(" ".join(words)):
            raise line_refusal(path, number, f'"{shown(odd[0])}" is not a number')
    rows = list(data.items())
    if ports == 2 and is_first_version:  # it marks noise data only by five columns, and a frequency that falls back
        end = max((at + 1 for at, (_, words) in enumerate(rows) if len(words) != _NOISE_COLUMNS), default=0)
        if 0 < end < len(rows) and len(last := rows[end - 1][1]) == length and float(rows[end][1][0]) <= float(last[0]):
            del rows[end:]
    widths = {len(words) for _, words in rows}
    if not rows or (widths == {1 + length // 2} and (ports == 1 or len(rows) > 2)):
        raise refusal(shown(path.name), MAGNITUDE_ONLY if rows else "holds no data")
    records, record = dict[int, list[str]](), list[str]()
    for number, words in rows:
        record = record if 0 < len(record) < length else records.setdefault(number, [])
        record += words
        if len(record) > length or (is_first_version and len(record) % 2 == 0):  # version 1 never parts a pair
            break
    if len(record) != length:
        cause = f"has {len(data[max(records)])} numbers, but a frequency of {ports} port(s) needs {length}"
        raise line_refusal(path, max(records), cause + f". {_AS_A_TABLE}" * (len(widths) == 1))
    return records
