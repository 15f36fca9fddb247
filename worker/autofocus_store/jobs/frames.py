"""A station's frames, from the first node's part to the job that holds them all."""

import hashlib
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, bindparam, func, insert, select, update

from autofocus_store.database.schema import NOW, Record
from autofocus_store.database.station_tables import frames, parts, stations
from autofocus_store.database.transactions import Database
from autofocus_store.errors import FrameClosed, FrameForgotten, NoSuchStation, PartDiffers, QueueFull
from autofocus_store.jobs.backlog import Backlog
from autofocus_store.jobs.records import Records, Submission, queue_job
from autofocus_store.stations.stations import STATIONS, Station, lock_station

MOST_OPEN = 1000
ASSEMBLY_S = 5.0  # after which another API takes over. If both finish, one job counts
BATCH = 100

_IS_FRAME = (frames.c.station == bindparam("id")) & (frames.c.number == bindparam("n"))
_IS_PART = (parts.c.station == bindparam("id")) & (parts.c.frame == bindparam("n"))
_FRAME = select(frames.c.job_id, frames.c.is_closed, frames.c.deadline_at).where(_IS_FRAME)
_DIGESTS = select(parts.c.node, parts.c.digest).where(_IS_PART)
_CONTENTS = select(parts.c.node, parts.c.content).where(_IS_PART, parts.c.content.is_not(None))
_FORGOTTEN = select(stations.c.forgotten_frame).where(stations.c.id == bindparam("id"), ~stations.c.is_deleted)
_OPEN = select(func.count()).where(frames.c.station == bindparam("id"), frames.c.job_id.is_(None))
_DEADLINE: ColumnElement[float] = NOW + bindparam("deadline_s")
_ADD_FRAME = insert(frames).values(is_closed=False, deadline_at=_DEADLINE, due_at=_DEADLINE)
_ADD_PART = insert(parts).values(received_at=NOW)
_CLOSE = update(frames).where(_IS_FRAME).values(is_closed=True, due_at=NOW + ASSEMBLY_S)
_TAKE = _CLOSE.where(frames.c.due_at <= NOW)
_BIND = update(frames).where(_IS_FRAME, frames.c.job_id.is_(None)).values(due_at=None)
_RELEASE = update(parts).where(_IS_PART).values(content=None)
_DUE = (
    STATIONS.add_columns(frames.c.number)
    .join(frames)
    .where(frames.c.due_at <= NOW, frames.c.is_closed | (stations.c.deadline_s <= bindparam("listened_s")))
    .order_by(frames.c.due_at)
    .limit(BATCH)
)


@dataclass(frozen=True)
class Frame:
    number: int
    job_id: str | None
    is_closed: bool
    deadline_at: float
    digests: dict[str, str]  # of the nodes that have sent


def _find(connection: Connection, station_id: str, number: int) -> Frame | None:
    which = {"id": station_id, "n": number}
    if (row := connection.execute(_FRAME, which).one_or_none()) is not None:
        return Frame(number, *row, {part.node: part.digest for part in connection.execute(_DIGESTS, which)})
    if (forgotten := connection.scalar(_FORGOTTEN, which)) is None:
        raise NoSuchStation
    if number <= forgotten:
        raise FrameForgotten
    return None


class Frames:
    def __init__(self, database: Database, records: Records) -> None:
        self._database = database
        self._records = records

    def find(self, station_id: str, number: int) -> Frame | None:
        with self._database.reading() as connection:
            return _find(connection, station_id, number)

    def add_part(self, station: Station, number: int, node: str, content: bytes) -> bool:
        """True if it completes its frame, which is then the caller's to assemble."""
        digest = hashlib.sha256(content).hexdigest()
        with self._database.transaction() as connection:
            lock_station(self._database, connection, station.id)
            if (frame := _find(connection, station.id, number)) is None:
                self._open(connection, station, number, len(content))
            elif node in frame.digests:
                if frame.digests[node] != digest:
                    raise PartDiffers
                return False
            elif frame.is_closed:
                raise FrameClosed
            part = {"station": station.id, "frame": number, "node": node, "digest": digest, "content": content}
            connection.execute(_ADD_PART, part)
            if is_complete := 1 + len(frame.digests if frame else ()) == len(station.nodes):
                connection.execute(_CLOSE, {"id": station.id, "n": number})
            return is_complete

    def _open(self, connection: Connection, station: Station, number: int, part_bytes: int) -> None:
        """The limits are met here. Once a frame has a part, its job is accepted whatever they say."""
        if (count := connection.scalar(_OPEN, {"id": station.id}) or 0) >= MOST_OPEN:
            raise QueueFull(f"This station has {MOST_OPEN} frames that wait for nodes, which is the limit.")
        frame_bytes = 2 * len(station.nodes) * part_bytes + station.result_bytes
        self._records.require_place(Backlog(connection), station.owner, (count + 1) * frame_bytes)
        connection.execute(_ADD_FRAME, {"station": station.id, "number": number, "deadline_s": station.deadline_s})

    def due(self, listened_s: float) -> list[tuple[Station, int]]:
        """No node counts as late until parts could be sent for a whole deadline: an outage of ours is not its fault."""
        with self._database.reading() as connection:
            return [(Station(*row[:-1]), row[-1]) for row in connection.execute(_DUE, {"listened_s": listened_s})]

    def take(self, station_id: str, number: int) -> bool:
        """Close a frame that is due. False if another API was first."""
        with self._database.transaction() as connection:
            lock_station(self._database, connection, station_id)
            return bool(connection.execute(_TAKE, {"id": station_id, "n": number}).rowcount)

    def contents(self, station_id: str, number: int) -> dict[str, bytes]:
        """By node. Empty once the frame has its job."""
        with self._database.reading() as connection:
            return {part.node: part.content for part in connection.execute(_CONTENTS, {"id": station_id, "n": number})}

    def add_job(self, submission: Submission) -> Record | None:
        """Its stored input takes the parts' place. None if the frame has a job already."""
        assert submission.station is not None
        which = {"id": submission.station, "n": submission.frame}
        with self._database.transaction() as connection:
            lock_station(self._database, connection, submission.station)
            if not connection.execute(_BIND, which | {"job_id": submission.id}).rowcount:
                return None
            connection.execute(_RELEASE, which)
            return queue_job(self._database, connection, Backlog(connection), submission)
