"""What the routes work with."""

import threading
from collections import defaultdict

from anyio import CapacityLimiter

from autofocus_service.api.push.feed import Feed
from autofocus_service.api.push.waiting import Waiting
from autofocus_service.api.push.webhooks import WebhookSender
from autofocus_service.api.shares import Share
from autofocus_service.api.stations.assembling import Assembler
from autofocus_service.api.subprocesses import Helpers
from autofocus_store.broker import Tickets, celery_app
from autofocus_store.reconciler import start_reconciler
from autofocus_store.settings import Settings
from autofocus_store.store import Store


class Backend:
    def __init__(self, settings: Settings, open_files: int) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.tickets = Tickets(celery_app(settings))
        self.helpers = Helpers(settings)
        self.waiting = Waiting(self.store.records)
        self.feed = Feed(self.store.events)
        self.shares: dict[str, Share] = defaultdict(lambda: Share(len(set(settings.keys)) or 1, open_files))
        self.probe_threads = CapacityLimiter(4)  # anyone may ask whether we are ready
        self._stop = threading.Event()
        self.assembler = Assembler(self.store, self.tickets, self._stop)
        start_reconciler(self.store, self.tickets, self._stop)
        if settings.webhook_receivers:
            WebhookSender(self.store.outbox, settings, self._stop).start()

    def close(self) -> None:
        self._stop.set()
        self.helpers.close()
        self.store.close()
