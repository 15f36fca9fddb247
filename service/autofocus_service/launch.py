"""Starting a part of the service. Each imports only what it needs, so a worker never loads FastAPI."""

import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from autofocus_service.listening import listen, url_of
from autofocus_service.supervisor import BAD_SETUP
from autofocus_store.errors import SetupError, StoreUnavailable
from autofocus_store.logs import configure_logging, without_passwords
from autofocus_store.settings import Settings, load_settings


@contextmanager
def settings_to(verb: str, **flags: Any) -> Iterator[Settings]:
    """A flag that is None takes its variable. A wrong setup or a store that is away ends the process, with a reason."""
    try:
        yield load_settings(**flags)
    except (SetupError, StoreUnavailable) as error:
        print(f"Cannot {verb}: {without_passwords(str(error))}", file=sys.stderr)
        sys.exit(BAD_SETUP if isinstance(error, SetupError) else 1)


def run(part: Callable[[Settings], int], **flags: Any) -> None:
    """The part returns the process's exit status. Stopping on request is a success."""
    with suppress(KeyboardInterrupt), settings_to("start", **flags) as settings:
        configure_logging(settings)
        sys.exit(part(settings))


def api(settings: Settings, listener: socket.socket | None = None) -> int:
    if listener is None:
        listener = listen(settings)
        print(f"Listening on {url_of(listener)}", flush=True)
    from autofocus_service.api.server import answer_requests

    return answer_requests(settings, listener)


def worker(settings: Settings) -> int:
    from autofocus_worker.worker import Worker

    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})  # the supervisor holds it back until here
    return Worker(settings).run()


def worker_health(settings: Settings) -> int:
    """0 if a warm worker runs on this host."""
    from autofocus_store.store import Store

    is_alive = any(live.host == socket.gethostname() for live in Store(settings).leases.live_workers())
    print("A worker is ready on this host." if is_alive else "No worker is ready on this host.")
    return 0 if is_alive else 1


if __name__ == "__main__":  # how the supervisor starts its parts: `worker`, or `api` and the socket to answer on
    run(worker if sys.argv[1] == "worker" else lambda settings: api(settings, socket.socket(fileno=int(sys.argv[2]))))
