"""Requests that outlast a restart or a full queue. Every route we call is safe to repeat."""

import logging
import random
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import TypeVar

import httpx
from httpx_sse import EventSource, ServerSentEvent, SSEError
from pydantic import BaseModel, ValidationError

from autofocus_service.client.errors import ClientError, Refused, Unreachable
from autofocus_service.documents import ProblemDocument
from autofocus_service.loopback import is_loopback

_log = logging.getLogger("autofocus_service.client")

Document = TypeVar("Document", bound=BaseModel)

_PASSING_STATUSES = {429, 502, 503, 504}
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.2, 10.0
# The read timeout must outlast a `Prefer: wait`, and the validation of the largest job.
_TIMEOUT = httpx.Timeout(120.0, connect=10.0)


class Connection:
    def __init__(self, url: str, api_key: str | None, retry_s: float, first_contact_s: float) -> None:
        address = _parse_address(url)
        if api_key and not (api_key.isascii() and api_key.isprintable()):
            raise ClientError("the API key must be printable ASCII")
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {api_key}"} if api_key else None,
            timeout=_TIMEOUT,
            trust_env=not is_loopback(address.host),  # a proxy cannot reach our own loopback
        )
        self.shown_url = str(address.copy_with(username=None, password=None)).rstrip("/")
        self._retry_s = retry_s
        self._first_contact_s = min(first_contact_s, retry_s)
        self._has_connected = False

    def close(self) -> None:
        self._http.close()

    def request(
        self,
        method: str,
        path: str,
        *,
        query: Sequence[tuple[str, str]] = (),
        headers: Mapping[str, str] | None = None,
        body: bytes | None = None,
        stream: bool = False,
    ) -> httpx.Response:
        """The service's successful answer, asked for again with back-off while the fault may pass."""
        started, pause_s, warned = time.monotonic(), _FIRST_PAUSE_S, False
        while True:
            failure: ClientError
            least_pause_s = 0.0
            try:
                request = self._http.build_request(method, path, params=tuple(query), headers=headers, content=body)
                response = self._http.send(request, stream=stream)
                if not response.is_success:
                    response.read()
            except (httpx.InvalidURL, UnicodeEncodeError):
                raise ClientError("a name, label or id is too long, or is not valid Unicode") from None
            except httpx.HTTPError as error:
                self._has_connected |= not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
                failure = Unreachable(f"cannot reach {self.shown_url}: {str(error) or type(error).__name__}")
            else:
                self._has_connected = True
                if response.is_success:
                    return response
                failure = Refused(self._problem(response))
                if response.status_code not in _PASSING_STATUSES:
                    raise failure
                least_pause_s = _retry_after_s(response)

            # An address that never answered is more likely wrong than restarting.
            left_s = (self._retry_s if self._has_connected else self._first_contact_s) - (time.monotonic() - started)
            if left_s <= least_pause_s:
                raise failure
            if self._has_connected and not warned:
                _log.warning("%s is away or busy; trying again for up to %.0f s", self.shown_url, left_s)
                warned = True
            time.sleep(min(left_s, least_pause_s + pause_s * random.uniform(0.5, 1)))
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def events(self, path: str, headers: Mapping[str, str]) -> Iterator[ServerSentEvent]:
        """Until the stream ends or breaks."""
        with closing(self.request("GET", path, headers=headers, stream=True)) as response, suppress(httpx.HTTPError):
            try:
                yield from EventSource(response).iter_sse()
            except SSEError:
                raise self.foreign_answer() from None

    def foreign_answer(self) -> ClientError:
        return ClientError(f"{self.shown_url} does not answer as an autofocus service does")

    def read(self, document: type[Document], content: bytes | str) -> Document:
        try:
            return document.model_validate_json(content)
        except ValidationError:
            raise self.foreign_answer() from None

    def _problem(self, response: httpx.Response) -> ProblemDocument:
        """The answer's problem document, or one made up for an answer of a proxy or of another server."""
        try:
            return ProblemDocument.model_validate_json(response.content)
        except ValidationError:
            detail = f"{self.shown_url} answered {response.reason_phrase!r}, and not as an autofocus service does"
            return ProblemDocument(
                title=response.reason_phrase, status=response.status_code, code="foreign_answer", detail=detail
            )


def _parse_address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
        usable = address.scheme in ("http", "https") and address.host and 0 < (address.port or 80) < 2**16
        address.host.encode("idna")  # as the socket library will
    except (httpx.InvalidURL, UnicodeError):
        usable = False
    if not usable:
        raise ClientError("the service's URL must look like http://HOST:PORT or https://HOST")
    return address


def _retry_after_s(response: httpx.Response) -> float:
    seconds = response.headers.get("Retry-After", "")
    return float(seconds) if seconds.isdecimal() else 0.0
