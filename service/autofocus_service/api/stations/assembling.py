"""Making jobs of frames: at once when the last node has sent, and otherwise at the deadline, in any API."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from autofocus_service.api.stations.templates import Template
from autofocus_store.broker import Tickets
from autofocus_store.errors import StoreUnavailable
from autofocus_store.files.checked import INPUT, put_files
from autofocus_store.jobs.frame_order import skip_oldest
from autofocus_store.jobs.records import Submission
from autofocus_store.stations.stations import Station
from autofocus_store.store import Store

log = logging.getLogger(__name__)

POLL_INTERVAL_S = 0.2
STALL_S = 2.0
TEMPLATES_KEPT = 32


class Assembler:
    def __init__(self, store: Store, tickets: Tickets, stop: threading.Event) -> None:
        self._store, self._tickets, self._stop = store, tickets, stop
        self.template = lru_cache(TEMPLATES_KEPT)(self._read_template)  # a station's never changes
        self._in_hand: Counter[tuple[str, str, int]] = Counter()
        self._listening_since = time.monotonic()
        threading.Thread(target=self._meet_deadlines, name="frames", daemon=True).start()

    def _read_template(self, station_id: str, samples: int) -> Template:
        return Template.from_npz(self._store.stations.template(station_id), samples)

    @contextmanager
    def holding_open(self, owner: str, station_id: str, number: int) -> Iterator[None]:
        """While a part that has arrived waits to be stored: our own delay does not make it late. On the event loop."""
        self._in_hand[frame := (owner, station_id, number)] += 1
        try:
            yield
        finally:
            self._in_hand[frame] -= 1
            if not self._in_hand[frame]:
                del self._in_hand[frame]

    def make_job(self, station: Station, number: int) -> None:
        """Of a closed frame. If this fails, the parts stay and the frame soon falls due again."""
        try:
            self._make_job(station, number)
        except StoreUnavailable as error:
            log.warning(
                "frame waits for the store", extra={"station": station.id, "frame": number, "cause": str(error)}
            )

    def _make_job(self, station: Station, number: int) -> None:
        store, record = self._store, None
        if not (contents := store.frames.contents(station.id, number)):
            return
        name, npz = self.template(station.id, station.samples).frame(number, contents)
        job_id = store.litter.new_job_id()
        try:
            shared = ("owner", "labels", "method", "work_s", "result_bytes", "priority", "callback_url", "keep_s")
            submission = Submission(
                job_id,
                idempotency_key=None,
                fingerprint=None,
                name=name,
                checksums=put_files(store.arrays, job_id, {INPUT: npz}),
                station=station.id,
                frame=number,
                **{field: getattr(station, field) for field in shared},
            )
            record = store.frames.add_job(submission)
        finally:
            if record is None:
                store.litter.abandon(job_id)
        if record:
            self._tickets.issue()
            about = {"job_id": job_id, "station": station.id, "frame": number}
            log.info("job accepted", extra=about | {"missing_nodes": len(station.nodes) - len(contents)})
            skip_oldest(store.database, station)

    def _meet_deadlines(self) -> None:
        """Each key's frames are closed by a thread of its own, so a thousand of one key's hold up none of another's."""
        closers: dict[str, threading.Thread] = {}
        while not self._stop.wait(POLL_INTERVAL_S):
            with self._outlasting_faults():
                for owner in {station.owner for station, _ in self._due()}:
                    if owner not in closers or not closers[owner].is_alive():
                        closers[owner] = threading.Thread(target=self._close_frames, args=(owner,), daemon=True)
                        closers[owner].start()

    def _close_frames(self, owner: str) -> None:
        with self._outlasting_faults():
            while not self._stop.is_set() and (due := self._due(owner)):
                for station, number in due:
                    if not self._is_held(station, number) and self._store.frames.take(station.id, number):
                        self.make_job(station, number)

    def _due(self, owner: str | None = None) -> list[tuple[Station, int]]:
        asked_at = time.monotonic()
        due = self._store.frames.due(asked_at - self._listening_since, owner)
        if time.monotonic() - asked_at > STALL_S:  # the nodes' parts have been held up as long
            self._listening_since = time.monotonic()
            return []
        return [frame for frame in due if not self._is_held(*frame)]

    def _is_held(self, station: Station, number: int) -> bool:
        return (station.owner, station.id, number) in self._in_hand

    @contextmanager
    def _outlasting_faults(self) -> Iterator[None]:
        try:
            yield
        except StoreUnavailable:  # the reconciler reports it
            self._listening_since = time.monotonic()
        except Exception:
            log.exception("closing frames failed")
