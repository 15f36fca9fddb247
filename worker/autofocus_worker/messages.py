"""What a worker and its solver process say to each other: a JSON object, and the files that go with it."""

import json
import socket
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle, send_handle
from typing import Any

from autofocus_store.settings import MIB
from autofocus_store.spool import Content, Spool

Message = tuple[dict[str, Any], list[Content]]


def roomy_pipe() -> list[Connection]:
    """A small job or result fits in whole, so its sender need not wait for the reader to be given a core."""
    ends = socket.socketpair()
    for end in ends:
        with suppress(OSError):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MIB)
    return [Connection(end.detach()) for end in ends]


def send(pipe: Connection, /, *files: Content, **message: Any) -> None:
    pipe.send_bytes(json.dumps([message, [isinstance(file, Spool) for file in files]]).encode())
    for file in files:
        if isinstance(file, Spool):
            send_handle(pipe, file.descriptor, 0)
        else:
            pipe.send_bytes(file)


def receive(pipe: Connection) -> Message:
    message, are_spools = json.loads(pipe.recv_bytes())
    return message, [Spool(recv_handle(pipe)) if is_spool else pipe.recv_bytes() for is_spool in are_spools]
