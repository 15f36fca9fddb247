"""Sending the outbox's messages as Standard Webhooks, in a thread and an event loop of their own."""

import asyncio
import logging
import random
import ssl
import threading
from contextlib import suppress
from datetime import UTC, datetime

import httpx
from standardwebhooks import Webhook as Signer

from autofocus_service.api.push.callbacks import objection_to
from autofocus_service.api.states import state_from
from autofocus_service.documents import Webhook
from autofocus_store.errors import StoreUnavailable
from autofocus_store.push.outbox import Message, Outbox
from autofocus_store.settings import Settings

log = logging.getLogger(__name__)

POLL_INTERVAL_S = 0.1
FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 3600.0
SETTLING_S = 5.0  # allowed for noting how a try went, before another sender may try
GONE = "status 410"  # by which a receiver asks for no more tries


def signed(message_id: str, body: bytes, secrets: list[bytes]) -> dict[str, str]:
    now = datetime.now(UTC)
    signatures = " ".join(Signer(secret).sign(message_id, now, body.decode()) for secret in secrets)
    return {"webhook-id": message_id, "webhook-timestamp": str(int(now.timestamp())), "webhook-signature": signatures}


def pause_after(tries: int) -> float:
    """It doubles. The jitter keeps the messages of one outage from all returning at once."""
    return min(FIRST_PAUSE_S * 2 ** min(tries - 1, 32), LONGEST_PAUSE_S) * random.uniform(1, 1.25)


class WebhookSender:
    def __init__(self, outbox: Outbox, settings: Settings, stop: threading.Event) -> None:
        self._outbox, self._settings, self._stop = outbox, settings, stop
        self._on_their_way: dict[asyncio.Task[None], Message] = {}

    def start(self) -> None:
        threading.Thread(target=lambda: asyncio.run(self._run()), name="webhooks", daemon=True).start()

    async def _run(self) -> None:
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)  # the outbox has limits of its own
        transport = httpx.AsyncHTTPTransport(verify=ssl.create_default_context(), limits=limits)
        lease_s = self._settings.webhook_timeout_s + SETTLING_S
        while not self._stop.is_set():
            claimed = []
            try:
                claimed = await asyncio.to_thread(self._outbox.claim, list(self._on_their_way.values()), lease_s)
            except StoreUnavailable:  # the reconciler reports it
                pass
            except Exception:
                if not self._stop.is_set():
                    log.exception("taking webhooks failed")
            for message in claimed:
                task = asyncio.create_task(self._deliver(transport, message))
                self._on_their_way[task] = message
                task.add_done_callback(self._on_their_way.pop)
            if self._on_their_way:
                await asyncio.wait(self._on_their_way, timeout=POLL_INTERVAL_S, return_when=asyncio.FIRST_COMPLETED)
            else:
                await asyncio.sleep(POLL_INTERVAL_S)

    async def _deliver(self, transport: httpx.AsyncHTTPTransport, message: Message) -> None:
        cause = objection_to(message.url, self._settings) or await self._post(transport, message)
        about = {"job_id": message.job_id, "host": message.host, "tries": message.tries + 1}
        with suppress(StoreUnavailable):  # then it is sent again
            if cause is None:
                await asyncio.to_thread(self._outbox.settle, message)
                log.info("webhook delivered", extra=about)
            elif cause == GONE or message.age_s > self._settings.webhook_patience_s:
                await asyncio.to_thread(self._outbox.settle, message)
                log.error("webhook given up", extra=about | {"cause": cause})
            else:
                await asyncio.to_thread(self._outbox.postpone, message, pause_after(message.tries + 1))
                log.warning("webhook postponed", extra=about | {"cause": cause})

    async def _post(self, transport: httpx.AsyncHTTPTransport, message: Message) -> str | None:
        """What went wrong, if anything. A bare transport follows no redirect, keeps no cookie and uses no proxy."""
        state, timeout_s = state_from(message.job), self._settings.webhook_timeout_s
        assert state.finished_at is not None
        body = Webhook(type=f"job.{state.status}", timestamp=state.finished_at, data=state).model_dump_json().encode()
        headers = {"Content-Type": "application/json", "User-Agent": "radar-autofocus"}
        headers |= signed(f"msg_{message.job_id}", body, self._settings.webhook_keys)
        try:
            async with asyncio.timeout(timeout_s):
                request = httpx.Request("POST", message.url, content=body, headers=headers)
                answer = await transport.handle_async_request(request)
                await answer.aclose()  # unread, however large
        except TimeoutError:
            return f"no answer within {timeout_s:g} s"
        except (httpx.HTTPError, OSError) as error:
            return f"{type(error).__name__}: {str(error)[:200]}"
        return None if answer.is_success else f"status {answer.status_code}"
