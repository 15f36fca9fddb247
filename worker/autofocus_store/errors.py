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


class QueueFull(Exception):
    """As many jobs wait as may. The message is for the client."""


class KeyReused(Exception):
    """An idempotency key came again with another body."""


class EventsGone(Exception):
    """The events that follow the one asked for are no longer kept, or never were."""


class ImagesDropped(Exception):
    """A frame's images and kernels are no longer kept."""


class NoSuchStation(Exception):
    """It never was, is deleted, or is another key's."""


class TooManyStations(Exception):
    """The message is for the client."""


class PartDiffers(Exception):
    """The node has sent other bytes for this frame."""


class FrameClosed(Exception):
    """The frame has gone on without this node."""


class FrameOutOfStep(Exception):
    """The frame's number is wildly above its station's. The message is for the client."""


class FrameForgotten(Exception):
    """The frame's number lies among those that have expired."""


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kind = StoreFull if error.errno in (errno.ENOSPC, errno.EDQUOT) else StoreUnavailable
        raise kind(f"storage: {error}") from error
