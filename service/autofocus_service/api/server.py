"""The API under uvicorn."""

import gc
import signal
import socket
import sys
from functools import partial

import uvicorn

from autofocus_service.api.app import create_app
from autofocus_service.api.backend import Backend
from autofocus_service.api.http.connections import ImpatientProtocol
from autofocus_service.api.intake.parsing import parse_in_one_thread_at_a_time
from autofocus_service.api.shares import claim_open_files
from autofocus_store.settings import Settings

STOP_PATIENCE_S = 8
SWITCH_INTERVAL_S = 0.0005  # how long a thread that parses a small job may keep a status poll waiting for the GIL


class _Server(uvicorn.Server):
    backend: Backend

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.backend.waiting.release_all()
        self.backend.feed.close()
        await super().shutdown(sockets)
        self.backend.close()


def answer_requests(settings: Settings, listener: socket.socket) -> int:
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    parse_in_one_thread_at_a_time()
    app, open_files = create_app(settings), claim_open_files()
    protocol = partial(ImpatientProtocol, timeout_s=settings.client_timeout_s, most_connections=open_files * 2 // 5)
    config = uvicorn.Config(
        app,
        http=protocol,  # type: ignore[arg-type]
        proxy_headers=False,  # a client could choose the address by which its wrong keys are slowed
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        timeout_keep_alive=75,  # longer than clients and load balancers keep an idle connection, so they close first
        timeout_graceful_shutdown=STOP_PATIENCE_S,
    )
    server = _Server(config)
    server.backend = app.state.backend = Backend(settings, open_files)
    # Once stopped, uvicorn raises the signal again. Stopping on request is a success.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.freeze()  # so that no collection pauses to look through all the libraries
    server.run([listener])
    return 0
