"""NumPy's .npz, read without trusting it: sizes are checked before unpacking, and nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from autofocus_solver.errors import JobError, refusal, shown
from autofocus_solver.limits import Limits
from autofocus_solver.runtime.arrays import Array

Source = bytes | bytearray | memoryview | str | Path | IO[bytes]

MOST_ARRAYS = 1000
_DIRECTORY_BYTES = MOST_ARRAYS * 1000
_CHUNK_BYTES = 2**20
_TOO_MANY = f"the .npz holds more than {MOST_ARRAYS} arrays"


class _BoundedReads:
    """A file whose single reads are bounded, because zipfile reads and parses a directory of any size at once."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.bounded = True

    def read(self, size: int = -1) -> bytes:
        if self.bounded and size > _DIRECTORY_BYTES:
            raise refusal("", _TOO_MANY)
        return self._file.read(size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


@contextmanager
def _translating(name: str) -> Iterator[None]:
    try:
        yield
    except (JobError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser share no error type
        cause = "is damaged, or is not a NumPy array" if name else "not a NumPy .npz file, or one that was cut short"
        raise refusal(name, cause) from error


@contextmanager
def _members(source: Source) -> Iterator[tuple[zipfile.ZipFile, dict[str, zipfile.ZipInfo]]]:
    with ExitStack() as stack:
        if isinstance(source, str | Path):
            source = stack.enter_context(Path(source).open("rb"))
        file = _BoundedReads(io.BytesIO(source) if isinstance(source, bytes | bytearray | memoryview) else source)
        with _translating(""):
            archive = stack.enter_context(zipfile.ZipFile(file))
        file.bounded = False
        if len(archive.infolist()) > MOST_ARRAYS:
            raise refusal("", _TOO_MANY)
        members: dict[str, zipfile.ZipInfo] = {}
        for member in archive.infolist():
            if members.setdefault(key := member.filename.removesuffix(".npy"), member) is not member:
                raise refusal(shown(key), "is in the .npz twice")
        yield archive, members


def read_npz(source: Source, limits: Limits | None, only: Collection[str] | None = None) -> dict[str, Array]:
    with _members(source) as (archive, members):
        members = {key: member for key, member in members.items() if only is None or key in only}
        if limits:
            size = sum(member.file_size for member in members.values())
            limits.enforce("unpacked_bytes", size, "", f"the .npz unpacks to {size:,} bytes")
        arrays = {}
        for key, member in members.items():
            with _translating(name := shown(key)), _opened(archive, member, name) as stream:
                arrays[key] = _read_array(stream, member.file_size, name)
    if limits:  # validation widens narrow numbers to 8 bytes
        size = sum(array.size * max(array.itemsize, 8) for array in arrays.values())
        limits.enforce("unpacked_bytes", size, "", f"the .npz unpacks to {size:,} bytes as floating point")
    return arrays


def npz_contents(source: Source) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
    """Each array's shape and type, with no data read. One that has no header counts as an object."""
    contents: dict[str, tuple[tuple[int, ...], np.dtype]] = {}
    with _members(source) as (archive, members):
        for key, member in members.items():
            contents[key] = (), np.dtype(object)
            with suppress(JobError), _translating(shown(key)), _opened(archive, member, shown(key)) as stream:
                shape, _, dtype = _read_header(stream)
                contents[key] = shape, dtype
    return contents


def read_npy(path: Path) -> Array:
    with path.open("rb") as stream, _translating(shown(path.name)):
        return _read_array(stream, path.stat().st_size, shown(path.name))


def _opened(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> IO[bytes]:
    # zipfile unpacks a chunk of the other methods without bound.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise refusal(name, "is packed in a way that NumPy does not write; save it with numpy.savez")
    return archive.open(member)


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    length_bytes = 2 if npy.read_magic(stream) == (1, 0) else 4
    length = int.from_bytes(stream.read(length_bytes), "little")
    return npy.read_array_header_2_0(io.BytesIO(length.to_bytes(4, "little") + stream.read(min(length, _CHUNK_BYTES))))


def _read_array(stream: IO[bytes], file_size: int, name: str) -> Array:
    shape, is_fortran, dtype = _read_header(stream)
    if dtype.hasobject:
        raise refusal(name, "holds Python objects (a dict, None or ragged rows), which are never unpickled")
    parts = [dtype[field].base for field in dtype.names] if dtype.names else [dtype]
    if not dtype.itemsize or any(part.kind not in "biufcUSM" for part in parts):
        raise refusal(name, f"must hold numbers or text, not data of type {dtype.name}")
    size = math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or size != file_size - stream.tell():
        raise refusal(name, "is damaged: its header and its size disagree")
    data = np.empty(size, np.uint8)
    for start in range(0, size, _CHUNK_BYTES):
        count = min(_CHUNK_BYTES, size - start)
        data[start : start + count] = np.frombuffer(stream.read(count), np.uint8, count)
    array = data.view(dtype).reshape(shape, order="F" if is_fortran else "C")
    for text in [array[field] for field in dtype.names] if dtype.names else [array]:
        if text.dtype.kind == "U" and text.ravel().view(f"{text.dtype.byteorder}u4").max(initial=0) > 0x10FFFF:
            raise refusal(name, "is damaged: it holds text that is not Unicode")
    return array


def write_npz(arrays: Mapping[str, Any], compress: Collection[str] = ()) -> bytes:
    buffer = io.BytesIO()
    write_npz_to(buffer, arrays, compress)
    return buffer.getvalue()


def write_npz_to(file: IO[bytes], arrays: Mapping[str, Any], compress: Collection[str] = ()) -> None:
    """The same arrays always give the same bytes. Only those named are compressed: noise does not shrink."""
    with zipfile.ZipFile(file, "w", compresslevel=1) as archive:
        for name, value in arrays.items():
            archive.compression = zipfile.ZIP_DEFLATED if name in compress else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                npy.write_array(stream, np.asarray(value), allow_pickle=False)
