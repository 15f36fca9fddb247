"""Text as editors, spreadsheets and instruments save it."""

import codecs
import re
from pathlib import Path

from autofocus_solver.errors import JobError, refusal, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32 with or without a byte-order mark, and failing those Windows' Western code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
        return data.decode("cp1252", errors="replace")


def read_text(path: Path) -> str:
    """The file's text with Unix line ends. A workbook or any other binary file is refused."""
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise refusal(shown(path.name), "is a workbook or an archive, not text: save it as CSV")
    text = decode(data).rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise refusal(shown(path.name), "is not a text file")
    if not text.strip():
        raise refusal(shown(path.name), "is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def fit_for_xml(text: str) -> str:
    """With U+FFFD for each character that XML 1.0 forbids, even as a reference."""
    return re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def line_refusal(path: Path, line: int, cause: str) -> JobError:
    return refusal(shown(path.name), f"line {line}: {cause}")
