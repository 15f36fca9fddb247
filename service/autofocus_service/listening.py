"""The socket that the API answers on."""

import socket

from autofocus_service.loopback import is_loopback
from autofocus_store.errors import SetupError
from autofocus_store.settings import PREFIX, Settings


def listen(settings: Settings) -> socket.socket:
    host, port = settings.host, settings.port
    if not (is_loopback(host) or settings.keys or settings.allow_unauthenticated):
        raise SetupError(
            f"on {host}, anyone who reaches this machine could submit and read jobs. "
            f"Set {PREFIX}API_KEYS, or pass --allow-unauthenticated if that is what you want"
        )
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise SetupError(f"cannot listen on {host}, port {port}: {cause}. See --host and --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
