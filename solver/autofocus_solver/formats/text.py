"""Text as editors, spreadsheets and instruments save it."""

import codecs
import re
from pathlib import Path

import chardet

from autofocus_solver.errors import JobError, refusal, shown

# Left to choose among all code pages, a detector takes a lone µ or ° for another letter.
_ENCODINGS = ("ascii", "utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def decode(data: bytes) -> str:
    """Unicode, or Windows' Western code page. A byte that is neither stays in sight, so that no unit loses a prefix."""
    data = data.removeprefix(codecs.BOM_UTF8)
    found = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=len(data) + 1)
    return data.decode(found["encoding"] or "utf-8", "backslashreplace")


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
