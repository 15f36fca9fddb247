"""`autofocus serve`: starts the API, a worker and a Redis of its own, restarts what dies, and leaves nothing behind."""

import ctypes
import fcntl
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from autofocus_service.listening import listen, url_of
from autofocus_store.errors import SetupError
from autofocus_store.logs import without_passwords
from autofocus_store.settings import PREFIX, Settings, make_data_dir, reveal

log = logging.getLogger(__name__)

BAD_SETUP = 2  # the exit status of a part that restarting would not help
TICK_S = 0.05
RESTART_INTERVAL_S = 2.0
STOP_PATIENCE_S = 10.0
MAX_SOCKET_PATH = 100  # sockaddr_un holds 104 bytes on macOS and 108 on Linux
_PR_SET_PDEATHSIG = 1


def die_with_parent() -> None:
    """Run between fork and exec. On Linux, even a SIGKILL of the parent then leaves no orphan."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _prepare_part() -> None:
    die_with_parent()
    # Amid its imports a part would answer Ctrl-C with a traceback. Only the worker is sent it, and unblocks it.
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


@dataclass
class Part:
    """A child in a process group of its own, so that Ctrl-C reaches only us and we stop the parts in order."""

    name: str
    command: list[str]
    environment: dict[str, str]
    descriptors: tuple[int, ...] = ()
    process: subprocess.Popen[bytes] | None = None
    started_at: float = -RESTART_INTERVAL_S
    is_restarted: bool = False

    def keep_running(self) -> None:
        if self.process and self.process.poll() is not None:
            # Settings that served once are right. What a later start finds wrong may pass, as a lost mount does.
            if self.process.returncode == BAD_SETUP and not self.is_restarted:
                raise SetupError(f"the {self.name} cannot run as it is set up")
            log.warning(f"{self.name} died; restarting it", extra={"exit_status": self.process.returncode})
            self.kill()
            self.is_restarted = True
        if self.process is None and time.monotonic() - self.started_at >= RESTART_INTERVAL_S:
            self.started_at = time.monotonic()
            self.process = subprocess.Popen(
                self.command,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=self.descriptors,
                process_group=0,
                preexec_fn=_prepare_part,
            )

    @property
    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def send(self, number: int) -> None:
        if self.process:
            self.process.send_signal(number)

    def kill(self) -> None:
        """With whatever it has started."""
        if self.process:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None


def supervise(settings: Settings) -> int:
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: signals.append(received))
    with ExitStack() as stack:
        stack.enter_context(_sole_use_of_data_dir(settings))
        # Ours, not the API's: while the API restarts, connections wait instead of being refused.
        listener = stack.enter_context(listen(settings))
        environment = {**os.environ, **settings.as_environment()}
        broker, description = _provide_broker(settings, environment, stack)
        launch = [sys.executable, "-P", "-m", "autofocus_service.launch"]
        api = Part("API", [*launch, "api", str(listener.fileno())], environment, (listener.fileno(),))
        worker = Part("worker", [*launch, "worker"], environment)
        parts = [*broker, api, worker]
        for part in parts:
            stack.callback(part.kill)
        print(f"Listening on {url_of(listener)}\nBroker: {description}\nData: {settings.data_dir}", flush=True)
        while not signals:
            for part in parts:
                part.keep_running()
            time.sleep(TICK_S)
        # The API outlasts the worker, so that clients can still fetch the jobs that it finishes.
        _stop(worker, signals, settings.drain_s + STOP_PATIENCE_S)
        _stop(api, [signal.SIGTERM], STOP_PATIENCE_S)
    return 0


def _stop(part: Part, signals: list[int], patience_s: float) -> None:
    """Pass on each signal, also those that come while we wait: Ctrl-C cuts a drain short."""
    deadline = time.monotonic() + patience_s
    while part.is_running and time.monotonic() < deadline:
        if signals:
            part.send(signal.SIGTERM if signals.pop(0) == signal.SIGTERM else signal.SIGINT)
        time.sleep(TICK_S)


@contextmanager
def _sole_use_of_data_dir(settings: Settings) -> Iterator[None]:
    make_data_dir(settings)
    with os.fdopen(os.open(settings.data_dir / "serve.lock", os.O_WRONLY | os.O_CREAT, 0o600), "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SetupError(f"another `autofocus serve` is using {settings.data_dir}. See --data-dir") from None
        yield


def _provide_broker(settings: Settings, environment: dict[str, str], stack: ExitStack) -> tuple[list[Part], str]:
    """The broker's part, if we run it, and words for it. Its address goes into the environment."""
    if settings.redis_url:
        return [], f"Redis at {without_passwords(reveal(settings.redis_url))}"
    program = shutil.which("redis-server") or shutil.which("valkey-server")
    if program is None:
        return [], "Celery's filesystem transport, since neither redis-server nor valkey-server is on the PATH"
    folder = settings.data_dir / "redis"
    if len(str(folder / "socket")) > MAX_SOCKET_PATH or quote(str(folder)) != str(folder):  # it must fit in a URL
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="autofocus-")))
    folder.mkdir(mode=0o700, exist_ok=True)
    address = folder / "socket"
    stack.callback(address.unlink, missing_ok=True)
    environment[f"{PREFIX}REDIS_URL"] = f"redis+socket://{address}"
    # No TCP port, a socket that only our user can open, and nothing on disk: the store holds the truth.
    options = {"port": "0", "unixsocket": str(address), "unixsocketperm": "600", "dir": str(folder), "save": ""}
    command = [program, *(word for name, value in options.items() for word in (f"--{name}", value))]
    redis = Part("Redis", command, dict(os.environ))
    stack.callback(redis.kill)
    redis.keep_running()
    _await_socket(redis, address)
    return [redis], f"Redis ({Path(program).name}, started for this service, on a private socket)"


def _await_socket(redis: Part, address: Path) -> None:
    while redis.is_running:
        with socket.socket(socket.AF_UNIX) as probe:
            if probe.connect_ex(str(address)) == 0:
                return
        time.sleep(TICK_S)
    raise SetupError(f"{redis.command[0]} did not start. Repair it, or set {PREFIX}REDIS_URL")
