"""Every setting of the service. Each is read from the variable `AUTOFOCUS_<NAME>`; docs/deploying.md lists them."""

import base64
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from autofocus_store.errors import SetupError

PREFIX = "AUTOFOCUS_"
MIB, GIB = 2**20, 2**30
DAY_S = 86_400
SHORTEST_KEY = 16
HOST_AND_PORT = r"([\w.-]+|\[[0-9a-fA-F:]+\])(:\d{1,5})?"
PATH_PREFIX = r"(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)*/?"  # what a proxy may put before our paths
_OUR_ENTRIES = (
    *("jobs.sqlite", "jobs.sqlite-wal", "jobs.sqlite-shm", "write.lock", "serve.lock", "spare-room"),
    *("arrays", "broker", "redis"),
)


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "radar-autofocus"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    api_keys: SecretStr | None = None
    allow_unauthenticated: bool = False
    public_url: str | None = None
    client_timeout_s: float = Field(default=60, gt=0)

    events_keep_s: float = Field(default=DAY_S, gt=0)
    webhook_hosts: str | None = None
    webhook_secret: SecretStr | None = None
    webhook_timeout_s: float = Field(default=15, gt=0)
    webhook_patience_s: float = Field(default=3 * DAY_S, gt=0)

    data_dir: Path = Field(default_factory=_default_data_dir)
    redis_url: SecretStr | None = None
    database_url: SecretStr | None = None
    allow_lagging_standby: bool = False
    storage_url: str | None = None
    s3_endpoint: str | None = None
    s3_region: str | None = None
    s3_access_key: SecretStr | None = None
    s3_secret_key: SecretStr | None = None
    s3_session_token: SecretStr | None = None
    s3_machine_credentials: bool = False
    s3_timeout_s: float = Field(default=120, gt=0, le=DAY_S)
    storage_patience_s: float = Field(default=120, gt=0)

    workers: int | None = Field(default=None, ge=1)
    cores: int | None = Field(default=None, ge=1)
    quick_job_s: float = Field(default=10, ge=0)
    niceness: int = Field(default=10, ge=0, le=19)
    keep_s: float = Field(default=30 * DAY_S, gt=0, le=36_500 * DAY_S)
    lease_s: float = Field(default=10, ge=2)
    drain_s: float = Field(default=25, ge=0)
    time_limit_s: float = Field(default=3600, gt=0)
    kill_memory_bytes: int = Field(default=12 * GIB, gt=0)

    max_npz_bytes: int = Field(default=512 * MIB, gt=0)
    max_json_bytes: int = Field(default=32 * MIB, gt=0)
    max_part_bytes: int = Field(default=64 * MIB, gt=0, le=512 * MIB)
    max_json_depth: int = Field(default=16, ge=4, le=200)
    max_unpacked_bytes: int = Field(default=GIB, gt=0)
    max_rows: int = Field(default=100_000, gt=0)
    max_pixels: int = Field(default=2**25, gt=0)
    max_memory_bytes: int = Field(default=8 * GIB, gt=0)
    max_work_s: float = Field(default=3600, gt=0)
    max_queued: int = Field(default=10_000, gt=0)
    max_queued_per_key: int | None = Field(default=None, gt=0)
    max_stations: int = Field(default=100, ge=0)
    min_free_bytes: int = Field(default=256 * MIB, ge=0)

    log_format: Literal["json", "text"] | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("data_dir")
    @classmethod
    def _make_absolute(cls, path: Path) -> Path:
        return path.expanduser().absolute()

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, port: Any) -> Any:
        """Kubernetes sets AUTOFOCUS_PORT=tcp://ADDRESS:PORT in every pod, if a Service is named `autofocus`."""
        return cls.model_fields["port"].default if str(port).startswith("tcp://") else port

    @field_validator("public_url")
    @classmethod
    def _check_public_url(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(f"https?://{HOST_AND_PORT}{PATH_PREFIX}", url):
            raise ValueError("must look like https://HOST or https://HOST:PORT/PATH")
        return url and url.rstrip("/")

    @field_validator("api_keys")
    @classmethod
    def _require_long_keys(cls, keys: SecretStr | None) -> SecretStr | None:
        if keys is not None and not keys.get_secret_value().replace(",", "").strip():
            raise ValueError("holds no key")
        if any(len(key) < SHORTEST_KEY for key in _items(keys)):
            raise ValueError(
                f"a key must have at least {SHORTEST_KEY} characters, as from: openssl rand -hex 24. "
                "`autofocus rekey` gives a shorter key's jobs and stations to a new one"
            )
        return keys

    @field_validator("webhook_hosts")
    @classmethod
    def _check_webhook_hosts(cls, hosts: str | None) -> str | None:
        if not all(re.fullmatch(HOST_AND_PORT, host, re.ASCII) for host in _items(hosts)):
            raise ValueError("must list HOST or HOST:PORT, separated by commas, with no scheme, path or wildcard")
        return hosts

    @field_validator("webhook_secret")
    @classmethod
    def _check_webhook_secret(cls, secret: SecretStr | None) -> SecretStr | None:
        with suppress(ValueError):
            if all(map(_signing_key, _items(secret))):
                return secret
        raise ValueError('must be whsec_ and base64, as from: echo "whsec_$(openssl rand -base64 32)"')

    @model_validator(mode="after")
    def _check_webhooks(self) -> Self:
        if self.webhook_receivers and not self.webhook_keys:
            raise ValueError(f"with {PREFIX}WEBHOOK_HOSTS, set {PREFIX}WEBHOOK_SECRET, by which webhooks are signed")
        return self

    @field_validator("redis_url", "database_url", "storage_url")
    @classmethod
    def _check_scheme(cls, url: SecretStr | str | None, info: Any) -> SecretStr | str | None:
        schemes = {
            "redis_url": ("redis://", "rediss://", "redis+socket://", "unix://"),
            "database_url": ("postgresql://", "postgres://"),
            "storage_url": ("s3://", "file:///"),
        }[info.field_name]
        if url is not None and not reveal(url).startswith(schemes):
            raise ValueError(f"must start with {' or '.join(schemes)}")
        return url

    @model_validator(mode="after")
    def _check_storage(self) -> Self:
        if self.database_url and not self.storage_url:
            raise ValueError(
                f"with {PREFIX}DATABASE_URL, set {PREFIX}STORAGE_URL to a place that every API and worker reaches: "
                "s3://BUCKET/PREFIX or file:///SHARED/FOLDER"
            )
        has_credentials = (self.s3_access_key and self.s3_secret_key) or self.s3_machine_credentials
        if (self.storage_url or "").startswith("s3://") and not has_credentials:
            raise ValueError(
                f"S3 needs {PREFIX}S3_ACCESS_KEY and {PREFIX}S3_SECRET_KEY, or {PREFIX}S3_MACHINE_CREDENTIALS=true"
            )
        return self

    @property
    def keys(self) -> list[str]:
        return _items(self.api_keys)

    @property
    def webhook_receivers(self) -> set[str]:
        return {host.lower() for host in _items(self.webhook_hosts)}

    @property
    def webhook_keys(self) -> list[bytes]:
        return [_signing_key(secret) for secret in _items(self.webhook_secret)]

    @property
    def queue_limit_of_a_key(self) -> int:
        """By default no key can fill the queue for the others."""
        return self.max_queued_per_key or (self.max_queued if len(set(self.keys)) < 2 else -(-self.max_queued // 2))

    def as_environment(self) -> dict[str, str]:
        """The variables that give a child process these settings."""
        return {PREFIX + name.upper(): reveal(value) for name, value in self if value is not None}


def _items(setting: object) -> list[str]:
    return [item.strip() for item in reveal(setting).split(",") if item.strip()]


def _signing_key(secret: str) -> bytes:
    text = secret.removeprefix("whsec_").rstrip("=")
    return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)


def make_data_dir(settings: Settings) -> None:
    """A directory that exists may be open to others for reasons of its own, so it is our entries that we close."""
    try:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise SetupError(f"cannot use {settings.data_dir} as the data directory: {error.strerror}") from None
    for name in _OUR_ENTRIES:
        with suppress(OSError):  # it is not there, or this file system has no modes
            if (mode := (entry := settings.data_dir / name).stat().st_mode) & 0o077:
                entry.chmod(mode & 0o700)


def reveal(value: object) -> str:
    """A setting as text, even if it is secret; empty if it is not set."""
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    return "" if value is None else str(value)


def load_settings(**flags: Any) -> Settings:
    """The environment's settings, overridden by each flag that is not None. Errors never repeat a value."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = [
            "".join(f"{PREFIX}{str(name).upper()}: " for name in fault["loc"][:1])
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()
        ]
        raise SetupError("; ".join(faults)) from None
