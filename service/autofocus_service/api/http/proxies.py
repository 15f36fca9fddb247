"""What proxies and monitors expect of every route: HEAD, and addresses that hold under a path prefix."""

import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from autofocus_store.settings import PATH_PREFIX, Settings

IS_HEAD = "autofocus.is_head"


class BehindProxy:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._prefix = urlsplit(settings.public_url or "").path

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope = dict(scope)  # uvicorn keeps its own, and by that sends no body for HEAD
        if scope["method"] == "HEAD":
            scope |= {"method": "GET", IS_HEAD: True}
        forwarded = Headers(scope=scope).get("x-forwarded-prefix", "")
        if prefix := (forwarded.rstrip("/") if re.fullmatch(PATH_PREFIX, forwarded) else "") or self._prefix:
            scope["root_path"] = prefix
            if not f"{scope['path']}/".startswith(f"{prefix}/"):  # most proxies take it off, and some leave it on
                scope["path"] = prefix + scope["path"]

        async def send_without_origin(message: Message) -> None:
            """Starlette redirects a stray slash to the scheme and host that it sees, which are not the client's."""
            if message.get("status") == 307:
                headers = MutableHeaders(scope=message)
                headers["location"] = urlsplit(headers["location"])._replace(scheme="", netloc="").geturl()
            await send(message)

        await self._app(scope, receive, send_without_origin)
