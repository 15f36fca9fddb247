"""What a station lets go: the images of all but its newest frames, and the records of frames whose time is up."""

from sqlalchemy import Connection, delete, exists, func, insert, select, update

from autofocus_store.database.schema import NOW, jobs, litter
from autofocus_store.database.station_tables import frames, stations
from autofocus_store.database.transactions import Database
from autofocus_store.files.checked import result_name
from autofocus_store.stations.node_health import remember_senders
from autofocus_store.stations.numbering import forgotten_up_to
from autofocus_store.stations.stations import lock_station

BATCH = 200
DOWNLOADS_PATIENCE_S = 5  # for one that has just begun

_HAS_IMAGES = jobs.c.has_images == True  # noqa: E712 - `IS TRUE` would not use the index
_WITH_IMAGES = select(func.count()).where(_HAS_IMAGES, jobs.c.station == stations.c.id).scalar_subquery()
_OVERFULL = select(stations.c.id, stations.c.keep_images).where(stations.c.keep_images < _WITH_IMAGES)
_IS_DUE = frames.c.forget_at <= NOW
_SPENT = stations.c.is_deleted & ~exists().where(frames.c.station == stations.c.id)
_FORGETTING = select(frames.c.station).where(_IS_DUE).limit(BATCH)
_ANY_SPENT = select(stations.c.id).where(_SPENT).limit(1)


class Retention:
    def __init__(self, database: Database) -> None:
        self._database = database

    def apply(self) -> None:
        for station_id, kept in self._database.rows(_OVERFULL):
            self._database.transact_even_if_full(self._drop_images, station_id, kept)
        for [station_id] in set(self._database.rows(_FORGETTING)):
            self._database.transact_even_if_full(self._forget_frames, station_id)
        if self._database.scalar(_ANY_SPENT):
            self._database.write(delete(stations).where(_SPENT))

    def _drop_images(self, connection: Connection, station_id: str, kept: int) -> None:
        lock_station(self._database, connection, station_id)
        older = select(jobs.c.id, jobs.c.attempt, jobs.c.checksums).where(_HAS_IMAGES, jobs.c.station == station_id)
        for job in connection.execute(older.order_by(jobs.c.finished_at.desc()).offset(kept).limit(BATCH)).all():
            name = result_name(job.attempt, "npz")
            left = {other: checksum for other, checksum in job.checksums.items() if other != name}
            connection.execute(update(jobs).where(jobs.c.id == job.id).values(has_images=False, checksums=left))
            connection.execute(insert(litter).values(id=f"{job.id}/{name}", sweep_at=NOW + DOWNLOADS_PATIENCE_S))

    def _forget_frames(self, connection: Connection, station_id: str) -> None:
        lock_station(self._database, connection, station_id)
        is_own, is_it = frames.c.station == station_id, stations.c.id == station_id
        if numbers := connection.scalars(select(frames.c.number).where(_IS_DUE, is_own).limit(BATCH)).all():
            remember_senders(self._database, connection, station_id, numbers)
            connection.execute(delete(frames).where(is_own, frames.c.number.in_(numbers)))
            station = connection.execute(select(stations).where(is_it)).one()
            mark = forgotten_up_to(station.forgotten_frame, station.opened_frame, numbers)
            connection.execute(update(stations).where(is_it).values(forgotten_frame=mark))
