"""CITI files of one sweep in frequency.

scikit-rf's reader takes neither segment lists nor a file that lacks part of the matrix, and analysers write both.
"""

import re
from functools import partial
from pathlib import Path

import numpy as np

from autofocus_solver.errors import refusal, shown
from autofocus_solver.formats.analysers.sweep import MAGNITUDE_ONLY, Sweep, Trace, noted_trace
from autofocus_solver.formats.reading import Reading
from autofocus_solver.formats.text import line_refusal, read_text
from autofocus_solver.runtime.arrays import Array

_NOTATIONS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db"}

Block = list[tuple[int, list[str]]]  # each line's number and words


def read_citi(path: Path, reading: Reading) -> Sweep:
    name = shown(path.name)
    variables, declared, blocks = _split(path)
    if len(variables) != 1 or variables[0][:1] != ["FREQ"]:
        raise refusal(name, "must be a CITI file of one package, whose only VAR is FREQ")
    data = [block for opener, block in blocks if opener == "BEGIN"]
    axes = [each for each in blocks if each[0] != "BEGIN"]
    if len(axes) != 1 or not data or len(data) != len(declared) or not data[0]:
        raise refusal(name, "must list its frequencies once, and have a block of numbers for each DATA line")
    frequencies, chosen = _frequencies(path, *axes[0], len(data[0])), reading.option("notation")

    def trace(block: Block, form: str) -> Trace:
        if form not in _NOTATIONS:
            raise refusal(name, MAGNITUDE_ONLY)
        if len(block) != len(frequencies):
            raise refusal(name, f"has {len(block)} values for {len(frequencies)} frequencies")
        first, second = _numbers(path, block, 2).T
        return noted_trace(frequencies, first, second, [line for line, _ in block], _NOTATIONS[form], chosen)

    traces = {
        re.sub(r"\W", "", "".join(said[:-1])): partial(trace, block, said[-1])
        for said, block in zip(declared, data, strict=True)
    }
    return Sweep(path, dict(traces), [])


def _split(path: Path) -> tuple[list[list[str]], list[list[str]], list[tuple[str, Block]]]:
    """The words of the VAR lines and of the DATA lines, and each block with the word that opens it."""
    variables, declared, blocks, is_open = list[list[str]](), list[list[str]](), list[tuple[str, Block]](), False
    for number, line in enumerate(read_text(path).upper().split("\n"), 1):
        said = line.replace(",", " ").split()
        if not said or said[0][0] in "#!":
            continue
        if said[0].endswith(("BEGIN", "END")):
            is_open = said[0].endswith("BEGIN")
            blocks += [(said[0], [])] * is_open
        elif is_open:
            blocks[-1][1].append((number, said))
        elif said[0] in ("VAR", "DATA") and len(said) > 2:
            (variables if said[0] == "VAR" else declared).append(said[1:])
    if is_open:
        raise refusal(shown(path.name), "was cut short: its last block has no END")
    return variables, declared, blocks


def _frequencies(path: Path, opener: str, block: Block, count: int) -> Array:
    if not opener.startswith("SEG"):
        return _numbers(path, block, 1)[:, 0]
    segments = _numbers(path, [(line, said[1:]) for line, said in block], 3)
    if not np.isfinite(segments).all() or (segments[:, 2] < 1).any() or segments[:, 2].sum() != count:
        raise refusal(shown(path.name), f"its segments do not add up to its {count} values")
    return np.concatenate([np.linspace(first, last, int(points)) for first, last, points in segments])


def _numbers(path: Path, block: Block, width: int) -> Array:
    table = np.empty((len(block), width))
    for row, (line, said) in zip(table, block, strict=True):
        try:
            row[:] = np.reshape([float(word) for word in said], width)
        except ValueError:
            raise line_refusal(path, line, f"must hold {width} number(s)") from None
    return table
