"""No container engine is needed: the file is validated, and its commands run as plain processes."""

import re
import subprocess
from contextlib import ExitStack
from tempfile import NamedTemporaryFile

import pytest
import yaml

from autofocus_store.settings import Settings
from tests.support.jobs import small_job
from tests.support.processes import ROOT, Program, environment, free_ports, program, run_documented, wait_for
from tests.support.services import Api

SECRETS = {"POSTGRES_PASSWORD": "0a1b2c", "REDIS_PASSWORD": "3d4e5f", "AUTOFOCUS_API_KEYS": "6a7b8c" * 8}


def configure(secrets):
    env = {name: value for name, value in environment().items() if name not in SECRETS}
    with NamedTemporaryFile() as empty:  # in place of the developer's .env
        command = [program("docker-compose"), "--env-file", empty.name, "-f", ROOT / "docker-compose.yml", "config"]
        return subprocess.run(command, env=env | secrets, capture_output=True, text=True)


def services_with(secrets):
    configured = configure(secrets)
    assert configured.returncode == 0, configured.stderr
    return yaml.safe_load(configured.stdout)["services"]


@pytest.mark.parametrize("missing", SECRETS)
def test_there_is_no_default_secret(missing):
    refused = configure({name: value for name, value in SECRETS.items() if name != missing})
    assert refused.returncode != 0
    assert "choose" in refused.stderr


@pytest.mark.parametrize("is_there", [False, True])
def test_the_documented_secrets_are_private_and_enough(tmp_path, is_there):
    if is_there:
        (tmp_path / ".env").touch(0o644)
    run_documented("deploying.md", ".env", tmp_path)
    secrets = dict(line.split("=") for line in (tmp_path / ".env").read_text().split())
    assert (tmp_path / ".env").stat().st_mode & 0o777 == 0o600
    assert Settings(api_keys=services_with(secrets)["api"]["environment"]["AUTOFOCUS_API_KEYS"]).keys


def test_only_the_api_is_published_nothing_runs_as_root_and_all_is_checked():
    services, dockerfile = services_with(SECRETS), (ROOT / "Dockerfile").read_text()
    assert set(services) == {"api", "worker", "redis", "postgres"}
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert [name for name, service in services.items() if "volumes" not in service] == ["redis"]
    for service in services.values():
        assert service["healthcheck"]["test"]
        user = re.findall(r"^USER (\w+)", dockerfile, re.M)[-1] if "build" in service else service["user"]
        assert user not in ("root", "0")


def test_the_dockerfile_copies_what_exists_and_all_that_the_wheel_needs():
    lines = re.findall(r"^COPY (?!--from)(.+) \S+$", (ROOT / "Dockerfile").read_text(), re.M)
    copied = set(" ".join(lines).split())
    assert copied == {"pyproject.toml", "requirements.txt", "README.md", "solver", "worker", "service"}
    assert all((ROOT / name).exists() and f"!{name}\n" in (ROOT / ".dockerignore").read_text() for name in copied)


def test_its_very_commands_settings_and_health_checks_work(postgres, tmp_path):
    services = services_with(SECRETS | {"POSTGRES_PASSWORD": postgres.password})
    # What the postgres image does with its two variables, our test server has done.
    assert services["postgres"]["environment"] == {"POSTGRES_USER": "autofocus", "POSTGRES_PASSWORD": postgres.password}
    postgres.new_database("autofocus")
    api_port, redis_port = free_ports(2)
    places = {"8000": api_port, "6379": redis_port, "5432": postgres.port, "/data": tmp_path / "data", "$$": "$"}
    places |= {"0.0.0.0": "127.0.0.1", "@redis": "@127.0.0.1", "@postgres": "@127.0.0.1"}
    places |= {postgres.password: postgres.password}  # digits in it are no port

    def here(text):
        """The container's addresses and volume as this machine's."""
        return re.sub("|".join(map(re.escape, places)), lambda found: str(places[found[0]]), text)

    def env_of(name):
        variables = {"AUTOFOCUS_DATA_DIR": "/data"} | services[name]["environment"]
        return environment() | {variable: here(value) for variable, value in variables.items()}

    def is_healthy(name):
        kind, *words = map(here, services[name]["healthcheck"]["test"])
        command = ["sh", "-c", *words] if kind == "CMD-SHELL" else words
        return subprocess.run(command, env=env_of(name), capture_output=True).returncode == 0

    with ExitStack() as running:
        assert is_healthy("postgres")
        for name in ("redis", "api", "worker"):
            assert not is_healthy(name)
            command = map(here, services[name]["command"])
            running.enter_context(Program(command, tmp_path / f"{name}.log", env_of(name), cwd=tmp_path))
            wait_for(lambda name=name: is_healthy(name), f"{name} to be healthy", interval_s=0.3)
        api = Api().connect(f"http://127.0.0.1:{api_port}")
        running.enter_context(api.http)
        assert api.post(small_job()).status_code == 401
        api.succeeds(small_job(), {"Authorization": f"Bearer {SECRETS['AUTOFOCUS_API_KEYS']}"})
