"""A trace's complex values from the columns of its parts, with what each heading means taken into account."""

import re

import numpy as np

from autofocus_solver.errors import JobError, shown
from autofocus_solver.formats.analysers.headings import Column, Parts
from autofocus_solver.formats.analysers.sweep import NOTATIONS, Trace, decoded, oddity_of
from autofocus_solver.formats.table import Row, Table
from autofocus_solver.runtime.arrays import Array

_REFERENCE_OHMS = 50.0
_SIZES, _ANGLES = ("db", "linear", "loss", "magnitude"), ("radians", "degrees", "phase")


class TraceReader:
    def __init__(self, table: Table, rows: list[Row], name: str, parts: Parts, is_chosen: bool) -> None:
        """`is_chosen`: the user has named the parts, so nothing is in doubt."""
        self._table, self._rows, self._name, self._parts, self._is_chosen = table, rows, name, parts, is_chosen
        self._ambiguity: JobError | None = None
        self._oddity: str | None = None
        self._guess: bool | None = None
        headings = table.header.cells
        # LibreVNA names its columns so, ends each line with a comma, and means dB and degrees.
        self._is_librevna = (
            headings[0] == "Frequency"
            and not headings[-1]
            and all(re.fullmatch(r".+_[A-Z][A-Za-z ()]+", heading) for heading in headings[1:-1])
        )

    def trace(self, axis: Array) -> Trace:
        parts, lines = self._parts, [row.line for row in self._rows]
        size, angle = (next((part for part in kind if part in parts), None) for kind in (_SIZES, _ANGLES))
        pairs = ("real", "imag"), (size, angle), ("resistance", "reactance")
        pair = next((pair for pair in pairs if parts.keys() >= {*pair}), None)
        if pair is None and "complex" in parts:
            column = self._column("complex")
            return Trace(axis, self._complex(column), lines, f"{self._heading(column)} as complex numbers")
        if pair is None and size:  # it stays real, and is refused for that
            return Trace(axis, np.ones(len(axis)), lines, "magnitudes")
        if pair is None:
            raise self._refusal(f"a trace has only its {' and '.join(parts)} column: export both its parts")
        columns = [self._column(str(part)) for part in pair]
        first, second = self._table.numbers(self._rows, [column.at for column in columns]).T
        notation = "ri"
        if pair == (size, angle):
            notation, first = self._size(str(size), first, columns[0])
            notation += self._angle(str(angle), second, columns[1])
        if not self._is_chosen and not self._oddity and not columns[0].is_ohms and pair[0] != "resistance":
            self._check(notation, first, second, columns)
        values = decoded(notation, first, second)
        source = f"{' and '.join(map(self._heading, columns))} as {NOTATIONS[notation]}"
        if columns[0].is_ohms or columns[0].is_siemens or pair[0] == "resistance":
            values = self._reflection(values, columns[0].is_siemens)
            source += ", turned into a reflection at 50 ohms"
        return Trace(axis, values, lines, source, self._ambiguity, self._oddity, self._guess)

    def _heading(self, column: Column) -> str:
        return shown(self._table.header.cells[column.at]) if not self._table.is_headless else f"column {column.at + 1}"

    def _refusal(self, cause: str) -> JobError:
        return self._table.refusal(self._table.header, cause)

    def _column(self, part: str) -> Column:
        found = self._parts[part]
        plain = [column for column in found if "unwrapped" not in self._heading(column).lower() and not column.is_ohms]
        if len(found := plain or found) > 1:
            advice = f"choose with --column {part}=NUMBER, and so for its other part"
            raise self._refusal(f'column "{self._heading(found[1])}" gives a part that another column gives: {advice}')
        return found[0]

    def _complex(self, column: Column) -> Array:
        """As NumPy, Python and MATLAB print them."""
        values = np.empty(len(self._rows), complex)
        for at, row in enumerate(self._rows):
            try:
                values[at] = complex(
                    re.sub(r"i(?=\)?$)", "j", row.cells[column.at].replace(" ", "").replace("+-", "-"))
                )
            except ValueError:
                raise self._table.cell_refusal(row, column.at, "is not a complex number") from None
        return values

    def _size(self, part: str, values: Array, column: Column) -> tuple[str, Array]:
        heading = self._heading(column)
        choose = f"give --column db={column.at + 1} or --column linear={column.at + 1}, and the angle's column too"
        if part == "loss":
            if np.median(values) >= 0 or self._is_chosen:
                return "db", -values
            self._oddity = f"{heading} is negative, so it is taken as a gain in dB, and not as a loss."
            return "db", values
        if part == "db" or (part == "magnitude" and self._is_librevna):
            return "db", values
        is_bare = part == "magnitude" and not self._is_chosen and not column.is_ohms
        if values.min() < 0 and not (is_bare and np.median(values) < -2):
            raise self._refusal(f"a magnitude is negative: if it is in dB, {choose}")
        self._guess = bool(values.min() < 0) if is_bare else None
        if self._guess:
            self._oddity = f"{heading} has no unit and is negative, so it is taken as dB."
        elif is_bare and np.median(values) > 2 and values.max() < 150:
            if re.search(r"S\d\d", self._name):
                self._ambiguity = self._refusal(f"{heading} is well above 1, so it could be dB or linear: {choose}")
            self._oddity = f"{heading} has no unit, and is taken as linear. If it is in dB, {choose}."
        return "db" if self._guess else "ma", values

    def _angle(self, part: str, values: Array, column: Column) -> str:
        """With no unit, only a step that no unwrapped phase in radians could take shows degrees."""
        if part == "phase" and not self._is_librevna and values.any():
            largest, steps = np.abs(values).max(), np.diff(values)
            is_even = (steps > 0).all() or (steps < 0).all()
            if largest <= 2 * np.pi or largest > 360.001 or np.abs(steps).max(initial=0) <= np.pi * (1.001 + is_even):
                choose = f"give --column degrees={column.at + 1} or --column radians={column.at + 1}"
                self._ambiguity = self._refusal(f"the phase could be degrees or radians: {choose}")
        return "-rad" * (part == "radians")

    def _check(self, notation: str, first: Array, second: Array, columns: list[Column]) -> None:
        if seeming := oddity_of(notation, first, second):
            roles = {"ri": ("real", "imag"), "ma": ("linear", "degrees"), "db": ("db", "degrees")}[seeming[:2]]
            roles = (roles[0], "radians") if seeming.endswith("rad") else roles
            advice = " ".join(f"--column {role}={column.at + 1}" for role, column in zip(roles, columns, strict=True))
            said = f"The headings say {NOTATIONS[notation]}, but the numbers look like {NOTATIONS[seeming]}."
            self._oddity = f"{said} If so, give {advice}."

    def _reflection(self, values: Array, is_admittance: bool) -> Array:
        if (ports := re.search(r"[SZY](\d)(\d)", self._name)) and ports[1] != ports[2]:
            raise self._refusal(f"{shown(self._name)} is an impedance or admittance between ports: export S-parameters")
        with np.errstate(all="ignore"):
            relative = values * _REFERENCE_OHMS if is_admittance else values / _REFERENCE_OHMS
            return np.asarray((relative - 1) / (relative + 1) * (-1 if is_admittance else 1))
