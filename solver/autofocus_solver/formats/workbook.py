"""An Excel workbook's sheets, as rows of text."""

import zipfile
from datetime import date, time
from pathlib import Path

from autofocus_solver.formats.reading import Reading, translating
from autofocus_solver.formats.table import Row

_MEMORY_PER_XML_BYTE = 8


def read_sheets(path: Path, reading: Reading) -> dict[str, list[Row]]:
    """A formula gives the value that was last saved for it."""
    from openpyxl import load_workbook

    with path.open("rb") as file, translating(path, "an .xlsx workbook"):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        reading.admit(path.name, _MEMORY_PER_XML_BYTE * unpacked)
        sheets: dict[str, list[Row]] = {}
        for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            rows = sheets[sheet.title] = []
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                filled = [at for at, value in enumerate(values) if value is not None]
                if filled and any(cells := [_as_text(value) for value in values[: filled[-1] + 1]]):
                    rows.append(Row(line, cells))
        return sheets


def _as_text(value: object) -> str:
    if isinstance(value, float):  # never three decimals, which could be taken for a group of thousands
        return repr(value) + "0" * (repr(value)[-4:-3] == "." and "e" not in repr(value))
    return value.isoformat() if isinstance(value, date | time) else "" if value is None else str(value).strip()
