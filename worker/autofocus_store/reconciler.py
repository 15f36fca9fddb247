"""Puts right what faults leave behind. Every API and worker runs one; each step is safe to run twice at once."""

import logging
import threading
from collections.abc import Callable

from autofocus_store.broker import Tickets
from autofocus_store.errors import StoreUnavailable
from autofocus_store.jobs.recovery import recover_forgotten_jobs
from autofocus_store.store import Store

log = logging.getLogger(__name__)

INTERVAL_S = 1.0


def start_reconciler(store: Store, tickets: Tickets, stop: threading.Event) -> None:
    def requeue(after_outage: bool) -> None:
        if after_outage:  # no lease could be renewed meanwhile: see that the database is back, and allow one interval
            store.leases.require_writable()
            return
        for job_id in store.leases.requeue_lapsed():
            log.warning("job requeued: its worker went away", extra={"job_id": job_id})
            tickets.issue()

    def tidy(_: bool) -> None:
        recover_forgotten_jobs(store.database, store.arrays)
        for job_id in store.litter.expire():
            log.info("job expired", extra={"job_id": job_id})
        store.retention.apply()
        store.events.prune()
        store.litter.sweep()
        store.database.keep_spare_room()

    # Apart, so that slow storage never delays a restart.
    for step in (requeue, tidy):
        threading.Thread(target=_repeat, args=(step, stop), name=step.__name__, daemon=True).start()


def _repeat(step: Callable[[bool], None], stop: threading.Event) -> None:
    was_down = False
    while not stop.wait(INTERVAL_S):
        try:
            step(was_down)
            was_down = False
        except StoreUnavailable as error:
            if not was_down:
                log.warning("store is down", extra={"cause": str(error)})
            was_down = True
        except Exception:
            log.exception("reconciling failed")
