"""What this package raises, whichever database or storage is behind it."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager


class SetupError(Exception):
    """The service cannot start as it is configured. The message tells the operator what to change."""


class StoreUnavailable(Exception):
    """Records or arrays cannot be reached just now. The message is for the log, not for clients."""


class StoreFull(StoreUnavailable):
    """There is no room left to write."""


class ArrayMissing(Exception):
    """The storage answers, and does not have the file as it was stored."""


class Refusal(Exception):
    """A request that is not granted. The client is told the text that it is raised with, or else its `message`."""

    message = ""

    def __str__(self) -> str:
        return super().__str__() or self.message


class QueueFull(Refusal):
    """As many jobs wait as may."""


class TooManyStations(Refusal):
    """The key has as many as it may."""


class FrameOutOfStep(Refusal):
    """The frame's number is wildly above its station's."""


class KeyReused(Refusal):
    message = "This Idempotency-Key has come before with another request."


class EventsGone(Refusal):
    message = "The events after this Last-Event-ID are not kept. Ask without it, and list the jobs."


class ImagesDropped(Refusal):
    message = "This frame is older than those whose images its station keeps. Its result is still there as JSON."


class NoSuchStation(Refusal):
    message = "There is no such station."  # it never was, is deleted, or is another key's


class PartDiffers(Refusal):
    message = "This node has already sent other bytes for this frame. Those stand."


class FrameClosed(Refusal):
    message = "This part is late: the frame's deadline has passed, and it goes on without this node."


class FrameForgotten(Refusal):
    message = "The station's frames of this number have expired. Frame numbers must keep rising."


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kind = StoreFull if error.errno in (errno.ENOSPC, errno.EDQUOT) else StoreUnavailable
        raise kind(f"storage: {error}") from error
