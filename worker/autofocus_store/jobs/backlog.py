"""The unfinished jobs of each key, and whose turn is next.

Keys share solvers equally. A free solver goes to the key that has the fewest jobs running and, among those, has had
the least time. Time that a key leaves unused is not saved up.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, bindparam, func, select, update

from autofocus_store.database.schema import QUEUED, RUNNING, jobs, shares
from autofocus_store.database.station_tables import TEMPLATE, frames, station_files, stations
from autofocus_store.database.transactions import Database

_SERVED = select(shares.c.served_s).where(shares.c.owner == jobs.c.owner).scalar_subquery()
_UNFINISHED = (
    select(jobs.c.owner, jobs.c.status, func.count(), func.count(jobs.c.frame), func.sum(jobs.c.result_bytes), _SERVED)
    .where((jobs.c.status == QUEUED) | (jobs.c.status == RUNNING))
    .group_by(jobs.c.status, jobs.c.owner)
)
_ALL_SERVED = select(shares.c.owner, shares.c.served_s)
_CHARGE = update(shares).where(shares.c.owner == bindparam("whose")).values(served_s=shares.c.served_s + bindparam("s"))
_TEMPLATE_BYTES = (
    select(func.length(station_files.c.content))
    .where(station_files.c.station == stations.c.id, station_files.c.name == TEMPLATE)
    .scalar_subquery()
)
_FRAME_SIZES = select(stations.c.nodes, stations.c.samples, stations.c.result_bytes, _TEMPLATE_BYTES.label("template"))
_FRAME_SIZE = _FRAME_SIZES.where(stations.c.id == bindparam("station"))
_OPEN = select(func.count()).where(frames.c.station == stations.c.id, frames.c.job_id.is_(None)).scalar_subquery()
_OPEN_FRAMES = _FRAME_SIZES.add_columns(stations.c.owner, _OPEN.label("frames")).where(_OPEN > 0)
_SAMPLE_BYTES = 16  # complex, in double precision


def _room(station: Any) -> int:
    """For its parts, its input and its result. The input has every row, however few of its nodes send."""
    rows = sum(station.nodes.values())
    return 2 * _SAMPLE_BYTES * rows * (station.samples + 1) + (station.template or 0) + station.result_bytes


def room_for_a_frame(connection: Connection, station_id: str) -> int:
    return _room(connection.execute(_FRAME_SIZE, {"station": station_id}).one())


@dataclass
class Share:
    owner: str
    served_s: float
    queued: int = 0
    running: int = 0
    result_bytes: int = 0


class Backlog:
    def __init__(self, connection: Connection, with_open_frames: bool = True) -> None:
        """A frame that has a part will be a job, so whatever checks a limit must count it."""
        self._shares: dict[str, Share] = {}
        self.queued_frames = 0  # most of which wait for one another, and not for a solver
        for owner, status, count, of_stations, result_bytes, served_s in connection.execute(_UNFINISHED):
            share = self._shares.setdefault(owner, Share(owner, served_s or 0.0))
            setattr(share, status, count)
            share.result_bytes += int(result_bytes)
            self.queued_frames += of_stations if status == QUEUED else 0
        self.queued = sum(share.queued for share in self._shares.values())
        self.running = sum(share.running for share in self._shares.values())
        self.result_bytes = sum(share.result_bytes for share in self._shares.values())
        self._open_frames: Counter[str] = Counter()
        for station in connection.execute(_OPEN_FRAMES) if with_open_frames else ():
            self._open_frames[station.owner] += station.frames
            self.result_bytes += station.frames * _room(station)
        self.places = self.queued + self._open_frames.total()

    @property
    def is_shared(self) -> bool:
        return len(self._shares) > 1

    def places_of(self, owner: str) -> int:
        return self._open_frames[owner] + (self._shares[owner].queued if owner in self._shares else 0)

    def owners_in_turn(self) -> list[str]:
        waiting = [share for share in self._shares.values() if share.queued]
        return [share.owner for share in sorted(waiting, key=lambda share: (share.running, share.served_s))]

    def join(self, database: Database, connection: Connection, owner: str) -> None:
        """A key that had nothing unfinished starts level with the others, unless it is still ahead of them."""
        if owner in self._shares:
            return
        served = {row.owner: row.served_s for row in connection.execute(_ALL_SERVED)}
        level_s = min((share.served_s for share in self._shares.values()), default=max(served.values(), default=0.0))
        if served.get(owner, -1.0) < level_s:
            database.put(connection, shares, owner=owner, served_s=level_s)


def charge(connection: Connection, owner: str, seconds: float) -> None:
    connection.execute(_CHARGE, {"whose": owner, "s": max(0.0, seconds)})
