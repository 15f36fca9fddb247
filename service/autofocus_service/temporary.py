"""A whole service that lasts for one `with` block."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import httpx

from autofocus_service.supervisor import die_with_parent
from autofocus_store.errors import SetupError
from autofocus_store.settings import PREFIX

START_PATIENCE_S = 900  # the first start compiles the solver


@contextmanager
def temporary_service(workers: int = 1) -> Iterator[str]:
    """The address of a ready `autofocus serve` on a free port and a new data directory. It ignores our settings."""
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith(PREFIX)}
    environment |= {f"{PREFIX}LOG_LEVEL": "warning"}
    with tempfile.TemporaryDirectory(prefix="autofocus-") as data_dir:
        command = [sys.executable, "-P", "-m", "autofocus_service", "serve", "--port", "0"]
        command += ["--data-dir", data_dir, "--workers", str(workers)]
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, text=True, preexec_fn=die_with_parent
        ) as serve:
            try:
                yield _address_once_ready(serve)
            finally:
                _stop(serve)


def _address_once_ready(serve: subprocess.Popen[str]) -> str:
    assert serve.stdout is not None
    url = serve.stdout.readline().strip().removeprefix("Listening on ")
    deadline = time.monotonic() + START_PATIENCE_S
    while url and serve.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if httpx.get(f"{url}/readyz", trust_env=False).is_success:
                return url
        time.sleep(0.1)
    raise SetupError("the service did not start")


def _stop(serve: subprocess.Popen[str]) -> None:
    """Even if interrupted: a service that we left would be killed before it had removed its files."""
    try:
        serve.send_signal(signal.SIGINT)
        serve.wait()
    except KeyboardInterrupt:
        _stop(serve)
        raise
