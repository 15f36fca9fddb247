"""Receiving a request's body: never more than the limit, and a large one into a file rather than into memory."""

import asyncio
import hashlib
import os
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from io import BufferedRandom
from multiprocessing.reduction import DupFd
from typing import IO, Any

from fastapi import Request

from autofocus_service.api.backend import Backend
from autofocus_service.api.http.problems import Problem
from autofocus_solver.formats.catalogue import HEAD_BYTES, uploadable
from autofocus_store.errors import disk_errors
from autofocus_store.settings import MIB, PREFIX, Settings

JSON, NPZ = "application/json", "application/x-npz"
PART = "a node's rows"  # stands for a media type, since an .npy may also be a whole job's upload
OTHER_TYPES = {each.media_type: each for each in uploadable() if each.media_type not in (JSON, NPZ)}
IN_MEMORY_BYTES = MIB
BREATH_S = 0.004  # after each MiB: still twice gigabit speed, and a local upload cannot fill the event loop


@dataclass(frozen=True)
class SharedFile:
    """An open file on its way to a helper process. It has no name, so no kill can leave it behind."""

    descriptor: Any

    @classmethod
    def of(cls, file: IO[bytes]) -> "SharedFile":
        return cls(DupFd(file.fileno()))

    def open(self, mode: str) -> IO[bytes]:
        return os.fdopen(self.descriptor.detach(), mode)

    def read(self) -> bytes:
        with self.open("rb") as file:
            file.seek(0)
            return file.read()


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

    def portable(self) -> bytes | SharedFile:
        return self.head if self.file is None else SharedFile.of(self.file)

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


def require_within_limit(settings: Settings, media_type: str, size: int) -> None:
    name, advice = ("max_json_bytes", " Send large jobs as .npz.") if media_type == JSON else ("max_npz_bytes", "")
    name = "max_part_bytes" if media_type == PART else name
    if size > (limit := getattr(settings, name)):
        detail = f"The body is larger than the limit of {limit} bytes ({PREFIX}{name.upper()}).{advice}"
        raise Problem(413, "body_too_large", detail)


@asynccontextmanager
async def received(request: Request, backend: Backend, media_type: str) -> AsyncIterator[Body]:
    body = Body(media_type)
    try:
        await _receive(request, backend, body)
        yield body
    finally:
        if body.file:
            await backend.slowly(_discard, body.file)


def _discard(file: BufferedRandom) -> None:
    """Freeing a large file's pages takes long enough to be kept off the event loop."""
    with suppress(OSError), file:  # closing flushes again, and the disk may still be full
        os.ftruncate(file.fileno(), 0)  # a copy of the descriptor stays open if its helper died before fetching it


async def _receive(request: Request, backend: Backend, body: Body) -> None:
    chunks: list[bytes] = []
    spilled, silence_s = 0, backend.settings.client_timeout_s
    try:
        async with asyncio.timeout(silence_s) as silence:
            async for chunk in request.stream():
                silence.reschedule(None)
                body.size += len(chunk)
                require_within_limit(backend.settings, body.media_type, body.size)
                chunks.append(chunk)
                if body.size - spilled > IN_MEMORY_BYTES:
                    await backend.slowly(body.spill, backend.settings, chunks)
                    chunks, spilled = [], body.size
                    await asyncio.sleep(BREATH_S)
                silence.reschedule(asyncio.get_running_loop().time() + silence_s)
    except TimeoutError:
        raise Problem(408, "incomplete_body", f"Nothing more of the body came for {silence_s:g} s.") from None
    if body.file is None:
        body.head = b"".join(chunks)
    else:
        await backend.slowly(body.spill, backend.settings, chunks)
