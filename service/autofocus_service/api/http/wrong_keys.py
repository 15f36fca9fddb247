"""Slowing and logging wrong keys, by the address that they come from.

Nobody is locked out, and a key that has been right from an address never waits: behind a proxy, all share one.
"""

import asyncio
import logging
import time
from dataclasses import dataclass

log = logging.getLogger(__name__)

PAUSE_S, LONGEST_PAUSE_S = 0.25, 5.0
FORGOTTEN_AFTER_S = 600
LOGGED_SINGLY, THEN_EVERY = 10, 100
MOST_ADDRESSES = 10_000


@dataclass
class _Tries:
    count: int = 0
    answered_at: float = 0.0  # the last of them, which may be still to come


class WrongKeys:
    def __init__(self) -> None:
        self._tries: dict[str, _Tries] = {}  # the most recent last
        self._known: set[tuple[str, str]] = set()

    async def delay_refusal(self, address: str) -> None:
        now, tries = time.monotonic(), self._tries.pop(address, None)
        if tries is None or now - tries.answered_at > FORGOTTEN_AFTER_S:
            tries = _Tries()
        if len(self._tries) >= MOST_ADDRESSES:
            del self._tries[next(iter(self._tries))]
        self._tries[address] = tries
        tries.count += 1
        tries.answered_at = min(max(now, tries.answered_at) + PAUSE_S, now + LONGEST_PAUSE_S)
        if tries.count <= LOGGED_SINGLY or tries.count % THEN_EVERY == 0:
            log.warning("wrong API key", extra={"address": address, "tries": tries.count})
        await asyncio.sleep(tries.answered_at - now)

    async def delay_admission(self, address: str, owner: str) -> None:
        """A right guess waits for the wrong ones before it. Otherwise a guesser need not wait for any refusal."""
        if (address, owner) not in self._known:
            if tries := self._tries.get(address):
                await asyncio.sleep(tries.answered_at - time.monotonic())
            if len(self._known) >= MOST_ADDRESSES:
                self._known.clear()
            self._known.add((address, owner))
