"""A station's frames, from the first node's part to the job that holds them all."""

import hashlib
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, bindparam, func, insert, select, update

from autofocus_store.database.schema import NOW, Record
from autofocus_store.database.station_tables import frames, parts, stations
from autofocus_store.database.transactions import Database
from autofocus_store.errors import FrameClosed, FrameForgotten, NoSuchStation, PartDiffers, QueueFull
from autofocus_store.jobs.backlog import Backlog, room_for_a_frame
from autofocus_store.jobs.records import Records, Submission, queue_job
from autofocus_store.stations.numbering import follow_numbering
from autofocus_store.stations.stations import STATIONS, Station, lock_station

MOST_OPEN = 1000
ASSEMBLY_S = 5.0  # after which another API takes over. If both finish, one job counts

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
_LOWEST_DUE = (
    select(func.min(frames.c.number))
    .where(frames.c.station == stations.c.id, frames.c.job_id.is_(None), frames.c.due_at <= NOW)
    .where(frames.c.is_closed | (stations.c.deadline_s <= bindparam("listened_s")))
    .scalar_subquery()
)
_DUE = STATIONS.add_columns(_LOWEST_DUE).where(_LOWEST_DUE.is_not(None))
_DUE_OF_A_KEY = _DUE.where(stations.c.owner == bindparam("whose"))


@dataclass(frozen=True)
class Frame:
    job_id: str | None
    is_closed: bool
    deadline_at: float
    digests: dict[str, str]  # of the nodes that have sent


def _find(connection: Connection, station_id: str, number: int) -> Frame | None:
    which = {"id": station_id, "n": number}
    if (row := connection.execute(_FRAME, which).one_or_none()) is not None:
        return Frame(*row, {part.node: part.digest for part in connection.execute(_DIGESTS, which)})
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
            self._database.require_lasting_commit(connection)
            lock_station(self._database, connection, station.id)
            if (frame := _find(connection, station.id, number)) is None:
                self._open(connection, station, number)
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

    def _open(self, connection: Connection, station: Station, number: int) -> None:
        """The limits are met here. From its first part a frame holds a place in the queue, and room for all of it."""
        if (connection.scalar(_OPEN, {"id": station.id}) or 0) >= MOST_OPEN:
            raise QueueFull(f"This station has {MOST_OPEN} frames that wait for nodes, which is the limit.")
        self._records.require_place(Backlog(connection), station.owner, room_for_a_frame(connection, station.id))
        follow_numbering(connection, station.id, number)
        connection.execute(_ADD_FRAME, {"station": station.id, "number": number, "deadline_s": station.deadline_s})

    def due(self, listened_s: float, owner: str | None = None) -> list[tuple[Station, int]]:
        """Each station's lowest frame that is due.

        No node counts as late until parts could be sent for a whole deadline: an outage of ours is not its fault.
        """
        statement, asked = _DUE if owner is None else _DUE_OF_A_KEY, {"listened_s": listened_s, "whose": owner}
        return [(Station(*row[:-1]), row[-1]) for row in self._database.rows(statement, asked)]

    def take(self, station_id: str, number: int) -> bool:
        """Close a frame that is due. False if another API was first."""
        with self._database.transaction() as connection:
            lock_station(self._database, connection, station_id)
            return bool(connection.execute(_TAKE, {"id": station_id, "n": number}).rowcount)

    def contents(self, station_id: str, number: int) -> dict[str, bytes]:
        """By node. Empty once the frame has its job."""
        return {part.node: part.content for part in self._database.rows(_CONTENTS, {"id": station_id, "n": number})}

    def add_job(self, submission: Submission) -> Record | None:
        """Its stored input takes the parts' place. None if the frame has a job already."""
        assert submission.station is not None
        which = {"id": submission.station, "n": submission.frame}
        with self._database.transaction() as connection:
            lock_station(self._database, connection, submission.station)
            if not connection.execute(_BIND, which | {"job_id": submission.id}).rowcount:
                return None
            connection.execute(_RELEASE, which)
            return queue_job(self._database, connection, Backlog(connection, with_open_frames=False), submission)
