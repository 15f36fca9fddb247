"""Starting, watching and ending the processes that tests own."""

import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path

import psutil

from autofocus_service.supervisor import die_with_parent
from scripts import install_tools

ROOT = Path(__file__).parents[2]
PATIENCE_S = 180
COMPILE_PATIENCE_S = 800


def wait_for(condition, what, patience_s=PATIENCE_S, interval_s=0.05):
    """The condition's first true value."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {patience_s} s for {what}")
        time.sleep(interval_s)
    return value


def scratch_root():
    """In memory where there is room, since flushing and removing files on a disk is slow."""
    memory = "/dev/shm"
    is_roomy = os.access(memory, os.W_OK) and shutil.disk_usage(memory).free > 8 * 2**30
    return memory if is_roomy else tempfile.gettempdir()


def scratch_folder(prefix):
    """For another program's data."""
    return Path(tempfile.mkdtemp(prefix=prefix, dir=scratch_root()))


def free_ports(count):
    """From below the range of outgoing connections' ports, one of which could take ours while a server restarts."""
    candidates = random.SystemRandom().sample(range(20_000, 32_000), count + 100)
    return list(islice(filter(_can_bind, candidates), count))


def _can_bind(port):
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True


def accepts_connections(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def search_path():
    return os.pathsep.join([str(Path(sys.executable).parent), install_tools.search_path()])


class MissingProgram(Exception):
    """It skips a test, except in CI, where everything must have been installed."""


def program(*names):
    for name in names:
        if found := shutil.which(name, path=search_path()):
            return found
    raise MissingProgram(f"{names[0]} is not installed; `make test` installs it where it can")


def environment(**settings):
    """Ours, without the developer's own service settings, cloud credentials or proxies."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith(("AUTOFOCUS_", "AWS_", "PG")) and not name.upper().endswith("_PROXY")
    }
    # At the default niceness, solvers would starve on a busy machine.
    settings = {"niceness": 0} | settings
    ours = {f"AUTOFOCUS_{name.upper()}": str(value) for name, value in settings.items() if value is not None}
    return kept | {"PATH": search_path()} | ours


def run_documented(page, word, folder, **settings):
    """The page's one shell example that has this word, under the usual umask."""
    examples = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    [example] = (each for each in examples if word in each)
    subprocess.run(["sh", "-ec", example], cwd=folder, env=environment(**settings), umask=0o022, check=True)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def command_line(process):
    """Empty if it has ended since it was listed."""
    with suppress(psutil.NoSuchProcess):
        return " ".join(process.cmdline())
    return ""


def children_of(process):
    """Empty if it has ended since it was listed."""
    with suppress(psutil.NoSuchProcess):
        return process.children()
    return []


def kill_all(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    wait_for(lambda: not any(map(is_alive, processes)), "killed processes to end", interval_s=0.01)


class Program:
    """A process that can be killed and started again. Its output collects in one file."""

    def __init__(self, command, log_path, env=None, **options):
        self.command, self.log_path = [str(word) for word in command], Path(log_path)
        self.env, self.options = env or environment(), options
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self.log_path.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                self.command,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,
                preexec_fn=die_with_parent,
                **self.options,
            )

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    @property
    def latest_log(self):
        return self.log_from(self._log_start)

    def log_from(self, position):
        with self.log_path.open("rb") as log:
            log.seek(position)
            return log.read().decode(errors="replace")

    def wait_until(self, condition, what, patience_s=PATIENCE_S):
        def holds():
            assert self.process.poll() is None, f"{self.command[0]} ended:\n{self.log[-3000:]}"
            return condition()

        return wait_for(holds, what, patience_s)

    def family(self):
        """The process and all its descendants."""
        with suppress(psutil.NoSuchProcess):
            if self.process.poll() is None:
                parent = psutil.Process(self.process.pid)
                return [parent, *parent.children(recursive=True)]
        return []

    def send(self, number):
        self.process.send_signal(number)

    def stop(self, number=signal.SIGTERM):
        self.send(number)
        return self.process.wait(PATIENCE_S)

    def kill(self):
        kill_all(self.family())
        self.process.wait()
