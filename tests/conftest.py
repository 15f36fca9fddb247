"""Running services for any test that wants one."""

import os
import shutil
from importlib import import_module
from itertools import count

import pytest

from tests.support.gateway import Gateway
from tests.support.processes import MissingProgram, program, scratch_root
from tests.support.receivers import Receiver
from tests.support.servers import Postgres, Redis, Seaweed
from tests.support.services import Command, Service

SERVED = ("cli", "client", "page", "service", "worker")  # the folders whose tests start workers


def pytest_configure():
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", scratch_root())  # where `tmp_path` lies


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process runs a file's tests. Those of one browser, or of S3, go together instead: both are slow to start."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        needs_s3 = "s3" in item.fixturenames or parameters.get("storage") == "s3"
        of_its_file = f"{item.path.parent.name}.{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group(parameters.get("browser", "s3" if needs_s3 else of_its_file)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    if item.path.parent.name in SERVED:  # or a worker's first job would compile, and outlast a test's patience
        import_module("autofocus_solver.pipeline.warming").warm_up()
    try:
        return (yield)
    except MissingProgram as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


pytest_runtest_call = pytest_runtest_setup


@pytest.fixture(scope="session")
def receiver():
    """Of the shared service's webhooks."""
    with Receiver() as listening:
        yield listening


@pytest.fixture(scope="session")
def service(tmp_path_factory, receiver):
    """One keyless `autofocus serve` on Redis, shared by all tests. Expect other tests' jobs in it."""
    program("redis-server", "valkey-server")
    folder = tmp_path_factory.mktemp("service")
    running = Service("serve", folder, workers=2, **receiver.settings)
    try:
        yield running.ready()
    finally:
        running.kill()
        shutil.rmtree(folder)


@pytest.fixture(scope="session")
def api(tmp_path_factory):
    """An API with default limits and no worker. Its processes cannot take more than 2 GB each."""
    under = ["sh", "-c", 'ulimit -d 2000000 && exec "$@"', "sh"]
    with Service("api", tmp_path_factory.mktemp("api"), under=under, env={"OPENBLAS_NUM_THREADS": "1"}) as running:
        yield running.listening()


@pytest.fixture
def start(tmp_path):
    """Starts `autofocus VERB FLAGS` with settings, without waiting for it. It is killed after the test."""
    started, numbers = [], count()

    def start_command(verb, *flags, **settings):
        kind = Command if verb == "worker" else Service
        started.append(kind(verb, tmp_path / f"{verb}-{next(numbers)}", *flags, **settings))
        return started[-1]

    yield start_command
    for command in started:
        command.kill()
        print(f"--- {command.log_path}\n{command.log[-4000:]}")  # shown when the test fails


@pytest.fixture
def start_service(start):
    """Starts an `autofocus serve` of the test's own, and waits until it is ready."""
    return lambda *flags, **settings: start("serve", *flags, **settings).ready()


@pytest.fixture
def redis(tmp_path):
    with Redis(tmp_path / "redis") as server:
        yield server


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def s3():
    with Seaweed() as server:
        yield server


@pytest.fixture
def gateway(s3):
    with Gateway(s3.port) as relay:
        yield relay
