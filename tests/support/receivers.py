"""What hears from the service: a receiver of webhooks on loopback, and a reader of the event stream."""

import base64
import json
import threading
import time
from collections import defaultdict, deque
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from httpx_sse import EventSource
from standardwebhooks import Webhook

from tests.support.processes import wait_for

SECRET = "whsec_" + base64.b64encode(b"a secret of at least 24 bytes").decode()
HANG = "hang"


@dataclass
class Call:
    path: str
    headers: dict
    body: bytes
    status: int | str
    at: float

    def verified(self, secret=SECRET):
        """By the standard's own library."""
        return Webhook(secret).verify(self.body, self.headers)

    @property
    def is_signed(self):
        """However long ago."""
        sent_at = datetime.fromtimestamp(int(self.headers["webhook-timestamp"]), UTC)
        signature = Webhook(SECRET).sign(self.headers["webhook-id"], sent_at, self.body.decode())
        return signature == self.headers["webhook-signature"]

    @property
    def state(self):
        return json.loads(self.body)["data"]


class Receiver(ThreadingHTTPServer):
    """It answers a path with each of `answers[path]` in turn, and then with `usual`."""

    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}"
        self.settings = {"webhook_hosts": self.host, "webhook_secret": SECRET}
        self.calls, self.answers, self.usual, self.closing = [], defaultdict(deque), 204, threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    @contextmanager
    def answering(self, status):
        self.usual = status
        try:
            yield
        finally:
            self.usual = 204

    def handle_error(self, *_):
        """A sender may be killed at any point."""

    def calls_about(self, job_id, at_least=1):
        def found():
            calls = [call for call in list(self.calls) if call.state["id"] == job_id]
            return len(calls) >= at_least and calls

        return wait_for(found, f"{at_least} webhooks about job {job_id}")


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, size = self.server, int(self.headers["Content-Length"])
        if len(body := self.rfile.read(size)) < size:
            return
        status = server.usual
        with suppress(IndexError):
            status = server.answers[self.path].popleft()
        server.calls.append(Call(self.path, dict(self.headers), body, status, time.monotonic()))
        if status == HANG:
            server.closing.wait()
            return
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


def events_in(answer):
    """Each event's id and state, as they come."""
    return ((int(event.id), event.json()) for event in EventSource(answer).iter_sse() if event.data)
