"""Arrays in an S3 bucket. Large files travel in parts, so the time limit holds for a part, not for a whole transfer."""

import math
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from typing import Any

from obstore.exceptions import BaseError, GenericError
from obstore.store import S3Store

from autofocus_store.errors import ArrayMissing, SetupError, StoreFull, StoreUnavailable
from autofocus_store.files.arrays import MARKER, require_marker
from autofocus_store.settings import MIB, PREFIX, Settings, reveal
from autofocus_store.spool import Content, reading

PART_BYTES = 5 * MIB  # the least that S3 takes
SILENCE_S = 10.0
PROBE_INTERVAL_S = 5.0
_SENT_AT_ONCE_BYTES = 2**16
_AMBIENT_CREDENTIALS = ("AWS_SESSION_TOKEN", "AWS_TOKEN", "AWS_SKIP_SIGNATURE")
_AMBIENT_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")


def _configuration(settings: Settings) -> tuple[dict[str, Any], bool]:
    """Our settings, then Amazon's variables for what they leave open; and whether the endpoint speaks plain HTTP.

    obstore reads those variables itself and lets some of them win, so the ones that ours replace are removed.
    """
    ambient = os.environ
    region = settings.s3_region or ambient.get("AWS_REGION") or ambient.get("AWS_DEFAULT_REGION") or "us-east-1"
    config: dict[str, Any] = {"region": region}
    replaced: list[str] = []
    if settings.s3_endpoint:
        config["endpoint"] = settings.s3_endpoint
        replaced += _AMBIENT_ENDPOINTS
    if settings.s3_access_key:
        config["access_key_id"] = reveal(settings.s3_access_key)
        config["secret_access_key"] = reveal(settings.s3_secret_key)
        if ambient.get("AWS_ACCESS_KEY_ID") != config["access_key_id"]:  # else the token is this very key's
            replaced += _AMBIENT_CREDENTIALS
    if settings.s3_session_token:
        config["session_token"] = reveal(settings.s3_session_token)
    for name in replaced:
        ambient.pop(name, None)
    endpoint = settings.s3_endpoint or next(filter(None, map(ambient.get, _AMBIENT_ENDPOINTS)), "")
    return config, endpoint.startswith("http://")


class Bucket:
    span_bytes = 4 * MIB

    def __init__(self, settings: Settings) -> None:
        config, is_plain_http = _configuration(settings)

        def connect(**timeouts_s: float) -> S3Store:
            timeouts_s |= {"connect_timeout": 3, "timeout": settings.s3_timeout_s}
            options: Any = {name: timedelta(seconds=seconds) for name, seconds in timeouts_s.items()}
            return S3Store.from_url(
                reveal(settings.storage_url),
                client_options=options | {"allow_http": is_plain_http},
                # By default it retries for three minutes; our callers retry, and must hear of an outage sooner.
                retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=SILENCE_S)},
                **config,
            )

        try:
            self._bucket = connect(read_timeout=SILENCE_S)
            self._uploads = connect()  # the time that sending takes would count as the server's silence
        except Exception as error:
            raise SetupError(f"{PREFIX}STORAGE_URL: {_summary(error)}") from None
        self._written_at = -math.inf

    def put(self, folder: str, files: Mapping[str, Content], durable: bool = True) -> None:
        require_marker(self)
        for name, content in files.items():
            self._put(f"{folder}/{name}", content)

    def _put(self, key: str, content: Content) -> None:
        bucket = self._bucket if len(content) <= _SENT_AT_ONCE_BYTES else self._uploads
        with _errors(), nullcontext(content) if isinstance(content, bytes) else reading(content) as source:
            bucket.put(key, source, use_multipart=len(content) > PART_BYTES, chunk_size=PART_BYTES, max_concurrency=2)

    def read(self, key: str, start: int, stop: int) -> tuple[bytes, int]:
        with _errors():
            try:
                answer = self._bucket.get(key, options={"range": (start, stop)})
                size = answer.meta["size"]
                return answer.bytes().to_bytes(), size
            except FileNotFoundError as error:
                if "NoSuchKey" not in str(error):  # a lost bucket, or a gateway's own 404
                    raise
                raise ArrayMissing(key) from None
            except GenericError as error:
                # Servers differ in how they refuse a span that begins past the end.
                if "range" not in str(error).lower() or (size := self._bucket.head(key)["size"]) > start:
                    raise
                return b"", size

    def remove(self, folder: str) -> None:
        require_marker(self)
        with _errors():
            if keys := [entry["path"] for entry in self._bucket.list(folder).collect()]:
                self._bucket.delete(keys)

    def remove_file(self, key: str) -> None:
        require_marker(self)
        with _errors():
            self._bucket.delete(key)

    def folders(self) -> list[str]:
        with _errors():
            keys = (entry["path"] for page in self._bucket.list() for entry in page)
            return list({key.partition("/")[0] for key in keys if "/" in key})

    def free_bytes(self) -> float:
        return math.inf

    def require_writable(self) -> None:
        require_marker(self)
        if time.monotonic() - self._written_at > PROBE_INTERVAL_S:  # writes are billed, and anyone may ask /readyz
            self._put("probe", b"probe")
            self._written_at = time.monotonic()

    def put_marker(self, content: bytes) -> None:
        self._put(MARKER, content)


@contextmanager
def _errors() -> Iterator[None]:
    try:
        yield
    except (BaseError, OSError) as error:
        is_full = "507 Insufficient Storage" in str(error) or "QuotaExceeded" in str(error)
        raise (StoreFull if is_full else StoreUnavailable)(f"storage: {_summary(error)}") from error


def _summary(error: Exception) -> str:
    """The first line, with S3's own code and message. The rest of its answer may repeat the request's credentials."""
    text = str(error)
    told = [found[1] for tag in ("Code", "Message") if (found := re.search(f"<{tag}>([^<]*)<", text))]
    return ": ".join([re.split(r"[\n<]", text, maxsplit=1)[0].rstrip(": "), *told])
