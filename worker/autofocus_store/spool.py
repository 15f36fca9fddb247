"""A file on its way to or from the storage: small ones as bytes, large ones in a file that has no name."""

import io
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from autofocus_store.settings import GIB, MIB

IN_MEMORY_BYTES = 8 * MIB
ROOMY_BYTES = 4 * GIB  # on a fuller disk, a spool could take the room that its own stored copy needs


class Spool:
    """It owns the descriptor, and the disk has its room back when the last process lets go of it."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        weakref.finalize(self, os.close, descriptor)

    def __len__(self) -> int:
        return os.fstat(self.descriptor).st_size


Content = bytes | Spool


class _Overflowing(tempfile.SpooledTemporaryFile[bytes]):
    def __init__(self, folder: Path) -> None:
        super().__init__(IN_MEMORY_BYTES, dir=str(folder))
        self._folder, self._has_overflowed = folder, False

    def rollover(self) -> None:
        if not self._has_overflowed and shutil.disk_usage(self._folder).free < ROOMY_BYTES:
            raise OSError("too little room")
        self._has_overflowed = True
        super().rollover()


def spooled(write: Callable[[IO[bytes]], object], folder: Path) -> Content:
    """What `write` writes. If the folder's disk fails it, it is called again, to write into memory."""
    with suppress(OSError), _Overflowing(folder) as file:
        write(file)
        is_large = file.seek(0, io.SEEK_END) > IN_MEMORY_BYTES
        file.seek(0)
        return Spool(os.dup(file.fileno())) if is_large else file.read()
    write(memory := io.BytesIO())
    return memory.getvalue()


def chunks_of(content: Content, size: int) -> Iterator[bytes | memoryview]:
    for start in range(0, len(content), size):
        if isinstance(content, Spool):
            yield os.pread(content.descriptor, size, start)
        else:
            yield memoryview(content)[start : start + size]


def reading(content: Content) -> IO[bytes]:
    """For one reader at a time: all copies of a descriptor share its position."""
    if not isinstance(content, Spool):
        return io.BytesIO(content)
    os.lseek(content.descriptor, 0, os.SEEK_SET)
    return os.fdopen(os.dup(content.descriptor), "rb")
