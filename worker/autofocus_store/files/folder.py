"""Arrays in a folder."""

import os
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from uuid import uuid4

from autofocus_store.errors import ArrayMissing, StoreUnavailable, disk_errors
from autofocus_store.files.arrays import MARKER, away
from autofocus_store.settings import MIB
from autofocus_store.spool import Content, chunks_of


class Folder:
    span_bytes = MIB

    def __init__(self, root: Path, is_shared: bool) -> None:
        """A shared one may have users of one group, as far as their umask lets it."""
        self._root, self._mode = root, 0o770 if is_shared else 0o700

    @contextmanager
    def _marked_root(self) -> Iterator[int]:
        """Work through this descriptor stays on the volume that has the marker, whatever is mounted meanwhile."""
        with disk_errors(), opened(self._root) as root:
            try:
                os.stat(MARKER, dir_fd=root)
            except FileNotFoundError:
                raise away() from None
            yield root

    def put(self, folder: str, files: Mapping[str, Content], durable: bool = True) -> None:
        with self._marked_root() as root:
            try:
                os.mkdir(folder, self._mode, dir_fd=root)
                is_new = True
            except FileExistsError:
                is_new = False
            with opened(folder, root) as place:
                for name, content in files.items():
                    _write(place, name, content, self._mode, durable)
                if durable:
                    os.fsync(place)
            if is_new and durable:
                os.fsync(root)

    def read(self, key: str, start: int, stop: int) -> tuple[bytes, int]:
        with disk_errors():
            try:
                with opened(f"{self._root}/{key}") as descriptor:
                    found = os.fstat(descriptor)
                    if not stat.S_ISREG(found.st_mode):
                        raise StoreUnavailable(f"storage: {key} is not a regular file")
                    return os.pread(descriptor, max(0, min(stop, found.st_size) - start), start), found.st_size
            except FileNotFoundError:
                raise ArrayMissing(key) from None

    def remove(self, folder: str) -> None:
        with self._marked_root() as root:
            while os.access(folder, os.F_OK, dir_fd=root):
                with suppress(FileNotFoundError):  # another process is removing it too
                    shutil.rmtree(folder, dir_fd=root)

    def remove_file(self, key: str) -> None:
        with self._marked_root() as root, suppress(FileNotFoundError):
            os.unlink(key, dir_fd=root)

    def folders(self) -> list[str]:
        with self._marked_root() as root, os.scandir(root) as entries:
            return [entry.name for entry in entries if entry.is_dir()]

    def free_bytes(self) -> float:
        with self._marked_root() as root:
            disk = os.fstatvfs(root)
        return disk.f_bavail * disk.f_frsize

    def require_writable(self) -> None:
        with self._marked_root() as root, suppress(FileNotFoundError):  # another process is probing too
            os.close(os.open("probe", os.O_WRONLY | os.O_CREAT, self._mode & 0o666, dir_fd=root))
            os.unlink("probe", dir_fd=root)

    def put_marker(self, content: bytes) -> None:
        with disk_errors():
            self._root.mkdir(mode=0o700, parents=True, exist_ok=True)
            with opened(self._root) as root:
                _write(root, MARKER, content, self._mode)
                os.fsync(root)


@contextmanager
def opened(path: str | Path, within: int | None = None) -> Iterator[int]:
    """A file's or a folder's descriptor, for reading. Opening never waits, as it would for a named pipe."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK, dir_fd=within)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _write(place: int, name: str, content: Content, mode: int, durable: bool = True) -> None:
    unfinished = f"{uuid4().hex}.partial"
    try:
        with open(unfinished, "wb", opener=partial(os.open, mode=mode & 0o666, dir_fd=place)) as file:
            file.writelines(chunks_of(content, 4 * MIB))
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(unfinished, name, src_dir_fd=place, dst_dir_fd=place)
    except OSError:
        with suppress(OSError):
            os.unlink(unfinished, dir_fd=place)
        raise
