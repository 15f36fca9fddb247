import json
import logging
import os
import re
import ssl

import pytest

from autofocus_store.broker import celery_app
from autofocus_store.errors import SetupError
from autofocus_store.logs import LineFormatter
from autofocus_store.settings import Settings, load_settings
from tests.support.processes import ROOT


@pytest.fixture(autouse=True)
def no_settings_of_the_developers(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AUTOFOCUS_")]:
        monkeypatch.delenv(name)


def test_flags_beat_variables_and_children_inherit_both(monkeypatch):
    monkeypatch.setenv("AUTOFOCUS_PORT", "1")
    monkeypatch.setenv("AUTOFOCUS_API_KEYS", f"{'a' * 16}, {'b' * 16},")
    settings = load_settings(port=2, host=None)
    assert (settings.host, settings.port, settings.keys) == ("127.0.0.1", 2, ["a" * 16, "b" * 16])
    for name, value in settings.as_environment().items():
        monkeypatch.setenv(name, value)
    assert load_settings() == settings


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ({"api_keys": " , "}, "API_KEYS"),
        ({"api_keys": "a"}, "API_KEYS: a key must have at least 16"),
        ({"api_keys": f"{'a' * 48},  hunter2hunter2!  "}, "API_KEYS: a key must have at least 16"),
        ({"keep_s": "a week"}, "KEEP_S"),
        ({"time_limit_s": "nan"}, "TIME_LIMIT_S"),
        ({"redis_url": "amqp://:hunter2@localhost"}, "REDIS_URL"),
        ({"database_url": "postgresql://u:hunter2@localhost/d"}, "STORAGE_URL"),
        ({"storage_url": "s3://bucket"}, "S3_ACCESS_KEY"),
        ({"public_url": "radar.example/autofocus"}, "PUBLIC_URL"),
        ({"port": "eight"}, "PORT"),
        ({"webhook_hosts": "localhost"}, "WEBHOOK_SECRET"),
        ({"webhook_hosts": "http://localhost/"}, "WEBHOOK_HOSTS: must list"),
        ({"webhook_secret": "hunter2!"}, "WEBHOOK_SECRET: must be whsec_"),
        ({"webhook_secret": "whsec_"}, "WEBHOOK_SECRET: must be whsec_"),
    ],
)
def test_a_bad_setting_is_named_and_not_repeated(flags, named):
    with pytest.raises(SetupError, match=f"AUTOFOCUS_{named}") as refusal:
        load_settings(**flags)
    assert "hunter2" not in str(refusal.value)


def test_the_variables_that_kubernetes_sets_for_a_service_of_our_name_are_no_settings(monkeypatch):
    for name, value in {"PORT": "tcp://127.0.0.9:80", "SERVICE_HOST": "127.0.0.9", "SERVICE_PORT": "80"}.items():
        monkeypatch.setenv(f"AUTOFOCUS_{name}", value)
    assert (load_settings().host, load_settings().port, load_settings(port=2).port) == ("127.0.0.1", 8000, 2)


def test_the_docs_list_every_setting():
    documented = set(re.findall(r"`AUTOFOCUS_(\w+)", (ROOT / "docs/deploying.md").read_text()))
    assert {name.upper() for name in Settings.model_fields} <= documented


def test_the_broker_takes_only_json_and_checks_certificates():
    app = celery_app(Settings(redis_url="rediss://localhost/0"))
    assert app.conf.accept_content == ["json"]
    assert app.connection_for_write().ssl == {"ssl_cert_reqs": ssl.CERT_REQUIRED}  # nothing is connected yet


@pytest.mark.parametrize("as_json", [True, False])
def test_a_log_line_is_one_line_without_secrets(as_json):
    formatter = LineFormatter(Settings(api_keys="hunter2" * 3), as_json)
    cause = "redis://:p@ss@localhost/0\nand postgresql://localhost/d?password=hunter3"
    line = formatter.format(logging.makeLogRecord({"msg": f"saw {'hunter2' * 3}", "levelname": "INFO", "cause": cause}))
    assert "\n" not in line and "hunter" not in line and "@ss" not in line
    assert json.dumps("redis://:***@localhost/0\nand postgresql://localhost/d?password=***") in line
