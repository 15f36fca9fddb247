"""Tables as spreadsheets and instruments save them: any delimiter, a title above the header, either decimal mark."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autofocus_solver.errors import JobError, listed, refusal, shown
from autofocus_solver.formats.text import line_refusal, read_text
from autofocus_solver.runtime.arrays import Array

_DELIMITERS = ",;\t| "
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_LOST = re.compile(r"|[+-]?nan|n/?a|#n/a|none|null|-+", re.IGNORECASE)  # how programs write that there is no value
_NUMPY_REPR = re.compile(r"np\.\w+\((.*)\)|b'(.*)'")
_NO_IMAGINARY_PART = re.compile(r"\((\S+)[+-]0(?:\.0*)?(?:e\+00)?j\)")  # a real column that NumPy saved among complex
# A spreadsheet's #DIV/0!, #N/A or ####, in any language, and LibreOffice's Err:502.
_ERROR_CELL = re.compile(r"#{2,}|#[¡¿]?[^\W\d_a-z][^\sa-z]*|Err:\d+")
_HEADER_WITHIN = 200  # lines
_MINUS_SIGNS = str.maketrans("\u2212\u2013\u2010\u2011", "----")


@dataclass(frozen=True)
class Row:
    line: int  # in the file, from 1
    cells: list[str]


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    title: list[Row]  # all that stands above the header
    header: Row
    rows: list[Row]  # none empty, and none shorter than the header
    repeated_headers: list[int]  # the lines where it stands again: on each page, or because two files were joined
    decimal: str | None = None  # "point" or "comma", where the user has said which
    is_headless: bool = False  # the header is made up, of the columns' numbers

    def column(self, wanted: str) -> int:
        """The column that the user names by its heading, or by its number from 1."""
        headings = self.header.cells
        for same in (lambda cell: cell == wanted, lambda cell: key(cell) == key(wanted) != ""):
            if len(found := [at for at, cell in enumerate(headings) if same(cell)]) == 1:
                return found[0]
        if wanted.isdecimal() and 0 < int(wanted) <= len(headings):
            return int(wanted) - 1
        cause = f'no one column is called "{shown(wanted)}": give a heading or a number from 1. The columns are'
        raise self.refusal(self.header, f"{cause} {listed(headings, 20)}")

    def refusal(self, row: Row, cause: str) -> JobError:
        return line_refusal(self.path, row.line, cause)

    def cell_refusal(self, row: Row, column: int, cause: str) -> JobError:
        return self.refusal(row, f'"{shown(row.cells[column])}" in column {shown(self.header.cells[column])} {cause}')

    def numbers(self, rows: Sequence[Row], columns: Sequence[int], may_group: bool = True) -> Array:
        """`[rows, columns]`, all read with one decimal mark. `may_group`: values in the thousands are likely."""
        cells = [(row, column, tidy(row.cells[column])) for row in rows for column in columns]
        decimal = self._decimal_mark(cells, may_group)
        group = "," if decimal == "." else "."
        grouped = re.compile(_GROUPED.format(mark=f"[{group} ']") + rf"(?:\{decimal}\d*)?")
        values = []
        for row, column, text in cells:
            if grouped.fullmatch(text):
                text = re.sub(f"[{group} ']", "", text)
            if not text:
                raise self.refusal(row, f"column {shown(self.header.cells[column])} is empty")
            if group in text and _NUMBER.fullmatch(text.replace(group, ".")):
                raise self.cell_refusal(
                    row, column, f'has the decimal mark "{group}", but other cells have "{decimal}"'
                )
            text = text.replace(decimal, ".")
            if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
                raise self.cell_refusal(row, column, "is not a finite number")
            values.append(value)
        return np.reshape(values, (len(rows), len(columns)))

    def _decimal_mark(self, cells: list[tuple[Row, int, str]], may_group: bool) -> str:
        """The mark of the first cell that can be read in only one way. 1,234 and 1.234 can be read in two."""
        if self.decimal:
            return "." if self.decimal == "point" else ","
        either = re.compile(_GROUPED.format(mark="[.,]"))
        marked = [(row, column, text) for row, column, text in cells if "." in text or "," in text]
        for _, _, text in marked:
            mark = text[max(text.rfind("."), text.rfind(","))]
            if text.count(mark) > 1:
                return "," if mark == "." else "."
            if not either.fullmatch(text) or len(set(text) & set(".,")) == 2:
                return mark
        usual = {",": ".", ";": ","}.get(self.delimiter)
        # Programs print every value with three decimals. Grouping marks only the values over 999, and no program
        # that parts columns by blanks uses it.
        is_large = any(len(text.lstrip("+-")) == len("100.000") for _, _, text in marked)
        is_printed = len(marked) == len(cells) and (self.delimiter == " " or is_large)
        for row, column, text in marked:
            if text[-4] != marked[0][2][-4] or (may_group and text[-4] != usual and not is_printed):
                whole, part = text.replace(text[-4], ""), text + "0"
                cause = f"can be read in two ways: write {whole} or {part}, or give --decimal point or comma"
                raise self.cell_refusal(row, column, cause)
        return marked[0][2][-4] if marked else "."


def tidy(cell: str) -> str:
    """A number without what spreadsheets put around it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS).replace("\u2019", "'")
    return cell.removeprefix("'").removeprefix("=").strip('" ')


def is_number(cell: str) -> bool:
    """In any of the ways that `Table.numbers` might read it."""
    return bool(_NUMBER.fullmatch(re.sub(r"[.,']| (?=\d{3}\b)", "", tidy(cell))))


def is_lost(cell: str) -> bool:
    return bool(_LOST.fullmatch(tidy(cell)))


def is_comment(row: Row) -> bool:
    """A spreadsheet's error value begins with # too, but its row is data, and must not be passed over."""
    first, *others = row.cells
    if not first.startswith(("#", "!", "%")):
        return False
    is_among_values = any(is_number(cell) or _ERROR_CELL.fullmatch(cell) for cell in others)
    return not (_ERROR_CELL.fullmatch(first) and (is_among_values or first.endswith(("!", "?", "N/A"))))


def words(heading: str) -> list[str]:
    """A heading's words in lower case: `X (mm)` and `x_mm` both give `x`, `mm`."""
    return re.findall(r"[^\W_]+|°", unicodedata.normalize("NFKC", heading).lower())


def key(heading: str) -> str:
    return "".join(words(heading))


def splits(path: Path, text: str | None = None) -> Iterator[tuple[str, list[Row]]]:
    """The file's rows, by each delimiter in turn: the right one is that under which the headings mean something.

    A sniffer knows no headings. Of the 400 tables in tests/formats/test_tables.py, csv.Sniffer finds the wrong
    delimiter or none for 211, and CleverCSV 0.8 for 15, mostly beside decimal commas.
    """
    text = read_text(path) if text is None else text
    for delimiter in _DELIMITERS:
        yield delimiter, _split(path, text, delimiter)


def header_at(rows: list[Row], is_header: Callable[[list[str]], bool]) -> int | None:
    """A comment that speaks of the columns gives way to a true header below it."""
    found = [at for at, row in enumerate(rows[:_HEADER_WITHIN]) if is_header(row.cells)]
    plain = [at for at in found if not is_comment(rows[at])]
    is_above_data = plain and not any(_is_data(row) for row in rows[found[0] : plain[0]])
    return plain[0] if is_above_data else next(iter(found), None)


def table_under(path: Path, delimiter: str, rows: list[Row], at: int, decimal: str | None = None) -> Table:
    header = rows[at]
    if delimiter == " " and header.cells[0] in ("#", "%"):  # numpy.savetxt marks its header as a comment
        below = next((row for row in rows[at + 1 :] if _is_data(row)), header)
        header = Row(header.line, header.cells[len(below.cells) < len(header.cells) :])
    table = Table(path, delimiter, rows[:at], header, rows=[], repeated_headers=[], decimal=decimal)
    width = len(header.cells)
    for row in rows[at + 1 :]:
        cells = row.cells + [""] * (width - len(row.cells))
        if cells[:width] == header.cells or row.cells == rows[at].cells:
            table.repeated_headers.append(row.line)
        elif any(cells[width:]) and not is_comment(row) and (delimiter != " " or _is_data(row)):
            advice = "; with decimal commas, part the columns by semicolons" * (delimiter == ",")
            raise table.refusal(row, f"has {len(cells)} cells but the header has {width}{advice}")
        else:
            table.rows.append(Row(row.line, cells))
    return table


def find_table(
    path: Path, tries: Iterable[tuple[str, list[Row]]], is_header: Callable[[list[str]], bool], decimal: str | None
) -> Table | None:
    """The table under the first line that `is_header` accepts, whichever delimiter makes it one."""
    for delimiter, rows in tries:
        if (at := header_at(rows, is_header)) is not None:
            return table_under(path, delimiter, rows, at, decimal)
    return None


def numbered_table(path: Path, tries: Iterable[tuple[str, list[Row]]], decimal: str | None) -> Table | None:
    """The first block of numbers, whatever stands above it, with its columns called 1, 2, ..."""
    for delimiter, rows in sorted(tries, key=lambda tried: tried[0] == ","):  # last, since it may be a decimal mark
        at = next((at for at, row in enumerate(rows[:_HEADER_WITHIN]) if _is_data(row, least=2)), None)
        if at is None or (delimiter == " " and any(cell.endswith(",") for cell in rows[at].cells)):
            continue
        count = max(place + 1 for place, cell in enumerate(rows[at].cells) if cell)
        header = Row(rows[at].line, [str(number + 1) for number in range(count)])
        below = [Row(row.line, row.cells + [""] * (count - len(row.cells))) for row in rows[at:]]
        table = Table(path, delimiter, rows[:at], header, below, [], decimal, is_headless=True)
        for row in below:
            if any(row.cells[count:]) and _is_data(row):
                raise table.refusal(row, f"has {len(row.cells)} cells but the first row has {count}")
        return table
    return None


def no_header(path: Path, guess: Table | None, wanted: str, advice: str) -> JobError:
    """The refusal, with the headings that stand above the numbers."""
    above = [row.cells for row in guess.title[-2:] if len(row.cells) >= len(guess.header.cells)] if guess else []
    found = f"; its columns are {listed(filter(None, above[0]), 20)}" if above else ""
    return refusal(shown(path.name), f"has no header line that names {wanted}{found}. {advice}")


def _is_data(row: Row, least: int = 1) -> bool:
    values = sum(is_number(cell) or bool(_ERROR_CELL.fullmatch(cell)) for cell in row.cells)
    return not is_comment(row) and values >= max(least, sum(map(bool, row.cells)) / 2)


def _split(path: Path, text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":  # columns lined up with blanks, where a unit in brackets stays with its name
        text = "\n".join(re.sub(r" (?=[(\[][^\d+-])", "", " ".join(line.split())) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [_bare(cell) for cell in cells]) for cells in reader]
    except csv.Error:
        raise line_refusal(path, reader.line_num, "a quotation mark is never closed, or a cell is huge") from None
    return [row for row in rows if any(row.cells)]


def _bare(cell: str) -> str:
    cell = cell.strip().strip("\u200b")
    if cell.endswith("j)") and (real := _NO_IMAGINARY_PART.fullmatch(cell)):
        return real[1]
    wrapped = cell.startswith(("np.", "b'")) and _NUMPY_REPR.fullmatch(cell)
    return (wrapped[1] or wrapped[2] or "").strip("'") if wrapped else cell
