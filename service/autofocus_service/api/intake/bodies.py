"""Receiving a request's body: never more than the limit, and a large one into a file rather than into memory."""

import asyncio
import hashlib
import io
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager, suppress
from functools import cache
from typing import IO

from anyio import to_thread
from fastapi import Request

from autofocus_service.api.caller import Caller
from autofocus_service.api.http.problems import Problem
from autofocus_solver.formats.catalogue import uploadable
from autofocus_store.errors import disk_errors
from autofocus_store.jobs.records import require_room
from autofocus_store.settings import MIB, PREFIX, Settings

JSON, NPZ = "application/json", "application/x-npz"
PART = "a node's rows"  # stands for a media type, since an .npy may also be a whole job's upload
OTHER_TYPES = {each.media_type: each for each in uploadable() if each.media_type not in (JSON, NPZ)}
IN_MEMORY_BYTES = MIB
BREATH_S = 0.004  # after each MiB: still twice gigabit speed, and a local upload cannot fill the event loop


class Body:
    def __init__(self, media_type: str) -> None:
        self.media_type = media_type
        self.size = 0
        self.file: io.BytesIO | io.BufferedRandom = io.BytesIO()

    @property
    def is_in_memory(self) -> bool:
        return isinstance(self.file, io.BytesIO)

    def fingerprint(self) -> str:
        self.file.seek(0)
        return hashlib.file_digest(self.file, "sha256").hexdigest()

    def read(self, size: int = -1) -> bytes:
        self.file.seek(0)
        return self.file.read(size)

    def spill(self, settings: Settings, chunks: list[bytes]) -> None:
        """Into a file that has no name, so no kill can leave it behind."""
        with disk_errors():
            if self.is_in_memory:
                self.file = tempfile.TemporaryFile(dir=settings.data_dir)  # noqa: SIM115
            self.file.writelines(chunks)
            self.file.flush()


def media_type_of(request: Request, taken: Collection[str] = (JSON, NPZ, *OTHER_TYPES)) -> str:
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type not in taken:
        raise Problem(415, "unsupported_media_type", f"Send the body with Content-Type: {' or '.join(taken)}.")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Problem(415, "unsupported_media_type", "Send no Content-Encoding. An .npz may itself be compressed.")
    return media_type


def announced_size(request: Request) -> int:
    return int(request.headers.get("content-length", 0))


def require_within_limit(settings: Settings, media_type: str, size: int) -> None:
    name, advice = ("max_json_bytes", " Send large jobs as .npz.") if media_type == JSON else ("max_npz_bytes", "")
    name = "max_part_bytes" if media_type == PART else name
    if size > (limit := getattr(settings, name)):
        detail = f"The body is larger than the limit of {limit} bytes ({PREFIX}{name.upper()}).{advice}"
        raise Problem(413, "body_too_large", detail)


@asynccontextmanager
async def received(caller: Caller, media_type: str, is_promised: bool = False) -> AsyncIterator[Body]:
    """A body that `is_promised` its place is taken however full the disk is."""
    require_within_limit(caller.settings, media_type, announced_size(caller.request))
    body, threads = Body(media_type), caller.share.part_threads if media_type == PART else caller.share.slow_threads
    kept_bytes = cache(lambda: caller.store.records.backlog().result_bytes)

    def spill(chunks: list[bytes]) -> None:
        if not is_promised:  # at each step, since other bodies arrive beside it and a chunked one tells no size
            require_room(caller.store.arrays, caller.settings, kept_bytes() + sum(map(len, chunks)))
        body.spill(caller.settings, chunks)

    try:
        await _receive(caller, body, lambda chunks: to_thread.run_sync(spill, chunks, limiter=threads))
        yield body
    finally:
        if not body.is_in_memory:
            await to_thread.run_sync(_discard, body.file, limiter=threads)


def _discard(file: IO[bytes]) -> None:
    """Freeing a large file's pages takes long enough to be kept off the event loop."""
    with suppress(OSError):  # closing flushes again, and the disk may still be full
        file.close()


async def _receive(caller: Caller, body: Body, spill: Callable[[list[bytes]], Awaitable[None]]) -> None:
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
                    await spill(chunks)
                    chunks, spilled = [], body.size
                    await asyncio.sleep(BREATH_S)
                silence.reschedule(asyncio.get_running_loop().time() + silence_s)
    except TimeoutError:
        raise Problem(408, "incomplete_body", f"Nothing more of the body came for {silence_s:g} s.") from None
    if body.is_in_memory:
        body.file.writelines(chunks)
    else:
        await spill(chunks)
