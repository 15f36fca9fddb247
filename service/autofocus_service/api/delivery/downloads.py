"""Sending a file of any size in little memory, whole or in part, and never with 200 if it is known to be damaged."""

import hashlib
import logging
import re
import time
import zipfile
import zlib
from collections import deque
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from importlib.metadata import version as version_of
from typing import IO, Any

from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from autofocus_service.api.caller import Caller
from autofocus_service.api.http.problems import Problem
from autofocus_service.api.http.proxies import IS_HEAD
from autofocus_store.errors import ArrayMissing, StoreUnavailable
from autofocus_store.files.arrays import Arrays
from autofocus_store.files.checked import BLOCK_BYTES, Reader, StoredFile
from autofocus_store.settings import MIB

log = logging.getLogger(__name__)

PIECE_BYTES = MIB // 2
CHECK_AHEAD_S = 5.0
_RELEASE = version_of("radar-autofocus")
_RANGE = re.compile(r"bytes=\s*([0-9]{0,18})-([0-9]{0,18})\s*", re.IGNORECASE)

# Where a transfer had to be broken off. The next request for that file looks there first, and so gets its 410.
_damage_seen: deque[tuple[str, int]] = deque(maxlen=1000)


@dataclass(frozen=True)
class Content:
    """`size` bytes of an open file, from `offset` on."""

    file: IO[bytes] | Any
    size: int
    offset: int = 0
    version: str | None = None  # for what is the same at every request, and so may be fetched in parts
    source: tuple[StoredFile, Reader] | None = None
    packed: range | None = None  # where in the source it lies, if that is compressed


def whole_file(arrays: Arrays, stored: StoredFile) -> Content:
    reader = stored.open(arrays)
    for key, position in list(_damage_seen):
        if key == stored.key:
            reader.check(position)
    version = f"{zlib.crc32(repr(stored).encode()):08x}-{reader.size:x}"
    return Content(reader, reader.size, version=version, source=(stored, reader))


def array_in(arrays: Arrays, stored: StoredFile, name: str) -> Content | None:
    """An .npz is a zip of .npy files, so one of its arrays can be sent as it lies there."""
    npz = whole_file(arrays, stored)
    archive = zipfile.ZipFile(npz.file)
    if f"{name}.npy" not in archive.namelist():
        return None
    member, version = archive.getinfo(f"{name}.npy"), f"{npz.version}-{name}"
    unpacking, start = archive.open(member), npz.file.tell()  # opening reads up to the member's first byte
    if member.compress_type == zipfile.ZIP_STORED:
        return Content(npz.file, member.file_size, start, version, npz.source)
    return Content(unpacking, member.file_size, 0, version, npz.source, range(start, start + member.compress_size))


def download(caller: Caller, content: Content, media_type: str, file_name: str) -> Response:
    """Blocks, so call it in a slow thread."""
    headers = {"Content-Disposition": f'inline; filename="{file_name}"', "X-Content-Type-Options": "nosniff"}
    request, status, span = caller.request, 200, range(content.size)
    if content.version:
        headers |= {"ETag": f'"{content.version}"', "Accept-Ranges": "bytes"}
        if answer := not_modified(request, headers["ETag"]):
            content.file.close()
            return answer
        if request.headers.get("if-range", headers["ETag"]) == headers["ETag"] and (asked := _asked(request, span)):
            status, span = 206, asked
            headers["Content-Range"] = f"bytes {span.start}-{span.stop - 1}/{content.size}"
    headers["Content-Length"] = str(len(span))
    in_file = range(content.offset + span.start, content.offset + span.stop)
    if len(span) > PIECE_BYTES and content.source:
        _check_ahead(content.source[1], content.packed or in_file)
    content.file.seek(in_file.start)
    if len(span) > PIECE_BYTES and not request.scope.get(IS_HEAD):
        return _Transfer(_pieces(caller, content, len(span)), status, headers, media_type, on_end=content.file.close)
    with content.file:
        return Response(content.file.read(min(len(span), PIECE_BYTES)), status, headers, media_type)


def not_modified(request: Request, tag: str) -> Response | None:
    """The answer to a client that has this version already. RFC 9110 compares these tags weakly."""
    known = {each.strip().removeprefix("W/") for each in ",".join(request.headers.getlist("if-none-match")).split(",")}
    return Response(status_code=304, headers={"ETag": tag}) if known & {"*", tag.removeprefix("W/")} else None


def derived_tag(request: Request, stored: StoredFile) -> str:
    """For what is made from a stored file on request. It is weak, since some formats hold the time."""
    made_from = repr((stored, request.url.path, request.url.query, _RELEASE))
    return f'W/"{hashlib.sha256(made_from.encode()).hexdigest()[:32]}"'


def _asked(request: Request, whole: range) -> range | None:
    """The one range that is asked for. RFC 9110 lets a server ignore a list of them, or one that it cannot read."""
    found = _RANGE.fullmatch(request.headers.get("range", ""))
    first, last = (int(digits) if digits else None for digits in found.groups()) if found else (None, None)
    if first is not None and (last is None or first <= last):
        span = whole[first : None if last is None else last + 1]
    elif first is None and last is not None:
        span = whole[max(0, len(whole) - last) :]
    else:
        return None
    if not span:
        detail = f"The range lies outside the file's {len(whole)} bytes."
        raise Problem(416, "range_not_satisfiable", detail, headers={"Content-Range": f"bytes */{len(whole)}"})
    return span


def _check_ahead(reader: Reader, span: range) -> None:
    """The status cannot be taken back. What slow storage leaves unchecked here is checked as it is sent."""
    deadline = time.monotonic() + CHECK_AHEAD_S
    for position in range(span.start - span.start % BLOCK_BYTES, span.stop, BLOCK_BYTES):
        if time.monotonic() < deadline:
            reader.check(position)


async def _pieces(caller: Caller, content: Content, size: int) -> AsyncIterator[bytes]:
    try:
        for sent in range(0, size, PIECE_BYTES):
            yield await caller.slowly(content.file.read, min(PIECE_BYTES, size - sent))
    except ArrayMissing:
        if content.source:
            _damage_seen.append((content.source[0].key, content.source[1].tell()))
        raise


class _Transfer(StreamingResponse):
    def __init__(self, *arguments: Any, on_end: Callable[[], None]) -> None:
        super().__init__(*arguments)
        self._on_end = on_end

    async def __call__(self, *arguments: Any) -> None:
        try:
            await super().__call__(*arguments)
        except (ArrayMissing, StoreUnavailable) as error:  # uvicorn closes the connection short of Content-Length
            log.error("download broken off", extra={"cause": str(error)})
        finally:
            self._on_end()
