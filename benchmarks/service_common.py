"""What the service's benchmarks share: a service with default settings, and a client that costs next to nothing."""

import http.client
import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from autofocus_store.settings import Settings
from tests.support.services import Service

NPZ = {"Content-Type": "application/x-npz"}


@contextmanager
def running(verb: str, **settings: Any) -> Iterator[Any]:
    settings = {"niceness": Settings().niceness} | settings
    with tempfile.TemporaryDirectory(prefix="autofocus-") as folder, Service(verb, folder, **settings) as service:
        yield service.ready() if verb == "serve" else service.listening()


def peak_mb(pid: int) -> float:
    [kib] = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) * 1024 / 1e6


class ThinClient:
    """It shares the cores with what it measures, which a real client would not."""

    def __init__(self, url: str) -> None:
        self._connection = http.client.HTTPConnection(url.removeprefix("http://"), blocksize=2**20)

    def call(self, method: str, path: str, body: bytes | IO[bytes] | None = None, **headers: str) -> bytes:
        self._connection.request(method, path, body, headers)
        answer = self._connection.getresponse()
        content = answer.read()
        if answer.status >= 300:
            raise RuntimeError(f"{method} {path}: {content.decode()}")
        return content

    def submit(self, body: bytes | IO[bytes], **headers: str) -> str:
        """The job's path."""
        return f"/v1/jobs/{json.loads(self.call('POST', '/v1/jobs', body, **NPZ | headers))['id']}"
