"""Where inputs and results lie: a folder or an S3 bucket, with one sub-folder a job.

A storage that is away often looks empty: a mount point, or a gateway's 404. So each holds a marker, and without it
nothing is written there, and nothing counts as missing or as removed.
"""

import json
from collections.abc import Mapping
from typing import Protocol

from autofocus_store.errors import ArrayMissing, StoreUnavailable
from autofocus_store.spool import Content

FORMAT_VERSION = 1
MARKER = "format.json"


class Arrays(Protocol):
    span_bytes: int  # how much is best read at once

    def put(self, folder: str, files: Mapping[str, Content], durable: bool = True) -> None:
        """Whole when this returns; and flushed, unless a power cut may as well undo it."""

    def read(self, key: str, start: int, stop: int) -> tuple[bytes, int]:
        """What the file has of that span, and its size. Unchecked: read jobs' files through `files`."""

    def remove(self, folder: str) -> None:
        """With all that is in it, if it exists."""

    def remove_file(self, key: str) -> None:
        """If it exists."""

    def folders(self) -> list[str]: ...

    def free_bytes(self) -> float:
        """Infinite if the storage does not tell."""

    def require_writable(self) -> None: ...

    def put_marker(self, content: bytes) -> None: ...


def exists(arrays: Arrays, key: str) -> bool:
    try:
        arrays.read(key, 0, 1)
    except ArrayMissing:
        return False
    return True


def mark(arrays: Arrays) -> None:
    arrays.put_marker(json.dumps({"format_version": FORMAT_VERSION}).encode())


def format_version(arrays: Arrays) -> int | None:
    """None if there is no marker."""
    try:
        return int(json.loads(arrays.read(MARKER, 0, 2**12)[0])["format_version"])
    except ArrayMissing:
        return None
    except (ValueError, LookupError, TypeError):
        raise StoreUnavailable(f"storage: its {MARKER} is damaged, or something else answers in its place") from None


def away() -> StoreUnavailable:
    return StoreUnavailable(f"storage: its {MARKER} is not there. Is it mounted?")


def require_marker(arrays: Arrays) -> None:
    if format_version(arrays) is None:
        raise away()
