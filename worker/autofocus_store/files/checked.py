"""A job's files, read against the checksums in its record. No byte is handed on unchecked."""

import io
import json
import shutil
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from autofocus_store.database.schema import SUCCEEDED, Checksums, Record
from autofocus_store.errors import ArrayMissing, ImagesDropped, StoreUnavailable
from autofocus_store.files.arrays import Arrays, require_marker
from autofocus_store.settings import MIB
from autofocus_store.spool import IN_MEMORY_BYTES, Content, chunks_of, spooled

BLOCK_BYTES = MIB  # part of the stored format. Each block has its own checksum, so a span is checked without the rest
INPUT = "input.npz"


def result_name(attempt: int, form: Literal["npz", "json"]) -> str:
    """One for each attempt, so that a worker that lost its lease cannot overwrite the result that counts."""
    return f"result-{attempt}.{form}"


def names_that_count(status: str, attempt: int, has_images: bool | None) -> list[str]:
    if status != SUCCEEDED:
        return [INPUT]
    return [INPUT, result_name(attempt, "json"), *([] if has_images is False else [result_name(attempt, "npz")])]


def _crc32s(content: Content) -> list[int]:
    return [zlib.crc32(block) for block in chunks_of(content, BLOCK_BYTES)]


def put_files(arrays: Arrays, job_id: str, files: Mapping[str, Content], durable: bool = True) -> Checksums:
    """Store them, and return what the record must keep."""
    arrays.put(job_id, files, durable)
    return {name: {"size": len(content), "crc32s": _crc32s(content)} for name, content in files.items()}


@dataclass(frozen=True)
class StoredFile:
    key: str
    checksum: dict[str, Any] | None  # none for a file of the first format

    @classmethod
    def of(cls, record: Record, name: str) -> "StoredFile":
        if record.has_images is False and name == result_name(record.attempt, "npz"):
            raise ImagesDropped
        return cls(f"{record.id}/{name}", (record.checksums or {}).get(name))

    def open(self, arrays: Arrays) -> "Reader":
        reader = Reader(arrays, self)
        if self.checksum is None and not (reader.is_well_formed() or Reader(arrays, self).is_well_formed()):
            require_marker(arrays)
            raise ArrayMissing(f"{self.key} is damaged")
        reader.seek(0)
        return reader

    def read(self, arrays: Arrays) -> bytes:
        return self.open(arrays).read()

    def fetch(self, arrays: Arrays, folder: Path) -> Content:
        """As `read`, but a large file goes to a spool in that folder."""
        if self.checksum is None or self.checksum["size"] <= IN_MEMORY_BYTES:
            return self.read(arrays)
        return spooled(lambda file: shutil.copyfileobj(self.open(arrays), file, BLOCK_BYTES), folder)


class Reader(io.RawIOBase):
    """Holds one span in memory. It raises `ArrayMissing` for a file that is gone, cut short or altered."""

    def __init__(self, arrays: Arrays, file: StoredFile) -> None:
        self._arrays, self._file = arrays, file
        self._position = 0
        self._span_start, self._span = 0, b""
        self.size: int = file.checksum["size"] if file.checksum else 0
        if file.checksum is None:
            self._load(0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self.size)[whence]) < 0:
            raise OSError("seek before the start")
        self._position = position
        return position

    def read(self, size: int = -1) -> bytes:
        stop = self.size if size < 0 else min(self.size, self._position + size)
        content = io.BytesIO()
        while self._position < stop:
            self.check(self._position)
            piece = memoryview(self._span)[self._position - self._span_start : stop - self._span_start]
            self._position += content.write(piece)
        return content.getvalue()

    def check(self, position: int) -> None:
        """Have the block that holds this byte in memory."""
        if not 0 <= position - self._span_start < len(self._span):
            self._load(position - position % BLOCK_BYTES)

    def close(self) -> None:
        self._span = b""
        super().close()

    def _load(self, start: int) -> None:
        """A loss is believed when it is seen twice, and the storage shows its marker after each time."""
        for _ in range(2):
            fault = "is not there"
            with suppress(ArrayMissing):
                span, size = self._arrays.read(self._file.key, start, start + self._arrays.span_bytes)
                if self._is_as_stored(span, start, size):
                    self._span_start, self._span, self.size = start, span, size
                    return
                fault = "is damaged"
            require_marker(self._arrays)
        raise ArrayMissing(f"{self._file.key} {fault}")

    def _is_as_stored(self, span: bytes, start: int, size: int) -> bool:
        if not span or (checksum := self._file.checksum) is None:
            return bool(span)
        found, first = _crc32s(span), start // BLOCK_BYTES
        return size == checksum["size"] and found == checksum["crc32s"][first : first + len(found)]

    def is_well_formed(self) -> bool:
        """All that can be asked of a file without checksums. An .npz has its own."""
        try:
            if self._file.key.endswith(".json"):
                return isinstance(json.loads(self.read()), dict)
            with zipfile.ZipFile(self) as archive:
                return archive.testzip() is None
        except (StoreUnavailable, ArrayMissing, MemoryError):
            raise
        except Exception:  # zipfile, zlib and json share no error type
            return False
