"""NumPy's .npz, read without trusting it: sizes are checked before unpacking, and nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Collection, Mapping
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


def read_npz(source: Source, limits: Limits | None) -> dict[str, Array]:
    if isinstance(source, str | Path):
        with Path(source).open("rb") as opened:
            return read_npz(opened, limits)
    file = _BoundedReads(io.BytesIO(source) if isinstance(source, bytes | bytearray | memoryview) else source)
    name = ""
    try:
        with zipfile.ZipFile(file) as archive:
            file.bounded = False
            members = archive.infolist()
            if len(members) > MOST_ARRAYS:
                raise refusal("", _TOO_MANY)
            if limits:
                size = sum(member.file_size for member in members)
                limits.enforce("unpacked_bytes", size, "", f"the .npz unpacks to {size:,} bytes")
            arrays: dict[str, Array] = {}
            for member in members:
                key = member.filename.removesuffix(".npy")
                name = shown(key)
                if key in arrays:
                    raise refusal(name, "is in the .npz twice")
                arrays[key] = _read_array(archive, member, name)
            if limits:  # validation widens narrow numbers to 8 bytes
                size = sum(array.size * max(array.itemsize, 8) for array in arrays.values())
                limits.enforce("unpacked_bytes", size, "", f"the .npz unpacks to {size:,} bytes as floating point")
            return arrays
    except (JobError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser share no error type
        cause = "is damaged, or is not a NumPy array" if name else "not a NumPy .npz file, or one that was cut short"
        raise refusal(name, cause) from error


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Array:
    # zipfile unpacks a chunk of the other methods without bound.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise refusal(name, "is packed in a way that NumPy does not write; save it with numpy.savez")
    with archive.open(member) as stream:
        length_bytes = 2 if npy.read_magic(stream) == (1, 0) else 4
        length = int.from_bytes(stream.read(length_bytes), "little")
        header = io.BytesIO(length.to_bytes(4, "little") + stream.read(min(length, _CHUNK_BYTES)))
        shape, is_fortran, dtype = npy.read_array_header_2_0(header)
        if dtype.hasobject:
            raise refusal(name, "holds Python objects (a dict, None or ragged rows), which are never unpickled")
        if dtype.kind not in "biufcUS" or not dtype.itemsize:
            raise refusal(name, f"must hold numbers or text, not data of type {dtype.name}")
        size = math.prod(shape) * dtype.itemsize
        if min(shape, default=0) < 0 or size != member.file_size - stream.tell():
            raise refusal(name, "is damaged: its header and its size disagree")
        data = np.empty(size, np.uint8)
        for start in range(0, size, _CHUNK_BYTES):
            count = min(_CHUNK_BYTES, size - start)
            data[start : start + count] = np.frombuffer(stream.read(count), np.uint8, count)
    array = data.view(dtype).reshape(shape, order="F" if is_fortran else "C")
    if dtype.kind == "U" and data.view(f"{dtype.byteorder}u4").max(initial=0) > 0x10FFFF:
        raise refusal(name, "is damaged: it holds text that is not Unicode")
    return array


def write_npz(arrays: Mapping[str, Any], compress: Collection[str] = ()) -> bytes:
    """The same arrays always give the same bytes. Only those named are compressed: noise does not shrink."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compresslevel=1) as archive:
        for name, value in arrays.items():
            archive.compression = zipfile.ZIP_DEFLATED if name in compress else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                npy.write_array(stream, np.asarray(value), allow_pickle=False)
    return buffer.getvalue()
