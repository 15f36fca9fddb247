"""Receiving a request's body: never more than the limit, and a large one into a file rather than into memory."""

import asyncio
import hashlib
import io
import os
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from io import BufferedRandom
from typing import IO

from anyio import CapacityLimiter, to_thread
from fastapi import Request

from autofocus_service.api.caller import Caller
from autofocus_service.api.http.problems import Problem
from autofocus_solver.formats.catalogue import HEAD_BYTES, uploadable
from autofocus_store.errors import disk_errors
from autofocus_store.settings import MIB, PREFIX, Settings

JSON, NPZ = "application/json", "application/x-npz"
PART = "a node's rows"  # stands for a media type, since an .npy may also be a whole job's upload
OTHER_TYPES = {each.media_type: each for each in uploadable() if each.media_type not in (JSON, NPZ)}
IN_MEMORY_BYTES = MIB
Content = bytes | IO[bytes]  # a body's file has no name, so no kill can leave it behind
BREATH_S = 0.004  # after each MiB: still twice gigabit speed, and a local upload cannot fill the event loop


class Body:
    def __init__(self, media_type: str) -> None:
        self.media_type = media_type
        self.size = 0
        self.head = b""  # all of it, unless there is a file
        self.file: BufferedRandom | None = None

    def fingerprint(self) -> str:
        if self.file is None:
            return hashlib.sha256(self.head).hexdigest()
        self.file.seek(0)
        return hashlib.file_digest(self.file, "sha256").hexdigest()

    def start(self) -> bytes:
        """As much as a format is recognised by."""
        return self.head[:HEAD_BYTES] if self.file is None else os.pread(self.file.fileno(), HEAD_BYTES, 0)

    def read(self) -> bytes:
        if self.file is None:
            return self.head
        self.file.seek(0)
        return self.file.read()

    @property
    def content(self) -> Content:
        return self.head if self.file is None else self.file

    def spill(self, settings: Settings, chunks: list[bytes]) -> None:
        with disk_errors():
            if self.file is None:
                self.file = tempfile.TemporaryFile(dir=settings.data_dir)  # noqa: SIM115
            self.file.writelines(chunks)
            self.file.flush()


def media_type_of(request: Request) -> str:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type not in (JSON, NPZ, *OTHER_TYPES):
        detail = f"Send the job with Content-Type: {JSON} or {NPZ}, or a file as one of {', '.join(OTHER_TYPES)}."
        raise Problem(415, "unsupported_media_type", detail)
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Problem(415, "unsupported_media_type", "Send no Content-Encoding. An .npz may itself be compressed.")
    return media_type


def announced_size(request: Request) -> int:
    return int(request.headers.get("content-length", 0))


def opened(content: Content) -> IO[bytes]:
    file = io.BytesIO(content) if isinstance(content, bytes) else content
    file.seek(0)
    return file


def require_within_limit(settings: Settings, media_type: str, size: int) -> None:
    name, advice = ("max_json_bytes", " Send large jobs as .npz.") if media_type == JSON else ("max_npz_bytes", "")
    name = "max_part_bytes" if media_type == PART else name
    if size > (limit := getattr(settings, name)):
        detail = f"The body is larger than the limit of {limit} bytes ({PREFIX}{name.upper()}).{advice}"
        raise Problem(413, "body_too_large", detail)


@asynccontextmanager
async def received(caller: Caller, media_type: str, threads: CapacityLimiter | None = None) -> AsyncIterator[Body]:
    require_within_limit(caller.settings, media_type, announced_size(caller.request))
    body, threads = Body(media_type), threads or caller.share.slow_threads
    try:
        await _receive(caller, body, threads)
        yield body
    finally:
        if body.file:
            await to_thread.run_sync(_discard, body.file, limiter=threads)


def _discard(file: BufferedRandom) -> None:
    """Freeing a large file's pages takes long enough to be kept off the event loop."""
    with suppress(OSError):  # closing flushes again, and the disk may still be full
        file.close()


async def _receive(caller: Caller, body: Body, threads: CapacityLimiter) -> None:
    chunks: list[bytes] = []
    spilled, silence_s = 0, caller.settings.client_timeout_s
    try:
        async with asyncio.timeout(silence_s) as silence:
            async for chunk in caller.request.stream():
                silence.reschedule(None)
                body.size += len(chunk)
                require_within_limit(caller.settings, body.media_type, body.size)
                chunks.append(chunk)
                if body.size - spilled > IN_MEMORY_BYTES:
                    await to_thread.run_sync(body.spill, caller.settings, chunks, limiter=threads)
                    chunks, spilled = [], body.size
                    await asyncio.sleep(BREATH_S)
                silence.reschedule(asyncio.get_running_loop().time() + silence_s)
    except TimeoutError:
        raise Problem(408, "incomplete_body", f"Nothing more of the body came for {silence_s:g} s.") from None
    if body.file is None:
        body.head = b"".join(chunks)
    else:
        await to_thread.run_sync(body.spill, caller.settings, chunks, limiter=threads)
