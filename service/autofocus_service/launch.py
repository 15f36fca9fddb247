"""What the operator's commands run. Each takes settings, None where unset, and returns an exit status.

Each part imports only what it needs: the supervisor stays small, and a worker never loads FastAPI.
"""

import signal
import socket
import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from autofocus_service.listening import listen, url_of
from autofocus_service.supervisor import BAD_SETUP, supervise
from autofocus_store.errors import SetupError, StoreUnavailable
from autofocus_store.logs import configure_logging, without_passwords
from autofocus_store.settings import SHORTEST_KEY, Settings, load_settings

if TYPE_CHECKING:
    from autofocus_store.backups import Copied


def serve(**flags: Any) -> int:
    return _run(supervise, **flags)


def api(**flags: Any) -> int:
    def listen_and_answer(settings: Settings) -> int:
        listener = listen(settings)
        print(f"Listening on {url_of(listener)}", flush=True)
        return _answer(settings, listener)

    return _run(listen_and_answer, **flags)


def worker(**flags: Any) -> int:
    def work(settings: Settings) -> int:
        from autofocus_worker.worker import Worker

        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})  # the supervisor holds it back until here
        return Worker(settings).run()

    return _run(work, **flags)


def worker_health(**flags: Any) -> int:
    """0 if a warm worker runs on this host."""

    def look(settings: Settings) -> int:
        from autofocus_store.store import Store

        is_alive = any(live.host == socket.gethostname() for live in Store(settings).leases.live_workers())
        print("A worker is ready on this host." if is_alive else "No worker is ready on this host.")
        return 0 if is_alive else 1

    return _run(look, **flags)


def backup(folder: Path, **flags: Any) -> int:
    from autofocus_store.backups import back_up

    return _copy("back up", lambda settings: back_up(settings, folder), f"Backed up to {folder}", flags)


def restore(folder: Path, replace: bool, **flags: Any) -> int:
    from autofocus_store.backups import restore as put_back

    return _copy("restore", lambda settings: put_back(settings, folder, replace), f"Restored from {folder}", flags)


def rekey(old: str, new: str, **flags: Any) -> int:
    from autofocus_service.api.http.access import NO_OWNER, owner_of
    from autofocus_store.jobs.owners import change_owner
    from autofocus_store.store import Store

    try:
        if len(new) < SHORTEST_KEY or "," in new:
            raise SetupError(f"the new key must have at least {SHORTEST_KEY} characters, and no comma")
        with closing(Store(load_settings(api_keys=new, **flags))) as store:  # the variable may still hold the old key
            jobs, stations = change_owner(store.database, owner_of(old) if old else NO_OWNER, owner_of(new))
    except (SetupError, StoreUnavailable) as error:
        return _refuse("change the key", error)
    print(f"The new key now owns {jobs:,} jobs and {stations:,} stations of the old one.")
    return 0


def _copy(verb: str, copy: "Callable[[Settings], Copied]", done: str, flags: dict[str, Any]) -> int:
    try:
        copied = copy(load_settings(**flags))
    except (SetupError, StoreUnavailable) as error:
        return _refuse(verb, error)
    for fault in (fault for faults in copied.lost.values() for fault in faults):
        print(f"Left out: {fault}", file=sys.stderr)
    lacking = f"; {len(copied.lost):,} of the jobs lack files" if copied.lost else ""
    print(f"{done}: {copied.jobs:,} jobs, {copied.size / 1e6:,.1f} MB{lacking}.")
    return 1 if copied.lost else 0


def _refuse(verb: str, error: Exception) -> int:
    print(f"Cannot {verb}: {without_passwords(str(error))}", file=sys.stderr)
    return BAD_SETUP if isinstance(error, SetupError) else 1


def _answer(settings: Settings, listener: socket.socket) -> int:
    from autofocus_service.api.server import answer_requests

    return answer_requests(settings, listener)


def _run(part: Callable[[Settings], int], **flags: Any) -> int:
    try:
        settings = load_settings(**flags)
        configure_logging(settings)
        return part(settings)
    except (SetupError, StoreUnavailable) as error:
        return _refuse("start", error)
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":  # how the supervisor starts its parts: `worker`, or `api` and the socket to answer on
    if sys.argv[1] == "api":
        sys.exit(_run(lambda settings: _answer(settings, socket.socket(fileno=int(sys.argv[2])))))
    sys.exit(worker())
