"""The command as a process: what it loads, what a terminal sees, and what it leaves behind."""

import os
import pty
import re
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.client.samples import quick_job
from tests.support.jobs import long_job
from tests.support.processes import (
    COMPILE_PATIENCE_S,
    PATIENCE_S,
    ROOT,
    Program,
    children_of,
    command_line,
    environment,
    is_alive,
    wait_for,
)
from tests.support.services import Api

COMMAND = [sys.executable, "-m", "autofocus_service"]
AWKWARD_NAME = "[red]a[b] :smile: \x1b]0;title\x07\udcff"


def modules_loaded_by(*words, cwd=None):
    run = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], *words], capture_output=True, cwd=cwd)
    assert b"Traceback" not in run.stderr
    return {name.decode() for name in re.findall(rb"\| +(\S+)$", run.stderr, re.MULTILINE)}


def test_help_loads_nothing_heavy():
    loaded = modules_loaded_by("--help")
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "httpx", "rich", "fastapi", "celery"}


def test_solve_loads_no_server_reader_or_plotting(tmp_path):
    quick_job(method="auto").save(tmp_path / "job.npz")
    loaded = modules_loaded_by("solve", "job.npz", cwd=tmp_path)
    assert "numba" in loaded
    assert not loaded & {"matplotlib", "skrf", "pandas", "h5py", "httpx", "fastapi", "celery", "sqlalchemy"}


def test_every_command_and_option_is_in_the_manual(autofocus):
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    commands = re.findall(r"^  (\w+)  ", autofocus("--help").out, re.MULTILINE)
    assert len(commands) == 21
    of_stations = re.findall(r"^  (\w+)  ", autofocus("station", "--help").out, re.MULTILINE)
    assert len(of_stations) == 7
    for command in [*([name] for name in commands), *(["station", name] for name in of_stations)]:
        assert f"`{command[-1]}" in manual
        options = set(re.findall(r"--[\w-]+", autofocus(*command, "--help").out))
        assert options <= set(re.findall(r"--[\w-]+", manual)), command


def on_a_terminal(*words, cwd, interrupt_at=None):
    """The exit code, and all that was sent to the terminal."""
    ours, theirs = pty.openpty()
    env = environment() | {"TERM": "xterm", "COLUMNS": "160"}
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
    with subprocess.Popen([*COMMAND, *words], cwd=cwd, env=env, preexec_fn=heed_ctrl_c, **terminal) as process:
        os.close(theirs)
        screen = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 65536):
                screen += chunk
                if interrupt_at and re.search(interrupt_at, screen):
                    process.send_signal(signal.SIGINT)
                    interrupt_at = None
    os.close(ours)
    return process.returncode, screen.decode()


@pytest.mark.parametrize("verb", ["solve", "submit"])
def test_a_terminal_gets_a_bar_and_a_file_name_as_text(tmp_path, service, verb):
    quick_job().save(tmp_path / f"{AWKWARD_NAME}.npz")
    address = ["--url", service.url] * (verb == "submit")
    code, screen = on_a_terminal(verb, f"{AWKWARD_NAME}.npz", *address, cwd=tmp_path)
    assert code == 0
    assert re.search(re.escape(r"[red]a[b] :smile: \x1b]0;title\x07\udcff.npz") + " .*━.*100%", screen)
    assert "\x1b]" not in screen and "\x07" not in screen


@pytest.mark.parametrize(
    "words", [["solve", AWKWARD_NAME], [AWKWARD_NAME], ["solve", f"--{AWKWARD_NAME}"], ["jobs", AWKWARD_NAME]]
)
def test_an_error_quotes_what_was_typed_as_text(tmp_path, words):
    code, screen = on_a_terminal(*words, cwd=tmp_path)
    assert code == 2
    assert "[red]a[b]" in screen and "\x1b" not in screen


def test_ctrl_c_ends_a_solve_quietly(tmp_path):
    long_job().save(tmp_path / "job.npz")
    three_seconds_or_more = rb"0:(?!00:0[0-2])\d\d:\d\d"  # a busy machine's bar skips seconds
    code, screen = on_a_terminal("solve", "job.npz", cwd=tmp_path, interrupt_at=three_seconds_or_more)
    assert code == 130
    assert "Traceback" not in screen
    assert [path.name for path in tmp_path.iterdir()] == ["job.npz"]


def test_a_reader_that_leaves_early_causes_no_traceback(tmp_path):
    quick_job().save(tmp_path / "job.npz")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "check", "job.npz"], cwd=tmp_path, **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.fixture
def demo(tmp_path):
    """A demo that is frozen before it posts its job, and the processes of its service. They must leave nothing."""
    with (
        TemporaryDirectory() as scratch,  # short enough for a socket's path
        Program([*COMMAND, "demo"], tmp_path / "log", environment() | {"TMPDIR": scratch}, cwd=tmp_path) as running,
    ):
        running.wait_until(lambda: list(Path(scratch).glob("*/serve.lock")), "the demo's service")
        running.send(signal.SIGSTOP)
        serve = running.family()[1]
        [listener] = wait_for(lambda: [c for c in serve.net_connections("tcp") if c.status == "LISTEN"], "its address")
        api = Api().connect(f"http://127.0.0.1:{listener.laddr.port}")
        with api.http:
            wait_for(api.is_ready, "the service to be ready", COMPILE_PATIENCE_S)
        family = running.family()
        assert len(family) >= 4  # the demo, serve, its API and a worker
        yield running, family
        wait_for(lambda: not any(map(is_alive, family)), "the demo's processes to end", patience_s=5)
        assert list(Path(scratch).iterdir()) == []


def test_the_demo_focuses_draws_and_leaves_nothing_behind(demo, tmp_path):
    running, _ = demo
    running.send(signal.SIGCONT)
    assert running.process.wait(PATIENCE_S) == 0, running.log
    assert "3.5 wavelengths" in running.log and "100% " in running.log
    assert float(re.search(r"Result: focused; .* peak (\S+) dB", running.log)[1]) > 6
    assert (tmp_path / "out/demo.png").read_bytes().startswith(b"\x89PNG")


def test_a_demo_that_is_ended_leaves_nothing_behind(demo):
    running, family = demo
    worker = next(process for process in family if command_line(process).endswith(" worker"))
    [solver] = [child for fork_server in worker.children() for child in children_of(fork_server)]
    solver.suspend()  # so that the job cannot end first
    running.send(signal.SIGCONT)
    running.wait_until(lambda: "Posting" in running.log, "the job")
    worker.suspend()  # a service that is slow to stop
    for _ in range(2):  # the second comes while the demo waits for it
        running.send(signal.SIGTERM)
        with pytest.raises(subprocess.TimeoutExpired):
            running.process.wait(2)
    worker.resume()
    running.process.wait(PATIENCE_S)
    assert "Traceback" not in running.log
