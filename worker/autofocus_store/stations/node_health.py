"""Whether each node of a station still sends, and when it last moved. Both outlast the frames that showed them."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low
from typing import Any, Literal

from sqlalchemy import Connection, Subquery, func, select

from autofocus_store.database.schema import NOW, Record
from autofocus_store.database.station_tables import FILE, parts, station_files
from autofocus_store.database.transactions import Database

SILENT_INTERVALS = 3  # of the station's usual one between frames
LEAST_SILENCE_S = 10.0
SILENCE_AT_NO_KNOWN_RATE_S = 60.0
_HEARD, _MOVES = "heard.json", "moves.json"  # among the station's files, each by node


@dataclass(frozen=True)
class Move:
    frame: int
    job_id: str
    at: float


@dataclass(frozen=True)
class NodeHealth:
    state: Literal["sending", "silent", "unheard"]
    missed_frames: int  # of the recent ones that are closed
    last_frame: int | None  # among the recent ones
    last_heard_at: float | None
    last_move: Move | None


def health_of(connection: Connection, station: str, nodes: Iterable[str], newest: Subquery) -> dict[str, NodeHealth]:
    """By the `newest` frames. A node is silent once one that opened after its last part has closed, or when overdue."""
    is_recent = (parts.c.station == newest.c.station) & (parts.c.frame == newest.c.number)
    closed = func.count().filter(newest.c.is_closed)
    by_frame = select(func.min(parts.c.received_at), closed).join(newest, is_recent).group_by(parts.c.frame)
    by_node = select(parts.c.node, closed, func.max(parts.c.frame), func.max(parts.c.received_at))
    starts = sorted(map(tuple, connection.execute(by_frame)))
    heard = {node: rest for node, *rest in connection.execute(by_node.join(newest, is_recent).group_by(parts.c.node))}

    closed_starts = [start for start, is_closed in starts if is_closed]
    intervals = [later - earlier for (earlier, _), (later, _) in pairwise(starts)]
    patience_s = (
        max(LEAST_SILENCE_S, SILENT_INTERVALS * median_low(intervals)) if intervals else SILENCE_AT_NO_KNOWN_RATE_S
    )
    due_since = max([connection.execute(select(NOW)).scalar_one() - patience_s, *closed_starts])
    forgotten, moves = (_read(connection, station, name) for name in (_HEARD, _MOVES))

    def of(node: str) -> NodeHealth:
        count, last_frame, at = heard.get(node) or (0, None, _last_heard(connection, station, node))
        at, move = at or forgotten.get(node), Move(**moves[node]) if node in moves else None
        missed = max(0, len(closed_starts) - count)
        if at is None and not (closed_starts or forgotten):
            return NodeHealth("unheard", missed, None, None, move)
        return NodeHealth("sending" if at and at >= due_since else "silent", missed, last_frame, at, move)

    return {node: of(node) for node in nodes}


def remember_senders(database: Database, connection: Connection, station_id: str, numbers: Sequence[int]) -> None:
    """Before these frames are forgotten, under the station's lock."""
    theirs = (parts.c.station == station_id) & parts.c.frame.in_(numbers)
    times = select(parts.c.node, func.max(parts.c.received_at)).where(theirs).group_by(parts.c.node)
    known = _read(connection, station_id, _HEARD)
    known |= {node: max(at, known.get(node, at)) for node, at in connection.execute(times)}
    _write(database, connection, station_id, _HEARD, known)


def keep_moves(database: Database, connection: Connection, frame: Record, nodes: Iterable[str]) -> None:
    """Of a frame that has just succeeded, under its station's lock."""
    assert frame.station is not None
    known = _read(connection, frame.station, _MOVES)
    move = {"frame": frame.frame, "job_id": frame.id, "at": frame.created_at}
    _write(database, connection, frame.station, _MOVES, known | dict.fromkeys(nodes, move))


def _last_heard(connection: Connection, station_id: str, node: str) -> float | None:
    its_parts = select(parts.c.received_at).where(parts.c.station == station_id, parts.c.node == node)
    return connection.scalar(its_parts.order_by(parts.c.frame.desc()).limit(1))


def _read(connection: Connection, station_id: str, name: str) -> dict[str, Any]:
    return dict(json.loads(connection.scalar(FILE, {"station": station_id, "file": name}) or b"{}"))


def _write(database: Database, connection: Connection, station_id: str, name: str, by_node: dict[str, Any]) -> None:
    database.put(connection, station_files, station=station_id, name=name, content=json.dumps(by_node).encode())
