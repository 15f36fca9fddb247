"""A worker's side of the offers that one attempt's solver process makes: it keeps them in the store."""

import hashlib
import logging
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import autofocus_solver
from autofocus_store.broker import Tickets
from autofocus_store.database.schema import Record
from autofocus_store.errors import ArrayMissing, StoreUnavailable
from autofocus_store.files.checked import StoredFile, put_files
from autofocus_store.jobs.pieces import ARGUMENTS, Offer, answer_name
from autofocus_store.jobs.records import require_room
from autofocus_store.settings import Settings
from autofocus_store.spool import Content
from autofocus_store.store import Store

log = logging.getLogger(__name__)

CALLING_S = 1.0  # a ticket may reach a worker that cannot help. After this long, all have looked unasked

Reply = tuple[dict[str, Any], list[Content]]


@cache
def solver_digest() -> str:
    files = sorted(Path(autofocus_solver.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


@dataclass(frozen=True)
class Workplace:
    """The worker, as its offers and its help need to know it."""

    id: str
    settings: Settings
    store: Store
    tickets: Tickets
    busy_slots: Callable[[], int]


class OfferDesk:
    def __init__(self, place: Workplace, claim: Record) -> None:
        self._place, self._store, self._claim = place, place.store, claim
        self._checksums: dict[str, dict[str, Any]] = {}  # by a file's key
        self._fetches_s: dict[str, list[float]] = defaultdict(list)  # by offer
        self._calling_until = 0.0

    def answer(self, question: str, files: list[Content], details: dict[str, Any]) -> Reply:
        """No fault here fails the job: its own solver then does the pieces."""
        try:
            return getattr(self, f"_on_{question}")(*files, **details)
        except (StoreUnavailable, ArrayMissing) as error:
            log.warning("pieces stay with their job's worker", extra={"job_id": self._claim.id, "cause": str(error)})
        except Exception:
            log.exception("offering pieces failed", extra={"job_id": self._claim.id})
        return {"failed": True}, []

    def _on_count_others(self) -> Reply:
        slots = sum(worker.slots for worker in self._store.leases.live_workers() if worker.id != self._place.id)
        backlog = self._store.records.backlog()
        taken = backlog.running - self._place.busy_slots() + backlog.queued - backlog.queued_frames
        return {"live": slots > 0, "idle": slots > max(0, taken)}, []

    def _on_store(self, arguments: Content) -> Reply:
        store = self._store
        # As much again as the job's result is kept free, which is about what the answers take.
        require_room(store.arrays, self._place.settings, 2 * store.records.backlog().result_bytes + len(arguments))
        offer = store.litter.new_job_id()
        self._checksums[f"{offer}/{ARGUMENTS}"] = put_files(store.arrays, offer, {ARGUMENTS: arguments})[ARGUMENTS]
        return {"offer": offer}, []

    def _on_publish(self, offer: str, function: str, numbers: list[int], of: int) -> Reply:
        claim, checksum = self._claim, self._checksums[f"{offer}/{ARGUMENTS}"]
        terms = Offer(offer, claim.id, claim.attempt, self._place.id, solver_digest(), function, checksum)
        self._store.pieces.publish(terms, numbers)
        self._place.tickets.issue()
        self._calling_until = time.monotonic() + CALLING_S
        log.info("pieces offered", extra={"job_id": claim.id, "offer": offer, "pieces": len(numbers), "of": of})
        return {}, []

    def _on_take_back(self, offer: str) -> Reply:
        return {"number": self._store.pieces.take_back(offer)}, []

    def _on_look(self, offer: str) -> Reply:
        lent = self._store.pieces.lent(offer)
        if not lent and time.monotonic() < self._calling_until:
            self._place.tickets.issue()
        self._checksums |= {f"{offer}/{answer_name(each.number)}": each.answer for each in lent if each.answer}
        return {"lent": [(each.number, each.fraction, each.answer is not None) for each in lent]}, []

    def _on_fetch(self, offer: str, number: int) -> Reply:
        key, began = f"{offer}/{answer_name(number)}", time.monotonic()
        answer = StoredFile(key, self._checksums[key]).fetch(self._store.arrays, self._place.settings.data_dir)
        self._fetches_s[offer].append(time.monotonic() - began)
        return {}, [answer]

    def _on_withdraw(self, offer: str) -> Reply:
        self._store.pieces.withdraw(offer)
        fetches_s = self._fetches_s.pop(offer, [])
        fetched = {"answers": len(fetches_s), "fetching_s": round(sum(fetches_s), 3)}
        log.info("offer closed", extra={"job_id": self._claim.id, "offer": offer, **fetched})
        return {}, []
