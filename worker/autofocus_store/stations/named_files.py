"""A station's small files, which the database holds by name."""

from sqlalchemy import Connection, bindparam, select

from autofocus_store.database.station_tables import station_files
from autofocus_store.database.transactions import Database

FILE = select(station_files.c.content).where(
    station_files.c.station == bindparam("station"), station_files.c.name == bindparam("file")
)


def put_file(database: Database, connection: Connection, station_id: str, name: str, content: bytes) -> None:
    writing = database.upsert(station_files).values(station=station_id, name=name, content=content)
    replacing = {"content": writing.excluded.content}
    connection.execute(writing.on_conflict_do_update(index_elements=["station", "name"], set_=replacing))
