"""Who may ask. With keys, the key decides. Without, only programs and our own page do, never another site's page."""

import hashlib
import hmac
from collections.abc import Mapping
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from autofocus_service.api.http.problems import Problem
from autofocus_service.api.http.wrong_keys import WrongKeys
from autofocus_service.loopback import is_loopback
from autofocus_store.settings import PREFIX, Settings

NO_OWNER = ""


def owner_of(key: str) -> str:
    """Stored with each job, so it must never change; and slow, so that a copy of the database gives no key away."""
    return hashlib.pbkdf2_hmac("sha256", key.encode(), b"radar-autofocus owner", 50_000, 16).hex()


def _digest(key: bytes) -> bytes:
    """Of one length, so that comparing does not even show how long a key is."""
    return hashlib.sha256(key).digest()


class Gate:
    def __init__(self, settings: Settings) -> None:
        self._owners = [(_digest(key.encode()), owner_of(key)) for key in settings.keys]
        self.wrong_keys = WrongKeys()
        self._answers_to_any_name = settings.allow_unauthenticated
        self._public = public = urlsplit((settings.public_url or "").lower())
        usual_port = ":443" if public.scheme == "https" else ":80"  # browsers leave it out
        self._public_origin = f"{public.scheme}://{public.netloc.removesuffix(usual_port)}" if public.netloc else None

    def admit(self, key: str | None, headers: Mapping[str, str]) -> str:
        """The owner of the jobs that this request may see."""
        if not self._owners:
            self._refuse_other_sites(headers)
            return NO_OWNER
        offered = _digest((key or "").encode("latin-1"))  # the bytes as they came
        if matches := [owner for digest, owner in self._owners if hmac.compare_digest(digest, offered)]:
            return matches[0]
        detail = "This API key is not known." if key else "Send an API key, as `Authorization: Bearer KEY`."
        raise Problem(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})

    def _refuse_other_sites(self, headers: Mapping[str, str]) -> None:
        host = headers.get("host", "localhost").lower()
        name = _host_name(host)
        # A site can point its own name at this machine, and its page then counts as being of our origin.
        if not (self._answers_to_any_name or is_loopback(name) or name == self._public.hostname):
            detail = (
                f"Without {PREFIX}API_KEYS or --allow-unauthenticated, the service answers only as localhost "
                f"and as {PREFIX}PUBLIC_URL."
            )
            raise Problem(403, "foreign_host", detail)
        # Pictures and links send no Origin, but browsers say where those come from too.
        site, origin = headers.get("sec-fetch-site", "none"), headers.get("origin", f"//{host}").lower()
        origin_host = origin.partition("//")[2]
        is_our_origin = (
            origin_host == host
            or origin == self._public_origin
            or (site == "same-origin" and _host_name(origin_host) == name)  # a proxy has left the port out of Host
        )
        if not is_our_origin or site not in ("none", "same-origin"):
            detail = (
                "Pages on other origins may not use a service that has no API keys. "
                f"Behind a proxy, set {PREFIX}PUBLIC_URL."
            )
            raise Problem(403, "foreign_origin", detail)


def _host_name(host: str) -> str:
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


_bearer = HTTPBearer(auto_error=False, scheme_name="ApiKey", description="Needed where the service has API keys.")


async def admit(request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> str:
    gate: Gate = request.app.state.gate
    key, address = bearer.credentials if bearer else None, request.client.host if request.client else ""
    try:
        owner = gate.admit(key, request.headers)
    except Problem as refusal:
        if key and refusal.document.status == 401:
            await gate.wrong_keys.delay_refusal(address)
        raise
    await gate.wrong_keys.delay_admission(address, owner)
    return owner


Owner = Annotated[str, Depends(admit)]
