"""Stations: add, find, delete, and the calibration that their frames hand on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any
from uuid import uuid4

from sqlalchemy import Connection, bindparam, func, insert, select, update

from autofocus_store.database.schema import FAILED, NOW, SUCCEEDED, UNFINISHED, Record, jobs
from autofocus_store.database.station_tables import (
    CALIBRATION,
    FILE,
    NO_FRAME,
    TEMPLATE,
    frames,
    station_files,
    stations,
)
from autofocus_store.database.transactions import Database
from autofocus_store.errors import KeyReused, NoSuchStation, TooManyStations
from autofocus_store.settings import PREFIX, Settings
from autofocus_store.stations.node_health import NodeHealth, health_of, keep_moves

RECENT_FRAMES = 60


@dataclass(frozen=True)
class StationPlan:
    """All that is said when a station is made. The table explains the fields."""

    owner: str
    idempotency_key: str | None
    fingerprint: str | None
    name: str | None
    labels: dict[str, str]
    method: str
    nodes: dict[str, int]
    samples: int
    deadline_s: float
    keep_s: float
    keep_images: int
    priority: int
    callback_url: str | None
    work_s: float
    result_bytes: int
    calibration: str | None
    max_waiting: int


@dataclass(frozen=True)
class Station(StationPlan):
    id: str
    created_at: float


@dataclass(frozen=True)
class Calibrated:
    """A saved calibration, and the job that it is from."""

    job_id: str
    content: bytes


@dataclass(frozen=True)
class Activity:
    recent_frames: int  # that are closed
    health: dict[str, NodeHealth]  # by node
    waiting_frames: int
    latest: tuple[int, str] | None  # the highest frame that was solved or failed, and its job


STATIONS: Any = select(*(stations.c[field.name] for field in fields(Station)))
_SEEN = STATIONS.where(stations.c.owner == bindparam("whose"), stations.c.is_deleted.is_(False))
_FIND = _SEEN.where(stations.c.id == bindparam("station"))
_NEWEST = _SEEN.order_by(stations.c.created_at.desc())
_CALIBRATED = FILE.add_columns(stations.c.calibration).join(stations)


def lock_station(database: Database, connection: Connection, station_id: str) -> None:
    """First in each transaction that changes a station or its frames."""
    database.lock(connection, f"station {station_id}")


def keep_calibration(
    database: Database, connection: Connection, frame: Record, content: bytes, moved_nodes: Sequence[str]
) -> None:
    """Unless a later frame's is there already, or this one is a stray. Against a later one, a node only seems moved."""
    is_newer = (stations.c.id == frame.station) & (stations.c.calibrated_frame < frame.frame)
    is_newer &= stations.c.opened_frame >= frame.frame
    moving_on = update(stations).where(is_newer).values(calibration=frame.id, calibrated_frame=frame.frame)
    if connection.execute(moving_on).rowcount:
        database.put(connection, station_files, station=frame.station, name=CALIBRATION, content=content)
        if moved_nodes:
            keep_moves(database, connection, frame, moved_nodes)


class Stations:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._most = settings.max_stations

    def add(self, plan: StationPlan, template: bytes, calibration: bytes | None) -> Station:
        """Of rivals with one idempotency key, all get the winner's station."""
        with self._database.transaction() as connection:
            self._database.require_lasting_commit(connection)
            self._database.lock(connection, f"stations of {plan.owner}")
            others = [Station(*row) for row in connection.execute(_NEWEST, {"whose": plan.owner})]
            if earlier := _replay(others, plan.idempotency_key, plan.fingerprint):
                return earlier
            if len(others) >= self._most:
                raise TooManyStations(f"This key has {self._most} stations, which is its limit ({PREFIX}MAX_STATIONS).")
            station_id, files = uuid4().hex, {TEMPLATE: template, CALIBRATION: calibration}
            new = {"id": station_id, "calibrated_frame": NO_FRAME, "forgotten_frame": NO_FRAME, "is_deleted": False}
            connection.execute(insert(stations).values(**vars(plan), **new, created_at=NOW))
            rows = [{"station": station_id, "name": name, "content": file} for name, file in files.items() if file]
            connection.execute(insert(station_files), rows)
            return Station(*connection.execute(_FIND, {"whose": plan.owner, "station": station_id}).one())

    def replay(self, owner: str, idempotency_key: str | None, fingerprint: str | None) -> Station | None:
        return _replay(self.newest(owner), idempotency_key, fingerprint)

    def find(self, owner: str, station_id: str) -> Station | None:
        found = self._database.rows(_FIND, {"whose": owner, "station": station_id})
        return Station(*found[0]) if found else None

    def newest(self, owner: str) -> list[Station]:
        return [Station(*row) for row in self._database.rows(_NEWEST, {"whose": owner})]

    def template(self, station_id: str) -> bytes:
        """Its job without measurements."""
        if (npz := self._database.scalar(FILE, {"station": station_id, "file": TEMPLATE})) is None:
            raise NoSuchStation
        return npz

    def calibration(self, station_id: str) -> Calibrated | None:
        found = self._database.rows(_CALIBRATED, {"station": station_id, "file": CALIBRATION})
        return Calibrated(found[0].calibration, found[0].content) if found else None

    def activity(self, station_id: str, nodes: Iterable[str] = ()) -> Activity:
        own_frames, own_jobs = frames.c.station == station_id, jobs.c.station == station_id
        present = select(stations.c.opened_frame).where(stations.c.id == station_id).scalar_subquery()
        in_step = select(frames).where(own_frames, frames.c.number <= present)
        newest = in_step.order_by(frames.c.number.desc()).limit(RECENT_FRAMES).subquery()
        closed = func.count().filter(newest.c.is_closed)
        unsolved = (
            select(func.count()).where(own_frames, frames.c.job_id.is_(None)).scalar_subquery()
            + select(func.count()).where(own_jobs, jobs.c.status.in_(UNFINISHED)).scalar_subquery()
        )
        last = select(jobs.c.frame, jobs.c.id).where(own_jobs, jobs.c.frame <= present)
        last = last.order_by(jobs.c.frame.desc()).limit(1)
        with self._database.reading() as connection:
            by_node = health_of(connection, station_id, nodes, newest)
            recent, waiting = connection.execute(select(closed, unsolved).select_from(newest)).one()
            ends = (connection.execute(last.where(jobs.c.status == end)).first() for end in (SUCCEEDED, FAILED))
            return Activity(recent, by_node, waiting, max(((row.frame, row.id) for row in ends if row), default=None))

    def delete(self, station_id: str) -> None:
        """No accepted part is lost by it: open frames close now, and their jobs run and expire as usual."""
        self._database.transact_even_if_full(self._hide, station_id)

    def _hide(self, connection: Connection, station_id: str) -> None:
        lock_station(self._database, connection, station_id)
        hiding = update(stations).where(stations.c.id == station_id)
        connection.execute(hiding.values(is_deleted=True, idempotency_key=None))
        is_open = (frames.c.station == station_id) & frames.c.job_id.is_(None) & ~frames.c.is_closed
        connection.execute(update(frames).where(is_open).values(is_closed=True, due_at=NOW))


def _replay(known: list[Station], idempotency_key: str | None, fingerprint: str | None) -> Station | None:
    earlier = next((each for each in known if idempotency_key and each.idempotency_key == idempotency_key), None)
    if earlier and earlier.fingerprint != fingerprint:
        raise KeyReused
    return earlier
