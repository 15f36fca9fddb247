"""Which addresses a webhook may go to: those that the operator has listed, and no others."""

from typing import Annotated

import httpx
from fastapi import Query

from autofocus_service.api.http.problems import naming
from autofocus_store.settings import PREFIX, Settings

CallbackUrl = Annotated[
    str | None,
    Query(
        max_length=2000, description=f"Gets the final state as a webhook. Its host must be in {PREFIX}WEBHOOK_HOSTS."
    ),
]


def objection_to(url: str, settings: Settings) -> str | None:
    """It is read by the library that will send to it, so the two cannot disagree on its host."""
    try:
        address = httpx.URL(url)
        host, port = address.raw_host.decode().lower(), address.port
    except (httpx.InvalidURL, UnicodeError):
        return "is not a URL"
    if address.scheme not in ("http", "https") or not host or not (port is None or 0 < port < 2**16):
        return "must look like https://HOST/PATH or http://HOST:PORT/PATH"
    if address.userinfo:
        return "must not hold a user or a password: the signature shows who sends"
    if not (listed := settings.webhook_receivers):
        return f"this service sends no webhooks, since {PREFIX}WEBHOOK_HOSTS lists no host"
    name = f"[{host}]" if ":" in host else host
    if not {name, f"{name}:{port or (443 if address.scheme == 'https' else 80)}"} & listed:
        return f"its host and port are not listed in {PREFIX}WEBHOOK_HOSTS"
    return None


def allowed(url: str | None, settings: Settings) -> str | None:
    """The address as it is stored."""
    if url is None:
        return None
    if cause := objection_to(url, settings):
        raise naming([("callback_url", cause)], "callback_not_allowed")
    return str(httpx.URL(url).copy_with(fragment=None))
